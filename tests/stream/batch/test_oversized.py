"""Entities and deletions that are too large for their topics."""

import base64
import random

import pytest

from parker_stream.errors import StopError
from tests.stream.trials import SPEC, fused, trial_record

NOTES = SPEC.replace("[forbid]", 'note = { type = "string" }\n[forbid]')
FULL = NOTES + '[output]\ndetail = "full"\n'


def disagreeing(key, count=10):
    return [trial_record(key, f"s{at}", note=f"{at:0100}") for at in range(count)]


def withheld(daemon):
    return sum(ledger.oversized for ledger in daemon.ledgers.values())


def test_an_entity_has_one_tombstone_while_it_is_too_large_and_its_records_still_change(offline):
    daemon, records = offline(NOTES, largest=1_500), [*disagreeing("big"), trial_record("small")]
    daemon.send(records)
    assert (b"big", None) in daemon.start(FULL, largest=1_500)
    assert (daemon.entities.keys(), withheld(daemon)) == ({b"small"}, 1)
    records += (more := [trial_record("big", "s0", gone=True), trial_record("big", "new", note="x")])
    assert daemon.send(more).outputs == []
    records += (more := [trial_record("big", f"s{at}", gone=True) for at in range(8)])
    daemon.send(more)
    assert (daemon.entities, withheld(daemon), daemon.letters) == (fused(records, FULL), 0, [])


def test_a_deletion_that_makes_its_entity_too_large_is_applied(offline):
    daemon = offline(NOTES, largest=1_000)
    daemon.send([trial_record("T", "a", note="a"), trial_record("T", "b", note="x" * 2_000)])
    assert daemon.entities[b"T"]["note"] == "a"
    assert daemon.send([trial_record("T", "a", gone=True)]).outputs == [(b"T", None)]
    assert daemon.send([trial_record("T", "b", gone=True)]).outputs == []
    assert (withheld(daemon), daemon.letters) == (0, [])


def test_it_is_published_once_the_topic_takes_larger_messages(offline):
    daemon = offline(NOTES, largest=1_500)
    daemon.send(disagreeing("big"))
    daemon.start(FULL, largest=1_500)
    daemon.start(FULL, largest=15_000)
    assert (daemon.entities, withheld(daemon)) == (fused(disagreeing("big"), FULL), 0)


def test_a_bad_spec_stops_every_start_before_it_empties_the_topic(offline):
    daemon = offline(NOTES, largest=1_500)
    daemon.send(records := [each for key in range(240) for each in disagreeing(f"T-{key}")])
    for _ in range(4):
        with pytest.raises(StopError, match=r"too large for the output topic.*max_dead_letter_percent"):
            daemon.start(FULL, largest=1_500)
    assert len(daemon.entities) > 140
    daemon.start(NOTES, largest=1_500)
    assert daemon.entities == fused(records, NOTES)


def test_a_deletion_whose_old_values_do_not_fit_in_the_routed_topic_is_applied(offline):
    daemon, noise = offline(NOTES), base64.b85encode(random.Random(0).randbytes(300_000)).decode()
    daemon.start(NOTES, largest_pack=128 << 10)
    daemon.send([trial_record("T")], route=True)
    daemon.send([trial_record("T", gone=True, note=noise)], route=True)
    assert (daemon.entities, daemon.letters) == ({}, [])
