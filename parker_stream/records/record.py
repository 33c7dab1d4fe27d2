"""A record: what one source says of one entity."""

from enum import IntEnum
from typing import Any

import msgspec

from parker_stream.records.fields import Row
from parker_stream.spec.values.domains import Code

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
    """A deletion has no `values`. Times are in milliseconds."""

    key: bytes
    source: str
    record_id: str
    version: int | None
    raw: Row | None  # as the source spelled the attributes' values, if that was kept
    values: tuple[Code, ...] | None = None
    reliability: int = 1
    violations: tuple[str, ...] = ()
    event_time: int | None = None
    arrived: int = 0  # when its message was first sent
    spellings: tuple[str, ...] = ()  # one for each of `Spec.spelled`; empty for a null
    applied: int | None = None  # when the daemon took it in, if it is a deletion that must be erased in time
    event: Event | None = None

    @property
    def time(self) -> int:
        """What expiry goes by."""
        return self.arrived if self.event_time is None else self.event_time

    def delete(self) -> None:
        self.raw, self.values, self.violations = None, None, ()

    def content_order(self) -> tuple[Any, ...]:
        """A fixed order on what records say, the same in every input format. A deletion is last."""
        if self.values is None:
            return (True,)
        return False, [(value is not None, value) for value in self.values], self.violations, self.spellings
