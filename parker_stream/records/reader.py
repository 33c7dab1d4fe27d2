"""From raw rows to records: their identity, beside what their values come to.

This is the one path into the engine, for files and topics alike.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from itertools import chain, repeat
from operator import itemgetter, sub
from typing import Any

import msgspec

from parker_stream.errors import RecordError, quote
from parker_stream.records.columns import long_runs, plain, texts_of, true_rows
from parker_stream.records.fields import Row
from parker_stream.records.record import Batch, Event, Record, pick
from parker_stream.records.values import Readings, ValueReader
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.attributes import NOT_SENT
from parker_stream.spec.values.spelling import TEXT_NULLS, UNAVAILABLE, UnreadableError, read_number
from parker_stream.spec.values.times import read_moment, to_microseconds

Identities = tuple[Sequence[bytes], Sequence[str], Sequence[str], Sequence[int | None]]
"""Columns of keys, sources, record ids and versions."""

_NO_KEYS = TEXT_NULLS | {"", "NaT", "(null)", UNAVAILABLE}
_encode_key = msgspec.json.Encoder().encode
_encode_keys = msgspec.json.Encoder().encode_lines


class RecordReader:
    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self._at = {name: position for position, name in enumerate(spec.field_names)}
        self._values = ValueReader(spec)
        self._raws_of = itemgetter(slice(len(spec.entity_fields), None))

    def read(
        self,
        rows: Sequence[Row],
        tombstones: Collection[int] = (),
        keys: Sequence[bytes] = (),
        events: Mapping[int, Event] | None = None,
    ) -> Batch:
        """`tombstones` are the positions of rows that only identify a record to delete. Give `keys` if known."""
        raws: list[Row] = list(map(self._raws_of, rows))
        if rows and self._values.rows_recur:
            return self._identified(
                partial(self._column, rows), raws, self._values.of_rows(raws), tombstones, keys, events or {}
            )
        return self.read_columns(list(zip(*rows)) or [()] * len(self.spec.field_names), tombstones, keys, raws, events)

    def read_columns(
        self,
        columns: Sequence[Sequence[Any]],
        tombstones: Collection[int] = (),
        keys: Sequence[bytes] = (),
        raws: Sequence[Row] = (),
        events: Mapping[int, Event] | None = None,
    ) -> Batch:
        """The records keep the `raws` that are given."""
        readings = self._values.of_columns(self._raws_of(columns))
        return self._identified(lambda name: columns[self._at[name]], raws, readings, tombstones, keys, events or {})

    def claims(self, identities: Identities, raws: Sequence[Row]) -> Batch:
        """Read the attributes of records whose identity is known, such as stored ones."""
        return self._batch(identities, raws, self._values.of_rows(raws))

    def read_again(self, record: Record, raw: Row) -> None:
        """Give the record other raw values."""
        readings = self._values.of_rows([raw])
        record.raw, record.values = raw, readings.values[0]
        record.reliability, record.violations = readings.reliabilities[0], readings.violations[0]

    def keys(self, rows: Sequence[Row], refused: dict[int, RecordError]) -> list[bytes]:
        """Each row's class. Rows that have none are added to `refused`."""
        return self._keys([self._column(rows, name) for name in self.spec.key], refused)

    def flagged(self, rows: Sequence[Row], refused: dict[int, RecordError]) -> list[int]:
        """The rows whose `deleted` field is true."""
        name = self.spec.deleted
        return true_rows(self._column(rows, name), name, refused) if name else []

    def time_formats(self, name: str) -> tuple[str, ...] | None:
        """The `formats` of the field's attribute. None if the field is no attribute."""
        at = self._at[name] - len(self.spec.entity_fields)
        return getattr(self.spec.attributes[at].domain, "formats", ()) if at >= 0 else None

    def _identified(
        self,
        column: Callable[[str], Sequence[Any]],
        raws: Sequence[Row],
        readings: Readings,
        tombstones: Collection[int],
        keys: Sequence[bytes],
        events: Mapping[int, Event],
    ) -> Batch:
        spec = self.spec
        refused: dict[int, RecordError] = {}
        keys = keys or self._keys(list(map(column, spec.key)), refused)
        sources, record_ids = (
            texts_of(column(name), name, refused) if name else [""] * len(keys)
            for name in (spec.source, spec.record_id)
        )
        deletions = set(tombstones)
        if spec.deleted:
            deletions.update(true_rows(column(spec.deleted), spec.deleted, refused))
        versions: Sequence[int | None] = [None] * len(keys)
        if spec.version:
            may_lack = deletions.union(row for row, event in events.items() if not event.needs_version)
            versions = self._versions(column(spec.version), may_lack, refused)
        batch = self._batch((keys, sources, record_ids, versions), raws, readings)
        batch.events = events
        batch.delete(deletions)
        for row in deletions:
            batch.refused.pop(row, None)
            if not sources[row] and not record_ids[row]:
                problem = "a deletion needs a source or a record id to say which record it removes"
                refused.setdefault(row, RecordError("no_identity", problem))
        batch.refused |= refused
        # A value that was not sent is usually filled in from the stored record.
        batch.nulls = [
            (row, at, null)
            for row, at, null in readings.nulls
            if row not in batch.refused and row not in deletions and (null is not NOT_SENT or row not in events)
        ]
        return batch

    def _batch(self, identities: Identities, raws: Sequence[Row], readings: Readings) -> Batch:
        batch = Batch(*identities, raws, readings.values, readings.reliabilities, readings.violations)
        if readings.columns:
            batch.columns = readings.columns
        for row, at, null in readings.nulls if self.spec.bad_value == "reject" else ():
            if null.is_violation and null is not NOT_SENT:
                batch.refused[row] = RecordError("bad_value", f"{quote(self.spec.attribute_names[at])} is {null.cause}")
        return batch

    def _column(self, rows: Sequence[Row], name: str) -> list[Any]:
        return list(map(itemgetter(self._at[name]), rows))

    def _keys(self, columns: Sequence[Sequence[Any]], refused: dict[int, RecordError]) -> list[bytes]:
        if starts := long_runs(columns):
            flawed: dict[int, RecordError] = {}
            keys = self._each_key([pick(column, starts) for column in columns], flawed)
            if not flawed:
                return list(chain.from_iterable(map(repeat, keys, map(sub, [*starts[1:], len(columns[0])], starts))))
        return self._each_key(columns, refused)

    def _each_key(self, columns: Sequence[Sequence[Any]], refused: dict[int, RecordError]) -> list[bytes]:
        parts = [texts_of(column, name, refused) for column, name in zip(columns, self.spec.key)]
        for name, part in zip(self.spec.key, parts):
            if not _NO_KEYS.isdisjoint(part):
                error = RecordError("no_key", f"the key field {quote(name)} is missing, empty or a spelling of null")
                for row in (row for row, text in enumerate(part) if text in _NO_KEYS):
                    refused.setdefault(row, error)
        if len(parts) == 1:
            return list(map(str.encode, parts[0]))
        return _encode_keys(zip(*parts)).split(b"\n")[:-1]

    def _versions(self, column: Sequence[Any], may_lack: set[int], refused: dict[int, RecordError]) -> list[int | None]:
        versions: list[int | None] = []
        for row, raw in enumerate(column):
            version = None
            try:
                if row not in may_lack or raw not in (None, ""):
                    version = self._version(raw)
            except UnreadableError as error:
                refused.setdefault(row, RecordError("bad_version", f"{quote(self.spec.version)} is {error}"))
            versions.append(version)
        return versions

    def _version(self, raw: object) -> int:
        if raw is None or raw == "":
            raise UnreadableError("missing; every record needs a version")
        at = self._at[self.spec.version or ""] - len(self.spec.entity_fields)
        if at >= 0 and self.spec.attributes[at].domain.kind in ("date", "datetime"):
            return to_microseconds(read_moment(plain(raw), self.time_formats(self.spec.version or "") or ()))
        return read_version(raw)


def read_version(raw: object) -> int:
    """An integer as it is; a time as microseconds since 1970."""
    if type(raw) is int:
        return raw
    try:
        number = read_number(raw, ".")
    except UnreadableError:
        try:
            return to_microseconds(read_moment(plain(raw)))
        except UnreadableError:
            raise UnreadableError("neither an integer nor a time with one reading; use ISO 8601") from None
    if number != int(number):
        raise UnreadableError("not a whole number")
    return int(number)


def class_key(parts: Sequence[str]) -> bytes:
    """A class's key in Kafka and in the store: one field's text, or a JSON array of several."""
    return parts[0].encode() if len(parts) == 1 else _encode_key(parts)


def key_parts(spec: Spec, key: bytes) -> list[str]:
    return [key.decode()] if len(spec.key) == 1 else msgspec.json.decode(key, type=list[str])
