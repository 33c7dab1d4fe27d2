"""Snapshots and retired sources on a real broker."""

import json
import random
import signal
import time
from concurrent.futures import ThreadPoolExecutor, wait
from datetime import UTC, datetime

import pytest

from devtools.pipeline import COMMAND, Process, wait_until
from parker_stream import parse_spec
from parker_stream.stream.kafka.cluster import Cluster
from parker_stream.stream.kafka.settings import stream_settings
from parker_stream.stream.tools import pacing
from tests.stream.histories import History, Loaders, interleaved, with_snapshots
from tests.stream.trials import KEYED, SPEC, VERSIONED, assert_no_repeats, fused, trial_record, with_stream

pytestmark = pytest.mark.filterwarnings("ignore")
NIGHTLY = with_snapshots(VERSIONED, "a")


def file_of(pipeline, records):
    path = pipeline.folder / "export.jsonl"
    path.write_text("".join(json.dumps(each) + "\n" for each in records))
    return path


def load(pipeline, records, *flags):
    return pipeline.call("produce", "--source", f"a={file_of(pipeline, records)}", "--snapshot", *flags)


def rows(keys, **fields):
    return [trial_record(f"T-{key}", **{"version": 5} | fields) for key in keys]


def announce(pipeline, **content):
    pipeline.send([content], topic=pipeline.snapshots)
    return pipeline.ends(pipeline.snapshots)[0] - 1


@pytest.mark.parametrize(
    ("count", "placement"),
    [(12, ()), pytest.param(200, (), marks=pytest.mark.long), pytest.param(200, KEYED, marks=pytest.mark.long)],
    ids=["sample", "routed", "keyed"],
)
@pytest.mark.timeout(1800)
def test_random_histories_with_kills_end_as_the_last_snapshots_say(deploy, count, placement):
    rng = random.Random(count)
    histories = [
        History(rng, f"s{number}", [f"T-{rng.randrange(count)}-{key}" for key in range(3)]) for number in range(count)
    ]
    pipeline = deploy(
        spec := with_snapshots(with_stream(VERSIONED, "standby = true"), *(each.source for each in histories))
    )
    daemons = {state: pipeline.start(*placement, state=state) for state in ("one", "two")}
    loaders, turns = Loaders(pipeline, spec), interleaved(rng, histories)
    for number, (source, (kind, *rest)) in enumerate(turns, 1):
        if kind == "start":
            loaders.start(source, *rest)
        elif kind == "end":
            loaders.end(source, *rest)
        else:
            pipeline.send(rest[:1], key="id", headers=loaders.headers(source, rest[1]))
        if number % 150 == 0:
            wait_until(lambda: pipeline.caught_up(), "some progress")
            daemons[state := rng.choice(sorted(daemons))].kill()
            daemons[state] = pipeline.start(*placement, state=state)
    expected = fused([row for each in histories for row in each.counting()], VERSIONED)
    pipeline.wait_for(expected, 600)
    assert expected != fused([step[1] for each in histories for step in each.steps if step[0] == "row"], VERSIONED)
    assert_no_repeats(pipeline.read(pipeline.output))
    assert pipeline.letters() == []
    for daemon in daemons.values():
        daemon.stop()
    again = ["--app-id", f"{pipeline.app_id}-2", "--snapshots-topic", pipeline.snapshots]
    assert pipeline.call("replay", *again, *placement, "-o", pipeline.folder / "out.jsonl").returncode == 0
    assert list(map(json.loads, (pipeline.folder / "out.jsonl").read_text().splitlines())) == list(expected.values())


def test_a_nightly_export_from_the_first_load_to_a_replay(deploy):
    pipeline, others = deploy(NIGHTLY), [trial_record("T-0", "b", version=1), trial_record("T-9", "b", version=1)]
    daemons = [pipeline.start(state=state) for state in ("one", "two")]
    pipeline.send(others)
    first = rows(range(10), start=8)
    assert load(pipeline, first).returncode == 0
    pipeline.wait_for(fused(first + others, VERSIONED))
    pipeline.send(rows([1], gone=True, version=9), key="id")
    pipeline.settle()
    between = datetime.now(UTC).isoformat()

    # The corrected file has the same versions, lacks some rows, and has one whose deletion left a marker.
    second = rows(range(7))
    assert load(pipeline, second).returncode == 0
    pipeline.wait_for(expected := fused(second + others, VERSIONED))
    published = len(pipeline.read(pipeline.output))

    def total(name):
        return sum(each.metric(name).get("a", 0) for each in daemons)

    def is_finished():
        times = [
            (each.metric("source_snapshot_timestamp_seconds"), each.metric("source_snapshot_start_timestamp_seconds"))
            for each in daemons
        ]
        return any(applied == started != {"a": 0} and applied["a"] > since for applied, started in times)

    since = time.time()
    assert load(pipeline, second).returncode == 0
    wait_until(is_finished, "the repeated snapshot")
    wait_until(lambda: (total("source_stored_records"), total("source_removed_records_total")) == (7, 3), "the metrics")

    for records, why in (
        ([], "no rows"),
        (second[:3], "under half of the last one's 7"),
        ([*second, {"id": "T-8"}], "1 refused row"),
    ):
        (path := pipeline.folder / "rows.csv").write_text(
            "id,version\n" + "".join(f"{each['id']},{each.get('version', '')}\n" for each in records)
        )
        refused = pipeline.call("produce", "--source", f"a={path}", "--snapshot")
        assert (refused.returncode, why in refused.stderr, "--force" in refused.stderr) == (2, True, True), (
            refused.stderr
        )
    assert "snapshots = true" in pipeline.call("produce", "--source", f"b={path}", "--snapshot").stderr
    assert len(pipeline.read(pipeline.input)) == 27
    assert (len(pipeline.read(pipeline.output)), pipeline.entities()) == (published, expected)

    again = [
        "--app-id",
        f"{pipeline.app_id}-2",
        "--snapshots-topic",
        pipeline.snapshots,
        "--output",
        f"{pipeline.output}-2",
    ]
    assert pipeline.call("replay", *again, "--to", between).returncode == 0
    earlier = {each.key(): json.loads(each.value()) for each in pipeline.read(f"{pipeline.output}-2")}
    assert earlier == fused([*first, *others, *rows([1], gone=True, version=9)], VERSIONED)

    assert load(pipeline, second[:1], "--force").returncode == 0
    pipeline.wait_for(fused(second[:1] + others, VERSIONED))


def test_bad_announcements_and_a_killed_loader_remove_nothing(deploy):
    pipeline = deploy(NIGHTLY, partitions=1)
    pipeline.send(old := rows(["old"]), key="id")
    daemon = pipeline.start(*KEYED)
    pipeline.wait_for(fused(old, VERSIONED))
    pipeline.send([b"garbage"], topic=pipeline.snapshots)
    future = announce(pipeline, event="start", source="a", offsets={pipeline.input: [2]})
    announce(pipeline, event="start", source="b", offsets={pipeline.input: [1]})
    wait_until(lambda: len(pipeline.letters()) == 3, "the dead letters")

    export = file_of(pipeline, rows(range(40_000)))
    line = [*COMMAND, "produce", pipeline.spec, *pipeline.flags("produce"), "--source", f"a={export}", "--snapshot"]
    # With room for so few messages, and a pause after each request, the loader is slow enough to be caught halfway.
    pipeline.spec.write_text(
        NIGHTLY.replace("[stream.producer]", '[stream.producer]\n"queue.buffering.max.messages" = 20')
    )
    loader = Process(line, pipeline.folder / "loader.log", 0)
    wait_until(lambda: pipeline.ends(pipeline.input)[0] > 10, "some rows")
    loader.kill()
    pipeline.spec.write_text(NIGHTLY)
    pipeline.settle()
    announce(pipeline, event="end", source="a", start=future, offsets={pipeline.input: [3]})
    announce(pipeline, event="end", source="a", start=999, offsets={pipeline.input: [3]})
    wait_until(lambda: len(pipeline.letters()) == 5, "the dead letters")
    assert {facts["parker.reason"] for facts, _ in pipeline.letters()} == {"bad_announcement"}
    assert b"T-old" in pipeline.entities()
    assert daemon.metric("source_snapshot_timestamp_seconds") == {"a": 0}

    new = rows(["new"])
    assert load(pipeline, new).returncode == 0
    pipeline.wait_for(fused(new, VERSIONED))


def test_each_file_finds_its_input_and_a_source_that_lost_its_own_is_reported_until_it_is_retired(deploy):
    pipeline = deploy(create=False)
    pipeline.inputs = [f"{pipeline.input}-{name}" for name in "ab"]
    own = [f'[[stream.input]]\ntopic = "{topic}"\nsource = "{topic[-1]}"\n' for topic in pipeline.inputs]
    pipeline.spec.write_text(SPEC + "".join(own))
    (a := pipeline.folder / "a.csv").write_text("id,start\nT-1,1\nT-2,1\n")
    (b := pipeline.folder / "b.csv").write_text("id,start\nT-1,2\n")
    done = pipeline.call("produce", "--source", f"a={a}", "--source", f"b={b}")
    assert done.stdout == f"Sent 2 record(s) to {pipeline.inputs[0]}.\nSent 1 record(s) to {pipeline.inputs[1]}.\n"
    assert done.stderr.count("has no columns 'open', 'placebo', 'end'") == len(done.stderr.splitlines()) == 2
    daemon = pipeline.start()
    pipeline.settle()
    daemon.stop()

    pipeline.spec.write_text(SPEC + own[1])
    daemon = pipeline.start()
    wait_until(lambda: "retired = true" in daemon.log, "the warning")
    (retired := pipeline.folder / "retired.toml").write_text(SPEC + own[1] + "[sources.a]\nretired = true\n")
    line = [
        *COMMAND,
        "diff",
        pipeline.spec,
        retired,
        "--state-dir",
        pipeline.folder / "state",
        "--app-id",
        pipeline.app_id,
    ]
    (diff := Process(line, pipeline.folder / "diff.log", 0)).wait()
    assert "2 of 2 entities would change" in diff.log
    daemon.stop()
    assert daemon.log.count("no input names the source 'a'") == 1

    pipeline.spec.write_text(retired.read_text())
    daemon = pipeline.start()
    pipeline.wait_for(fused([{"id": "T-1", "registry": "b", "start": 2}]))
    wait_until(lambda: daemon.metric("source_stored_records") == {"a": 2, "b": 1}, "the counts")
    assert "no input names" not in daemon.log


def test_a_loader_keeps_pace_with_a_daemon_and_does_not_wait_for_none(deploy, monkeypatch):
    monkeypatch.setattr(pacing, "STEP_MESSAGES", 5)
    pipeline = deploy(spec := NIGHTLY.replace('"session.timeout.ms" = 3000', '"session.timeout.ms" = 30000'))
    settings = stream_settings(parse_spec(spec), {"app_id": pipeline.app_id, "bootstrap_servers": pipeline.address})

    def load_steps(name):
        pacer = pacing.Pacer(settings, Cluster(settings), pipeline.input)
        for step in range(pacing.STEPS_AHEAD + 1):
            pipeline.send(rows([f"{name}-{step}-{number}" for number in range(5)]))
            pacer.wait_after(5)

    load_steps("early")
    daemon = pipeline.start()
    pipeline.settle()
    with ThreadPoolExecutor() as pool:
        daemon.popen.send_signal(signal.SIGSTOP)
        try:
            loading = pool.submit(load_steps, "late")
            assert not wait([loading], timeout=4).done
        finally:
            daemon.popen.send_signal(signal.SIGCONT)
        loading.result(timeout=50)
    assert b"T-late-0-4" in pipeline.entities()
