"""From rows to records: their identity, beside what their values come to.

This is the one way into the engine, for files, topics and the library alike.
"""

from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from typing import Any, NamedTuple

import msgspec

from parker_stream.errors import RecordError, quote
from parker_stream.records.columns import texts_of, true_rows
from parker_stream.records.fields import Row
from parker_stream.records.record import Event, Record
from parker_stream.records.values import Nulls, ValueReader
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.attributes import NOT_SENT, SPELLED_NULL
from parker_stream.spec.values.spelling import TEXT_NULLS, UNAVAILABLE, UnreadableError, as_text, read_number
from parker_stream.spec.values.times import read_moment, to_microseconds

_NO_KEYS = TEXT_NULLS | {"", "NaT", "(null)", UNAVAILABLE}
_DIGITS_OF_OTHER_UNITS = (8, 9, 10, 14)  # 20240105, seconds since 1970, and 20240105093000
_encode_key = msgspec.json.Encoder().encode


class Reading(NamedTuple):
    """One record for each row, of which those in `refused` must be left out."""

    records: list[Record]
    refused: dict[int, RecordError]
    nulls: Nulls


class RecordReader:
    def __init__(self, spec: Spec, with_event_times: bool = False) -> None:
        """Event times are read if they are asked for, or if the spec ranks by them."""
        self.spec = spec
        self._event_time = spec.event_time if with_event_times or spec.ranks_by_time else None
        self._at = {name: position for position, name in enumerate(spec.field_names)}
        self._first_attribute = len(spec.entity_fields)
        self._values = ValueReader(spec)

    def read(
        self,
        rows: Sequence[Row],
        deletions: Collection[int] = (),
        events: Mapping[int, Event] | None = None,
        keys: Sequence[bytes] = (),
    ) -> Reading:
        """`deletions` are the positions of rows that only identify a record to delete. Give `keys` if known."""
        spec, first = self.spec, self._first_attribute
        refused: dict[int, RecordError] = {}
        keys = keys or self.keys(rows, refused)
        sources, record_ids = (
            texts_of(self._column(rows, name), name, refused) if name else [""] * len(rows)
            for name in (spec.source, spec.record_id)
        )
        deletions, events = {*deletions, *self.flagged(rows, refused)}, events or {}
        may_lack_version = deletions.union(row for row, event in events.items() if not event.needs_version)
        versions = self._versions(rows, sources, may_lack_version, refused)
        records = list(map(Record, keys, sources, record_ids, versions, [row[first:] for row in rows]))
        nulls = self._values.read(records)
        if self._event_time:
            self._read_event_times(self._event_time, rows, records, refused)
        for row, event in events.items():
            records[row].event = event
        for row in deletions:
            records[row].delete()
            if not sources[row] and not record_ids[row]:
                problem = "a deletion needs a source or a record id to say which record it removes"
                refused.setdefault(row, RecordError("no_identity", problem))
        # A value that a change event left out is usually filled in from the stored record.
        nulls = [each for each in nulls if each[0] not in deletions and not (each[2] is NOT_SENT and each[0] in events)]
        refused = self._rejected(nulls) | refused
        return Reading(records, refused, [each for each in nulls if each[0] not in refused])

    def read_values(self, records: Sequence[Record]) -> None:
        """For records that have their identity and `raw`, such as stored ones. One that is refused now has no say."""
        for row in self._rejected(self._values.read(records)):
            records[row].values, records[row].violations = None, ()

    def keys(self, rows: Sequence[Row], refused: dict[int, RecordError]) -> list[bytes]:
        """Each row's class. Rows that have none are added to `refused`."""
        parts = [texts_of(self._column(rows, name), name, refused) for name in self.spec.key]
        for name, part in zip(self.spec.key, parts):
            if not _NO_KEYS.isdisjoint(part):
                error = RecordError("no_key", f"the key field {quote(name)} is missing, empty or a spelling of null")
                for row in (row for row, text in enumerate(part) if text in _NO_KEYS):
                    refused.setdefault(row, error)
        return [text.encode() for text in parts[0]] if len(parts) == 1 else list(map(_encode_key, zip(*parts)))

    def flagged(self, rows: Sequence[Row], refused: dict[int, RecordError]) -> list[int]:
        """The rows whose `deleted` field is true."""
        name = self.spec.deleted
        return true_rows(self._column(rows, name), name, refused) if name else []

    def _column(self, rows: Sequence[Row], name: str) -> list[Any]:
        at = self._at[name]
        return [row[at] for row in rows]

    def _rejected(self, nulls: Nulls) -> dict[int, RecordError]:
        return {
            row: RecordError("bad_value", f"{quote(self.spec.attribute_names[at])} is {null.cause}")
            for row, at, null in (nulls if self.spec.bad_value == "reject" else ())
            if null.is_violation and null is not NOT_SENT
        }

    def _time_formats(self, name: str, source: str) -> tuple[str, ...]:
        return getattr(self.spec.attribute_of(source, self._at[name] - self._first_attribute).domain, "formats", ())

    def _read_event_times(
        self, name: str, rows: Sequence[Row], records: Sequence[Record], refused: dict[int, RecordError]
    ) -> None:
        """Read as its attribute would if it is one; otherwise a number is milliseconds, as in Kafka."""
        at = self._at[name] - self._first_attribute
        for row, (raw, record) in enumerate(zip(self._column(rows, name), records)):
            try:
                if raw in (None, "") or (
                    at >= 0 and self.spec.attribute_of(record.source, at).read(raw) is SPELLED_NULL
                ):
                    continue
                moment = read_moment(raw, self._time_formats(name, record.source)) if at >= 0 else self._moment(raw)
                record.event_time = to_microseconds(moment) // 1000
            except UnreadableError as error:
                refused.setdefault(row, RecordError("bad_value", f"{quote(name)} is {error}"))

    def _moment(self, raw: object) -> datetime:
        try:
            moment = read_moment(raw, ("epoch_milliseconds",))
        except UnreadableError:
            return read_moment(raw)
        if self.spec.ranks_by_time and (text := as_text(raw)).isdigit() and len(text) in _DIGITS_OF_OTHER_UNITS:
            raise UnreadableError(
                "an unlikely number of milliseconds; declare it as a datetime attribute, with formats"
            )
        return moment

    def _versions(
        self, rows: Sequence[Row], sources: Sequence[str], may_lack: set[int], refused: dict[int, RecordError]
    ) -> list[int | None]:
        versions: list[int | None] = [None] * len(rows)
        if not (name := self.spec.version):
            return versions
        is_time = any(each.name == name and each.domain.kind in ("date", "datetime") for each in self.spec.attributes)
        for row, raw in enumerate(self._column(rows, name)):
            try:
                if raw is None or raw == "":
                    if row not in may_lack:
                        raise UnreadableError("missing; every record needs a version")
                elif is_time:
                    versions[row] = to_microseconds(read_moment(raw, self._time_formats(name, sources[row])))
                else:
                    versions[row] = read_version(raw)
            except UnreadableError as error:
                refused.setdefault(row, RecordError("bad_version", f"{quote(name)} is {error}"))
        return versions


def read_version(raw: object) -> int:
    """An integer as it is; a time as microseconds since 1970."""
    if type(raw) is int:
        return raw
    try:
        number = read_number(raw, ".")
    except UnreadableError:
        try:
            return to_microseconds(read_moment(raw))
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
