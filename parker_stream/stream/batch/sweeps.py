"""Passes over a partition's stored classes, a slice per transaction, resumable from the ledger.

One kind repairs every class again after a change of spec or model, and ends a replay. The other
expires old records. Both publish only the entities that changed.
"""

from copy import copy

from parker_stream.errors import StopError, quote
from parker_stream.stream.batch.counting import count_outcomes
from parker_stream.stream.batch.filing import Filing
from parker_stream.stream.batch.work import Work
from parker_stream.stream.state import layout
from parker_stream.stream.state.heads import Head, Heads, records_of
from parker_stream.stream.state.layout import Ledger
from parker_stream.stream.state.store import Store

_SLICE_CLASSES = 1_000
_SLICE_RECORDS = 10_000


def horizon(ledger: Ledger, expire_after: float | None) -> int:
    """Records with an earlier event time, in milliseconds, have expired."""
    return ledger.latest_event - int(expire_after * 1000) if expire_after else -(2**63)


def sweep_is_due(ledger: Ledger, expire_after: float | None) -> bool:
    """Expiry reads every record, so it waits until the horizon has moved by a tenth of the period."""
    moved = horizon(ledger, expire_after) - ledger.expired_before
    return ledger.sweep is not None or bool(expire_after and ledger.classes and moved >= expire_after * 100)


class Sweeper:
    def __init__(self, heads: Heads, store: Store, expire_after: float | None, largest_output: int) -> None:
        self._heads = heads
        self._store = store
        self._expire_after = expire_after
        self._largest_output = largest_output

    def slice(self, partition: int, committed: Ledger, work: Work, scale: int = 1) -> list[Head]:
        """Do the partition's next slice, `scale` times the usual size, and give the heads of its classes."""
        ledger = work.ledgers[partition] = copy(committed)
        before = horizon(ledger, self._expire_after)
        if ledger.sweep is None:
            ledger.sweep, ledger.expired_before = "expire", before
        start = layout.class_start(partition)
        size = scale * max(1, min(_SLICE_CLASSES, _SLICE_RECORDS * max(1, ledger.classes) // max(1, ledger.records)))
        [entries] = self._store.scan([start], start + ledger.sweep_after, size)
        keys = [key for key, _ in entries]
        with_claims = self._heads.repairer.needs_records or bool(self._expire_after)
        heads = list(self._heads.load(self._store, keys, [value for _, value in entries], work.ledgers, with_claims))
        filing, repairs = Filing(self._heads, partition, work), []
        for class_key, head in zip(keys, heads):
            expired = self._expire(partition, head, before, work)
            if not expired and ledger.sweep == "expire":
                continue
            key = class_key[len(start) :]
            records = records_of(head, {}) if self._heads.repairer.needs_records else ()
            repair, message, is_news = self._heads.refresh(key, head, records)
            if repair and message:
                self._check_size(key, message)
                repairs.append(repair)
            if is_news:
                work.outputs.append((key, message))
            if expired:
                filing.revise(key, head, dict.fromkeys(map(layout.identity_in, expired)), len(expired))
            else:
                filing.keep(key, head, logged=is_news or not (head.bundle or head.entries))
        count_outcomes(work, repairs)
        ledger.swept += len(keys)
        ledger.sweep_after = keys[-1][len(start) :] if keys else b""
        if len(keys) < size:
            ledger.sweep, ledger.sweep_after, ledger.swept = None, b"", 0
        return heads

    def _expire(self, partition: int, head: Head, before: int, work: Work) -> list[bytes]:
        """Takes expired records out of the tally, and gives their store keys."""
        expired = [(key, record) for key, claim, record in head.stored or () if claim.event_time < before]
        if expired:
            ledger, form = work.ledgers[partition], self._heads.form
            records_before = form.records(head.tally)
            for _, record in expired:
                form.remove(head, record)
            head.stored = [each for each in head.stored or () if each[1].event_time >= before]
            gone = records_before - form.records(head.tally)
            work.counts["expired_records",] += gone
            ledger.records -= gone
            ledger.classes -= 0 < gone == records_before
        return [key for key, _ in expired]

    def _check_size(self, key: bytes, message: bytes) -> None:
        if len(key) + len(message) > self._largest_output:
            raise StopError(
                f"under this spec the entity {quote(key.decode())} takes {len(message):,} bytes, more than the "
                "output topic accepts. Lower output.detail, or raise the topic's max.message.bytes."
            )
