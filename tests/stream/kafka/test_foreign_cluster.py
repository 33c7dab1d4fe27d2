"""What a cluster that others run may do: damage data, limit our rate, or hold topics with other settings."""

import base64
import json
import random
from pathlib import Path

import pytest

from devtools.broker import Broker
from devtools.pipeline import Pipeline
from tests.conftest import EAGER_BROKER
from tests.stream.trials import KEYED, SPEC, fused, trial_record, trial_records, with_stream

MARKER = "findme-findme"


def flip_a_byte(broker, topic):
    [log] = [path for path in broker.folder.glob(f"data/{topic}-*/*.log") if MARKER.encode() in path.read_bytes()]
    with log.open("r+b") as file:
        file.seek(log.read_bytes().index(MARKER.encode()))
        file.write(b"F")


@pytest.mark.parametrize("damaged", ["input", "changelog"])
def test_a_flipped_byte_stops_the_daemon_and_is_never_published(deploy, broker, damaged):
    pipeline = deploy(SPEC.replace("[stream.producer]", '[stream.producer]\ncompression.type = "none"'), partitions=1)
    pipeline.send([trial_record(MARKER)])
    pipeline.send([trial_record("after")])
    topic = pipeline.input
    if damaged == "changelog":
        daemon, topic = pipeline.start(state="first"), f"{pipeline.app_id}.changelog"
        pipeline.settle()
        daemon.stop()
    flip_a_byte(broker, topic)
    done = pipeline.call("run")
    assert (done.returncode, f"{topic} partition 0 is damaged" in done.stderr) == (1, True), done.stderr
    assert pipeline.entities().keys() == ({MARKER.encode(), b"after"} if damaged == "changelog" else set())


def test_an_uncompacted_output_is_named_and_a_large_message_limit_is_accepted(deploy):
    pipeline = deploy(SPEC + "[stream.kafka]\nmessage.max.bytes = 8388608\n")
    pipeline.create(pipeline.output)
    pipeline.send(trial_records(20), key="id")
    daemon = pipeline.start()
    pipeline.settle()
    assert pipeline.entities() == fused(trial_records(20))
    assert f"{pipeline.output} is not compacted" in daemon.log


def test_topics_are_made_with_less_where_the_cluster_allows_less(java, tmp_path):
    broker = Broker(
        settings=EAGER_BROKER | {"create.topic.policy.class.name": "FewSettings", "log.retention.bytes": 10**9}
    )
    broker.add_plugin(Path(__file__).with_name("FewSettings.java"))
    stated = '[stream.topics]\nall.compression.type = "zstd"\ndead_letters.retention.ms = 86400000\n'
    with broker, Pipeline(broker.address, tmp_path, SPEC + stated + "output.segment.ms = 99999") as pipeline:
        pipeline.create(pipeline.input)
        refused = pipeline.call("run")
        assert (refused.returncode, "segment.ms may not be 99999" in refused.stderr) == (1, True), refused.stderr
        pipeline.spec.write_text(SPEC + stated)
        pipeline.send(trial_records(50), key="id")
        pipeline.start()
        pipeline.settle()
        assert pipeline.entities() == fused(trial_records(50))
        letters = pipeline.config(pipeline.dead_letters)
        assert (letters["max.message.bytes"], letters["retention.ms"]) == ("8388608", "86400000")
        assert pipeline.config(pipeline.changelog)["compression.type"] == "zstd"


def noise(seed, characters):
    return base64.b85encode(random.Random(seed).randbytes(characters * 4 // 5)).decode()


NOTES = with_stream(SPEC, "batch_records = 2").replace("[attributes]", '[attributes]\nnote = { type = "string" }')


@pytest.mark.parametrize(
    ("small", "reason"),
    [(None, None), ("routed", "too_large"), ("changelog", "too_large"), ("output", "entity_too_large")],
)
def test_a_large_record_is_fused_or_refused_under_each_topics_own_limit(deploy, small, reason):
    pipeline = deploy(NOTES, partitions=1)  # so small a batch without message keys takes the routed topic
    for role in ("routed", "changelog", "output", "dead_letters"):
        policy = "compact" if role in ("changelog", "output") else "delete"
        limit = 200_000 if role == small else 1_000_000
        pipeline.create(getattr(pipeline, role), cleanup_policy=policy, retention_ms=-1, max_message_bytes=limit)
    large, others = trial_record("large", note=noise(0, 600_000)), trial_records(6)
    pipeline.send([*others[:3], large, *others[3:]])
    pipeline.start()
    pipeline.settle()
    assert pipeline.entities() == fused(others if small else [large, *others], NOTES)
    letters = [(headers["parker.reason"], json.loads(message.value())) for headers, message in pipeline.letters()]
    assert letters == ([(reason, large)] if small else [])


def test_many_small_messages_are_batched_within_a_small_limit(deploy):
    pipeline = deploy(NOTES.replace("batch_records = 2", ""), partitions=1)
    pipeline.create(pipeline.output, cleanup_policy="compact", max_message_bytes=20_000)
    pipeline.send(records := [trial_record(str(at), note=noise(at, 1_000)) for at in range(500)], key="id")
    pipeline.start()
    pipeline.settle()
    assert pipeline.entities() == fused(records, NOTES)


@pytest.mark.long
def test_a_backlog_drains_under_a_producer_quota(deploy, broker):
    spec = NOTES.replace("batch_records = 2", "").replace("= 5000", "= 12000")
    pipeline = deploy(spec)
    broker.run_program(Path(__file__).with_name("Quota.java"), broker.address, pipeline.app_id, "250000")
    pipeline.send(records := [trial_record(str(at), note=noise(at, 2_000)) for at in range(2_000)], key="id")
    daemon = pipeline.start(*KEYED)
    pipeline.settle()
    assert pipeline.entities() == fused(records, spec)
    assert daemon.metric("stage_seconds_total")["commit"] > 10, "the quota did not bite"
