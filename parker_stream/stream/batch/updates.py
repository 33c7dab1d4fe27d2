"""What settled arrivals do to some classes of one partition: their tallies, entities and stored entries."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from operator import attrgetter

from parker_stream.engine.repair import Repair
from parker_stream.records.record import Record
from parker_stream.stream.batch.arrivals import Arrivals
from parker_stream.stream.batch.counting import count_changed_cells, count_outcomes
from parker_stream.stream.batch.filing import Filing
from parker_stream.stream.batch.settling import Changes
from parker_stream.stream.batch.work import Work
from parker_stream.stream.state import layout
from parker_stream.stream.state.bundles import claims_in, holds_any
from parker_stream.stream.state.claims import look_up
from parker_stream.stream.state.heads import Heads, records_of
from parker_stream.stream.state.layout import Ledger
from parker_stream.stream.state.store import Entry, Store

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
        self._store = store
        self._with_records = publish and heads.repairer.needs_records
        class_keys = layout.class_keys(partition, stored_heads)
        loaded = heads.load(store, class_keys, list(stored_heads.values()), ledgers, self._with_records)
        self._classes = dict(zip(stored_heads, loaded))
        self._members: dict[bytes, list[Record]] = {}
        self._repairs: dict[bytes, Repair] = {}
        self._outputs: list[Entry] = []
        self.sizes = dict(zip(self._classes, self._records()))
        """Each class's records before the update."""

    def stored_under(self, arrivals: Arrivals) -> list[tuple[bytes, bytes]]:
        """The stored claims that have the arrivals' identities, with their store keys."""
        found: list[tuple[bytes, bytes]] = []
        wanted: list[bytes] = []
        for key, (first, end) in arrivals.runs.items():
            head = self._classes[key]
            if head.entries:
                wanted += map(layout.record_start(self._partition, key).__add__, arrivals.identities[first:end])
            elif head.bundle and holds_any(head.bundle, arrivals.identities[first:end]):
                claims = claims_in(head.bundle)
                for identity in filter(claims.__contains__, arrivals.identities[first:end]):
                    found.append((layout.record_start(self._partition, key) + identity, claims[identity]))
        return found + look_up(self._store, wanted)

    def apply(self, changes: Changes, largest: int) -> list[bytes]:
        """Gives the classes whose entities are too large to publish."""
        form, classes, batch = self._heads.form, self._classes, changes.live.batch
        for record in changes.replaced:
            form.remove(classes[record.key], record)
        form.add(map(classes.__getitem__, batch.keys), batch)
        if not self._publish:
            return []
        if self._with_records:
            self._members = self._members_after(changes)
        refresh, members, repairs = self._heads.refresh, self._members, self._repairs
        oversized = []
        for key in changes.classes:
            repair, message, is_news = refresh(key, classes[key], members.get(key, ()))
            if repair and message:
                repairs[key] = repair
                if len(message) + len(key) > largest:
                    oversized.append(key)
            if is_news:
                self._outputs.append((key, message))
        return oversized

    def add_to(self, work: Work, changes: Changes) -> None:
        work.outputs += self._outputs
        ledger = work.ledgers[self._partition]
        before, after = list(self.sizes.values()), list(self._records())
        ledger.records += sum(after) - sum(before)
        ledger.classes += before.count(0) - after.count(0)
        Filing(self._heads, self._partition, work).file(self._classes, changes)
        if self._repairs:
            count_outcomes(work, list(self._repairs.values()))
            count_changed_cells(work, self._heads.repairer.spec, changes.live.batch, self._repairs, self._members)

    def _records(self) -> Iterator[int]:
        return map(self._heads.form.records, map(attrgetter("tally"), self._classes.values()))

    def _members_after(self, changes: Changes) -> dict[bytes, list[Record]]:
        changed: defaultdict[bytes, dict[bytes, Record]] = defaultdict(dict)
        for store_key, record in zip(changes.live.store_keys(self._partition), changes.live.batch.records):
            changed[record.key][store_key] = record
        for store_key, arrival in changes.deletions.items():
            changed[arrival.record.key][store_key] = arrival.record
        return {key: records_of(self._classes[key], records) for key, records in changed.items()}
