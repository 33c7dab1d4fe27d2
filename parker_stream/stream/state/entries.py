"""One record as it is stored: its identity in its class, and an entry with its values as its source spelled them."""

from collections.abc import Sequence
from typing import Any

import msgspec

from parker_stream.records.reader import RecordReader
from parker_stream.records.record import Event, Record
from parker_stream.stream.state.layout import AFTER_SOURCE, STANDS_ALONE, Ledger, to_json


class _Entry(msgspec.Struct, array_like=True, gc=False):
    layout: int  # which of the ledger's layouts names the values
    version: int | None
    arrived: int
    event_time: int | None
    raw: tuple[Any, ...] | None  # None marks a deletion
    row: int | None = None  # `Event.row`
    applied: int | None = None


_decode = msgspec.json.Decoder(list[_Entry]).decode


def identity_of(record: Record) -> bytes:
    """Return the record's source and record id as the bytes that identify it in its class."""
    return record.source.encode() + AFTER_SOURCE + record.record_id.encode()


def lone_identity(topic: str, partition: int, offset: int, timestamp: int) -> bytes:
    """Return the identity of a record with no source and no record id.

    It is made of where the record was first sent, so sending it again adds nothing.
    """
    return STANDS_ALONE + f"{topic}/{partition}/{offset}/{timestamp}".encode()


def entry_of(record: Record, layout: int) -> bytes | None:
    """Encode a record for storage, or return None if it leaves no entry.

    A deletion leaves an entry only if it has a version, which keeps an older record out.
    """
    if record.is_deletion and record.version is None:
        return None
    entry = layout, record.version, record.arrived, record.event_time, record.raw
    row = record.event and record.event.row
    if record.applied is not None:
        return to_json((*entry, row, record.applied))
    return to_json(entry if row is None else (*entry, row))


def read_entries(reader: RecordReader, ledger: Ledger, stored: Sequence[tuple[bytes, bytes, bytes]]) -> list[Record]:
    """Decode stored entries into records, reading their values anew under the reader's spec.

    Each item of `stored` is a class key, an identity and an entry.
    """
    if not stored:
        return []
    names = [*reader.spec.attribute_names, *ledger.removed]
    entries = _decode(b"[" + b",".join([entry for _, _, entry in stored]) + b"]")
    records = []
    for (key, identity, _), entry in zip(stored, entries):
        source, _, record_id = (b"" if identity[:1] == STANDS_ALONE else identity).partition(AFTER_SOURCE)
        raw, written = entry.raw, ledger.layouts[entry.layout]
        if raw is not None and written != names:
            by_name = dict(zip(written, raw))
            raw = tuple([by_name.get(name) for name in names])
        record = Record(key, source.decode(), record_id.decode(), entry.version, raw)
        record.arrived, record.event_time, record.applied = entry.arrived, entry.event_time, entry.applied
        if entry.row is not None:
            record.event = Event(entry.row)
        records.append(record)
    reader.read_values([record for record in records if record.raw is not None])
    return records
