"""Passes over a partition's stored classes, a slice per transaction, resumable from the ledger.

One kind repairs every class again after a change of spec or model, and ends a replay. The others
expire old records, and erase old deletion markers. All publish only the entities that changed.
"""

import time
from collections.abc import Sequence
from copy import copy

from parker_stream.engine.pricing.tally import Tally
from parker_stream.errors import StopError, quote
from parker_stream.spec.stream_settings import StreamSettings
from parker_stream.stream.batch.counting import count_repairs
from parker_stream.stream.batch.publishing import Fused, Publisher
from parker_stream.stream.batch.work import Work
from parker_stream.stream.erasure_times import ErasureTimes
from parker_stream.stream.state.classes import Classes, StoredClass
from parker_stream.stream.state.layout import Ledger
from parker_stream.stream.state.ledgers import horizon

_SLICE_CLASSES = 1_000
_SLICE_RECORDS = 10_000


class Sweeper:
    def __init__(self, classes: Classes, publisher: Publisher, settings: StreamSettings) -> None:
        self._classes = classes
        self._publisher = publisher
        self._expire_after = settings.expire_after
        self._erasure = ErasureTimes.within(settings.erase_within) if settings.erase_within else None
        self._form = publisher.repairer.form

    def is_due(self, ledger: Ledger) -> bool:
        return ledger.sweep is not None or self._must_erase(ledger) or self._must_expire(ledger)

    def slice(self, partition: int, committed: Ledger, work: Work, scale: float = 1) -> list[StoredClass]:
        """Do the partition's next slice, `scale` times the usual size, and give its classes."""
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
        classes = self._classes.load(partition, ledger, dict.fromkeys(keys, None if needs_records else ()))
        repaired = []
        for stored in classes:
            self._expire(stored, ledger, oldest, work)
            if stored.changed or ledger.sweep == "repair":
                repaired.append((self._republish(partition, stored, work), ()))
        count_repairs(work, self._publisher.repairer.spec, repaired)
        ledger.swept += len(keys)
        ledger.sweep_after = keys[-1] if keys else b""
        if len(keys) < size:
            ledger.sweep, ledger.sweep_after, ledger.swept = None, b"", 0
        return classes

    def repair(self, partition: int, keys: Sequence[bytes], work: Work) -> None:
        """Those of these classes that are stored. The partition's ledger must be in the work."""
        wanted = dict.fromkeys(keys, None if self._publisher.repairer.needs_records else ())
        live = [each for each in self._classes.load(partition, work.ledgers[partition], wanted) if self._is_live(each)]
        count_repairs(
            work, self._publisher.repairer.spec, [(self._republish(partition, each, work), ()) for each in live]
        )

    def without_records(self, partition: int, ledger: Ledger, keys: Sequence[bytes]) -> list[bytes]:
        return [
            each.key
            for each in self._classes.load(partition, ledger, dict.fromkeys(keys, ()))
            if not self._is_live(each)
        ]

    def _is_live(self, stored: StoredClass) -> bool:
        return self._form.records(stored.tally) > 0

    def tally(self, stored: StoredClass) -> Tally:
        return self._form.plain(stored.tally)

    def _must_erase(self, ledger: Ledger) -> bool:
        return self._erasure is not None and time.time() * 1000 - ledger.erased_at >= self._erasure.round

    def _must_expire(self, ledger: Ledger) -> bool:
        """Expiry reads every record, so it waits until the horizon has moved by a tenth of the period."""
        if not (self._expire_after and ledger.classes):
            return False
        return horizon(ledger, self._expire_after) - ledger.expired_before >= self._expire_after * 100

    def _expire(self, stored: StoredClass, ledger: Ledger, oldest: int, work: Work) -> None:
        expired = [identity for identity, record in stored.records.items() if record.time < oldest]
        if self._erasure and ledger.sweep == "erase":
            deleted_before = ledger.erased_at - self._erasure.markers
            markers = [(identity, each) for identity, each in stored.records.items() if each.values is None]
            expired += [identity for identity, marker in markers if (marker.applied or marker.arrived) < deleted_before]
        if expired:
            before = self._form.records(stored.tally)
            self._classes.put(stored, ledger, dict.fromkeys(expired))
            after = self._form.records(stored.tally)
            ledger.resize(before, after)
            work.counts["expired_records",] += before - after

    def _republish(self, partition: int, stored: StoredClass, work: Work) -> Fused:
        fused = self._publisher.fuse(stored)
        if fused.size > self._publisher.largest:
            raise StopError(
                f"under this spec the entity {quote(stored.key.decode())} takes {fused.size:,} bytes, "
                "more than the output topic accepts. Lower output.detail, or raise the topic's max.message.bytes."
                + " Or clear its overrides."
                * (stored.key in self._publisher.repairer.overrides)
            )
        if is_news := fused.digest != stored.digest:
            stored.digest = fused.digest
            work.outputs.append((stored.key, fused.message))
        self._classes.save(partition, stored, work.writes, is_news)
        return fused
