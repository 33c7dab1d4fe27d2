"""A record: what one source says of one entity."""

from collections.abc import Iterable, Sequence
from enum import IntEnum
from operator import attrgetter
from typing import Any, TypeAlias

import msgspec

from parker_stream.records.fields import Row
from parker_stream.spec.values.domains import Code

LogPosition: TypeAlias = tuple[int, ...]
"""A place in a database's log. A later change of one table has a greater one."""

LOG_WHOLE_ROWS = "set REPLICA IDENTITY FULL on the table, so that the database logs the whole old row"
_identity = attrgetter("source", "record_id")


class DeleteRisk(IntEnum):
    """What a delete must match if its key, source and record id may be placeholders.

    A stored record from the same row lifts any risk.
    """

    NONE = 0
    SOME = 1  # it must find a record
    MUCH = 2  # it must find a record that is known to be from its row


class Event(msgspec.Struct, array_like=True, frozen=True, gc=False):
    """What is known of a record that came from a table's log. At equal versions, the later one of these wins."""

    row: int | None = None  # a fingerprint of the table's row, where the record's identity does not settle it
    overrules: bool = False  # whether it deletes a record, or revives a deleted one, even of a higher version
    needs_version: bool = False  # a snapshot may have no position in the log
    risk: DeleteRisk = DeleteRisk.NONE
    log: LogPosition | None = None  # only for a source with snapshots


class Origin(msgspec.Struct, array_like=True, frozen=True, gc=False):
    """Where a record of a source with snapshots was first sent, which says whether a snapshot came after it."""

    topic: int  # a hash of its name and id
    partition: int
    offset: int
    snapshot: int | None = None  # the one that it is a row of, by the offset of that snapshot's first announcement
    log: LogPosition | None = None


class Record(msgspec.Struct, gc=False):
    """What one source says of one entity, or that it has deleted what it said. Times are in milliseconds."""

    key: bytes
    source: str
    record_id: str
    version: int | None
    raw: Row | None  # as the source spelled the attributes' values, if that was kept
    values: tuple[Code, ...] = ()  # a code for each attribute; empty for a deletion
    reliability: int = 1
    violations: tuple[str, ...] = ()
    event_time: int | None = None
    arrived: int = 0  # when its message was first sent
    spellings: tuple[str, ...] = ()  # one for each of `Spec.normalized_attributes`; empty for a null
    applied: int | None = None  # for erasure: when the daemon took it in, or under links put it in its class
    is_retired: bool = False  # whether its source is, so that it is stored but has no say
    own_key: bytes = b""  # under links, its key field; `key` is then its name, until it has been placed
    origin: Origin | None = None
    sent: tuple["Record", ...] = ()  # every record of its identity that a snapshot could leave standing, if several
    event: Event | None = None

    @property
    def is_deletion(self) -> bool:
        """Whether it has no values: it is a deletion, or a stored record that this spec refuses.

        It is also true until the values have been read. Before that, only `raw is None` marks a deletion.
        """
        return not self.values

    @property
    def name(self) -> bytes:
        """What names the record under links, as in `crm:C1`."""
        return f"{self.source}:{self.record_id}".encode()

    @property
    def time(self) -> int:
        """The time that expiry goes by: the event time if there is one, and else the arrival."""
        return self.arrived if self.event_time is None else self.event_time

    def delete(self) -> None:
        """Turn the record into its own deletion, which keeps its identity, version and times."""
        self.raw, self.values, self.violations = None, (), ()

    def content_order(self) -> tuple[Any, ...]:
        """Return a sort key for what the record says, the same in every input format. A deletion sorts last."""
        if self.is_deletion:
            return (True,)
        return (
            False,
            [(value is not None, value) for value in self.values],
            self.violations,
            self.spellings,
            self.own_key,
        )


class LiveRecord(Record, gc=False):
    """A record that has a say: it is no deletion, and its source is not retired. The engine takes only these.

    It has a code for each attribute, or a canonical value on the daemon's typed path.
    The type is for the checker. `live` gives it to records without copying them.
    """


def live(records: Iterable[Record | None]) -> list[LiveRecord]:
    """Leave out each None, the deletions, and the records of retired sources."""
    return [each for each in records if each and each.values and not each.is_retired]  # type: ignore[misc]


def in_fixed_order(records: Sequence[LiveRecord]) -> list[LiveRecord]:
    """Sort records into an order that does not depend on how they arrived."""
    if len(set(map(_identity, records))) == len(records):
        return sorted(records, key=_identity)
    return sorted(records, key=lambda record: (_identity(record), record.content_order()))
