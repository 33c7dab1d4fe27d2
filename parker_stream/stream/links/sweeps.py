"""Sweeps under links. Each first passes over a partition's names, where records are cut, expired and erased."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from msgspec.structs import replace

from parker_stream.records.links import Link, name_parts, namesakes, with_suffix
from parker_stream.records.overrides import attached_record
from parker_stream.spec.values.spelling import UnreadableError
from parker_stream.spec.values.times import read_moment, to_microseconds
from parker_stream.stream.batch.sweeps import Sweeper
from parker_stream.stream.batch.work import Work
from parker_stream.stream.links.directory import Directory, LoadedName
from parker_stream.stream.links.packs import LinkChange, Move, link_packs
from parker_stream.stream.links.placing import Pending, Placer
from parker_stream.stream.state.classes import StoredClass
from parker_stream.stream.state.cuts import Cuts
from parker_stream.stream.state.layout import Ledger
from parker_stream.stream.state.named import load_named, named_after

_SLICE_NAMES = 2_000
_NAMES_AT_ONCE = 100  # a record's size is not known until it has been fetched
_SLICE_BYTES = 8 << 20


class LinkedSweeper(Sweeper):
    """A Sweeper that changes records only under their names, and leaves it to moves to change the classes.

    `as_usual` are the arguments of a Sweeper.
    """

    def __init__(self, directory: Directory, placer: Placer, *as_usual: Any) -> None:
        super().__init__(*as_usual)
        self._directory = directory
        self._placer = placer

    def slice(self, partition: int, committed: Ledger, work: Work, scale: float = 1) -> Counter[str]:
        """Add the next slice of names to the work and route its moves, or of classes once the names are done."""
        if committed.names_after is None:
            return super().slice(partition, committed, work, scale)
        moves = self._slice_of_names(partition, committed, work, scale)
        self._placer.route(moves, work.ledgers[partition], work)
        return Counter()

    def replay_names(self, partition: int, ledgers: Mapping[int, Ledger], work: Work, scale: float) -> None:
        """Add the next slice of a partition's names to a replay's work, with its moves applied but nothing repaired."""
        pending: Pending = {}
        self._placer.take(
            self._slice_of_names(partition, ledgers[partition], work, scale), ledgers[partition], ledgers, pending
        )
        self._placer.apply(pending, ledgers, work, publish=False, allowance=None)

    def repair(self, partition: int, keys: Sequence[bytes], work: Work) -> int:
        """Repair classes as a Sweeper does. A record that has an override is sent to its class again instead."""
        entities = [key for key in keys if not attached_record(key)]
        done = super().repair(partition, entities, work)
        keys = keys[: keys.index(entities[done])] if done < len(entities) else keys
        ledger, moves = work.ledgers[partition], []
        for entry in self._directory.load(partition, ledger, list(filter(None, map(attached_record, keys)))):
            entry.must_be_sent = True
            moves += self._directory.settle(partition, entry, work, publish=True, is_changed=False)
        self._placer.route(moves, ledger, work)
        return len(keys)

    def without_records(self, partition: int, ledger: Ledger, keys: Sequence[bytes]) -> list[bytes]:
        """Return the keys whose classes have no stored record, or whose named record is gone."""
        by_name = {name: key for key in keys if (name := attached_record(key))}
        gone = [
            by_name[each.name]
            for each in self._directory.load(partition, ledger, list(by_name))
            if not _has_record(each)
        ]
        return gone + super().without_records(partition, ledger, [key for key in keys if not attached_record(key)])

    def _slice_of_names(self, partition: int, committed: Ledger, work: Work, scale: float) -> list[Move]:
        ledger, directory = self._under_way(partition, committed, work), self._directory
        cuts, moves, names, size = Cuts(ledger), [], 0, 0
        while ledger.names_after is not None and names < scale * _SLICE_NAMES and size < _SLICE_BYTES:
            named = named_after(directory.store, partition, ledger.names_after, _NAMES_AT_ONCE)
            names, size = names + len(named), size + sum(len(each.entry) for each in named.values())
            entries = directory.entries(ledger, list(named.items()))
            removals = self._removals({each.name: each.record for each in entries if each.record}, ledger, cuts, work)
            for entry in entries:
                if is_changed := entry.name in removals:
                    directory.set_record(entry, removals[entry.name], ledger)
                    entry.must_be_sent = True
                is_changed |= self._erase_links(entry, ledger, work)
                moves += directory.settle(partition, entry, work, publish=True, is_changed=is_changed)
            ledger.names_after = max(named) if len(named) == _NAMES_AT_ONCE else None
        if ledger.names_after is None and ledger.sweep in ("cut", "expire"):
            ledger.end_sweep()
        return moves

    def _erase_links(self, entry: LoadedName, ledger: Ledger, work: Work) -> bool:
        """In an erase sweep, clear the links of a name that has long had no record. Tell whether anything changed.

        An old pin also loses its predecessors, whose keys may spell the id of a record that has been erased since.
        """
        if not self._erasure or ledger.sweep != "erase":
            return False
        named, before = entry.named, ledger.erased_at - self._erasure.markers
        if named.unread_writes:
            if named.changed_at >= before:
                return False
            named.unread_writes = []  # compaction has dropped them, for a later link
            return True
        if named.pin and named.pin.replaced:
            is_recent = before <= _milliseconds(named.pin.time) <= ledger.erased_at + self._erasure.markers
            if not is_recent:
                self._directory.rewrite_link(entry, True, replace(named.pin, replaced=()), work)
                return True
        if entry.record or not (named.link or named.pin) or named.changed_at >= before:
            return False
        for is_pin, link in ((False, named.link), (True, named.pin)):
            if link:
                self._directory.rewrite_link(entry, is_pin, None, work)
        return True

    def _visit(self, partition: int, stored: StoredClass, cuts: Cuts, work: Work) -> None:
        """In an erase sweep, have a class's records linked to a new key if its own spells an erased record's id.

        A class that is younger than a deletion marker is left alone, since that record may be still to come.
        """
        ledger, records = work.ledgers[partition], stored.records.values()
        if not self._erasure or ledger.sweep != "erase":
            return
        is_named = b":" in stored.key and name_parts(stored.key)[0] in ledger.sources
        is_old = any((each.applied or 0) < ledger.erased_at - self._erasure.markers for each in records)
        if not (is_named and is_old):
            return
        if all(each.is_unused for each in load_named(self._directory.store, partition, namesakes(stored.key))):
            names = sorted(record.name for record in records)
            # Whether the plain name is taken is known only to its own partition, so the time serves as a suffix.
            link = Link(with_suffix(names[0], ledger.erased_at // 1000).decode())
            change = LinkChange(False, link, in_place_of=stored.key.decode())
            work.packs += link_packs([(name, change) for name in names], ledger.partitions)


def _has_record(entry: LoadedName) -> bool:
    return entry.record is not None and entry.record.raw is not None


def _milliseconds(time: str | None) -> int:
    try:
        return to_microseconds(read_moment(time)) // 1000 if time else 0
    except UnreadableError:
        return 0
