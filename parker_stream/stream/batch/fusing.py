"""The fusing stage: apply a batch's arrivals to their classes, and repair each touched class once.

It reads the store but never writes it. All effects go into a Work, so an abort leaves nothing behind.
"""

import time
from collections.abc import Iterable, Mapping
from copy import copy
from itertools import compress

from parker_stream.errors import RecordError
from parker_stream.records.history import History
from parker_stream.spec.stream_settings import StreamSettings
from parker_stream.stream.batch.arrivals import Arrivals
from parker_stream.stream.batch.counting import count_arrivals
from parker_stream.stream.batch.intake import partitions_of
from parker_stream.stream.batch.oversize import culprits
from parker_stream.stream.batch.settling import changes_of
from parker_stream.stream.batch.updates import StoredHeads, Update
from parker_stream.stream.batch.work import Work
from parker_stream.stream.kafka.topics import Topology
from parker_stream.stream.state import layout
from parker_stream.stream.state.claims import read_classes, read_stored
from parker_stream.stream.state.heads import Heads
from parker_stream.stream.state.layout import Ledger
from parker_stream.stream.state.store import Store


class Fusing:
    """`ledgers` are the committed ones of the partitions that this process runs."""

    def __init__(
        self, heads: Heads, store: Store, ledgers: Mapping[int, Ledger], settings: StreamSettings, topology: Topology
    ) -> None:
        self._heads = heads
        self._store = store
        self._ledgers = ledgers
        self._settings = settings
        self._topology = topology

    def apply(self, partition: int, arrivals: Arrivals, work: Work, publish: bool = True) -> None:
        """`arrivals` are all of the batch's for their classes. Without `publish`, those are only updated."""
        if partition not in work.ledgers:
            work.ledgers[partition] = copy(self._ledgers[partition])
        classes = arrivals.runs
        stored_heads = dict(zip(classes, self._store.get(layout.class_keys(partition, classes))))
        if self._settings.keyed:
            arrivals = self._without_misplaced(partition, arrivals, stored_heads, work)
        if self._settings.expire_after:
            _expire_late(arrivals, work.ledgers[partition], self._settings.expire_after, work)
        while arrivals and (oversized := self._attempt(partition, arrivals, stored_heads, work, publish)):
            arrivals = self._without_culprits(partition, arrivals, {key: stored_heads[key] for key in oversized}, work)

    def _attempt(
        self, partition: int, arrivals: Arrivals, stored_heads: StoredHeads, work: Work, publish: bool
    ) -> list[bytes]:
        """Gives the classes whose entities are too large to publish. If there are any, it adds nothing to `work`."""
        update = Update(self._heads, self._store, partition, stored_heads, work.ledgers, publish)
        stored = read_stored(self._heads.reader, update.stored_under(arrivals), work.ledgers)
        limit = self._settings.max_class_size
        changes, refused = changes_of(History(self._heads.reader), arrivals, partition, stored, update.sizes, limit)
        if oversized := update.apply(changes, self._topology.largest_output):
            return oversized
        update.add_to(work, changes)
        work.refuse_rows(arrivals.origins, refused)
        arrivals = arrivals.without(refused)
        count_arrivals(work, arrivals, applied=len(changes.live) + len(changes.deletions))
        return []

    def _without_culprits(self, partition: int, arrivals: Arrivals, oversized: StoredHeads, work: Work) -> Arrivals:
        largest, heads = self._topology.largest_output, self._heads
        every, keys = arrivals.each(), arrivals.store_keys(partition)
        rows: list[int] = []
        for key, head in oversized.items():
            entry = layout.class_start(partition) + key
            claims = read_classes(self._store, heads.reader, [(entry, head)], work.ledgers)[0] if head else []
            own = [each for each in every if each.record.key == key]
            rows += [each.row for each in culprits(heads, claims, own, [keys[each.row] for each in own], largest)]
        problem = f"would make its entity exceed {largest:,} bytes; lower output.detail, or raise max.message.bytes"
        return _refusing(arrivals, rows, RecordError("entity_too_large", problem), work)

    def _without_misplaced(self, partition: int, arrivals: Arrivals, stored_heads: StoredHeads, work: Work) -> Arrivals:
        keyed, partitions = self._settings.keyed, self._topology.partitions
        new = [key for key, head in stored_heads.items() if head is None]
        strays = set(compress(new, map(partition.__ne__, partitions_of(new, partitions, keyed))))
        if not strays:
            return arrivals
        problem = (
            f"is not in the partition where {keyed} puts its key; key each message by the entity's "
            "key as `parker-stream produce` does, or drop `keyed` under a new app id so that records are routed"
        )
        rows = [row for row, key in enumerate(arrivals.batch.keys) if key in strays]
        return _refusing(arrivals, rows, RecordError("misplaced", problem), work)


def _refusing(arrivals: Arrivals, rows: Iterable[int], error: RecordError, work: Work) -> Arrivals:
    refused = dict.fromkeys(rows, error)
    work.refuse_rows(arrivals.origins, refused)
    return arrivals.without(refused)


def _expire_late(arrivals: Arrivals, ledger: Ledger, seconds: float, work: Work) -> None:
    """A record that is already too old acts as its own deletion, as if it had come and expired."""
    now = int(time.time() * 1000)  # one wrong date in the future must not expire everything
    ledger.latest_event = max(ledger.latest_event, min(max(arrivals.event_times, default=0), now))
    horizon = ledger.latest_event - seconds * 1000
    late = {row for row, event_time in enumerate(arrivals.event_times) if event_time < horizon}
    work.counts["expired_records",] += len(late - arrivals.batch.deletions)
    arrivals.batch.delete(late)
