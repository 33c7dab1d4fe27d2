"""Attributes that one spec of a rollout has, and the other lacks."""

import json
import time

import pytest

from parker_stream.errors import SpecError
from tests.stream.trials import SPEC, fused, trial_record, trial_records

OLD = SPEC.replace(
    "[forbid]", 'seen = { type = "date" }\nnote = { type = "string" }\n[fields]\nnote = "Remark"\n[forbid]'
)


def remarks(seed):
    return [each | {"Remark": f"said {seed}", "seen": f"2024-05-0{seed + 1}"} for each in trial_records(200, seed)]


def test_what_one_process_routes_without_an_attribute_is_stored_with_it_by_another(offline):
    daemon = offline(OLD)
    daemon.start(SPEC)
    packs = daemon.packs(daemon.process(daemon.messages(remarks(0)), route=True))
    daemon.start(OLD)
    daemon.process(packs)
    assert daemon.entities == fused(remarks(0), OLD)


def test_a_rollback_finds_the_values_that_came_while_the_spec_lacked_them(offline):
    daemon = offline(OLD)
    daemon.send(remarks(0))
    daemon.start(SPEC)
    daemon.send(remarks(1))
    daemon.start(SPEC.replace("reliability = 2", "reliability = 1"))
    daemon.send(remarks(2), route=True)
    # A change event without a schema gives a date as days, which only the attribute's type explains.
    daemon.send([json.dumps({"op": "c", "after": trial_record("event", Remark="r", seen=19_844)}).encode()])
    daemon.start(OLD)
    event = trial_record("event", Remark="r", seen="2024-05-01")
    assert daemon.entities == fused([*remarks(0), *remarks(1), *remarks(2), event], OLD)


def test_a_removed_attribute_is_stored_no_longer_than_keep_removed(offline, monkeypatch):
    daemon, now = offline(OLD), time.time()
    daemon.start(SPEC)
    monkeypatch.setattr(time, "time", lambda: now + 8 * 86_400)
    work = daemon.send(remarks(0))
    assert not any(b"said" in (value or b"") for _, _, value in work.writes.changelog)
    assert daemon.entities == fused(remarks(0))
    with pytest.raises(SpecError, match="--add-attributes"):
        daemon.start(OLD)
