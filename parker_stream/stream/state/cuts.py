"""Cuts: which stored and arriving records a source's snapshots have made void. A ledger holds one for each source."""

import time
import zlib
from collections.abc import Mapping
from itertools import zip_longest

from msgspec.structs import replace

from parker_stream.records.record import Record
from parker_stream.records.snapshots import SnapshotHistory
from parker_stream.stream.state.layout import Cut, Ledger

# A log's positions start again if the database is replaced. So they cut only what was sent at about the same time.
_LONGEST_STRAGGLE_MS = 3_600_000


class Cuts:
    """Applies the cuts of one partition's ledger, as it is when this is made."""

    def __init__(self, ledger: Ledger) -> None:
        self.topic_hashes = {name: zlib.crc32(f"{name} {id_}".encode()) for name, (id_, _) in ledger.topics.items()}
        """What stands for each topic in a record's Origin."""
        self._topics = {hashed: name for name, hashed in self.topic_hashes.items()}
        self._cuts = ledger.cuts
        self._cutting = ledger.cutting

    def is_cut(self, record: Record) -> bool:
        """Tell whether a record was sent before its source's last snapshot."""
        cut, origin = self._cuts.get(record.source), record.origin
        if cut is None:
            return False
        if origin is None:  # it was stored before its source had snapshots, so only its timestamp is known
            return not cut.time <= record.arrived <= time.time() * 1000
        if origin.topic not in self._topics:  # its input has been removed or re-created since
            return True
        if origin.snapshot is not None and origin.snapshot < cut.snapshot:
            return True
        if cut.truncation and _precedes(record, *cut.truncation):
            return True
        starts = cut.offsets.get(self._topics[origin.topic], ())
        return origin.partition < len(starts) and origin.offset < starts[origin.partition]

    def changes(self, records: Mapping[bytes, Record], history: SnapshotHistory) -> dict[bytes, Record | None]:
        """Return what stands, or None, under each identity of a class that the cuts under way change."""
        changed = {}
        for identity, record in records.items():
            if record.source in self._cutting and (left := history.after_cut(record, self.is_cut)) is not record:
                changed[identity] = left
        return changed


def add_cut(ledger: Ledger, source: str, cut: Cut) -> None:
    """Add a cut to a source's earlier ones, and have the next sweep apply it. No sweep may have passed a class yet."""
    if earlier := ledger.cuts.get(source):
        offsets = {
            topic: list(map(max, zip_longest(earlier.offsets.get(topic, ()), cut.offsets.get(topic, ()), fillvalue=0)))
            for topic in earlier.offsets | cut.offsets
        }
        truncation = max(filter(None, (earlier.truncation, cut.truncation)), default=None)
        cut = Cut(max(earlier.time, cut.time), offsets, max(earlier.snapshot, cut.snapshot), truncation)
    ledger.cuts = ledger.cuts | {source: cut}
    ledger.cutting = sorted({*ledger.cutting, source})
    ledger.sweep = ledger.sweep or "cut"


def forget_lost_topics(ledger: Ledger, before: Mapping[str, tuple[str, int]], snapshots: str) -> None:
    """Drop the ledger's offsets in the topics that have been re-created since they were as `before`."""
    lost = {name for name, (id_, _) in ledger.topics.items() if name in before and before[name][0] != id_}
    has_other_announcements = snapshots in lost or (snapshots in ledger.topics and snapshots not in before)
    if has_other_announcements:
        ledger.cuts_offset = ledger.announcements_offset = 0
    ledger.cuts = {
        source: replace(
            cut,
            offsets={topic: starts for topic, starts in cut.offsets.items() if topic in ledger.topics.keys() - lost},
            snapshot=-1 if has_other_announcements else cut.snapshot,
        )
        for source, cut in ledger.cuts.items()
    }


def _precedes(record: Record, truncated_at: int, log: tuple[int, ...]) -> bool:
    if record.origin is None or record.origin.log is None:
        return record.arrived < truncated_at
    # The rows of a connector's first snapshot have the position of the change that follows them.
    return record.origin.log <= log and record.arrived < truncated_at + _LONGEST_STRAGGLE_MS
