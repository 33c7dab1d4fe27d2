import io
import json

import fastavro
import pytest

from devtools.pipeline import wait_until
from tests.stream.trials import KEYED, SPEC, VERSIONED, fused, trial_record, trial_records, with_stream


def reasons(pipeline):
    return [facts["parker.reason"] for facts, _ in pipeline.letters()]


def test_several_inputs_with_their_own_partitions_formats_names_and_sources(deploy):
    pipeline = deploy(create=False)
    first, second = pipeline.inputs = [f"{pipeline.input}-json", f"{pipeline.input}-avro"]
    fields = [
        {"name": name, "type": ["null", "string", "long"]} for name in ("trial", "open", "placebo", "from", "end")
    ]
    schema = {"type": "record", "name": "Trial", "fields": fields}
    (pipeline.folder / "trial.avsc").write_text(json.dumps(schema))
    pipeline.spec.write_text(f"""{SPEC}
        [stream]
        batch_records = 20
        [[stream.input]]
        topic = "{first}"
        fields = {{ id = "meta.id" }}
        [[stream.input]]
        topic = "{second}"
        schema = "trial.avsc"
        source = "national"
        fields = {{ id = "trial", start = "from" }}
    """)
    pipeline.create(first, 2)
    pipeline.create(second, 5)
    ours, theirs = (
        trial_records(200, deletes=0),
        [trial_record(f"T-{number}", "national", start=number % 5) for number in range(60)],
    )
    pipeline.send([each | {"id": "decoy", "meta": {"id": each["id"]}} for each in ours], topic=first, partition=0)
    for each in theirs:
        fastavro.schemaless_writer(value := io.BytesIO(), schema, each | {"trial": each["id"], "from": each["start"]})
        pipeline.send([value.getvalue()], topic=second, partition=each["start"])
    pipeline.send([None], key="T-0", topic=second, partition=0)  # identified by the input's fixed source
    pipeline.start()
    pipeline.settle()
    assert pipeline.entities() == fused(ours + theirs[1:])

    def trimmed():
        starts = pipeline.starts(pipeline.routed)
        return len(starts) == 3 and starts == pipeline.ends(pipeline.routed) and all(starts.values())

    wait_until(trimmed, "the internal topic to be emptied")


@pytest.mark.parametrize("command", ["run", "replay"])
def test_a_class_whose_messages_have_different_keys_keeps_its_order(deploy, command):
    pipeline, sent = deploy(partitions=1), trial_records(2_000)
    for start in range(0, len(sent), 100):
        pipeline.send(sent[start : start + 100], key="registry" if start % 700 == 300 else "id")
    process = pipeline.start(*KEYED, command=command)
    pipeline.settle() if command == "run" else process.wait()
    assert pipeline.entities() == fused(sent)


def test_a_sole_daemon_skips_the_internal_topic_between_unkeyed_backlogs_and_keeps_each_records_order(deploy):
    spec = with_stream(SPEC, "batch_records = 200")
    pipeline, sent, hops = deploy(spec), [], []
    pipeline.start().wait_ready()
    for seed, count in enumerate([3_000, *[5] * 20] * 2):
        sent += (more := trial_records(count, seed))
        pipeline.send(more, partition=0)
        if seed % 21 >= 18:
            pipeline.settle()
            hops.append(sum(pipeline.ends(pipeline.routed).values()))
    assert 0 < hops[0] == hops[2] < hops[3] == hops[5]
    sent += (more := [each | {"id": f"keyed {each['id']}"} for each in trial_records(3_000)])
    pipeline.send(more, key="id")
    pipeline.settle()
    assert sum(pipeline.ends(pipeline.routed).values()) == hops[5], "a backlog with message keys needs no hop"
    assert pipeline.entities() == fused(sent)


def test_a_misplaced_record_is_dead_lettered_with_the_remedy(deploy):
    pipeline = deploy()
    for partition in range(3):
        deletion = trial_record("T-1", "unheard of") | {"gone": True}
        pipeline.send([trial_record("T-1", f"r{partition}"), deletion], key="id", partition=partition)
    pipeline.start(*KEYED)
    pipeline.settle()
    assert reasons(pipeline) == ["misplaced"] * 4
    assert "drop `keyed`" in pipeline.letters()[0][0]["parker.error"]
    assert [json.loads(each.value())["_repair"]["records"] for each in pipeline.read(pipeline.output)] == [1]


def test_produce_places_records_as_keyed_expects(deploy, tmp_path):
    pipeline = deploy(
        SPEC.replace('key = ["id"]', 'key = ["id", "open"]')
        .replace('open = { values = ["No", "Yes"] }', "")
        .replace("open == 'Yes' and ", "")
    )
    (tmp_path / "in.jsonl").write_text("".join(json.dumps(trial_record(f"é{number}")) + "\n" for number in range(50)))
    assert pipeline.call("produce", tmp_path / "in.jsonl", "--keyed", "crc32").returncode == 0
    pipeline.start("--keyed", "crc32")
    pipeline.settle()
    assert pipeline.entities().keys() == {f'["é{number}","No"]'.encode() for number in range(50)}


def test_tombstones_delete_by_key_or_header_and_late_records_stay_out(deploy):
    pipeline = deploy(VERSIONED, partitions=1)
    pipeline.start(*KEYED)

    def after(value, key="id", **options):
        pipeline.send([value], key=key, **options)
        pipeline.settle()
        return {key: (each["start"], each["_repair"]["records"]) for key, each in pipeline.entities().items()}

    after(trial_record("T", "a", version=5, start=5))
    assert after(trial_record("T", "a", version=4, start=4)) == {b"T": (5, 1)}
    assert after(trial_record("T", "b", version=1, start=5)) == {b"T": (5, 2)}
    assert after(None, "T") == {b"T": (5, 2)}
    assert reasons(pipeline) == ["no_identity"]
    assert after(None, "T", headers={"registry": "b"}) == {b"T": (5, 1)}
    assert after(None, json.dumps({"id": "T", "registry": "a", "version": 3})) == {b"T": (5, 1)}
    assert after(None, json.dumps({"id": "T", "registry": "a", "version": 7})) == {}
    assert pipeline.read(pipeline.output)[-1].value() is None
    assert after(trial_record("T", "a", version=6)) == after(trial_record("T", "b", version=1)) == {}
    assert after(trial_record("T", "a", version=8, start=8)) == {b"T": (8, 1)}


def test_old_records_expire_by_event_time(deploy):
    pipeline = deploy(
        with_stream(SPEC.replace("deleted =", 'event_time = "seen"\ndeleted ='), 'expire_after = "30d"'), 1
    )
    old = [trial_record("gone", seen="2020-01-01"), trial_record("kept", "a", seen="2020-01-01", start=2)]
    pipeline.send(old)
    daemon = pipeline.start()
    pipeline.settle()
    assert pipeline.entities() == fused(old)
    recent = [trial_record("kept", "b", seen="2020-03-01", start=3)]
    pipeline.send([*recent, trial_record("late", seen="2020-01-15")])
    wait_until(lambda: pipeline.entities() == fused(recent), "expiry")
    wait_until(lambda: daemon.metric("stored_records") == {(): 1}, "the gauge")
    assert daemon.metric("expired_records_total") == {(): 3}


def test_a_class_holds_ten_thousand_records_and_stops_at_its_limit(deploy):
    pipeline = deploy(with_stream(SPEC, "max_class_size = 10000\nbatch_records = 3000"), partitions=1)
    records = [trial_record("big", f"r{number}", start=number % 7) for number in range(10_002)] + [
        trial_record("big", "r1", start=6)
    ]
    pipeline.send(records, key="id")
    pipeline.start(*KEYED)
    pipeline.settle()
    assert pipeline.entities() == fused(records[:10_000] + records[-1:])
    assert reasons(pipeline) == ["class_too_large"] * 2


def test_oversized_messages_and_entities_are_refused_before_state_changes(deploy):
    spec = SPEC.replace("[forbid]", 'note = { type = "string" }\n[forbid]')
    pipeline = deploy(spec, partitions=1, create=False)
    pipeline.create(pipeline.input, max_message_bytes=20 << 20)
    pipeline.create(pipeline.output, max_message_bytes=50_000)
    huge = json.dumps(trial_record("T-2", note="x" * (5 << 20))).encode()
    pipeline.send([trial_record("T-1"), trial_record("T-1", note="x" * 60_000), trial_record("T-1", "c"), huge])
    pipeline.start()
    pipeline.settle()
    pipeline.send([trial_record("T-1", "b")])
    pipeline.settle()
    assert {facts["parker.reason"]: len(message.value()) > 60_000 for facts, message in pipeline.letters()} == {
        "too_large": True,
        "entity_too_large": True,
    }
    assert pipeline.entities() == fused([trial_record("T-1", source) for source in "abc"], spec)


def test_too_many_dead_letters_stop_the_daemon_without_committing(deploy):
    pipeline = deploy(partitions=1)
    pipeline.send(trial_records(2_000))
    wrong = pipeline.start("--format", "avro")
    assert wrong.wait() == 1
    assert "max_dead_letter_percent" in wrong.log
    assert pipeline.read(pipeline.dead_letters) == []
    pipeline.start()
    pipeline.settle()
    assert pipeline.entities() == fused(trial_records(2_000))


def test_names_that_never_occur_are_reported_with_the_nearest_until_they_do(deploy):
    pipeline = deploy(SPEC.replace("[repair]", "[sources]\nsteward = { pinned = true }\n[repair]"))
    misspelled = trial_record("T-1", "Steward", plazebo="No", start="soon")
    del misspelled["placebo"]
    pipeline.send([misspelled])
    daemon = pipeline.start()
    assert wait_until(lambda: daemon.metric("missing_sources"), "the source") == {("Steward", "steward"): 1}
    assert daemon.metric("missing_fields") == {("placebo", "plazebo", pipeline.input): 1}
    wait_until(lambda: "Did you mean 'plazebo'?" in daemon.log and "Did you mean 'Steward'?" in daemon.log, "the log")
    assert "1 value(s) of 'start' read as null: not a number" in daemon.log
    pipeline.send([trial_record("T-1", "steward")])
    wait_until(lambda: not daemon.metric("missing_sources") and not daemon.metric("missing_fields"), "both to clear")


def test_damaged_keys_and_mixed_versions_are_noticed_and_a_key_type_needs_a_replay(deploy):
    pipeline = deploy(spec := SPEC.replace('deleted = "gone"', 'version = "at"'))
    pipeline.send([trial_record("7", at=1_714_554_000), trial_record("7.0", at="2020-01-01")])
    assert 'key_type = "clean"' in pipeline.call("doctor").stdout
    daemon = pipeline.start()
    wait_until(lambda: daemon.metric("input_warnings_total") == {(): 2}, "the warnings")
    assert ("key_type" in daemon.log, "version_formats" in daemon.log, daemon.stop()) == (True, True, 0)
    pipeline.spec.write_text(spec.replace("[entity]", '[entity]\nkey_type = "clean"'))
    done = pipeline.call("run")
    assert (done.returncode, "entity.key_type" in done.stderr, "replay" in done.stderr) == (2, True, True)
