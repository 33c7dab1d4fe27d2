"""No record, override or entity stops the others."""

import json

import pytest

from devtools.pipeline import wait_until
from tests.stream import sabotaged
from tests.stream.audit import audit
from tests.stream.batch.test_oversized import FULL, disagreeing
from tests.stream.test_overrides import fused_with_overrides, override
from tests.stream.trials import KEYED, SPEC, fused, send_for, trial_record, trial_records

IMPATIENT = SPEC.replace("[stream.consumer]", '[stream.consumer]\n"max.poll.interval.ms" = 8000')


@pytest.mark.parametrize("placement", [(), KEYED], ids=["routed", "keyed"])
def test_a_backlog_of_slow_classes_that_outlasts_the_poll_interval_drains_with_no_abort(deploy, placement):
    spec = IMPATIENT + "[stream]\nbatch_records = 300\n"  # so that the backlog takes the routed topic
    pipeline, slow = deploy(spec, partitions=1), [trial_record(f"slow-{at}") for at in range(80)]
    send_for(placement, pipeline, sent := trial_records(200) + slow + trial_records(200, seed=1))
    daemon = pipeline.start(*placement, program=sabotaged.SLOW_PROGRAM)
    pipeline.settle()
    assert audit(pipeline, spec, sent)
    assert (daemon.metric("transactions_total")["aborted"], daemon.metric("rebalances_total")["lost"]) == (0, 0)
    assert sum(daemon.metric("records_total").values()) == len(sent)


def test_an_entity_that_an_override_makes_too_large_has_a_tombstone_until_it_fits(deploy, cli):
    pipeline = deploy(FULL.replace("[repair]", "[repair]\noverrides = true"))
    pipeline.create(pipeline.output, cleanup_policy="compact", max_message_bytes=1_000_000)
    pipeline.send(records := [*disagreeing("big", 40), trial_record("small")], key="id")
    daemon = pipeline.start()
    pipeline.settle()
    override(pipeline, "big", "--set", f"note={'x' * 30_000}")
    wait_until(lambda: pipeline.entities().keys() == {b"small"}, "the tombstone")
    wait_until(lambda: "the entity 'big' takes" in daemon.log, "the report")
    assert daemon.stop() == 0

    daemon = pipeline.start(state="elsewhere")
    records += (more := [trial_record("big", "s0", gone=True), trial_record("other")])
    pipeline.send(more, key="id")
    pipeline.settle()
    wait_until(lambda: daemon.metric("oversized_entities") == {(): 1}, "the gauge")
    assert (pipeline.entities().keys(), pipeline.letters()) == ({b"small", b"other"}, [])
    override(pipeline, "big", "--clear", "note")
    wait_until(lambda: b"big" in pipeline.entities(), "the entity")
    assert pipeline.entities() == fused_with_overrides(pipeline, records, cli)
    wait_until(lambda: daemon.metric("oversized_entities") == {(): 0}, "the gauge")


def test_a_replay_publishes_the_others_and_reports_an_entity_that_is_too_large(deploy):
    pipeline, others = deploy(FULL), [trial_record(f"T-{key}") for key in range(100)]
    pipeline.create(pipeline.output, cleanup_policy="compact", max_message_bytes=5_000)
    pipeline.send(disagreeing("big", 40) + others, key="id")
    done = pipeline.call("replay", "--json")
    assert (done.returncode, json.loads(done.stdout)["oversized"], "'big'" in done.stderr) == (0, 1, True)
    assert pipeline.entities() == fused(others, FULL)
