"""Cuts and retired sources, without a broker."""

import json
import random
import time
from collections import Counter

import pytest

from parker_stream.stream.kafka.messages import Message
from parker_stream.stream.state.cuts import add_cut
from parker_stream.stream.state.layout import Cut
from tests.samples import sampled
from tests.stream.histories import History, with_snapshots
from tests.stream.trials import SPEC, VERSIONED, fused, trial_record, trial_records, with_stream

pytestmark = pytest.mark.filterwarnings("ignore")


class Loader:
    """Sends rows to two input partitions, and cuts as the daemon would once they have all been applied."""

    def __init__(self, daemon):
        self.daemon, self.ends, self.starts = daemon, [0, 0], {}

    def row(self, record, snapshot=None, partition=0):
        headers = (
            None if snapshot is None else [("parker-snapshot", f"{self.daemon.settings.snapshots}/{snapshot}".encode())]
        )
        message = Message("t", partition, self.ends[partition], 1_000, None, json.dumps(record).encode(), headers)
        self.ends[partition] += 1
        return self.daemon.process([message])

    def start(self, snapshot):
        self.starts[snapshot] = {"t": self.ends.copy()}

    def end(self, source, snapshot):
        for ledger in self.daemon.ledgers.values():
            add_cut(ledger, source, Cut(2_000, self.starts[snapshot], snapshot))
        return self.daemon.sweep()


def stored_by_source(daemon):
    return +sum((Counter(ledger.sources) for ledger in daemon.ledgers.values()), Counter())


@pytest.mark.parametrize(
    ("spec", "scattered"),
    [(SPEC, False), (VERSIONED, False), (VERSIONED, True)],
    ids=["by arrival", "by version", "any partition"],
)
@sampled("histories", 15, 150)
def test_after_every_step_the_entities_are_those_of_the_last_snapshot_and_what_followed(
    offline, spec, scattered, histories
):
    spec = with_snapshots(spec, *(f"s{seed}" for seed in range(histories)))
    loader = Loader(daemon := offline(spec))
    for seed in range(histories):
        rng, keys = random.Random(seed), [f"{seed}-{key}" for key in range(2)]
        history = History(rng, f"s{seed}", keys, length=40, versionless_deletions=not scattered)
        for number, (kind, *rest) in enumerate(history.steps, 1):
            if kind == "row":
                loader.row(*rest, partition=rng.randrange(2) if scattered else keys.index(rest[0]["id"]))
            elif kind == "start":
                loader.start(*rest)
            else:
                loader.end(history.source, *rest)
            if kind == "end" or number == len(history.steps):
                own = {key.encode(): daemon.entities[key.encode()] for key in keys if key.encode() in daemon.entities}
                assert own == fused(history.counting(number), spec.split("[sources")[0]), (seed, number)
    assert sum(stored_by_source(daemon).values()) == len(daemon.entities) > 0


def test_a_repeated_snapshot_publishes_nothing_and_leaves_one_row_for_each_record(offline):
    loader = Loader(daemon := offline(with_snapshots(VERSIONED, "a")))
    rows, sizes = [trial_record(f"T-{key}", version=1) for key in range(20)], []
    for snapshot in range(3):
        loader.start(snapshot)
        works = [loader.row(each, snapshot) for each in rows]
        assert (sum(len(each.outputs) for each in works), loader.end("a", snapshot)) == (0 if snapshot else 20, [])
        sizes.append(len(works[-1].writes.changelog[0][2]))
    assert (len(daemon.entities), sizes[1]) == (20, sizes[2])


def test_a_record_that_lost_is_counted_as_superseded_and_is_erased_in_time(offline, monkeypatch):
    loader = Loader(daemon := offline(with_snapshots(with_stream(VERSIONED, 'erase_within = "10s"'), "a")))
    loader.row(trial_record("T", version=5))
    work = loader.row(trial_record("T", version=1, start=7777))
    assert (work.counts["records", "superseded"], work.counts["records", "applied"]) == (1, 0)
    assert b"7777" in daemon.stored()
    later = time.time() + 5
    monkeypatch.setattr(time, "time", lambda: later)
    assert (daemon.sweep(), b"7777" in daemon.stored(), daemon.entities[b"T"]["start"]) == ([], False, 1)


def test_records_from_before_the_source_had_snapshots_are_cut_too(offline):
    daemon = offline(VERSIONED)
    daemon.send(
        [trial_record("kept", version=1), trial_record("vanished", version=1), trial_record("other", "b", version=1)]
    )
    daemon.start(with_snapshots(VERSIONED, "a"))
    loader = Loader(daemon)
    loader.start(0)
    loader.row(trial_record("kept", version=0, start=3), 0)
    loader.end("a", 0)
    assert {key: each["start"] for key, each in daemon.entities.items()} == {b"kept": 3, b"other": 1}


def test_a_retired_source_has_no_say_until_it_returns_and_the_counts_stay_true(offline):
    daemon, retired, sent = offline(VERSIONED), VERSIONED + "[sources.a]\nretired = true\n", []
    for seed, spec in enumerate([VERSIONED, retired, VERSIONED, retired]):
        daemon.start(spec, sweeps=False)
        for part in range(4):  # records arrive on both sides of the sweep's place
            daemon.sweep(slices=1, scale=0.01)
            sent += (records := trial_records(100, 4 * seed + part, keys=150))
            daemon.send(records)
        daemon.sweep()
        expected = fused([each for each in sent if spec is VERSIONED or each["registry"] != "a"], VERSIONED)
        assert daemon.entities == expected == fused(sent, spec)
        assert sum(each.classes for each in daemon.ledgers.values()) == len(expected)
        assert sum(each.records for each in daemon.ledgers.values()) == sum(
            each["_repair"]["records"] for each in expected.values()
        )
        assert stored_by_source(daemon) == {
            name: len(fused([each for each in sent if each["registry"] == name], VERSIONED)) for name in "abcd"
        }
