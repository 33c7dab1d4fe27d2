"""The classes' side of links: they take in and give up records as the moves say, and refuse none."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from copy import copy

from parker_stream.records.reader import RecordReader
from parker_stream.records.record import Record
from parker_stream.spec.stream_settings import LINKED
from parker_stream.stream.batch.arrivals import partition_of
from parker_stream.stream.batch.counting import count_repairs
from parker_stream.stream.batch.publishing import Publisher
from parker_stream.stream.batch.work import Work
from parker_stream.stream.batch.workload import BatchAllowance, Workload
from parker_stream.stream.links.packs import Move, MovePack, move_packs, opened_under_links
from parker_stream.stream.state.classes import Classes
from parker_stream.stream.state.entries import read_entries
from parker_stream.stream.state.layout import Ledger
from parker_stream.stream.state.ledgers import Deployment
from parker_stream.stream.state.override_topic import OverrideTopic

Pending = dict[bytes, dict[bytes, Record | None]]
"""By class key and identity, the last move of each record."""
_COUNTED_AT_ONCE = 200  # entities; each keeps its records in memory until it has been counted


class Placer:
    """Sends moves through the routed topic (`route`), or gathers them (`take`) and applies them here (`apply`)."""

    def __init__(
        self,
        classes: Classes,
        publisher: Publisher,
        reader: RecordReader,
        deployment: Deployment,
        overrides: OverrideTopic | None,
    ) -> None:
        self._classes = classes
        self._publisher = publisher
        self._reader = reader
        self._overrides = overrides
        self._partitions = deployment.topology.partitions
        self._most_records = deployment.settings.max_class_size

    def route(self, moves: Iterable[Move], sender: Ledger, work: Work) -> None:
        """Add a partition's moves to the work as packs."""
        work.packs += self._packs(moves, sender)

    def take_pack(self, pack: MovePack, ledger: Ledger, pending: Pending) -> None:
        """Add the moves of a pack for the ledger's partition to `pending`. It may block to read overrides."""
        if self._overrides and self._overrides.offset < pack.overrides_offset:
            self._overrides.refresh(min(pack.overrides_offset, self._overrides.end()))
        joining = [(key, identity, entry) for key, (identity, entry) in zip(pack.keys, pack.items) if entry]
        records = iter(read_entries(self._reader, ledger, joining, [pack.fields]))
        for key, (identity, entry) in zip(pack.keys, pack.items):
            pending.setdefault(key, {})[identity] = next(records) if entry else None

    def take(self, moves: Sequence[Move], sender: Ledger, ledgers: Mapping[int, Ledger], pending: Pending) -> None:
        """Add a partition's moves to `pending`. No earlier move may be on its way through the routed topic."""
        if sender.removed or any(each.removed for each in ledgers.values()):  # the partitions may store other fields
            for partition, value in self._packs(moves, sender):
                pack = opened_under_links(value, ("", partition, -1))
                assert isinstance(pack, MovePack)
                self.take_pack(pack, ledgers[partition], pending)
            return
        for key, identity, record in moves:
            pending.setdefault(key, {})[identity] = record

    def apply(
        self,
        pending: Pending,
        ledgers: Mapping[int, Ledger],
        work: Work,
        publish: bool,
        allowance: BatchAllowance | None,
    ) -> None:
        """Apply the pending moves to their classes, and add the writes, the ledgers and any entities to the work.

        It empties `pending`, and replaces `work.workload`. Without `publish`, classes are not repaired. It refuses no
        move, but notes in `work.overfull` each class that grows past the limit. Raises OverloadError if the work
        outgrows the allowance.
        """
        by_partition = defaultdict(list)
        for key in sorted(pending):
            by_partition[partition_of(key, self._partitions, LINKED)].append(key)
        work.workload = Workload(planned=sum(map(len, pending.values())))
        spec, repaired = self._reader.spec, []
        for partition, keys in by_partition.items():
            ledger = work.ledgers.setdefault(partition, copy(ledgers[partition]))
            for stored in self._classes.load(
                partition, ledger, {key: None if publish else pending[key] for key in keys}
            ):
                moves, before, size = pending.pop(stored.key), stored.size, 0
                self._classes.put(stored, ledger, moves)
                ledger.resize(stored.key, before, stored.size, ())
                if stored.size > max(before, self._most_records):
                    work.overfull[stored.key] = stored.size
                if publish:
                    message = self._publisher.fuse(stored)
                    self._publisher.publish(stored, message, ledger, work)
                    repaired.append((message, filter(None, moves.values())))
                    size = message.size
                work.workload.add(stored.key, len(moves), size + self._classes.save(partition, stored, work.writes))
                if allowance:
                    allowance.require_on_course(work.workload)
                if len(repaired) >= _COUNTED_AT_ONCE:
                    count_repairs(work, spec, repaired)
                    repaired = []
        count_repairs(work, spec, repaired)

    def _packs(self, moves: Iterable[Move], sender: Ledger) -> list[tuple[int, bytes]]:
        fields = [*self._reader.spec.attribute_names, *sender.removed]
        return move_packs(moves, fields, self._overrides.offset if self._overrides else 0, self._partitions)
