"""Records as the engine holds them: one at a time, or many as columns."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from itertools import repeat
from typing import Any, TypeVar

import msgspec

from parker_stream.errors import RecordError
from parker_stream.records.fields import Row
from parker_stream.spec.values.attributes import Null
from parker_stream.spec.values.domains import Code

T = TypeVar("T")


LOG_WHOLE_ROWS = "set REPLICA IDENTITY FULL on the table, so that the database logs the whole old row"


class Doubt(IntEnum):
    """Whether a delete's key, source and record id may be placeholders. A record from the same row lifts any doubt."""

    NONE = 0
    SOME = 1  # it must find a record
    MUCH = 2  # it must find a record that is known to be from its row


class Event(msgspec.Struct, array_like=True, frozen=True, gc=False):
    """What is known of a record that came from a table's log. At equal versions, the later one of these wins."""

    row: int | None = None  # a fingerprint of the table's row, where the record's identity does not settle it
    overrules: bool = False  # whether it deletes a record, or revives a deleted one, even of a higher version
    needs_version: bool = False  # a snapshot may have no position in the log
    doubt: Doubt = Doubt.NONE


class Record(msgspec.Struct, gc=False):
    """One source's claim about an entity. A deletion has no `values`."""

    key: bytes
    source: str
    record_id: str
    version: int | None
    raw: Row | None  # as the source spelled the values, if that was kept
    values: tuple[Code, ...] | None
    reliability: int
    violations: tuple[str, ...]
    event: Event | None = None

    def content_order(self) -> tuple[Any, ...]:
        """A fixed order on what records say, the same in every input format. A deletion is last."""
        if self.values is None:
            return (True,)
        return False, [(value is not None, value) for value in self.values], self.violations


@dataclass
class Batch:
    """Every column has one entry per row. Ignore the rows in `refused`, and the values of those in `deletions`."""

    keys: Sequence[bytes]
    sources: Sequence[str]
    record_ids: Sequence[str]
    versions: Sequence[int | None]
    raws: Sequence[Row]  # empty if they were dropped
    values: Sequence[tuple[Code, ...]]
    reliabilities: Sequence[int]
    violations: list[tuple[str, ...]]
    deletions: set[int] = field(default_factory=set)
    refused: dict[int, RecordError] = field(default_factory=dict)
    nulls: list[tuple[int, int, Null]] = field(default_factory=list)  # row, attribute and why its value counts as null
    events: Mapping[int, Event] = field(default_factory=dict)  # by row

    @cached_property
    def records(self) -> list[Record]:
        identities = self.keys, self.sources, self.record_ids, self.versions
        raws = self.raws or repeat(None)
        records = list(map(Record, *identities, raws, self.values, self.reliabilities, self.violations))
        for row in self.deletions:
            records[row].raw = records[row].values = None
        for row, event in self.events.items():
            records[row].event = event
        return records

    def take_from_records(self) -> None:
        """Bring the columns up to date with records that took a version or values from the ones they replace."""
        records = self.records
        self.versions, self.violations = [each.version for each in records], [each.violations for each in records]
        self.raws, self.values = [each.raw or () for each in records], [each.values or () for each in records]
        self.reliabilities = [each.reliability for each in records]

    @cached_property
    def columns(self) -> Sequence[Sequence[Code]]:
        """`values` by attribute."""
        return list(zip(*self.values))

    def delete(self, rows: Collection[int]) -> None:
        """Make these rows deletions of their records. Call it before reading `records`."""
        self.deletions.update(rows)
        for row in rows:
            self.violations[row] = ()

    def select(self, rows: Sequence[int]) -> "Batch":
        """These rows alone, without `refused` and `nulls`."""
        return Batch(
            pick(self.keys, rows),
            pick(self.sources, rows),
            pick(self.record_ids, rows),
            pick(self.versions, rows),
            pick(self.raws, rows),
            pick(self.values, rows),
            pick(self.reliabilities, rows),
            pick(self.violations, rows),
            {at for at, row in enumerate(rows) if row in self.deletions} if self.deletions else set(),
            events={at: self.events[row] for at, row in enumerate(rows) if row in self.events} if self.events else {},
        )


def pick(column: Sequence[T], rows: Sequence[int]) -> list[T]:
    return [column[row] for row in rows]
