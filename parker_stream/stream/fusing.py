"""The fusing stage: apply a batch's arrivals to their classes, and repair each touched class once.

It reads the store but never writes it. All effects go into a Work, so an abort leaves nothing behind.
"""

import time
from collections.abc import Mapping, Sequence
from copy import copy
from operator import attrgetter

from parker_stream.engine.records import Record
from parker_stream.engine.repair import Repair
from parker_stream.errors import RecordError
from parker_stream.spec.stream_settings import StreamSettings
from parker_stream.stream import layout
from parker_stream.stream.arrivals import arrival_time, record_keys, settle
from parker_stream.stream.claims import read_stored
from parker_stream.stream.counting import count_arrivals, count_repairs
from parker_stream.stream.heads import Head, Heads, digest_entry, records_of
from parker_stream.stream.intake import partitioner
from parker_stream.stream.layout import NOTHING_PUBLISHED, Ledger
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
        if not arrivals:
            return
        for partition in set(map(attrgetter("partition"), arrivals)):
            work.ledgers.setdefault(partition, copy(self._ledgers[partition]))
        if self._settings.expire_after:
            self._expire_late(arrivals, work, self._settings.expire_after)
        keys = record_keys(arrivals, self._record_prefixes)
        class_prefixes = self._class_prefixes
        class_keys = list(dict.fromkeys([class_prefixes[each.partition] + each.record.key for each in arrivals]))
        values = self._store.get(keys + class_keys)
        found = [(key, value) for key, value in zip(keys, values) if value is not None]
        standing, replaced = settle(arrivals, keys, read_stored(self._heads.reader, found, work.ledgers))
        with_claims = publish and self._heads.repairer.needs_records
        heads = self._heads.load(self._store, class_keys, values[len(keys) :], work.ledgers, with_claims)
        changes: dict[bytes, _Changes] = {key: [] for key in class_keys}
        for item in standing.items():
            changes[class_prefixes[item[1].partition] + item[1].record.key].append(item)
        letters_before = len(work.dead_letters)
        repaired: list[tuple[Repair, _Changes, Sequence[Record]]] = []
        for (class_key, own), head in zip(changes.items(), heads):
            if own:
                self._update(class_key, head, own, replaced, work, repaired if publish else None)
        refused = work.dead_letters[letters_before:]
        count_arrivals(work, arrivals, len(standing), refused)
        count_repairs(work, self._heads.repairer.spec, repaired)

    def _update(
        self,
        class_key: bytes,
        head: Head,
        changes: _Changes,
        replaced: Mapping[bytes, Record],
        work: Work,
        repaired: list[tuple[Repair, _Changes, Sequence[Record]]] | None,
    ) -> None:
        first = changes[0][1]
        key, tally = first.record.key, head.tally
        if not head.entries and self._place and self._place(key, self._topology.partitions) != first.partition:
            return _refuse(work, changes, self._misplaced())
        if tally.records + len(changes) > self._settings.max_class_size:
            changes = self._within_limit(head, changes, replaced, work)
        records_before, entries_before = tally.records, head.entries
        head.entries += len(changes)
        if replaced:
            for store_key, arrival in changes:
                if store_key in replaced:
                    self._scales.remove(tally, replaced[store_key])
                    head.entries -= 2 if arrival.record.values is None and arrival.record.version is None else 1
        self._scales.add(tally, [arrival.record for _, arrival in changes])
        packed = self._heads.pack(head)
        if repaired is not None:
            message, digest = None, NOTHING_PUBLISHED
            if tally.records:
                records: Sequence[Record] = ()
                if self._heads.repairer.needs_records:
                    records = records_of(head, {store_key: arrival.record for store_key, arrival in changes})
                repair, message, digest = self._heads.entity(key, tally, packed, records)
                if len(message) + len(key) > self._topology.largest_output:
                    return _refuse(work, changes, self._entity_too_large())
                repaired.append((repair, changes, records))
            if digest != head.digest:
                head.digest = digest
                work.outputs.append((key, message))
        ledger = work.ledgers[first.partition]
        ledger.records += tally.records - records_before
        ledger.classes += (tally.records > 0) - (records_before > 0)
        work.heads.append((class_key, self._heads.value(head, packed)))
        header, current_layout = layout.FORMAT_BYTE + head.digest, len(ledger.layouts) - 1
        carried = True
        for store_key, arrival in changes:
            record = arrival.record
            if record.values is None and record.version is None:
                work.records.append((store_key, None))
                carried = False
            else:
                arrived = arrival_time(arrival) if arrival.origin.headers else arrival.origin.timestamp
                claim = (current_layout, record.version, arrived, arrival.event_time, record.raw)
                work.records.append((store_key, header + layout.to_json(claim)))
        # The entry that carried the digest may be the one deleted, and compaction will then drop it.
        if not carried and entries_before:
            work.digests.append(digest_entry(class_key, head))
        return None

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

    def _expire_late(self, arrivals: Sequence[Arrival], work: Work, seconds: float) -> None:
        """A record that is already too old acts as its own deletion, as if it had come and expired."""
        now = int(time.time() * 1000)  # one wrong date in the future must not expire everything
        for arrival in arrivals:
            ledger = work.ledgers[arrival.partition]
            ledger.latest_event = max(ledger.latest_event, min(arrival.event_time, now))
        for arrival in arrivals:
            record = arrival.record
            if record.values and arrival.event_time < work.ledgers[arrival.partition].latest_event - seconds * 1000:
                record.raw, record.values, record.violations = None, None, ()
                work.counts["expired_records",] += 1

    def _misplaced(self) -> RecordError:
        return RecordError(
            "misplaced",
            f"is not in the partition where {self._settings.keyed} puts its key; key each message by the entity's "
            "key as `parker-stream produce` does, or drop `keyed` under a new app id so that records are routed",
        )

    def _entity_too_large(self) -> RecordError:
        return RecordError(
            "entity_too_large",
            f"would make its entity exceed {self._topology.largest_output:,} bytes; lower output.detail, "
            "or raise the output topic's max.message.bytes",
        )


def _refuse(work: Work, changes: _Changes, error: RecordError) -> None:
    for _, arrival in changes:
        work.refuse(arrival.origin, error)
