import json
import threading
import time
from collections import Counter

import pytest
from confluent_kafka import Producer, TopicPartition

from devtools.pipeline import wait_until
from tests.stream import sabotaged
from tests.stream.audit import audit
from tests.stream.trials import KEYED, SPEC, fused, trial_record, trial_records, with_stream


def replay(pipeline, *flags):
    done = pipeline.call("replay", "--json", *flags)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.long
def test_flight_killed_while_loading_and_while_publishing_equals_fuse_with_one_message_each(deploy, data, cli):
    pipeline = deploy(data.spec("flight").read_text() + "[stream]\nbatch_records = 15000\n")
    assert pipeline.call("produce", data.records("flight")).returncode == 0
    loading = pipeline.start(command="replay")
    wait_until(lambda: loading.metric("records_total")["applied"] > 200_000, "some loading")
    loading.kill()
    assert pipeline.start(command="replay", program=(*sabotaged.PROGRAM, "die-after:send_offsets:2")).wait(300) < 0
    summary = replay(pipeline)
    published = pipeline.read(pipeline.output)
    printed = cli("fuse", pipeline.spec, data.records("flight")).stdout.splitlines()
    assert sorted(message.value().decode() for message in published) == sorted(printed)
    assert summary == {
        "records": 776_067,
        "entities": 34_652,
        "dead_letters": 0,
        "cost": sum(json.loads(line)["_repair"]["cost"] for line in printed),
        "violations": {"departs_before_it_arrives": 9_348, "scheduled_to_depart_first": 10_051},
    }
    assert "s left" in loading.log + pipeline.processes[-1].log


def test_it_ends_by_itself_on_compacted_aborted_marker_ended_and_empty_partitions(deploy):
    pipeline = deploy(partitions=4, create=False)
    pipeline.create(pipeline.input, cleanup_policy="compact", segment_ms=100, min_cleanable_dirty_ratio=0.001)
    kept = [trial_record("compacted", start=3)]

    def compacted():
        pipeline.send([trial_record("compacted", start=2), *kept], key="id", partition=0)
        time.sleep(0.3)
        return pipeline.read(pipeline.input)[0].offset() > 0

    wait_until(compacted, "compaction")
    producer = Producer(pipeline.client | {"transactional.id": pipeline.app_id})
    producer.init_transactions()
    for partition, key, commits in [(1, "a", True), (1, "b", False), (1, "c", True), (2, "d", False)]:
        producer.begin_transaction()
        producer.produce(pipeline.input, json.dumps(trial_record(key)), key, partition=partition)
        producer.flush()
        producer.commit_transaction() if commits else producer.abort_transaction()
        kept += [trial_record(key)] * commits
    producer.begin_transaction()
    producer.produce(pipeline.input, json.dumps(trial_record("open")), "open", partition=1)
    producer.flush()
    assert replay(pipeline)["entities"] == 3
    assert pipeline.entities() == fused(kept)
    producer.abort_transaction()


@pytest.mark.parametrize("placement", [(), KEYED], ids=["routed", "keyed"])
def test_run_goes_on_where_a_replay_stopped_while_a_producer_writes_throughout(deploy, placement):
    pipeline, sent, done = deploy(), trial_records(500), threading.Event()
    pipeline.send(sent, key="id")

    def feed():
        while not done.wait(0.03):
            batch = [*trial_records(10, len(sent), keys=400), b"bad %d" % len(sent)]
            sent.extend(batch)
            pipeline.send(batch, key="id")

    feeder = threading.Thread(target=feed)
    feeder.start()
    try:
        summary = replay(pipeline, *placement)
        assert set(Counter(message.key() for message in pipeline.read(pipeline.output)).values()) == {1}
        daemon = pipeline.start(*placement, state="elsewhere")
        daemon.wait_ready()
    finally:
        done.set()
        feeder.join()
    pipeline.settle()
    assert audit(pipeline, SPEC, sent)
    assert summary["records"] + daemon.metric("input_messages_total")[pipeline.input] == len(sent)


@pytest.mark.parametrize(
    "bounds", [("10", "30"), ("0:10", "0:30"), ("2030-01-01T00:00:10Z", "2030-01-01 01:00:30+01:00")]
)
def test_a_range_by_offsets_or_times_into_a_file(deploy, bounds):
    pipeline, records = deploy(partitions=1, create=False), trial_records(50)
    pipeline.create(pipeline.input, message_timestamp_after_max_ms=2**62)
    for second, record in enumerate(records):
        pipeline.send([record], timestamp=1_893_456_000_000 + 1_000 * second)
    target = pipeline.folder / "out.jsonl"
    assert replay(pipeline, "--from", bounds[0], "--to", bounds[1], "-o", target)["records"] == 20
    assert list(map(json.loads, target.read_text().splitlines())) == list(fused(records[10:30]).values())
    assert not pipeline.places(pipeline.output)
    pipeline.start()
    wait_until(lambda: pipeline.places(pipeline.output) and pipeline.entities() == fused(records[10:]), "the hand-over")


@pytest.mark.parametrize(
    ("flags", "code", "message"),
    [
        (("--from", "9", "--to", "3"), 2, "Swap them"),
        (("--from", "2024-05-02", "--to", "2024-05-01"), 2, "Swap them"),
        (("--from", "yesterday"), 2, "no time with one reading"),
        (("--from", "7:3"), 2, "does not have"),
        (("--input", "no-such-topic"), 2, "does not exist"),
        (("--to", "2001-01-01"), 0, "The range is empty"),
    ],
)
def test_a_bad_or_empty_range_says_so_and_writes_nothing(deploy, flags, code, message):
    pipeline = deploy()
    pipeline.send(trial_records(10))
    done = pipeline.call("replay", *flags)
    assert (done.returncode, message in done.stdout + done.stderr) == (code, True), done.stderr
    assert not pipeline.places(pipeline.changelog)
    assert not (pipeline.folder / "state").exists()


def test_it_warns_when_retention_has_eaten_the_start(deploy):
    pipeline = deploy(partitions=1)
    pipeline.send(trial_records(10))
    [done] = pipeline.admin.delete_records([TopicPartition(pipeline.input, 0, 4)]).values()
    done.result()
    assert "retention has removed the start" in pipeline.call("replay").stderr
    assert pipeline.entities() == fused(trial_records(10)[4:])


def test_replay_and_daemon_keep_off_each_others_app_id(deploy):
    pipeline = deploy()
    pipeline.send(trial_records(10))
    daemon = pipeline.start(state="daemon")
    pipeline.settle()
    assert "a running daemon is using the app id" in pipeline.call("replay").stderr
    daemon.stop()
    assert "holds the state of the daemon" in pipeline.call("replay").stderr

    unfinished = deploy(with_stream(SPEC, ""))
    unfinished.send(trial_records(10))
    unfinished.start(command="replay", program=(*sabotaged.PROGRAM, "die-after:begin:1")).wait()
    assert "has not finished" in unfinished.call("run").stderr
    assert replay(unfinished)["records"] == 10
    assert unfinished.entities() == fused(trial_records(10))
