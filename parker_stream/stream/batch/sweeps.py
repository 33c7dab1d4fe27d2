"""Passes over a partition's stored classes, a slice per transaction, resumable from the ledger.

One kind repairs every class again after a change of spec or model, and ends a replay. The others
expire old records, and erase old deletion markers. All publish only the entities that changed.
"""

import time
from collections import Counter
from collections.abc import Sequence
from copy import copy

from parker_stream.spec.stream_settings import StreamSettings
from parker_stream.stream.batch.counting import count_repairs
from parker_stream.stream.batch.publishing import EntityMessage, Publisher
from parker_stream.stream.batch.work import Work
from parker_stream.stream.batch.workload import BatchAllowance
from parker_stream.stream.erasure_times import ErasureTimes
from parker_stream.stream.state.classes import Classes, StoredClass
from parker_stream.stream.state.layout import Ledger
from parker_stream.stream.state.ledgers import horizon

VIOLATION = "violations:"
_SLICE_CLASSES = 1_000
_SLICE_RECORDS = 10_000


class Sweeper:
    """Passes over stored classes to repair them again, expire their records or drop old deletion markers.

    The loop calls it between batches. It reads the store, and adds every change to a Work, with the sweep's progress in
    the partition's ledger.
    """

    def __init__(self, classes: Classes, publisher: Publisher, settings: StreamSettings) -> None:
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
        ledger = work.ledgers[partition] = copy(committed)
        oldest = horizon(ledger, self._expire_after)
        if ledger.sweep is None and self._must_erase(ledger):
            ledger.sweep, ledger.erased_at = "erase", int(time.time() * 1000)
        elif ledger.sweep is None:
            ledger.sweep, ledger.expired_before = "expire", oldest
        usual = min(_SLICE_CLASSES, _SLICE_RECORDS * max(1, ledger.classes) // max(1, ledger.records))
        size = max(1, int(scale * usual))
        keys = self._classes.keys_after(partition, ledger.sweep_after, size)
        needs_records = self._publisher.repairer.needs_records or self._expire_after or ledger.sweep == "erase"
        totals: Counter[str] = Counter()
        repaired = []
        for stored in self._classes.load(partition, ledger, dict.fromkeys(keys, None if needs_records else ())):
            self._expire(stored, ledger, oldest, work)
            if stored.changed or ledger.sweep == "repair":
                repaired.append((self._republish(partition, stored, work), ()))
            else:
                work.workload.add(stored.key, 0, 0)
            if ledger.replaying and self._is_live(stored):
                totals["entities"] += 1
                for name, count in self._form.plain(stored.tally).violations.items():
                    totals[VIOLATION + name] += count
            ledger.swept, ledger.sweep_after = ledger.swept + 1, stored.key
            if self.is_out_of_time(work):
                break
        count_repairs(work, self._publisher.repairer.spec, repaired)
        if not keys or (len(keys) < size and ledger.sweep_after == keys[-1]):
            ledger.sweep, ledger.sweep_after, ledger.swept = None, b"", 0
        return totals

    def repair(self, partition: int, keys: Sequence[bytes], work: Work) -> int:
        """Repair as many of these classes as there is time for, and return their number, which is at least one.

        The partition's ledger must be in the work. A class that is not stored is passed over.
        """
        wanted = dict.fromkeys(keys, None if self._publisher.repairer.needs_records else ())
        done, repaired = 0, []
        for stored in self._classes.load(partition, work.ledgers[partition], wanted):
            if self._is_live(stored):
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
        """Return those of the keys whose classes have no live record."""
        return [
            each.key
            for each in self._classes.load(partition, ledger, dict.fromkeys(keys, ()))
            if not self._is_live(each)
        ]

    def _is_live(self, stored: StoredClass) -> bool:
        return self._form.records(stored.tally) > 0

    def _must_erase(self, ledger: Ledger) -> bool:
        return self._erasure is not None and time.time() * 1000 - ledger.erased_at >= self._erasure.round

    def _must_expire(self, ledger: Ledger) -> bool:
        """Tell whether a sweep for expired records is due.

        Expiry reads every record, so it waits until the horizon has moved by a tenth of the period.
        """
        if not (self._expire_after and ledger.classes):
            return False
        return horizon(ledger, self._expire_after) - ledger.expired_before >= self._expire_after * 100

    def _expire(self, stored: StoredClass, ledger: Ledger, oldest: int, work: Work) -> None:
        """Remove the class's records that are older than `oldest`, and in an erase sweep its old deletion markers."""
        expired = [identity for identity, record in stored.records.items() if record.time < oldest]
        if self._erasure and ledger.sweep == "erase":
            deleted_before = ledger.erased_at - self._erasure.markers
            markers = [(identity, each) for identity, each in stored.records.items() if each.is_deletion]
            expired += [identity for identity, marker in markers if (marker.applied or marker.arrived) < deleted_before]
        if expired:
            before = self._form.records(stored.tally)
            self._classes.put(stored, ledger, dict.fromkeys(expired))
            after = self._form.records(stored.tally)
            ledger.resize(before, after)
            work.counts["expired_records",] += before - after

    def _republish(self, partition: int, stored: StoredClass, work: Work) -> EntityMessage:
        """Repair the class, add it and any changed entity to the work, and return the entity's message."""
        message = self._publisher.fuse(stored)
        has_new_digest = self._publisher.publish(stored, message, work.ledgers[partition], work)
        size = self._classes.save(partition, stored, work.writes, has_new_digest)
        work.workload.add(stored.key, 0, size + message.size)
        message.records = []  # only arrivals are counted against them, and they would take memory until then
        return message
