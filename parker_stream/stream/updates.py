"""What settled arrivals do to some classes of one partition: their tallies, entities and stored entries."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from operator import add, attrgetter

from parker_stream.engine.batch import Record
from parker_stream.engine.repair import Repair
from parker_stream.stream import layout
from parker_stream.stream.arrivals import deletion_marker
from parker_stream.stream.counting import count_changed_cells, count_outcomes
from parker_stream.stream.heads import Heads, digest_entry, records_of
from parker_stream.stream.layout import FORMAT_BYTE, Ledger
from parker_stream.stream.settling import Changes
from parker_stream.stream.store import Entry, Store
from parker_stream.stream.work import Entries, Work

StoredHeads = Mapping[bytes, bytes | None]
"""By class key. None for a class without records."""


class Update:
    """Call `apply`, and then `add_to` unless the update is to be dropped. Without `publish`, nothing is repaired."""

    def __init__(
        self,
        heads: Heads,
        store: Store,
        partition: int,
        stored_heads: StoredHeads,
        ledgers: Mapping[int, Ledger],
        publish: bool,
    ) -> None:
        self._heads = heads
        self._partition = partition
        self._publish = publish
        self._start = layout.class_start(partition)
        self._with_records = publish and heads.repairer.needs_records
        class_keys = layout.class_keys(partition, stored_heads)
        loaded = heads.load(store, class_keys, list(stored_heads.values()), ledgers, self._with_records)
        self._classes = dict(zip(stored_heads, loaded))
        self._members: dict[bytes, list[Record]] = {}
        self._repairs: dict[bytes, Repair] = {}
        self._outputs: list[Entry] = []
        self._new_heads: list[Entry] = []
        self.sizes = dict(zip(self._classes, self._records()))
        """Each class's records before the update."""

    def apply(self, changes: Changes, largest: int) -> list[bytes]:
        """Gives the classes whose entities are too large to publish."""
        new_entries = self._tally(changes)
        if self._with_records:
            self._members = self._members_after(changes)
        heads, classes, members, repairs, start = self._heads, self._classes, self._members, self._repairs, self._start
        oversized = []
        for key, more in new_entries.items():
            head = classes[key]
            head.entries += more
            if self._publish:
                repair, message, is_news = heads.refresh(key, head, members.get(key, ()))
                if repair and message:
                    repairs[key] = repair
                    if len(message) + len(key) > largest:
                        oversized.append(key)
                if is_news:
                    self._outputs.append((key, message))
            self._new_heads.append((start + key, heads.value(head)))
        return oversized

    def add_to(self, work: Work, changes: Changes) -> None:
        work.outputs += self._outputs
        work.heads += self._new_heads
        ledger = work.ledgers[self._partition]
        before, after = list(self.sizes.values()), list(self._records())
        ledger.records += sum(after) - sum(before)
        ledger.classes += before.count(0) - after.count(0)
        self._log(work, changes, len(ledger.layouts) - 1)
        if self._repairs:
            count_outcomes(work, list(self._repairs.values()))
            count_changed_cells(work, self._heads.repairer.spec, changes.live.batch, self._repairs, self._members)

    def _records(self) -> Iterator[int]:
        return map(self._heads.form.records, map(attrgetter("tally"), self._classes.values()))

    def _tally(self, changes: Changes) -> Mapping[bytes, int]:
        """Gives each changed class with the number of stored entries that it gains."""
        form, classes, batch = self._heads.form, self._classes, changes.live.batch
        new_entries = Counter(batch.keys)
        for arrival in changes.deletions.values():
            new_entries[arrival.record.key] += arrival.record.version is not None
        for record in changes.replaced:
            form.remove(classes[record.key], record)
            new_entries[record.key] -= 1
        form.add(map(classes.__getitem__, batch.keys), batch)
        return new_entries

    def _members_after(self, changes: Changes) -> dict[bytes, list[Record]]:
        changed: defaultdict[bytes, dict[bytes, Record]] = defaultdict(dict)
        for store_key, record in zip(changes.store_keys, changes.live.batch.records):
            changed[record.key][store_key] = record
        for store_key, arrival in changes.deletions.items():
            changed[arrival.record.key][store_key] = arrival.record
        return {key: records_of(self._classes[key], records) for key, records in changed.items()}

    def _log(self, work: Work, changes: Changes, current_layout: int) -> None:
        headers = {key: FORMAT_BYTE + head.digest for key, head in self._classes.items()}
        live = changes.live
        values = list(map(add, map(headers.__getitem__, live.batch.keys), live.claims(current_layout)))
        emptied = {}
        for arrival in changes.deletions.values():
            key, marker = arrival.record.key, deletion_marker(arrival, current_layout)
            values.append(marker and headers[key] + marker)
            if marker is None:
                emptied[key] = self._classes[key]
        work.records.append(Entries(self._partition, [*changes.store_keys, *changes.deletions], values))
        # The entry that carried the digest may be the deleted one, which compaction drops.
        work.digests += [digest_entry(self._start + key, head) for key, head in emptied.items()]
