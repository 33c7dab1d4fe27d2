"""From messages to entities, without a broker."""

import random
import time
from collections import Counter

import pytest
from msgspec.structs import replace

from parker_stream.errors import StopError
from parker_stream.stream.batch.packs import opened
from tests.stream.trials import SPEC, VERSIONED, fused, trial_record, trial_records, with_stream

REORDERED = SPEC.replace('open = { values = ["No", "Yes"] }\n', "").replace(
    "[forbid]", 'open = { values = ["No", "Yes"] }\n[forbid]'
)
SPECS = {
    "plain": SPEC,
    "versioned": VERSIONED,
    "needs records": VERSIONED + '[output]\ndetail = "full"',
    "classes look alike": SPEC.replace('{ type = "integer" }', '{ type = "integer", min = 0, max = 9 }'),
}


@pytest.mark.parametrize("spec", SPECS.values(), ids=list(SPECS))
@pytest.mark.slow
def test_batches_of_any_size_routed_or_not_end_equal_to_fuse(offline, spec):
    daemon, rng, sent = offline(spec), random.Random(0), []
    for seed in range(40):
        records = trial_records(rng.choice([1, 5, 300]), seed, keys=200)
        # These grow past their bundle, and shrink again.
        records += [trial_record("large", f"{rng.randrange(60):0200}", version=seed, gone=seed > 25) for _ in range(9)]
        daemon.send(records, route=rng.random() < 0.5)
        sent += records
    assert daemon.entities == (expected := fused(sent, spec))
    assert sum(each.classes for each in daemon.ledgers.values()) == len(expected)
    assert sum(each.records for each in daemon.ledgers.values()) == sum(
        each["_repair"]["records"] for each in expected.values()
    )
    assert bool(daemon.publisher.hits) == ("max = 9" in spec)


@pytest.mark.parametrize("later_spec", [SPEC, REORDERED], ids=["same spec", "other spec"])
def test_packs_keep_odd_values_and_the_messages_of_records_that_are_refused_later(offline, later_spec):
    odd = [trial_record("T-1", "e", start=2**70), trial_record("T-2", "e", open={"a": [1.5]}, placebo=True)]
    odd += [trial_record(f"T-{number}", "w", unused="x" * 200_000) for number in range(9)]
    daemon = offline(SPEC)
    messages = daemon.messages([*trial_records(700), *odd, trial_record("T-2", ["no source"])])
    packs = daemon.packs(daemon.process(messages, route=True))
    assert max(len(each.value) for each in packs) < 300_000
    daemon.start(later_spec)
    daemon.process(packs)
    assert daemon.entities == fused(trial_records(700) + odd, later_spec)
    assert [letter.message for letter in daemon.letters] == messages[-1:]


@pytest.mark.parametrize(
    ("value", "phrase"),
    [(None, "not written by"), (b"{}", "not written by"), (b"\1\x90", "not written by"), (b"\4", "version 4")],
)
def test_a_message_that_is_no_pack_is_named(value, phrase):
    with pytest.raises(StopError, match=f"t partition 1 offset 7 .*{phrase}"):
        opened(value, ("t", 1, 7))


def test_every_record_and_changed_cell_is_counted(offline):
    records = [
        trial_record("T", "a"),
        trial_record("T", "b"),
        trial_record("T", "c", start=0),
        trial_record("T", "c", start=2, open=None),
        b"?",
    ]
    work = offline(SPEC).send(records)
    expected = {("records", "applied"): 3, ("records", "superseded"): 1, ("source_changed_cells", "c"): 2}
    expected |= {("changed_cells", "start"): 1, ("changed_cells", "open"): 1, ("input_messages", "t"): 5}
    assert work.counts >= Counter(expected)
    assert (work.counts["changed_cells", "end"], len(work.dead_letters)) == (0, 1)


def test_only_the_records_that_make_an_entity_too_large_are_refused(offline):
    spec = SPEC.replace("[forbid]", 'note = { type = "string" }\n[forbid]')
    daemon, fitting = offline(spec, largest=1_000), [trial_record("T", source) for source in "abcd"]
    daemon.send([*fitting[:2], trial_record("T", "e", note="x" * 2_000), *fitting[2:]])
    assert (daemon.entities, [each.error.reason for each in daemon.letters]) == (
        fused(fitting, spec),
        ["entity_too_large"],
    )


def test_state_of_an_older_format_is_repaired_again_and_nothing_unchanged_is_published(offline):
    daemon = offline(SPEC)
    daemon.send(trial_records(300))
    daemon.ledgers = {at: replace(ledger, format=1) for at, ledger in daemon.ledgers.items()}
    repairs = []
    daemon.commit = lambda work, commit=daemon.commit: repairs.extend(work.costs) or commit(work)
    assert (daemon.start(SPEC), len(repairs)) == ([], len(daemon.entities))


def test_a_late_record_is_never_published_wherever_its_key_falls_in_the_batch(offline):
    spec = with_stream(SPEC, 'expire_after = "1d"').replace('deleted = "gone"', 'event_time = "at"')
    late = [trial_record(f"a{number}", at="2020-01-01T00:00:00Z") for number in range(3_000)]
    recent = [trial_record(f"z{number}", at="2021-01-01T00:00:00Z") for number in range(30)]
    work = offline(spec).send(late + recent)
    assert {key for key, _ in work.outputs} == {each["id"].encode() for each in recent}


def test_a_deletion_marker_is_kept_from_when_it_is_stored_however_old_its_message(offline, monkeypatch):
    spec = with_stream(VERSIONED, 'erase_within = "10d"')
    daemon, now = offline(spec), time.time()
    daemon.send([trial_record("k", gone=True, version=2)])
    for days, revived in ((1.1, False), (2.2, True)):
        monkeypatch.setattr(time, "time", lambda days=days: now + days * 86_400)
        daemon.start(spec)
        daemon.send([trial_record("k", version=1)])
        assert bool(daemon.entities) == revived
