"""The manual's ACLs on a broker with an authorizer, and what `doctor` and the daemon say when one is missing."""

import json
import signal

import pytest

from devtools.broker import with_password
from devtools.pipeline import wait_until
from tests.conftest import EAGER_BROKER
from tests.stream import sabotaged
from tests.stream.guarded import PASSWORD, USER, guarded_cluster, guarded_pipeline
from tests.stream.trials import SPEC, fused, trial_record, trial_records, with_stream

RECORDS = trial_records(40)


@pytest.fixture(scope="module")
def nodes(java):
    with guarded_cluster(1, EAGER_BROKER) as running:
        yield running


def doctor(pipeline, *flags):
    done = pipeline.call("doctor", "--json", *flags)
    problems = [each for each in json.loads(done.stdout) if each["status"] != "ok"]
    assert done.returncode == any(each["status"] == "failed" for each in problems)
    return "\n".join("{status} {check}: {detail}".format(**each) for each in problems)


def test_the_listed_acls_serve_doctor_a_replay_and_the_daemon(nodes, tmp_path):
    with guarded_pipeline(nodes, tmp_path, SPEC) as pipeline:
        pipeline.send(RECORDS[:20], key="id")
        assert doctor(pipeline).startswith(f"warning group {pipeline.app_id}: it has not been used yet")
        assert not pipeline.places(pipeline.changelog)
        assert max(pipeline.offsets(pipeline.input).values()) < 0
        assert (done := pipeline.call("replay")).returncode == 0, done.stderr
        pipeline.send(RECORDS[20:], key="id")
        pipeline.start()
        pipeline.settle()
        assert (pipeline.entities(), doctor(pipeline)) == (fused(RECORDS), "")


def test_doctor_names_each_thing_that_is_missing(nodes, tmp_path):
    without = {("APP-*", "Write"), ("OUTPUT", "Write"), ("APP.dead-letters", "Create")}
    with guarded_pipeline(nodes, tmp_path, with_stream(SPEC, 'erase_within = "7d"'), without=without) as pipeline:
        pipeline.create(pipeline.output, cleanup_policy="compact")
        pipeline.create(pipeline.changelog)
        renamed = [trial_record(str(at), start="soon") | {"opened": "No"} for at in range(50)]
        pipeline.send([{name: value for name, value in each.items() if name != "open"} for each in renamed])
        pipeline.send([b"not JSON"])
        said = doctor(pipeline, "--keyed", "murmur2")
    for phrase in (
        "failed transactions:",
        f"failed topic {pipeline.output}: we may not Write",
        f"failed topic {pipeline.output}: Kafka refused to set max.compaction.lag.ms",
        f"failed topic {pipeline.dead_letters}: Kafka refused to create",
        "Set cleanup.policy=compact",
        "1 of 51 message(s) would be dead letters (undecodable)",
        "50 value(s) of 'start' would be read as null",
        "no message has the field 'open'",
        "Drop `keyed`",
    ):
        assert phrase in said
    assert PASSWORD not in said


def test_without_delete_it_goes_on(nodes, tmp_path):
    with guarded_pipeline(nodes, tmp_path, SPEC, without={("APP.routed", "Delete")}) as pipeline:
        pipeline.send(RECORDS[:20], key="id")
        daemon = pipeline.start()
        wait_until(lambda: "grows without end" in daemon.log or not daemon.alive, "the warning", 60)
        pipeline.send(RECORDS[20:], key="id")
        pipeline.settle()
        assert (pipeline.entities(), daemon.stop()) == (fused(RECORDS), 0)


def test_without_read_on_the_changelog_a_restore_stops(nodes, tmp_path):
    with guarded_pipeline(nodes, tmp_path, SPEC, without={("APP.changelog", "Read")}) as pipeline:
        pipeline.send(RECORDS, key="id")
        first = pipeline.start(state="first")
        pipeline.settle()
        first.stop()
        daemon = pipeline.start(state="second")
        assert (daemon.wait(60), "Grant Read on it" in daemon.log) == (1, True), daemon.log


@pytest.mark.long
def test_a_changed_password_shows_in_the_metrics_and_then_stops_the_daemon(java, tmp_path):
    with guarded_cluster(1, EAGER_BROKER) as [node], guarded_pipeline([node], tmp_path, SPEC) as pipeline:
        daemon = pipeline.start(program=(*sabotaged.PROGRAM, "impatient"))
        wait_until(lambda: daemon.metric("connected") == {"brokers": 1, "group": 1}, "the daemon to connect")
        pipeline.settle()
        node.stop(signal.SIGKILL)
        node.configure(with_password(USER, "rotated"))
        node.start()
        wait_until(lambda: daemon.metric("connected") == {"brokers": 0, "group": 0}, "the loss to show", 60)
        assert (daemon.wait(), "has refused our authentication" in daemon.log) == (1, True), daemon.log
