"""Passes over a partition's stored classes, a slice per transaction, resumable from the ledger.

One kind repairs every class again after a change of spec or model, and ends a replay. The others cut
what a snapshot lacks, expire old records, and erase old deletion markers. All publish only the entities that changed.
"""

import time
from collections import Counter
from collections.abc import Mapping, Sequence
from copy import copy

from msgspec.structs import replace

from parker_stream.engine.pricing.tally import violations_of
from parker_stream.records.reader import RecordReader
from parker_stream.records.record import Record, live
from parker_stream.records.snapshots import SnapshotHistory
from parker_stream.spec.stream_settings import StreamSettings
from parker_stream.stream.batch.counting import count_repairs
from parker_stream.stream.batch.publishing import EntityMessage, Publisher
from parker_stream.stream.batch.work import Work
from parker_stream.stream.batch.workload import BatchAllowance
from parker_stream.stream.erasure_times import ErasureTimes
from parker_stream.stream.state.classes import Classes, StoredClass
from parker_stream.stream.state.cuts import Cuts
from parker_stream.stream.state.layout import Ledger, add_to_counts
from parker_stream.stream.state.ledgers import horizon

VIOLATION = "violations:"
_SLICE_CLASSES = 1_000
_SLICE_RECORDS = 10_000


class Sweeper:
    """Passes over stored classes to repair them again, cut or expire their records, or drop old deletion markers.

    The loop calls it between batches. It reads the store, and adds every change to a Work, with the sweep's progress in
    the partition's ledger.
    """

    def __init__(self, classes: Classes, publisher: Publisher, reader: RecordReader, settings: StreamSettings) -> None:
        self._history = SnapshotHistory(reader)
        self._classes = classes
        self._publisher = publisher
        self._allowance = BatchAllowance(settings)
        self._expire_after = settings.expire_after
        self._erasure = ErasureTimes.within(settings.erase_within) if settings.erase_within else None
        self._form = publisher.repairer.form

    def is_due(self, ledger: Ledger) -> bool:
        """Tell whether the partition has a sweep under way, or should start one."""
        return ledger.sweep is not None or self._must_erase(ledger) or self._must_expire(ledger)

    def slice(self, partition: int, committed: Ledger, work: Work, scale: float = 1) -> Counter[str]:
        """Add the partition's next slice to the work: `scale` times the usual size, or what there is time for.

        In a replay, returns the number of its entities, under "entities", and of its records' violations, under
        VIOLATION and the rule's name.

        The work gets an updated copy of the `committed` ledger. If no sweep is under way, one is started.
        """
        ledger = self._under_way(partition, committed, work)
        usual = min(_SLICE_CLASSES, _SLICE_RECORDS * max(1, ledger.classes) // max(1, ledger.records))
        size = max(1, int(scale * usual))
        keys = self._classes.keys_after(partition, ledger.sweep_after, size)
        looks_at_records = self._expire_after or ledger.sweep == "erase" or ledger.cutting or ledger.recount
        needs_records, cuts = self._publisher.repairer.needs_records or looks_at_records, Cuts(ledger)
        totals: Counter[str] = Counter()
        repaired = []
        for stored in self._classes.load(partition, ledger, dict.fromkeys(keys, None if needs_records else ())):
            self._visit(partition, stored, cuts, work)
            if ledger.recount:
                sources = [(record.source, 1) for record in stored.records.values() if record.raw is not None]
                add_to_counts(ledger.recount, 0, stored.size, sources)
            if stored.changed or ledger.sweep == "repair":
                repaired.append((self._republish(partition, stored, work), ()))
            else:
                work.workload.add(stored.key, 0, 0)
            if ledger.replaying and stored.size:
                totals["entities"] += 1
                for name, count in self._violations(stored).items():
                    totals[VIOLATION + name] += count
            ledger.swept, ledger.sweep_after = ledger.swept + 1, stored.key
            if self.is_out_of_time(work):
                break
        count_repairs(work, self._publisher.repairer.spec, repaired)
        if not keys or (len(keys) < size and ledger.sweep_after == keys[-1]):
            ledger.end_sweep()
        return totals

    def repair(self, partition: int, keys: Sequence[bytes], work: Work) -> int:
        """Repair as many of these classes as there is time for, and return their number, which is at least one.

        The partition's ledger must be in the work. A class that is not stored is passed over.
        """
        wanted = dict.fromkeys(keys, None if self._publisher.repairer.needs_records else ())
        done, repaired = 0, []
        for stored in self._classes.load(partition, work.ledgers[partition], wanted):
            if stored.size:
                repaired.append((self._republish(partition, stored, work), ()))
            done += 1
            if self.is_out_of_time(work):
                break
        count_repairs(work, self._publisher.repairer.spec, repaired)
        return done

    def is_out_of_time(self, work: Work) -> bool:
        """Tell whether the work has used up the time or the bytes that one slice may take."""
        return self._allowance.ends_slice(work.workload)

    def without_records(self, partition: int, ledger: Ledger, keys: Sequence[bytes]) -> list[bytes]:
        """Return those of the keys whose classes have no stored record, not even one of a retired source."""
        empty = [each.key for each in self._classes.load(partition, ledger, dict.fromkeys(keys, ())) if not each.size]
        return [
            stored.key
            for stored in self._classes.load(partition, ledger, dict.fromkeys(empty))
            if all(record.raw is None for record in stored.records.values())
        ]

    def _under_way(self, partition: int, committed: Ledger, work: Work) -> Ledger:
        """Put a copy of the ledger in the work and return it, having started a sweep in it if none is under way."""
        ledger = work.ledgers[partition] = copy(committed)
        if ledger.sweep is None and self._must_erase(ledger):
            ledger.sweep, ledger.erased_at = "erase", int(time.time() * 1000)
        elif ledger.sweep is None:
            ledger.sweep, ledger.expired_before = "expire", horizon(ledger, self._expire_after)
        return ledger

    def _violations(self, stored: StoredClass) -> Mapping[str, int]:
        if stored.tally is None:
            return violations_of(live(stored.records.values()))
        return self._form.plain(stored.tally).violations

    def _must_erase(self, ledger: Ledger) -> bool:
        return self._erasure is not None and time.time() * 1000 - ledger.erased_at >= self._erasure.round

    def _must_expire(self, ledger: Ledger) -> bool:
        """Tell whether a sweep for expired records is due.

        Expiry reads every record, so it waits until the horizon has moved by a tenth of the period.
        """
        if not (self._expire_after and (ledger.classes or any(ledger.sources.values()))):
            return False
        return horizon(ledger, self._expire_after) - ledger.expired_before >= self._expire_after * 100

    def _visit(self, partition: int, stored: StoredClass, cuts: Cuts, work: Work) -> None:
        """Change a class that the sweep has reached, in memory."""
        ledger = work.ledgers[partition]
        if removals := self._removals(stored.records, ledger, cuts, work):
            before = stored.size
            self._classes.put(stored, ledger, removals)
            ledger.resize(stored.key, before, stored.size, stored.growth)

    def _removals(
        self, records: Mapping[bytes, Record], ledger: Ledger, cuts: Cuts, work: Work
    ) -> dict[bytes, Record | None]:
        """Return the changes that remove what is cut or expired, and in an erase sweep what was deleted long ago."""
        changes = cuts.changes(records, self._history)
        for identity, left in changes.items():
            if records[identity].raw is not None and (left is None or left.raw is None):
                work.counts["source_removed_records", records[identity].source] += 1
        oldest = horizon(ledger, self._expire_after)
        remaining = {identity: each for identity, each in {**records, **changes}.items() if each}
        if self._erasure and ledger.sweep == "erase":
            changes |= _erased(remaining, ledger.erased_at - self._erasure.markers)
        if expired := [identity for identity, record in remaining.items() if record.time < oldest]:
            work.counts["expired_records",] += len(live(remaining[identity] for identity in expired))
            changes |= dict.fromkeys(expired)
        return changes

    def _republish(self, partition: int, stored: StoredClass, work: Work) -> EntityMessage:
        """Repair the class, add it and any changed entity to the work, and return the entity's message."""
        message = self._publisher.fuse(stored)
        has_new_digest = self._publisher.publish(stored, message, work.ledgers[partition], work)
        size = self._classes.save(partition, stored, work.writes, has_new_digest)
        work.workload.add(stored.key, 0, size + message.size)
        message.records = []  # only arrivals are counted against them, and they would take memory until then
        return message


def _erased(records: Mapping[bytes, Record], before: int) -> dict[bytes, Record | None]:
    """Return the changes that drop the deletion markers, and the losers kept for a cut, from before a time."""
    changed: dict[bytes, Record | None] = {}
    for identity, record in records.items():
        recent = [each for each in record.sent if (each.applied or each.arrived) >= before]
        if record.is_deletion and (record.applied or record.arrived) < before and not recent:
            changed[identity] = None
        elif len(kept := [each for each in record.sent if each in recent or each.origin == record.origin]) < len(
            record.sent
        ):
            changed[identity] = replace(record, sent=tuple(kept) if len(kept) > 1 else ())
    return changed
