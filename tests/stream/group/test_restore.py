import json
import shutil
import time
from collections import Counter

import pytest
from confluent_kafka import ConsumerGroupTopicPartitions, TopicPartition
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource, NewPartitions

from devtools.pipeline import wait_until
from parker_stream.stream.state.layout import FORMAT
from tests.stream.audit import audit
from tests.stream.trials import KEYED, SPEC, fused, trial_record, trial_records, with_stream


def load(pipeline, records, *flags, state="state"):
    """Run a daemon over some more records, and give the number of changelog messages that it restored."""
    pipeline.send(records, key="id")
    daemon = pipeline.start(*flags, state=state)
    daemon.wait_ready()
    pipeline.settle()
    # The gauges are a snapshot, which may be from the middle of the restore.
    wait_until(lambda: set(+Counter(daemon.metric("partitions"))) == {"running"}, "gauges")
    wait_until(lambda: daemon.metric("stored_classes")[()], "stored classes")
    restored = daemon.metric("restored_messages_total")[()]
    assert daemon.stop() == 0
    return restored


def alter(pipeline, topic, name, value):
    entry = ConfigEntry(name, str(value), incremental_operation=AlterConfigOpType.SET)
    [done] = pipeline.admin.incremental_alter_configs(
        [ConfigResource("topic", topic, incremental_configs=[entry])]
    ).values()
    done.result()


def stops_with(process, *phrases):
    assert process.wait(60) == 1
    assert all(phrase in process.log for phrase in phrases), process.log
    assert "Traceback" not in process.log


def test_sound_state_restores_only_the_tail_and_other_state_all(deploy):
    pipeline, sent = deploy(), [trial_records(1_000, seed, keys=300) for seed in range(2)] + [trial_records(30, 2)] * 4
    load(pipeline, sent[0] + sent[1], *KEYED)
    everything = load(pipeline, sent[2], *KEYED, state="other")
    assert 0 < load(pipeline, sent[3], *KEYED) < 60 < everything
    for table in (pipeline.folder / "state").rglob("*.sst"):
        data = table.read_bytes()
        table.write_bytes(data[:100] + bytes(len(data) // 2) + data[100 + len(data) // 2 :])
    assert load(pipeline, sent[4], *KEYED) >= everything
    assert "damaged" in pipeline.processes[-1].log
    assert audit(pipeline, SPEC, [record for batch in sent[:5] for record in batch])


def test_state_from_another_changelog_is_wiped(deploy):
    first, second = deploy(), deploy()
    load(first, trial_records(200, 1), *KEYED)
    shutil.copytree(first.folder / "state" / first.app_id, second.folder / "state" / second.app_id)
    load(second, trial_records(200, 2), *KEYED)
    assert "belongs to another changelog" in second.processes[-1].log
    assert audit(second, SPEC, trial_records(200, 2))


def test_restore_is_exact_after_real_compaction_even_for_state_older_than_the_tombstones(deploy):
    spec = with_stream(SPEC, "batch_records = 50")
    pipeline = deploy(spec, partitions=1)
    eager = {"segment_ms": 100, "min_cleanable_dirty_ratio": 0.001, "delete_retention_ms": 100}
    pipeline.create(pipeline.changelog, cleanup_policy="compact", **eager)
    sent = trial_records(1_000, keys=20)
    load(pipeline, sent, *KEYED, state="stale")
    deletions = [
        trial_record(f"T-{key}", registry, gone=True) for key in range(15) for registry in "abcd"[: 1 + key % 4]
    ]
    sent += deletions
    pipeline.send(deletions, key="id")
    daemon = pipeline.start(*KEYED, state="current")
    pipeline.settle()

    def compacted():
        sent.append(trial_record("tick", start=len(sent), end=None))  # only closed segments are cleaned
        pipeline.send(sent[-1:], key="id")
        time.sleep(0.3)
        messages = pipeline.read(pipeline.changelog)
        return len(messages) < 150 and all(message.value() for message in messages)

    wait_until(compacted, "compaction to drop the tombstones")
    daemon.stop()
    for state in ("stale", "empty"):
        # A repeat of a stored record must publish nothing, which needs the restored digests.
        more = [trial_record(f"T-{key}", "e", start=len(state)) for key in range(10)] + sent[-1:]
        sent += more
        load(pipeline, more, *KEYED, state=state)
        assert audit(pipeline, spec, sent)
    assert "older than the changelog keeps deletions" in pipeline.processes[-2].log


def test_a_second_process_on_one_state_directory_is_refused(deploy):
    pipeline = deploy()
    pipeline.start().wait_ready()
    stops_with(pipeline.start(), "another process is using", "--state-dir")


def test_processes_share_the_partitions_and_a_static_member_restarts_without_moving_any(deploy):
    pipeline = deploy(SPEC.replace("= 3000", "= 30000"), partitions=4)
    steady = pipeline.start(*KEYED, "--instance-id", "a", state="a")
    steady.wait_ready()
    restarting = pipeline.start(*KEYED, "--instance-id", "b", state="b")
    wait_until(
        lambda: [each.metric("partitions")["running"] for each in (steady, restarting)] == [2, 2], "a fair share"
    )
    assert steady.metric("rebalances_total") == {"assigned": 4, "revoked": 2, "lost": 0}
    assert restarting.stop() == 0
    pipeline.send(trial_records(300), key="id")
    pipeline.start(*KEYED, "--instance-id", "b", state="b")
    pipeline.settle()
    assert steady.metric("rebalances_total") == {"assigned": 4, "revoked": 2, "lost": 0}
    assert audit(pipeline, SPEC, trial_records(300))


def test_newer_formats_are_refused(deploy):
    pipeline = deploy(partitions=1)
    load(pipeline, trial_records(20))
    marker = next(pipeline.folder.rglob("parker-state.json"))
    marker.write_text(json.dumps(json.loads(marker.read_text()) | {"format": FORMAT + 1}))
    stops_with(pipeline.start(), f"format version {FORMAT + 1}", "Upgrade parker-stream")
    pipeline.send([bytes([FORMAT + 1]) + b"{}"], key="l", topic=pipeline.changelog)
    stops_with(pipeline.start(state="fresh"), f"format version {FORMAT + 1}", "Upgrade parker-stream")


@pytest.mark.parametrize("placement", [(), KEYED], ids=["routed", "keyed"])
def test_a_recreated_input_stops_it_running_and_starting_until_the_gap_is_accepted(deploy, placement):
    pipeline = deploy()
    pipeline.send(trial_records(100), key="id")
    daemon = pipeline.start(*placement)
    pipeline.settle()
    pipeline.delete(pipeline.input)
    pipeline.create(pipeline.input)
    stops_with(daemon, "re-created")
    pipeline.send(trial_records(300, 1), key="id")
    stops_with(pipeline.start(*placement), "re-created", "--accept-gaps", "replay")
    load(pipeline, [], *placement, "--accept-gaps")
    assert pipeline.entities() == fused(trial_records(100) + trial_records(300, 1))


def test_a_recreated_changelog_stops_it(deploy):
    pipeline = deploy()
    load(pipeline, trial_records(100))
    pipeline.delete(pipeline.changelog)
    stops_with(pipeline.start(), "has lost the state", "parker-stream replay")


def test_more_partitions_stop_it_running_and_starting(deploy):
    pipeline = deploy()
    daemon = pipeline.start(*KEYED)
    daemon.wait_ready()
    pipeline.admin.create_partitions([NewPartitions(pipeline.input, 5)])[pipeline.input].result()
    stops_with(daemon, "number of partitions", "parker-stream replay")
    stops_with(pipeline.start(*KEYED, "--partitions", 5), "number of partitions", "parker-stream replay")


def test_a_changelog_that_is_not_compacted_stops_it_running_and_starting(deploy):
    pipeline = deploy()
    daemon = pipeline.start()
    daemon.wait_ready()
    alter(pipeline, pipeline.changelog, "cleanup.policy", "compact,delete")
    stops_with(daemon, "Set cleanup.policy=compact")
    stops_with(pipeline.start(), "Set cleanup.policy=compact")


def test_offsets_that_fell_out_of_retention_stop_it(deploy):
    pipeline = deploy(partitions=1)
    load(pipeline, trial_records(50))
    pipeline.send(trial_records(50, 1))
    [done] = pipeline.admin.delete_records([TopicPartition(pipeline.input, 0, 80)]).values()
    done.result()
    stops_with(pipeline.start(), "no longer holds our offset", "--accept-gaps")
    load(pipeline, [], "--accept-gaps")
    assert pipeline.entities() == fused(trial_records(50) + trial_records(50, 1)[30:])


def test_offsets_that_leave_the_log_under_a_running_daemon_stop_it(deploy):
    import signal

    pipeline = deploy(SPEC.replace("= 3000", "= 30000"), partitions=1)
    daemon = pipeline.start()
    daemon.wait_ready()
    daemon.popen.send_signal(signal.SIGSTOP)
    time.sleep(0.5)  # lets the fetch that was under way come back empty
    pipeline.send(trial_records(50))
    [done] = pipeline.admin.delete_records([TopicPartition(pipeline.input, 0, 40)]).values()
    done.result()
    daemon.popen.send_signal(signal.SIGCONT)
    stops_with(daemon, "no longer holds our offset", "--accept-gaps")


def test_expired_group_offsets_stop_it_but_offsets_that_an_operator_set_are_a_start(deploy):
    pipeline = deploy(partitions=1)
    pipeline.send(trial_records(50))
    pipeline.offsets(pipeline.input)  # waits for the coordinator
    request = ConsumerGroupTopicPartitions(pipeline.app_id, [TopicPartition(pipeline.input, 0, 30)])
    pipeline.admin.alter_consumer_group_offsets([request])[pipeline.app_id].result()
    load(pipeline, [])
    assert pipeline.entities() == fused(trial_records(50)[30:])
    wait_until(lambda: pipeline.admin.delete_consumer_groups([pipeline.app_id])[pipeline.app_id].result() or 1, "it")
    stops_with(pipeline.start(), "has state but no offsets", "--accept-gaps")


def test_two_processes_with_one_instance_id_end_with_one_stopped_and_the_result_exact(deploy):
    pipeline = deploy()
    twins = [pipeline.start("--instance-id", "same", state=state) for state in "ab"]
    pipeline.send(trial_records(300), key="id")
    wait_until(lambda: not all(each.alive for each in twins), "one of them to stop")
    stops_with(next(each for each in twins if not each.alive), "instance id")
    pipeline.settle()
    assert audit(pipeline, SPEC, trial_records(300))
