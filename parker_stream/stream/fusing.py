"""The fusing stage: apply a batch's arrivals to their classes, and repair each touched class once.

It reads the store but never writes it. All effects go into a Work, so an abort leaves nothing behind.
"""

import time
from collections.abc import Mapping, Sequence
from copy import copy
from itertools import compress
from operator import attrgetter

from parker_stream.errors import RecordError
from parker_stream.spec.stream_settings import StreamSettings
from parker_stream.stream import layout
from parker_stream.stream.arrivals import Arrivals
from parker_stream.stream.claims import Stored, read_classes, read_stored
from parker_stream.stream.counting import count_arrivals
from parker_stream.stream.gathering import Classes, Gathering, as_rows
from parker_stream.stream.heads import Heads
from parker_stream.stream.intake import Intake, partitioner
from parker_stream.stream.layout import Ledger
from parker_stream.stream.oversize import culprits
from parker_stream.stream.settling import settle, take_surplus
from parker_stream.stream.store import Store
from parker_stream.stream.topics import Topology
from parker_stream.stream.updates import Changes, Update
from parker_stream.stream.work import Work

_StoredHeads = dict[bytes, bytes | None]
"""By class key. None for a class without records."""


class Fusing:
    """`ledgers` are the committed ones of the partitions that this process runs."""

    def __init__(
        self,
        heads: Heads,
        intake: Intake,
        store: Store,
        ledgers: Mapping[int, Ledger],
        settings: StreamSettings,
        topology: Topology,
    ) -> None:
        self._heads = heads
        self._intake = intake
        self._store = store
        self._ledgers = ledgers
        self._settings = settings
        self._topology = topology

    def apply(self, gathering: Gathering, work: Work, publish: bool = True) -> None:
        """Without `publish` the classes are only updated, as a replay does until its end."""
        earlier = len(work.dead_letters)
        for partition, classes in gathering.pieces():
            if partition not in work.ledgers:
                work.ledgers[partition] = copy(self._ledgers[partition])
            stored_heads = dict(zip(classes, self._store.get(layout.class_keys(partition, classes))))
            if self._settings.keyed:
                self._refuse_misplaced(partition, classes, stored_heads, work)
            if classes:
                rows, keys = as_rows(classes)
                self._apply_piece(partition, self._intake.arrivals(rows, work, keys), stored_heads, work, publish)
        work.dead_letters[earlier:] = sorted(
            work.dead_letters[earlier:], key=attrgetter("origin.topic", "origin.partition", "origin.offset")
        )

    def _apply_piece(
        self, partition: int, arrivals: Arrivals, stored_heads: _StoredHeads, work: Work, publish: bool
    ) -> None:
        if self._settings.expire_after:
            _expire_late(arrivals, work.ledgers[partition], self._settings.expire_after, work)
        while arrivals:
            trial = Work(ledgers={partition: copy(work.ledgers[partition])})
            keys = arrivals.store_keys(partition)
            update = Update(self._heads, self._store, partition, stored_heads, trial, publish)
            # A class without a head has no records, so only the others' need looking up.
            stored = self._stored(list(compress(keys, map(stored_heads.__getitem__, arrivals.batch.keys))), trial)
            changes = self._changes(arrivals, keys, stored, update.sizes, trial)
            oversized = update.apply(changes, self._topology.largest_output)
            if not oversized:
                work.absorb(trial)
                return
            arrivals = self._without_culprits(partition, arrivals, oversized, work)

    def _stored(self, keys: list[bytes], work: Work) -> list[Stored]:
        values = self._store.get(keys)
        found = [(key, value) for key, value in zip(keys, values) if value] if any(values) else []
        return read_stored(self._heads.reader, found, work.ledgers)

    def _changes(
        self, arrivals: Arrivals, keys: list[bytes], stored: Sequence[Stored], sizes: Mapping[bytes, int], work: Work
    ) -> Changes:
        limit = self._settings.max_class_size
        has_room = max(sizes.values()) + len(keys) <= limit
        if has_room and not stored and not arrivals.batch.deletions and len(set(keys)) == len(keys):
            count_arrivals(work, arrivals, applied=len(keys))
            return Changes(arrivals, keys, {}, [])
        standing, replaced = settled = settle(arrivals.each(), keys, stored)
        surplus = [] if has_room else take_surplus(settled, sizes, limit)
        for arrival in surplus:
            problem = f"its class already has {limit:,} records; check the key, or raise stream.max_class_size"
            work.refuse(arrival.origin, RecordError("class_too_large", problem))
        count_arrivals(work, arrivals.without({each.row for each in surplus}), applied=len(standing))
        live = {key: each.row for key, each in standing.items() if each.record.values}
        deletions = {key: each for key, each in standing.items() if not each.record.values}
        return Changes(arrivals.select(list(live.values())), list(live), deletions, list(replaced.values()))

    def _without_culprits(self, partition: int, arrivals: Arrivals, oversized: list[bytes], work: Work) -> Arrivals:
        largest, heads = self._topology.largest_output, self._heads
        problem = f"would make its entity exceed {largest:,} bytes; lower output.detail, or raise max.message.bytes"
        every, keys = arrivals.each(), arrivals.store_keys(partition)
        refused = {}
        stored = read_classes(self._store, heads.reader, layout.class_keys(partition, oversized), work.ledgers)
        for key, claims in zip(oversized, stored):
            own = [each for each in every if each.record.key == key]
            for arrival in culprits(heads, claims, own, [keys[each.row] for each in own], largest):
                refused[arrival.row] = RecordError("entity_too_large", problem)
        work.refuse_rows(arrivals.origins, refused)
        return arrivals.without(refused)

    def _refuse_misplaced(self, partition: int, classes: Classes, stored_heads: _StoredHeads, work: Work) -> None:
        keyed, partitions = self._settings.keyed, self._topology.partitions
        place = partitioner(keyed)
        problem = (
            f"is not in the partition where {keyed} puts its key; key each message by the entity's "
            "key as `parker-stream produce` does, or drop `keyed` under a new app id so that records are routed"
        )
        for key, head in stored_heads.items():
            if head is None and place(key, partitions) != partition:
                for _, origin, _ in classes.pop(key):
                    work.refuse(origin, RecordError("misplaced", problem))


def _expire_late(arrivals: Arrivals, ledger: Ledger, seconds: float, work: Work) -> None:
    """A record that is already too old acts as its own deletion, as if it had come and expired."""
    now = int(time.time() * 1000)  # one wrong date in the future must not expire everything
    ledger.latest_event = max(ledger.latest_event, min(max(arrivals.event_times, default=0), now))
    horizon = ledger.latest_event - seconds * 1000
    late = {row for row, event_time in enumerate(arrivals.event_times) if event_time < horizon}
    work.counts["expired_records",] += len(late - arrivals.batch.deletions)
    arrivals.batch.delete(late)
