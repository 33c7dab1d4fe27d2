"""The fusing stage: apply a batch's arrivals to their classes, and repair each touched class once.

It reads the store but never writes it. All effects go into a Work, so an abort leaves nothing behind.
"""

import time
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from itertools import compress
from operator import attrgetter

from parker_stream.engine.records import Record
from parker_stream.errors import RecordError
from parker_stream.spec.stream_settings import StreamSettings
from parker_stream.stream import layout
from parker_stream.stream.arrivals import arrival_time, record_keys, settle
from parker_stream.stream.claims import read_classes, read_stored
from parker_stream.stream.counting import Repaired, count_arrivals, count_repairs
from parker_stream.stream.heads import Head, Heads, digest_entry, records_of
from parker_stream.stream.intake import partitioner
from parker_stream.stream.layout import FORMAT_BYTE, NOTHING_PUBLISHED, Ledger, to_json
from parker_stream.stream.oversize import culprits
from parker_stream.stream.store import Store
from parker_stream.stream.topics import Topology
from parker_stream.stream.work import Arrival, Work

_Changes = list[tuple[bytes, Arrival]]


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
        self._scales = heads.repairer.scales
        self._place = partitioner(settings.keyed) if settings.keyed else None
        self._record_prefixes = [layout.prefix(each) + layout.RECORD for each in range(topology.partitions)]
        self._class_prefixes = [layout.prefix(each) + layout.CLASS for each in range(topology.partitions)]

    def apply(self, arrivals: Sequence[Arrival], work: Work, publish: bool = True) -> None:
        """Without `publish` the classes are only updated, as a replay does until its end."""
        ledgers = {number: copy(self._ledgers[number]) for number in set(map(attrgetter("partition"), arrivals))}
        if self._settings.expire_after:
            _expire_late(arrivals, ledgers, self._settings.expire_after, work)
        while arrivals:
            trial = Work(ledgers={number: copy(ledger) for number, ledger in ledgers.items()})
            oversized = self._attempt(arrivals, trial, publish)
            if not oversized:
                work.absorb(trial)
                return
            arrivals = self._without_culprits(arrivals, oversized, ledgers, work)

    def _attempt(self, arrivals: Sequence[Arrival], work: Work, publish: bool) -> list[bytes]:
        """Gives the classes whose entities are too large to publish; if there are any, the work is void."""
        heads, prefixes = self._heads, self._class_prefixes
        keys = record_keys(arrivals, self._record_prefixes)
        class_of = [prefixes[each.partition] + each.record.key for each in arrivals]
        changes: dict[bytes, _Changes] = {class_key: [] for class_key in class_of}
        head_values = self._store.get(list(changes))
        # A class without a head has no records, so only the others' need looking up.
        known = {class_key for class_key, value in zip(changes, head_values) if value is not None}
        wanted = list(compress(keys, map(known.__contains__, class_of)))
        found = [entry for entry in zip(wanted, self._store.get(wanted)) if entry[1] is not None]
        standing, replaced = settle(arrivals, keys, read_stored(heads.reader, found, work.ledgers))  # type: ignore[arg-type]
        if len(standing) < len(keys):
            class_of = [prefixes[each.partition] + each.record.key for each in standing.values()]
        for class_key, change in zip(class_of, standing.items()):
            changes[class_key].append(change)
        loaded = heads.load(
            self._store, list(changes), head_values, work.ledgers, publish and heads.repairer.needs_records
        )
        repaired: list[Repaired] = []
        oversized = self._update(changes, loaded, replaced, work, repaired if publish else None)
        count_arrivals(work, arrivals, len(standing), work.dead_letters)
        count_repairs(work, heads.repairer.spec, repaired)
        return oversized

    def _update(
        self,
        classes: Mapping[bytes, _Changes],
        loaded: Iterable[Head],
        replaced: Mapping[bytes, Record],
        work: Work,
        repaired: list[Repaired] | None,
    ) -> list[bytes]:
        # This loop runs once per class and batch, so what it needs is looked up beforehand.
        heads, add, place, ledgers = self._heads, self._scales.add, self._place, work.ledgers
        limit, largest, needs_records = (
            self._settings.max_class_size,
            self._topology.largest_output,
            heads.repairer.needs_records,
        )
        layouts = {number: len(ledger.layouts) - 1 for number, ledger in ledgers.items()}
        log_record, oversized = work.records.append, []
        members: Sequence[Record] = ()
        for (class_key, changes), head in zip(classes.items(), loaded):
            if not changes:
                continue
            first, tally = changes[0][1], head.tally
            key, records_before, entries_before = first.record.key, tally.records, head.entries
            if not entries_before and place and place(key, self._topology.partitions) != first.partition:
                self._refuse_misplaced(changes, work)
                continue
            if records_before + len(changes) > limit and not (
                changes := self._within_limit(head, changes, replaced, work)
            ):
                continue
            head.entries += len(changes)
            if replaced:
                self._retract(head, changes, replaced)
            arrived = [change[1].record for change in changes]
            add(tally, arrived)
            packed = heads.pack(head)
            if repaired is not None:
                message, digest = None, NOTHING_PUBLISHED
                if tally.records:
                    if needs_records:
                        members = records_of(head, {store_key: each.record for store_key, each in changes})
                    repair, message, digest = heads.entity(key, tally, packed, members)
                    if len(message) + len(key) > largest:
                        oversized.append(class_key)
                    repaired.append((repair, arrived, members))
                if digest != head.digest:
                    head.digest = digest
                    work.outputs.append((key, message))
            ledger = ledgers[first.partition]
            ledger.records += tally.records - records_before
            ledger.classes += (tally.records > 0) - (records_before > 0)
            work.heads.append((class_key, heads.value(head, packed)))
            header, current, deletes = FORMAT_BYTE + head.digest, layouts[first.partition], False
            for store_key, arrival in changes:
                record, origin = arrival.record, arrival.origin
                if record.raw is None and record.version is None:
                    log_record((store_key, None))
                    deletes = True
                else:
                    sent = arrival_time(arrival) if origin.headers else origin.timestamp
                    log_record(
                        (store_key, header + to_json((current, record.version, sent, arrival.event_time, record.raw)))
                    )
            if deletes:  # the entry that carried the digest may be the deleted one, which compaction drops
                work.digests.append(digest_entry(class_key, head))
        return oversized

    def _retract(self, head: Head, changes: _Changes, replaced: Mapping[bytes, Record]) -> None:
        for store_key, arrival in changes:
            if store_key in replaced:
                self._scales.remove(head.tally, replaced[store_key])
                leaves_nothing = arrival.record.raw is None and arrival.record.version is None
                head.entries -= 2 if leaves_nothing else 1

    def _within_limit(self, head: Head, changes: _Changes, replaced: Mapping[bytes, Record], work: Work) -> _Changes:
        """Updates and deletions always pass, so that a full class can still be mended."""
        limit = self._settings.max_class_size
        room = limit - head.tally.records
        room += sum(key in replaced and bool(replaced[key].values) and not each.record.values for key, each in changes)
        kept = []
        for key, arrival in changes:
            adds = arrival.record.values is not None and (key not in replaced or replaced[key].values is None)
            room -= adds
            if adds and room < 0:
                problem = f"its class already has {limit:,} records; check the key, or raise stream.max_class_size"
                work.refuse(arrival.origin, RecordError("class_too_large", problem))
            else:
                kept.append((key, arrival))
        return kept

    def _without_culprits(
        self, arrivals: Sequence[Arrival], oversized: list[bytes], ledgers: Mapping[int, Ledger], work: Work
    ) -> list[Arrival]:
        largest, prefixes = self._topology.largest_output, self._class_prefixes
        problem = f"would make its entity exceed {largest:,} bytes; lower output.detail, or raise max.message.bytes"
        refused = set()
        for class_key, stored in zip(oversized, read_classes(self._store, self._heads.reader, oversized, ledgers)):
            own = [each for each in arrivals if prefixes[each.partition] + each.record.key == class_key]
            for arrival in culprits(self._heads, stored, own, record_keys(own, self._record_prefixes), largest):
                work.refuse(arrival.origin, RecordError("entity_too_large", problem))
                refused.add(id(arrival))
        return [each for each in arrivals if id(each) not in refused]

    def _refuse_misplaced(self, changes: _Changes, work: Work) -> None:
        problem = (
            f"is not in the partition where {self._settings.keyed} puts its key; key each message by the entity's "
            "key as `parker-stream produce` does, or drop `keyed` under a new app id so that records are routed"
        )
        for _, arrival in changes:
            work.refuse(arrival.origin, RecordError("misplaced", problem))


def _expire_late(arrivals: Sequence[Arrival], ledgers: Mapping[int, Ledger], seconds: float, work: Work) -> None:
    """A record that is already too old acts as its own deletion, as if it had come and expired."""
    now = int(time.time() * 1000)  # one wrong date in the future must not expire everything
    for arrival in arrivals:
        ledger = ledgers[arrival.partition]
        ledger.latest_event = max(ledger.latest_event, min(arrival.event_time, now))
    for arrival in arrivals:
        record = arrival.record
        if record.values and arrival.event_time < ledgers[arrival.partition].latest_event - seconds * 1000:
            record.raw, record.values, record.violations = None, None, ()
            work.counts["expired_records",] += 1
