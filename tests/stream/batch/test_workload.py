"""Batches are bounded by what their classes take. The clock here moves only while a class is repaired."""

from types import SimpleNamespace

import pytest

from parker_stream.stream.batch import workload
from parker_stream.stream.batch.publishing import Publisher
from parker_stream.stream.state import classes
from tests.stream.trials import SPEC, fused, trial_record, trial_records

STRICTER = SPEC.replace("start < end", "start + 3 < end")


@pytest.fixture
def clock(monkeypatch):
    """A class with a key such as `2.5/a` takes that many seconds."""
    clock, fuse = SimpleNamespace(now=0.0), Publisher.fuse

    def fuse_slowly(self, stored):
        clock.now += float(stored.key.split(b"/")[0]) if b"/" in stored.key else 0.0001
        return fuse(self, stored)

    monkeypatch.setattr(workload, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(Publisher, "fuse", fuse_slowly)
    return clock


@pytest.mark.parametrize("route", [False, True], ids=["direct", "routed"])
@pytest.mark.parametrize("seconds", [0.03, 0.5, 8])
@pytest.mark.slow
def test_slow_classes_after_quick_ones_are_fused_in_short_transactions(offline, clock, route, seconds):
    daemon, slow = offline(SPEC), [trial_record(f"{seconds}/{at}", gone=at % 9 == 0) for at in range(900)]
    records = trial_records(3_000, keys=1_000) + slow + trial_records(3_000, seed=1, keys=1_000)
    daemon.send(records, route)
    assert daemon.entities == fused(records)
    assert max(work.workload.seconds for work in daemon.works) <= 6 + 2 * seconds
    assert clock.now < 1.3 * seconds * len(slow), "too much was given up and done again"
    assert sum(
        work.counts["records", outcome] for work in daemon.works for outcome in ("applied", "superseded")
    ) == len(records)
    assert daemon.allowance.arrivals > 1_000 or route


def test_a_pack_that_is_half_applied_goes_on_from_there_after_a_restart(offline, clock):
    daemon, records = offline(SPEC), [trial_record(f"1/{at % 30}", None) for at in range(90)]  # each stands alone
    packs = daemon.packs(daemon.process(daemon.messages(records), route=True))
    daemon.allowance.arrivals = 4
    work = daemon.commit(daemon._processor.process(packs, daemon.ledgers))
    assert daemon.ledgers[packs[0].partition].pack_progress == (packs[0].offset, 4)
    assert work.unprocessed == {each.position[:2]: each.offset for each in packs}
    daemon.start(SPEC)
    daemon.process(packs)
    assert daemon.entities == fused(records)
    assert sum(work.counts["records", "applied"] for work in daemon.works) == 86


def test_a_sweep_over_slow_classes_commits_as_it_goes_and_names_the_slow_ones(offline, clock):
    daemon, works = offline(SPEC), []
    daemon.send(records := [trial_record(f"{1.5 if at == 7 else 0.2}/{at}", end=3) for at in range(300)])
    daemon.commit = lambda work, commit=daemon.commit: works.append(work) or commit(work)
    daemon.start(STRICTER)
    assert daemon.entities == fused(records, STRICTER)
    assert max(work.workload.seconds for work in works) < 3
    assert [key for work in works for key in work.workload.slow] == [b"1.5/7"]


@pytest.mark.slow
def test_tiny_updates_to_large_classes_are_loaded_and_written_a_few_at_a_time(offline, monkeypatch):
    spec = SPEC.replace("[forbid]", 'note = { type = "string", prefer = ["longest"] }\n[forbid]')
    daemon = offline(spec)
    records = [trial_record(f"T-{key}", f"s{at}", note=f"{at:020000}") for key in range(80) for at in range(40)]
    daemon.send(records)
    loaded, read = [], classes.read_entries
    monkeypatch.setattr(classes, "read_entries", lambda *given: loaded.append(len(given[2])) or read(*given))
    daemon.start(spec)
    daemon.send(updates := [trial_record(f"T-{key}", "tiny") for key in range(80)])
    assert max(loaded) <= 3 * 40
    assert max(sum(len(value or b"") for _, value in work.writes.store) for work in daemon.works) < 40 << 20
    assert sum(len(work.workload.large) for work in daemon.works) == 80
    assert daemon.entities == fused(records + updates, spec)
