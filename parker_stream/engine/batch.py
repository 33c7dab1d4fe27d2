"""Records as the engine holds them: one at a time, or many as columns."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import repeat
from typing import Any, TypeVar

import msgspec

from parker_stream.engine.fields import Row
from parker_stream.errors import RecordError
from parker_stream.spec.attributes import Null
from parker_stream.spec.domains import Code

T = TypeVar("T")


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

    def supersedes(self, stored: "Record") -> bool:
        """Whether this record, arriving later, takes the place of one with the same identity."""
        if self.version is None or stored.version is None:
            return True
        if self.version != stored.version:
            return self.version > stored.version
        return self.content_order() >= stored.content_order()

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

    @cached_property
    def records(self) -> list[Record]:
        identities = self.keys, self.sources, self.record_ids, self.versions
        raws = self.raws or repeat(None)
        records = list(map(Record, *identities, raws, self.values, self.reliabilities, self.violations))
        for row in self.deletions:
            records[row].raw = records[row].values = None
        return records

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
        )


def pick(column: Sequence[T], rows: Sequence[int]) -> list[T]:
    return [column[row] for row in rows]
