"""Rows that went through packs must read as those that did not."""

import json

import pytest
from confluent_kafka import Message

from parker_stream import parse_spec
from parker_stream.errors import StopError
from parker_stream.records.reader import RecordReader
from parker_stream.stream.batch.gathering import Gathering
from parker_stream.stream.batch.intake import Intake, partitions_of
from parker_stream.stream.batch.packs import packs_in
from parker_stream.stream.batch.routing import Router
from parker_stream.stream.batch.work import Work
from parker_stream.stream.kafka.messages import Origin
from parker_stream.stream.kafka.settings import stream_settings
from tests.stream.trials import SPEC, claim, claims

PARTITIONS = 3
REORDERED = SPEC.replace('open = { values = ["No", "Yes"] }\n', "").replace(
    "[forbid]", 'open = { values = ["No", "Yes"] }\n[forbid]'
)
ODD = {
    "usual": [],
    "huge integers": [claim("T-1", "e", start=2**70), claim("T-2", "e", end=-(2**70))],
    "unlisted values": [claim("T-1", "e", open=" yes"), claim("T-2", "e", open={"a": [1.5]}, placebo=True)],
    "wide": [claim(f"T-{number}", "e", unused="x" * 200_000) for number in range(9)],
    "refused": [claim(None), claim("T-1", gone="perhaps"), claim("T-2", ["e"])],
}


def intake_for(text):
    spec = parse_spec(text)
    return Intake(RecordReader(spec), stream_settings(spec, {"topics": ["t"]}), None)


def summary(arrivals, work):
    """Each class's records in their order, and the dead letters."""
    records = [(each.record, each.origin, each.event_time) for each in arrivals]
    for record, _, _ in records:
        record.raw = record.raw and list(record.raw)
    letters = sorted(work.dead_letters, key=lambda letter: letter.origin.offset)
    return sorted(records, key=lambda each: each[0].key), [(origin, str(error)) for origin, error in letters]


@pytest.mark.parametrize("later_spec", [SPEC, REORDERED], ids=["same spec", "other spec"])
@pytest.mark.parametrize("odd", ODD.values(), ids=list(ODD))
def test_packs_keep_every_record_its_message_and_its_order(odd, later_spec):
    records = claims(700) + odd + claims(700, seed=1)
    origins = [
        Origin("t", 0, at, 1_000 + at, b"k", json.dumps(record).encode(), [("h", None)] if at == 900 else None)
        for at, record in enumerate(records)
    ]
    sender, receiver, work = intake_for(SPEC), intake_for(later_spec), Work()
    router, gathering = Router(sender.reader, PARTITIONS, keyed=False), Gathering(receiver, PARTITIONS)
    for start in range(0, len(origins), 500):
        router.add(sender.decode(origins[start : start + 500], work), work)
    for partition, value in router.packs():
        assert len(value) < 300_000
        for pack in packs_in(Message(value=value), receiver.reader.spec.field_names):
            gathering.add(partition, pack)
    gathered = []
    for partition, arrivals in gathering.pieces(work):
        assert set(partitions_of(arrivals.batch.keys, PARTITIONS)) == {partition}
        assert arrivals.has_headers
        gathered += arrivals.each()
    direct = Work()
    assert summary(gathered, work) == summary(
        receiver.arrivals(receiver.decode(origins, direct), direct).each(), direct
    )
    assert len(gathered) >= 1_400


@pytest.mark.parametrize(
    ("value", "phrase"),
    [(None, "not written by"), (b"{}", "not written by"), (b"\1\x90", "not written by"), (b"\3", "version 3")],
)
def test_a_message_that_is_no_pack_is_named(value, phrase):
    with pytest.raises(StopError, match=f"t partition 1 offset 7 .*{phrase}"):
        packs_in(Message("t", 1, 7, value=value), ())
