"""What settled arrivals do to some classes of one partition: their tallies, entities and stored entries."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from operator import add
from typing import NamedTuple

from parker_stream.engine.batch import Record
from parker_stream.engine.repair import Repair
from parker_stream.stream import layout
from parker_stream.stream.arrivals import Arrival, Arrivals, deletion_marker
from parker_stream.stream.counting import count_changed_cells, count_outcomes
from parker_stream.stream.heads import Heads, digest_entry, records_of
from parker_stream.stream.layout import FORMAT_BYTE, NOTHING_PUBLISHED
from parker_stream.stream.store import Store
from parker_stream.stream.work import Work


class Changes(NamedTuple):
    live: Arrivals
    store_keys: list[bytes]  # of `live`
    deletions: dict[bytes, Arrival]  # by store key
    replaced: list[Record]


class Update:
    """`stored_heads` holds the classes' values in the store. Without `publish`, nothing is repaired."""

    def __init__(
        self,
        heads: Heads,
        store: Store,
        partition: int,
        stored_heads: Mapping[bytes, bytes | None],
        work: Work,
        publish: bool,
    ) -> None:
        self._heads = heads
        self._work = work
        self._publish = publish
        self._ledger = work.ledgers[partition]
        self._start = layout.prefix(partition) + layout.CLASS
        self._with_records = publish and heads.repairer.needs_records
        class_keys = layout.class_keys(partition, stored_heads)
        loaded = heads.load(store, class_keys, list(stored_heads.values()), work.ledgers, self._with_records)
        self._classes = dict(zip(stored_heads, loaded))
        self._tallies = {key: head.tally for key, head in self._classes.items()}
        self.sizes = {key: tally.records for key, tally in self._tallies.items()}
        """Each class's records before the update."""

    def apply(self, changes: Changes, largest: int) -> list[bytes]:
        """Gives the classes whose entities are too large to publish; if there are any, the work is void."""
        new_entries = self._tally(changes)
        heads, classes, work, start = self._heads, self._classes, self._work, self._start
        members = self._members(changes) if self._with_records else {}
        repairs: dict[bytes, Repair] = {}
        oversized = []
        for key, more in new_entries.items():
            head = classes[key]
            head.entries += more
            packed = heads.pack(head)
            if self._publish:
                message, digest = None, NOTHING_PUBLISHED
                if head.tally.records:
                    repairs[key], message, digest = heads.entity(key, head.tally, packed, members.get(key, ()))
                    if len(message) + len(key) > largest:
                        oversized.append(key)
                if digest != head.digest:
                    head.digest = digest
                    work.outputs.append((key, message))
            work.heads.append((start + key, heads.value(head, packed)))
        self._log(changes)
        if repairs:
            count_outcomes(work, list(repairs.values()))
            count_changed_cells(work, heads.repairer.spec, changes.live.batch, repairs, members)
        return oversized

    def _tally(self, changes: Changes) -> Mapping[bytes, int]:
        """Gives each changed class with the number of stored entries that it gains."""
        scales, tallies, batch = self._heads.repairer.scales, self._tallies, changes.live.batch
        new_entries = Counter(batch.keys)
        for arrival in changes.deletions.values():
            new_entries[arrival.record.key] += arrival.record.version is not None
        for record in changes.replaced:
            scales.remove(tallies[record.key], record)
            new_entries[record.key] -= 1
        scales.add_batch(list(map(tallies.__getitem__, batch.keys)), batch)
        before, after = list(self.sizes.values()), [tally.records for tally in tallies.values()]
        self._ledger.records += sum(after) - sum(before)
        self._ledger.classes += before.count(0) - after.count(0)
        return new_entries

    def _members(self, changes: Changes) -> dict[bytes, list[Record]]:
        changed: defaultdict[bytes, dict[bytes, Record]] = defaultdict(dict)
        for store_key, record in zip(changes.store_keys, changes.live.batch.records):
            changed[record.key][store_key] = record
        for store_key, arrival in changes.deletions.items():
            changed[arrival.record.key][store_key] = arrival.record
        return {key: records_of(self._classes[key], records) for key, records in changed.items()}

    def _log(self, changes: Changes) -> None:
        work, current = self._work, len(self._ledger.layouts) - 1
        headers = {key: FORMAT_BYTE + head.digest for key, head in self._classes.items()}
        values = map(add, map(headers.__getitem__, changes.live.batch.keys), changes.live.claims(current))
        work.records += zip(changes.store_keys, values)
        emptied = {}
        for store_key, arrival in changes.deletions.items():
            key, marker = arrival.record.key, deletion_marker(arrival, current)
            work.records.append((store_key, marker and headers[key] + marker))
            if marker is None:
                emptied[key] = self._classes[key]
        # The entry that carried the digest may be the deleted one, which compaction drops.
        work.digests += [digest_entry(self._start + key, head) for key, head in emptied.items()]
