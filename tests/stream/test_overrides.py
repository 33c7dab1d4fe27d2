import json
import random
import uuid

import pytest

from devtools.pipeline import wait_until
from devtools.servers import serving
from tests.stream.trials import KEYED, WITH_OVERRIDES, assert_no_repeats, trial_record, trial_records, with_stream

MAY_2024 = 1_714_521_600_000


def override(pipeline, *arguments):
    done = pipeline.call("override", *arguments)
    assert done.returncode == 0, done.stderr
    return done.stdout


def fused_with_overrides(pipeline, records, cli):
    (pipeline.folder / "in.json").write_text(json.dumps(records))
    (pipeline.folder / "fixes.jsonl").write_text(override(pipeline, "--list", "--json"))
    lines = cli("fuse", pipeline.spec, "in.json", "--overrides", "fixes.jsonl").stdout.splitlines()
    return {each["id"].encode(): each for each in map(json.loads, lines)}


@pytest.mark.parametrize("placement", [(), KEYED], ids=["routed", "keyed"])
def test_through_a_kill_the_stream_equals_fuse_and_every_lookup_its_last_message(deploy, cli, placement):
    pipeline, sent, rng = deploy(WITH_OVERRIDES, partitions=4), [], random.Random(0)
    with serving(pipeline) as server:
        assert wait_until(lambda: server.ask("/entities"), "the server").status == 503
        assert (server.ask("/healthz").status, server.ask("/readyz").status) == (200, 503)
        daemons = [pipeline.start(*placement, state=name) for name in ("first", "second")]
        server.wait_ready()
        for step in range(4):
            sent += (more := trial_records(200, seed=step, deletes=0.4))
            pipeline.send(more, key="id")
            override(pipeline, *(f"T-{key}" for key in range(10 * step, 10 * step + 15)), "--set", f"start={step}")
            if step == 1:
                daemons[0].kill()
            for key in rng.sample(range(40), 10):
                server.ask(f"/entities/T-{key}/overrides/open", "PUT", {"value": rng.choice(["Yes", None])})
                server.ask(f"/entities/T-{key // 2}/overrides/start", "DELETE")
        pipeline.settle()
        expected = fused_with_overrides(pipeline, sent, cli)
        assert {len(each["_repair"]["overridden"]) for each in expected.values()} == {0, 1, 2}
        wait_until(lambda: pipeline.entities() == expected, "the overrides")
        assert_no_repeats(pipeline.read(pipeline.output))

        def looked_up():
            answers = {f"T-{key}".encode(): server.ask(f"/entities/T-{key}") for key in range(45)}
            return {key: each.content for key, each in answers.items() if each.status != 404}

        wait_until(lambda: looked_up() == expected, "the lookups")
        assert len(server.ask("/entities?limit=500").content["entities"]) == len(expected)
        assert server.stop() == 0


def test_they_hold_through_a_stop_a_change_of_spec_and_a_replay(deploy, cli):
    pipeline, records = deploy(WITH_OVERRIDES), [trial_record(key) for key in ("a", "b", "c")]
    pipeline.send(records, key="id")
    daemon = pipeline.start()
    pipeline.settle()
    override(pipeline, "a", "b", "--set", "end=20", "--reason", "it was extended")
    wait_until(lambda: pipeline.entities()[b"b"]["end"] == 20, "the override")
    daemon.stop()
    assert "it was extended" in cli("explain", pipeline.spec, "a", "--state-dir", "state").stdout

    override(pipeline, "b", "--clear", "end")
    override(pipeline, "c", "--set", "end=12")
    pipeline.send([b"not an override"], key=b"junk", topic=f"{pipeline.app_id}.overrides")
    for limit, ends in ((99, [20, 9, 12]), (15, [9, 9, 12])):
        pipeline.spec.write_text(
            WITH_OVERRIDES.replace('end = { type = "integer"', f'end = {{ type = "integer", max = {limit}')
        )
        daemon = pipeline.start(state=f"state-{limit}")
        wait_until(
            lambda ends=ends: [pipeline.entities()[key]["end"] for key in (b"a", b"b", b"c")] == ends, "the ends"
        )
        daemon.stop()
    assert_no_repeats(pipeline.read(pipeline.output))

    elsewhere = ("--app-id", f"{pipeline.app_id}-new", "--overrides-topic", f"{pipeline.app_id}.overrides")
    replayed = pipeline.call("replay", "-o", "-", *elsewhere).stdout.splitlines()
    assert {each["id"].encode(): each for each in map(json.loads, replayed)} == pipeline.entities()


def test_one_that_was_cleared_while_no_daemon_ran_is_undone_though_its_tombstone_is_gone(deploy):
    eager = "delete.retention.ms = 0, segment.ms = 100, min.cleanable.dirty.ratio = 0"
    pipeline = deploy(with_stream(WITH_OVERRIDES, f"topics.overrides = {{ {eager} }}"))
    pipeline.send([trial_record("a")], key="id")
    daemon, topic = pipeline.start(), f"{pipeline.app_id}.overrides"
    pipeline.settle()
    override(pipeline, "a", "--set", "end=20")
    wait_until(lambda: pipeline.entities()[b"a"]["end"] == 20, "the override")
    daemon.stop()
    override(pipeline, "a", "--clear", "end")

    def is_compacted():
        pipeline.send([None], key=b'["other","end"]', topic=topic)
        return all(b'"a"' not in each.key() for each in pipeline.read(topic))

    wait_until(is_compacted, "compaction")
    pipeline.start()
    wait_until(lambda: pipeline.entities()[b"a"]["end"] == 9, "the undoing", 60)


@pytest.mark.parametrize("cleared_by", ["the command", "another producer"])
def test_one_that_was_written_under_another_spelling_of_its_key_stays_cleared_after_compaction(deploy, cleared_by):
    eager = "delete.retention.ms = 0, segment.ms = 100, min.cleanable.dirty.ratio = 0"
    pipeline = deploy(with_stream(WITH_OVERRIDES, f"topics.overrides = {{ {eager} }}"))
    pipeline.send([trial_record("a")], key="id")
    daemon, topic = pipeline.start(), f"{pipeline.app_id}.overrides"
    pipeline.settle()
    value = json.dumps({"id": "a", "attribute": "end", "value": 20}).encode()
    pipeline.send([value], key=b'["a", "end"]', topic=topic)
    wait_until(lambda: pipeline.entities()[b"a"]["end"] == 20, "the override")
    if cleared_by == "the command":
        daemon.stop()
        override(pipeline, "a", "--clear", "end")
    else:
        pipeline.send([None], key=b'["a","end"]', topic=topic)

    def is_compacted():
        pipeline.send([None], key=b'["other","end"]', topic=topic)
        return all(each.key() != b'["a","end"]' for each in pipeline.read(topic))

    wait_until(is_compacted, "compaction")
    wait_until(lambda: not override(pipeline, "--list", "--json"), "the old message to go", 20)


def test_a_value_that_replaces_one_under_another_spelling_outlives_that_ones_tombstone(deploy):
    pipeline = deploy(WITH_OVERRIDES)
    pipeline.send([trial_record("a")], key="id")
    pipeline.start().wait_ready()
    topic, value = f"{pipeline.app_id}.overrides", {"id": "a", "attribute": "end", "value": 20}
    pipeline.send([json.dumps(value).encode()], key=b'["a", "end"]', topic=topic)
    override(pipeline, "a", "--set", "end=30")
    assert (b'["a", "end"]', None) in [(each.key(), each.value()) for each in pipeline.read(topic)]
    assert json.loads(override(pipeline, "--list", "--json"))["value"] == "30"
    wait_until(lambda: pipeline.entities()[b"a"]["end"] == 30, "the override")


def test_a_replay_to_a_time_leaves_later_ones_out_and_the_daemon_that_follows_it_applies_them(deploy, cli):
    pipeline, topic = deploy(WITH_OVERRIDES, create=False), "overrides-of-" + uuid.uuid4().hex
    pipeline.create(topic, 1, cleanup_policy="compact")
    pipeline.create(pipeline.input, retention_ms=-1)
    pipeline.send([trial_record("a"), trial_record("b")], key="id", timestamp=MAY_2024)
    for key, days, end in (("a", 1, 20), ("a", 3, 30), ("b", 3, 40)):
        value = json.dumps({"id": key, "attribute": "end", "value": end, "reason": f"day {days}"}).encode()
        pipeline.send([value], key=f'["{key}","end"]', topic=topic, timestamp=MAY_2024 + days * 86_400_000)
    done = pipeline.call("replay", "--to", "2024-05-03T00:00:00Z", "--overrides-topic", topic)
    assert "Compaction may have dropped" in done.stderr
    assert [pipeline.entities()[key]["end"] for key in (b"a", b"b")] == [20, 9]
    assert "day 1" in cli("explain", pipeline.spec, "a", "--state-dir", "state").stdout
    pipeline.start("--overrides-topic", topic)
    wait_until(lambda: [pipeline.entities()[key]["end"] for key in (b"a", b"b")] == [30, 40], "the later ones")
