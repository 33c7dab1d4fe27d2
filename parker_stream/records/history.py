"""Which record stands: of those with one identity, a later version replaces an earlier one.

Files, the library and the daemon all decide that here.
"""

from collections.abc import Hashable, Iterable

from msgspec.structs import replace

from parker_stream.errors import RecordError
from parker_stream.records.reader import RecordReader
from parker_stream.records.record import LOG_WHOLE_ROWS, DeleteRisk, LiveRecord, Record, live
from parker_stream.spec.values.spelling import UNAVAILABLE

Class = tuple[bytes, list[LiveRecord]]
"""A key, and its live records."""
Standing = dict[Hashable, Record]
"""The record or deletion that stands under each identity of a class."""


class History:
    """Decides which records stand, given them in their order of arrival.

    `replaced` counts the times that two live records had one identity, whichever of them won.
    """

    def __init__(self, reader: RecordReader) -> None:
        self.replaced = 0
        self._reader = reader

    def after(self, stored: Record | None, arriving: Record, is_resent: bool = False) -> Record | None:
        """Return the record that stands under an identity after an arrival, or None if the arrival is superseded.

        The arrival may be changed: it takes on the stored version, and the values that a change event left out.
        `is_resent` marks a dead letter that was sent again. It arrives late, but is as old as when it was first sent.
        Raises RecordError for a delete that may have been meant for another record.
        """
        goes_by_arrival = arriving.version is None or arriving.event is not None
        if is_resent and stored and goes_by_arrival and arriving.arrived < stored.arrived:
            return None
        if arriving.event and arriving.is_deletion:
            _require_same_row(stored, arriving)
        if stored is None:
            return arriving
        self.replaced += not stored.is_deletion and not arriving.is_deletion
        if not supersedes(arriving, stored):
            return None
        if stored.version is not None and (arriving.version is None or arriving.is_deletion):
            # It keeps the version that was reached, so that a late copy cannot undo it.
            arriving.version = max(stored.version, arriving.version or stored.version)
        if (arriving.violations or arriving.event) and arriving.raw and stored.raw and UNAVAILABLE in arriving.raw:
            arriving.raw = tuple(old if new == UNAVAILABLE else new for old, new in zip(stored.raw, arriving.raw))
            self._reader.read_values([arriving])
        return arriving

    def current(self, records: list[Record]) -> list[LiveRecord]:
        """Return the live records that stand, of all that one key has had."""
        standing: Standing = {}
        self.update(standing, records)
        return live(standing.values())

    def standing(self, records: list[Record]) -> list[Record]:
        """Return the records and deletions that stand, which can take the place of a key's first records."""
        standing: Standing = {}
        self.update(standing, records)
        for record in standing.values():
            if record.event and record.event.risk:  # it has found its record, and will not find it again
                record.event = replace(record.event, risk=DeleteRisk.NONE)
        return list(standing.values())

    def update(self, standing: Standing, records: Iterable[Record]) -> None:
        """Apply records to `standing` in place. A delete that `after` refuses is skipped."""
        for record in records:
            # A record that names neither source nor id replaces none.
            identity = (record.source, record.record_id) if record.source or record.record_id else len(standing)
            stored = standing.get(identity)
            try:
                standing[identity] = (
                    (self.after(stored, record) or standing[identity]) if stored or record.event else record
                )
            except RecordError:
                continue  # only a topic's events can be refused here, and the daemon reports those

    def classes(self, records: Iterable[Record]) -> list[Class]:
        """Group records by key, and return each class that has a live record, in the order of the keys."""
        by_key: dict[bytes, list[Record]] = {}
        for record in records:
            by_key.setdefault(record.key, []).append(record)
        return [(key, current) for key in sorted(by_key) if (current := self.current(by_key[key]))]


def supersedes(arriving: Record, stored: Record) -> bool:
    """Tell whether a record replaces an earlier one of its identity."""
    if arriving.version is None or stored.version is None:
        return True
    if arriving.event:  # a table's log is in order, whatever its versions say
        deletes_or_revives = arriving.is_deletion or stored.is_deletion
        return arriving.version >= stored.version or (arriving.event.overrules and deletes_or_revives)
    if arriving.version != stored.version:
        return arriving.version > stored.version
    if (arriving_order := arriving.content_order()) != (stored_order := stored.content_order()):
        return arriving_order > stored_order
    return (arriving.event_time or 0) >= (stored.event_time or 0)


def _require_same_row(stored: Record | None, deletion: Record) -> None:
    assert deletion.event is not None
    stored_row = stored.event.row if stored and stored.event else None
    if stored_row is not None and deletion.event.row is not None:
        is_sure = stored_row == deletion.event.row
    else:
        is_sure = deletion.event.risk <= (DeleteRisk.SOME if stored else DeleteRisk.NONE)
    if not is_sure:
        raise RecordError(
            "no_identity",
            f"is a delete that matches no record from its row, so its old row may hold placeholders; {LOG_WHOLE_ROWS}. "
            "If several rows share a key and a source, set record_id",
        )
