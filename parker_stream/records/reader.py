"""From rows to records: their identity, beside what their values come to.

This is the one way into the engine, for files, topics and the library alike.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import msgspec

from parker_stream.errors import RecordError, quote
from parker_stream.memo import Memo
from parker_stream.records.deletions import is_deletion
from parker_stream.records.fields import Row
from parker_stream.records.identifiers import NO_KEYS, NULL_IDENTIFIERS, Doubts, IdentifierReader
from parker_stream.records.ordering import EventTimeReader, VersionReader
from parker_stream.records.record import Event, Record
from parker_stream.records.values import Nulls, ValueReader
from parker_stream.spec.spec import Spec
from parker_stream.spec.stream_settings import COLON_IN_SOURCE
from parker_stream.spec.values.attributes import NOT_SENT
from parker_stream.spec.values.spelling import UnreadableError

_encode_key = msgspec.json.Encoder().encode


class Reading(NamedTuple):
    """The result of reading some rows: a record for each, of which those in `refused` must be left out."""

    records: list[Record]
    refused: dict[int, RecordError]
    nulls: Nulls


class RecordReader:
    """Turns rows into records under one spec. `doubts` gathers warnings about all that it has read.

    Event times are read if the spec ranks by them, or `with_event_times`. A row whose time cannot be read is then
    refused. `shows_event_times` reads them only for display, and refuses nothing. `shortcuts=False` turns the typed
    path off, so that tests can hold it equal to the general one.
    """

    def __init__(
        self, spec: Spec, with_event_times: bool = False, shows_event_times: bool = False, shortcuts: bool = True
    ) -> None:
        self.spec = spec
        self.doubts: Doubts = {}
        self._identifiers = {
            name: IdentifierReader(name, spec.key_types.get(name), self.doubts)
            for name in filter(None, (*spec.key, spec.source, spec.record_id))
        }
        self._versions = VersionReader(spec, spec.version, self.doubts) if spec.version else None
        self._event_times = None
        self._needs_event_times = with_event_times or spec.ranks_by_time
        if spec.event_time and (self._needs_event_times or shows_event_times):
            self._event_times = EventTimeReader(spec, spec.event_time, self.doubts if self._needs_event_times else {})
        self._deleted_when = {name: each.deleted_when for name, each in spec.sources.items() if each.deleted_when}
        self._at = {name: position for position, name in enumerate(spec.field_names)}
        self._first_attribute = len(spec.entity_fields)
        # Records share these, which takes a third off the memory of `fuse` on Flight.
        self._keys: Memo[tuple[str, ...], bytes] = Memo(_encode_key, capacity=1_000)
        self._sources: Memo[str, str] = Memo(str, capacity=1_000)
        self._values = ValueReader(spec, shortcuts)

    def read(
        self,
        rows: Sequence[Row],
        deletions: Collection[int] = (),
        events: Mapping[int, Event] | None = None,
        keys: Sequence[bytes] = (),
    ) -> Reading:
        """Make a record of each row, with its identity, codes, failed rules and reliability.

        `deletions` are the positions of rows that only identify a record to delete. `events` has those of rows from
        change events. `keys` saves work if they are known. A bad row raises nothing, but is listed as refused.
        """
        records, refused = self.identify(rows, deletions, events, keys)
        return self.complete(records, refused)

    def identify(
        self, rows: Sequence[Row], deletions: Collection[int], events: Mapping[int, Event] | None, keys: Sequence[bytes]
    ) -> tuple[list[Record], dict[int, RecordError]]:
        """Take the first step of `read`: return records that have all but their values, and the refused rows."""
        spec, first = self.spec, self._first_attribute
        refused: dict[int, RecordError] = {}
        keys = keys or self.keys(rows, refused)
        sources = list(map(self._sources.__getitem__, self._texts(rows, spec.source, refused)))
        record_ids = self._texts(rows, spec.record_id, refused)
        deletions, events = {*deletions, *self.flagged(rows, refused)}, events or {}
        versions: list[int | None] = [None] * len(rows)
        if spec.version and self._versions:
            may_lack_version = deletions.union([row for row, event in events.items() if not event.needs_version])
            versions = self._versions.versions(self._column(rows, spec.version), sources, may_lack_version, refused)
        records = list(map(Record, keys, sources, record_ids, versions, [row[first:] for row in rows]))
        self.mark_retired(records)
        if spec.has_links:
            for record, own_key in zip(records, self._texts(rows, spec.key[0], refused)):
                record.own_key = b"" if own_key in NO_KEYS else own_key.encode()
        if spec.event_time and self._event_times:
            column = self._column(rows, spec.event_time)
            times = self._event_times.times(column, sources, refused if self._needs_event_times else {})
            for record, time in zip(records, times):
                record.event_time = time
        for row, event in events.items():
            records[row].event = event
        for row in deletions:
            records[row].delete()
            if not sources[row] and not record_ids[row]:
                problem = "a deletion needs a source or a record id to say which record it removes"
                refused.setdefault(row, RecordError("no_identity", problem))
        return records, refused

    def complete(self, records: list[Record], refused: dict[int, RecordError]) -> Reading:
        """Take the second step of `read`: give identified records their codes, failed rules and reliability."""
        rows = [row for row, record in enumerate(records) if record.raw is not None]
        found = self._values.read(records if len(rows) == len(records) else [records[row] for row in rows])
        # A value that a change event left out is usually filled in from the stored record.
        nulls = [
            (rows[row], at, null) for row, at, null in found if not (null is NOT_SENT and records[rows[row]].event)
        ]
        refused = self._rejected(nulls) | refused
        return Reading(records, refused, [each for each in nulls if each[0] not in refused])

    def read_values(self, records: Sequence[Record]) -> None:
        """Fill in the codes of records that have their identity and `raw`, such as stored ones.

        One that this spec would refuse is left without values, and so has no say.
        """
        for row in self._rejected(self._values.read(records)):
            records[row].values, records[row].violations = (), ()
        self.mark_retired(records)

    def keys(self, rows: Sequence[Row], refused: dict[int, RecordError]) -> list[bytes]:
        """Return the key of each row's class, or under links its name. Rows that have none are added to `refused`."""
        if self.spec.has_links:
            return self._names(rows, refused)
        parts = [self._identifiers[name].texts(self._column(rows, name), refused) for name in self.spec.key]
        for name, part in zip(self.spec.key, parts):
            if not NO_KEYS.isdisjoint(part):
                error = RecordError("no_key", f"the key field {quote(name)} is missing, empty or a spelling of null")
                for row in (row for row, text in enumerate(part) if text in NO_KEYS):
                    refused.setdefault(row, error)
        return (
            [text.encode() for text in parts[0]] if len(parts) == 1 else list(map(self._keys.__getitem__, zip(*parts)))
        )

    def flagged(self, rows: Sequence[Row], refused: dict[int, RecordError]) -> list[int]:
        """Return the positions of the rows whose `deleted` field marks a deletion.

        Those where it says neither are added to `refused`.
        """
        if not (name := self.spec.deleted):
            return []
        sources = self._texts(rows, self.spec.source if self._deleted_when else None, {})
        flagged, is_truth_value = [], self.spec.deleted_when == "true" and not self._deleted_when
        for row, raw in enumerate(self._column(rows, name)):
            if raw is None or raw == "" or (raw is False and is_truth_value):
                continue
            try:
                if is_deletion(raw, self._deleted_when.get(sources[row], self.spec.deleted_when)):
                    flagged.append(row)
            except UnreadableError as error:
                refused.setdefault(row, RecordError("bad_value", f"{quote(name)} is {error}"))
        return flagged

    def _names(self, rows: Sequence[Row], refused: dict[int, RecordError]) -> list[bytes]:
        spec = self.spec
        sources, record_ids = self._texts(rows, spec.source, refused), self._texts(rows, spec.record_id, refused)
        for row, (source, record_id) in enumerate(zip(sources, record_ids)):
            if not source or record_id in NO_KEYS:
                lacking = spec.record_id if source else spec.source
                problem = f"the field {quote(lacking)} is missing, empty or a spelling of null"
                refused.setdefault(row, RecordError("no_identity", problem))
            elif ":" in source:
                refused.setdefault(row, RecordError("no_identity", f"its source {COLON_IN_SOURCE}"))
        return [f"{source}:{record_id}".encode() for source, record_id in zip(sources, record_ids)]

    def mark_retired(self, records: Sequence[Record]) -> None:
        """Note on each record whether its source is retired."""
        if retired := self.spec.retired_sources:
            for record in records:
                record.is_retired = record.source in retired

    def _texts(self, rows: Sequence[Row], name: str | None, refused: dict[int, RecordError]) -> list[str]:
        """Give the rows' sources or record ids, which are empty where they spell null or the spec has none."""
        if name is None:
            return [""] * len(rows)
        texts = self._identifiers[name].texts(self._column(rows, name), refused)
        return (
            texts
            if NULL_IDENTIFIERS.isdisjoint(texts)
            else ["" if text in NULL_IDENTIFIERS else text for text in texts]
        )

    def _column(self, rows: Sequence[Row], name: str) -> list[Any]:
        at = self._at[name]
        return [row[at] for row in rows]

    def _rejected(self, nulls: Nulls) -> dict[int, RecordError]:
        return {
            row: RecordError("bad_value", f"{quote(self.spec.attribute_names[at])} is {null.cause}")
            for row, at, null in (nulls if self.spec.bad_value == "reject" else ())
            if null.is_violation and null is not NOT_SENT
        }


def class_key(parts: Sequence[str]) -> bytes:
    """Return a class's key in Kafka and in the store: one field's text, or a JSON array of several."""
    return parts[0].encode() if len(parts) == 1 else _encode_key(parts)


def key_parts(spec: Spec, key: bytes) -> list[str]:
    """Return the text of each field in a class's key."""
    return [key.decode()] if len(spec.key) == 1 else msgspec.json.decode(key, type=list[str])
