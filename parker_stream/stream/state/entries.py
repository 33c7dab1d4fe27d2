"""One record as it is stored: its identity in its class, and an entry with its values as its source spelled them."""

from collections.abc import Sequence
from typing import Any

import msgspec
from msgspec.structs import replace

from parker_stream.records.reader import RecordReader
from parker_stream.records.record import Event, Origin, Record
from parker_stream.stream.state.layout import AFTER_SOURCE, STANDS_ALONE, Ledger, to_json


class _Entry(msgspec.Struct, array_like=True, gc=False):
    layout: int  # which of the ledger's layouts names the values
    version: int | None
    arrived: int
    event_time: int | None
    raw: tuple[Any, ...] | None  # None marks a deletion
    row: int | None = None  # `Event.row`
    applied: int | None = None
    origin: Origin | None = None
    sent: tuple[tuple["_Entry", Event | None], ...] = ()
    own_key: str = ""


_decode = msgspec.json.Decoder(list[_Entry]).decode


def identities_of(records: Sequence[Record]) -> list[bytes]:
    """Return each record's source and record id, as the bytes that identify it in its class."""
    return [record.source.encode() + AFTER_SOURCE + record.record_id.encode() for record in records]


def lone_identity(topic: str, partition: int, offset: int, timestamp: int) -> bytes:
    """Return the identity of a record with no source and no record id.

    It is made of where the record was first sent, so sending it again adds nothing.
    """
    return STANDS_ALONE + f"{topic}/{partition}/{offset}/{timestamp}".encode()


def entry_of(record: Record, layout: int) -> bytes | None:
    """Encode a record for storage, or return None if it leaves no entry.

    A deletion leaves an entry only if it has a version, which keeps an older record out, or if a cut may undo it.
    """
    if record.raw is None and record.version is None and not record.sent:
        return None
    if record.event or record.origin or record.sent or record.own_key or record.applied is not None:
        return to_json(_items(record, layout))
    return to_json((layout, record.version, record.arrived, record.event_time, record.raw))


def _items(record: Record, layout: int) -> tuple[Any, ...]:
    """Return the items of a record's entry, without unset ones at the end."""
    entry = layout, record.version, record.arrived, record.event_time, record.raw
    row = record.event and record.event.row
    if record.sent or record.own_key:
        sent = [(_items(each, layout), each.event) for each in record.sent]
        return *entry, row, record.applied, record.origin, sent, record.own_key.decode()
    if record.origin:
        return *entry, row, record.applied, record.origin
    if record.applied is not None:
        return *entry, row, record.applied
    return entry if row is None else (*entry, row)


def read_entries(
    reader: RecordReader,
    ledger: Ledger,
    stored: Sequence[tuple[bytes, bytes, bytes]],
    layouts: Sequence[list[str]] = (),
) -> list[Record]:
    """Decode stored entries into records, reading their values anew under the reader's spec.

    Each item of `stored` is a class key, an identity and an entry. `layouts` replace the ledger's, for entries
    that another partition wrote.
    """
    records = decode_entries(reader, ledger, stored, layouts)
    held_back = [each for record in records for each in record.sent]
    reader.read_values([record for record in records + held_back if record.raw is not None])
    return records


def decode_entries(
    reader: RecordReader,
    ledger: Ledger,
    stored: Sequence[tuple[bytes, bytes, bytes]],
    layouts: Sequence[list[str]] = (),
) -> list[Record]:
    """Do what `read_entries` does, but leave the records without their `values`."""
    if not stored:
        return []
    names = [*reader.spec.attribute_names, *ledger.removed]
    other_layouts = {number: each for number, each in enumerate(layouts or ledger.layouts) if each != names}
    entries = _decode(b"[" + b",".join([entry for _, _, entry in stored]) + b"]")

    def record_of(key: bytes, source: str, record_id: str, entry: _Entry) -> Record:
        raw = entry.raw
        if raw is not None and entry.layout in other_layouts:
            by_name = dict(zip(other_layouts[entry.layout], raw))
            raw = tuple([by_name.get(name) for name in names])
        record = Record(key, source, record_id, entry.version, raw, (), 1, (), entry.event_time, entry.arrived)
        record.applied, record.origin = entry.applied, entry.origin
        if entry.own_key:
            record.own_key = entry.own_key.encode()
        if entry.row is not None:
            record.event = Event(entry.row)
        if entry.sent:
            record.sent = tuple(
                replace(record_of(key, source, record_id, each), event=event) for each, event in entry.sent
            )
        return record

    parts = {identity: _parts_of(identity) for identity in {identity for _, identity, _ in stored}}
    records = [record_of(key, *parts[identity], entry) for (key, identity, _), entry in zip(stored, entries)]
    reader.mark_retired(records)
    return records


def _parts_of(identity: bytes) -> tuple[str, str]:
    """Return the source and the record id in an identity."""
    source, _, record_id = (b"" if identity[:1] == STANDS_ALONE else identity).partition(AFTER_SOURCE)
    return source.decode(), record_id.decode()
