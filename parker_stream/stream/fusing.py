"""The fusing stage: apply a batch's arrivals to their classes, and repair each touched class once.

It reads the store but never writes it. All effects go into a Work, so an abort leaves nothing behind.
"""

import time
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from itertools import chain, compress
from operator import attrgetter

from parker_stream.engine.records import Record
from parker_stream.errors import RecordError
from parker_stream.spec.stream_settings import StreamSettings
from parker_stream.stream.arrivals import Classes, Gatherer, all_stand, deletion_marker, settle, store_key
from parker_stream.stream.claims import read_classes, read_stored
from parker_stream.stream.counting import Repaired, count_arrivals, count_repairs
from parker_stream.stream.heads import Head, Heads, digest_entry, records_of
from parker_stream.stream.intake import partitioner
from parker_stream.stream.layout import FORMAT_BYTE, NOTHING_PUBLISHED, Ledger
from parker_stream.stream.oversize import culprits
from parker_stream.stream.store import Store
from parker_stream.stream.topics import Topology
from parker_stream.stream.work import Arrival, Work, pieces

_CLASSES_AT_ONCE = 200
_record, _partition = attrgetter("record"), attrgetter("partition")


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
        self._gatherer = Gatherer(topology.partitions)

    def gather(self, arrivals: Sequence[Arrival], classes: Classes, work: Work) -> None:
        """Add a piece of the batch to its `classes`."""
        ledgers = work.ledgers
        for number in set(map(_partition, arrivals)) - ledgers.keys():
            ledgers[number] = copy(self._ledgers[number])
        if self._settings.expire_after:
            _expire_late(arrivals, ledgers, self._settings.expire_after, work)
        self._gatherer.add(arrivals, _layouts(ledgers), classes)
        count_arrivals(work, arrivals)

    def apply(self, classes: Classes, work: Work, publish: bool = True) -> None:
        """Without `publish` the classes are only updated, as a replay does until its end."""
        earlier_letters = len(work.dead_letters)
        # In key order, RocksDB finds each place next to the last.
        for class_keys in pieces(sorted(classes), _CLASSES_AT_ONCE):
            some = dict(zip(class_keys, map(classes.__getitem__, class_keys)))
            while some:
                trial = Work(ledgers={number: copy(ledger) for number, ledger in work.ledgers.items()})
                oversized = self._attempt(some, trial, publish)
                if not oversized:
                    work.absorb(trial)
                    break
                self._refuse_culprits(some, oversized, work)
        if refused := {id(letter.origin) for letter in work.dead_letters[earlier_letters:]}:
            arrivals = chain.from_iterable(classes.values())
            count_arrivals(work, [each for each in arrivals if id(each.origin) in refused], undo=True)

    def _attempt(self, classes: Classes, work: Work, publish: bool) -> list[bytes]:
        """Gives the classes whose entities are too large to publish; if there are any, the work is void."""
        heads, class_keys = self._heads, list(classes)
        head_values = self._store.get(class_keys)
        # A class without a head has no records, so only the others' need looking up.
        wanted = list(map(store_key, chain.from_iterable(compress(classes.values(), head_values))))
        values = self._store.get(wanted)
        found = [(key, value) for key, value in zip(wanted, values) if value is not None] if any(values) else []
        stored = read_stored(heads.reader, found, work.ledgers)
        arrivals = list(chain.from_iterable(classes.values()))
        applied = len(arrivals)
        replaced: dict[bytes, Record] = {}
        if not all_stand(arrivals, stored):
            standing, replaced = settle(arrivals, stored)
            applied = len(standing)
            classes = {
                class_key: [standing[key] for key in dict.fromkeys(map(store_key, own)) if key in standing]
                for class_key, own in classes.items()
            }
        with_claims = publish and heads.repairer.needs_records
        loaded = heads.load(self._store, class_keys, head_values, work.ledgers, with_claims)
        repaired: list[Repaired] = []
        oversized = self._update(classes, loaded, replaced, work, repaired if publish else None)
        work.counts["records", "applied"] += applied - len(work.dead_letters)
        work.counts["records", "superseded"] += len(arrivals) - applied
        count_repairs(work, heads.repairer.spec, repaired)
        return oversized

    def _update(
        self,
        classes: Classes,
        loaded: Iterable[Head],
        replaced: Mapping[bytes, Record],
        work: Work,
        repaired: list[Repaired] | None,
    ) -> list[bytes]:
        # This loop runs once per class and batch, so what it needs is looked up beforehand.
        heads, add, place, ledgers = self._heads, self._scales.add, self._place, work.ledgers
        limit, largest = self._settings.max_class_size, self._topology.largest_output
        needs_records = heads.repairer.needs_records
        log_record, oversized = work.records.append, []
        members: Sequence[Record] = ()
        for (class_key, changes), head in zip(classes.items(), loaded):
            if not changes:
                continue
            first, tally = changes[0], head.tally
            key, records_before = first.record.key, tally.records
            if not head.entries and place and place(key, self._topology.partitions) != first.partition:
                self._refuse_misplaced(changes, work)
                continue
            if records_before + len(changes) > limit and not (
                changes := self._within_limit(head, changes, replaced, work)
            ):
                continue
            head.entries += len(changes)
            if replaced:
                self._retract(head, changes, replaced)
            arrived = list(map(_record, changes))
            add(tally, arrived)
            packed = heads.pack(head)
            if repaired is not None:
                message, digest = None, NOTHING_PUBLISHED
                if tally.records:
                    if needs_records:
                        members = records_of(head, {each.store_key: each.record for each in changes})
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
            header, deletes = FORMAT_BYTE + head.digest, False
            for arrival in changes:
                if claim := arrival.claim or deletion_marker(arrival, len(ledger.layouts) - 1):
                    log_record((arrival.store_key, header + claim))
                else:
                    log_record((arrival.store_key, None))
                    deletes = True
            if deletes:  # the entry that carried the digest may be the deleted one, which compaction drops
                work.digests.append(digest_entry(class_key, head))
        return oversized

    def _retract(self, head: Head, changes: list[Arrival], replaced: Mapping[bytes, Record]) -> None:
        for arrival in changes:
            if arrival.store_key in replaced:
                self._scales.remove(head.tally, replaced[arrival.store_key])
                leaves_nothing = arrival.claim is None and arrival.record.version is None
                head.entries -= 2 if leaves_nothing else 1

    def _within_limit(
        self, head: Head, changes: list[Arrival], replaced: Mapping[bytes, Record], work: Work
    ) -> list[Arrival]:
        """Updates and deletions always pass, so that a full class can still be mended."""
        limit = self._settings.max_class_size
        were_live = [each.store_key in replaced and bool(replaced[each.store_key].values) for each in changes]
        room = limit - head.tally.records + sum(live and not each.claim for live, each in zip(were_live, changes))
        kept = []
        for was_live, arrival in zip(were_live, changes):
            adds = arrival.claim is not None and not was_live
            room -= adds
            if adds and room < 0:
                problem = f"its class already has {limit:,} records; check the key, or raise stream.max_class_size"
                work.refuse(arrival.origin, RecordError("class_too_large", problem))
            else:
                kept.append(arrival)
        return kept

    def _refuse_culprits(self, classes: Classes, oversized: list[bytes], work: Work) -> None:
        largest = self._topology.largest_output
        problem = f"would make its entity exceed {largest:,} bytes; lower output.detail, or raise max.message.bytes"
        for class_key, stored in zip(oversized, read_classes(self._store, self._heads.reader, oversized, work.ledgers)):
            own = classes.pop(class_key)
            refused = {id(each): each for each in culprits(self._heads, stored, own, largest)}
            for arrival in refused.values():
                work.refuse(arrival.origin, RecordError("entity_too_large", problem))
            if kept := [each for each in own if id(each) not in refused]:
                classes[class_key] = kept

    def _refuse_misplaced(self, changes: list[Arrival], work: Work) -> None:
        problem = (
            f"is not in the partition where {self._settings.keyed} puts its key; key each message by the entity's "
            "key as `parker-stream produce` does, or drop `keyed` under a new app id so that records are routed"
        )
        for arrival in changes:
            work.refuse(arrival.origin, RecordError("misplaced", problem))


def _layouts(ledgers: Mapping[int, Ledger]) -> dict[int, int]:
    return {number: len(ledger.layouts) - 1 for number, ledger in ledgers.items()}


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
