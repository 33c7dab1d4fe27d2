"""Reading a partition's classes from the store, and turning changed ones into writes.

A message and a store entry cost far more than their bytes. So a small class keeps its records in a bundle, inside the
class's own entry, which is rewritten whole. Each change earns the class some bytes of credit, and each rewrite spends
them. A class that runs out is spread: each of its records gets an entry of its own, for good.

In the store, a larger class's entry also holds its tally, so that an arrival needs none of the other records. The tally
is derived data: one that a restore left out, or that another spec stamped, is worked out again from the records. A
class of a few small records needs none, since voting on them again is quicker than keeping one.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from hashlib import blake2b
from itertools import repeat
from typing import Any

import msgspec

from parker_stream.engine.repair import Repairer
from parker_stream.records.reader import RecordReader
from parker_stream.records.record import Record, live
from parker_stream.stream.state import layout
from parker_stream.stream.state.entries import decode_entries, entry_of, read_entries
from parker_stream.stream.state.layout import AFTER_KEY, DIGEST_BYTES, FORMAT_BYTE, HEAD, NOTHING_PUBLISHED, Ledger
from parker_stream.stream.state.store import Entry, Store

_MOST_CREDIT = 2**16 - 1  # it is stored in two bytes
_CREDIT_PER_CHANGE = 1 << 10
MOST_UNTALLIED = 8  # records, deletions included
_BYTES_AT_ONCE = 2 << 20
_CLASSES_AT_ONCE = 32  # a class's size is not known until it has been fetched


class StoredClass(msgspec.Struct, gc=False):
    """One class in memory, as `Classes.load` read it, with any changes that are yet to be saved."""

    key: bytes
    digest: bytes = NOTHING_PUBLISHED  # of its entity's last message
    tally: Any = None  # in the spec's TallyForm. A class without one has all its `records`
    bundle: bytes = b""  # each identity and its entry, behind AFTER_KEY; empty once the class is spread
    spread: int | None = None  # how many entries it has in that case, deletions included
    credit: int = 0
    size: int = 0  # how many live records it has
    records: dict[bytes, Record] = {}  # by identity: those that have been read
    changed: dict[bytes, bytes | None] = {}  # entries that are yet to be saved; None removes one
    growth: list[tuple[str, int]] = []  # a source with 1 or -1, for each record that those add or remove


_Found = tuple[StoredClass, bytes, bytes]
"""A class, with the identity and the entry of one of its records."""


@dataclass
class Writes:
    """The changelog messages and store entries that one transaction will write. A value of None deletes."""

    changelog: list[tuple[int, bytes, bytes | None]] = field(default_factory=list)  # partition, key and value
    store: list[Entry] = field(default_factory=list)


class Classes:
    """Loads classes from the store (`load`), changes them in memory (`put`), and turns them into Writes (`save`).

    It never writes to the store itself, so an aborted transaction leaves nothing behind. For the same reason, `load`
    does not see what was saved until that has been committed.
    """

    def __init__(self, store: Store, reader: RecordReader, repairer: Repairer) -> None:
        self._store = store
        self._reader = reader
        self._form = repairer.form
        self._always_tallies = repairer.typed is None or repairer.form.recurs
        made_by = f"{repairer.fingerprint} {repairer.form.name} {HEAD.format} {layout.FORMAT}"
        self._stamp = blake2b(made_by.encode(), digest_size=8).digest()

    def keys_after(self, partition: int, key: bytes, most: int) -> list[bytes]:
        """Return the keys of up to `most` classes that follow a key, in order."""
        keys: list[bytes] = []
        while some := class_entries(self._store, partition, key, min(_CLASSES_AT_ONCE, most - len(keys))):
            keys += [found for found, _ in some]
            key = keys[-1]
        return keys

    def load(
        self, partition: int, ledger: Ledger, wanted: Mapping[bytes, Collection[bytes] | None]
    ) -> Iterator[StoredClass]:
        """Yield the classes with these keys, each with its records of the given identities, or with all for None.

        Many records are far quicker to read at once. So classes are read in groups, of a bounded number of bytes.

        A key that is not stored yields an empty class. Every class comes with its size, and with the tally of all its
        records or else with all of those.
        """
        group: list[StoredClass] = []
        entries: list[_Found] = []
        size = 0
        for (key, identities), value in zip(wanted.items(), self._values(partition, list(wanted))):
            if value is None:
                group.append(StoredClass(key, tally=self._form.empty() if self._always_tallies else None))
                continue
            stored, tally = parse_class(key, value)
            is_tallied = value.startswith(self._stamp, DIGEST_BYTES)
            if is_tallied:
                stored.tally = self._form.loads(tally)
            if not is_tallied or identities is None or stored.spread or _holds_any(stored.bundle, identities):
                found = _entries_of(self._store, partition, stored, identities if is_tallied else None)
                entries += found
                if stored.spread is not None:
                    size += sum(len(entry) for _, _, entry in found)
            group.append(stored)
            size += len(value)
            if size >= _BYTES_AT_ONCE:
                yield from self._with_records(group, entries, ledger)
                group, entries, size = [], [], 0
        yield from self._with_records(group, entries, ledger)

    def load_small(self, partition: int, ledger: Ledger, keys: Sequence[bytes], most_bytes: int) -> list[StoredClass]:
        """Return those of the classes that are new or have only a few small records, with all of those records.

        The records have no `values` yet. The classes have no tally, and `size` is not set.
        """
        classes: list[StoredClass] = []
        found: list[tuple[bytes, bytes, bytes]] = []
        for key, value in zip(keys, self._values(partition, keys)):
            if value is None:
                classes.append(StoredClass(key))
                continue
            stored, _ = parse_class(key, value)
            if (
                len(value) > most_bytes
                or not 0 < (stored.spread or stored.bundle.count(AFTER_KEY) // 2) <= MOST_UNTALLIED
            ):
                continue
            entries = _unbundled(stored.bundle) or _spread_entries(self._store, partition, stored, None)
            if stored.bundle or sum(map(len, entries.values())) <= most_bytes:
                classes.append(stored)
                found += zip(repeat(key), entries, entries.values())
        by_key = {each.key: each.records for each in classes}
        for (key, identity, _), record in zip(found, decode_entries(self._reader, ledger, found)):
            by_key[key][identity] = record
        return classes

    def _values(self, partition: int, keys: Sequence[bytes]) -> Iterator[bytes | None]:
        start = layout.class_start(partition)
        for first in range(0, len(keys), _CLASSES_AT_ONCE):
            yield from self._store.get([start + key for key in keys[first : first + _CLASSES_AT_ONCE]])

    def _with_records(self, group: list[StoredClass], entries: Sequence[_Found], ledger: Ledger) -> list[StoredClass]:
        _fill_in(self._reader, ledger, entries)
        for stored in group:
            if stored.bundle or stored.spread is not None:  # a new class has nothing to measure
                self._measure(stored)
        return group

    def _measure(self, stored: StoredClass) -> None:
        """Set a class's size, and give it a tally if it lacks one that it should have."""
        if stored.tally is None:
            records = live(stored.records.values()) if stored.records else ()
            stored.size = len(records)
            if self._always_tallies or stored.spread is not None or len(stored.records) > MOST_UNTALLIED:
                stored.tally = self._form.add(self._form.empty(), records)
        else:
            stored.size = self._form.records(stored.tally)

    def put(self, stored: StoredClass, ledger: Ledger, records: Mapping[bytes, Record | None]) -> None:
        """Set the records of these identities, which must have been loaded. None removes one without a trace.

        It updates the class's `records`, `size`, `tally`, `changed` and `growth`, in memory only.
        """
        layout_number, held = len(ledger.layouts) - 1, stored.records
        before = len(held)
        if stored.tally is not None:
            if before:
                stored.tally = self._form.remove(stored.tally, live(map(held.get, records)))
            stored.tally = self._form.add(stored.tally, live(records.values()))
        for identity, record in records.items():
            if before and (old := held.get(identity)) and old.raw is not None:
                stored.growth.append((old.source, -1))
            entry = stored.changed[identity] = None if record is None else entry_of(record, layout_number)
            if record is None or entry is None:
                held.pop(identity, None)
            else:
                held[identity] = record
                if record.raw is not None:
                    stored.growth.append((record.source, 1))
        if stored.spread is not None:
            stored.spread += len(held) - before
        self._measure(stored)

    def save(self, partition: int, stored: StoredClass, writes: Writes, has_new_digest: bool = False) -> int:
        """Add a class whose digest is final to the writes, and return about how many bytes that adds.

        It updates the class's `credit`, and spreads the class if that runs out. With `has_new_digest`, the class goes
        to the changelog even if no record changed.
        """
        bundle = b""
        if stored.spread is None:
            # New records are only added, so the others need not be taken out and put back.
            parts, entries = [stored.bundle], stored.changed
            if stored.bundle and _holds_any(stored.bundle, entries):
                parts, entries = [b""], _unbundled(stored.bundle) | entries
            for identity, entry in entries.items():
                if entry is not None:
                    parts += identity, entry
            bundle, is_logged = AFTER_KEY.join(parts), has_new_digest or bool(stored.changed)
            if stored.changed:
                stored.credit = credit_after(stored.credit, len(bundle), len(stored.changed))
            if stored.credit < 0:
                _write_own_entries(partition, stored, _unbundled(bundle), writes)
                bundle, is_logged, stored.spread, stored.credit = (
                    b"",
                    bool(stored.bundle),
                    bundle.count(AFTER_KEY) // 2,
                    0,
                )
        else:
            _write_own_entries(partition, stored, stored.changed, writes)
            # Those carry the digest, but for a removed one, which compaction drops.
            is_logged = None in stored.changed.values() or (has_new_digest and not stored.changed)
        logged = local = None
        if bundle or stored.spread:
            logged = FORMAT_BYTE + stored.digest + bundle
            stamp, tally = (b"", b"") if stored.tally is None else (self._stamp, self._form.dumps(stored.tally))
            local = HEAD.pack(stored.digest, stamp, stored.spread or -len(bundle), stored.credit) + bundle + tally
        if is_logged or logged is None:
            writes.changelog.append((partition, layout.CLASS + stored.key, logged))
        writes.store.append((layout.class_start(partition) + stored.key, local))
        if bundle:
            return len(local or b"") + len(bundle)
        return len(local or b"") + sum(len(entry) for entry in stored.changed.values() if entry)


def credit_after(credit: int, bundle_bytes: int, changes: int) -> int:
    """Return a class's credit after it has earned some for its changes and paid for rewriting its bundle."""
    return min(credit + changes * _CREDIT_PER_CHANGE, _MOST_CREDIT) - bundle_bytes


def class_entries(store: Store, partition: int, after: bytes, most: int) -> list[tuple[bytes, bytes]]:
    """Return the keys and stored values of the classes that follow a key."""
    start = layout.class_start(partition)
    return [(key[len(start) :], value) for key, value in store.scan([start], start + after, most)[0]]


def parse_class(key: bytes, value: bytes) -> tuple[StoredClass, bytes]:
    """Parse a class's value from the store, and return the class without its records, and its tally's bytes."""
    if len(value) == DIGEST_BYTES:  # spread and restored, so its entries are counted when they are read
        return StoredClass(key, value, spread=0), b""
    digest, _, size, credit = HEAD.unpack_from(value)
    end = HEAD.size - min(0, size)
    return StoredClass(key, digest, None, value[HEAD.size : end], size if size > 0 else None, credit), value[end:]


def read_records(
    store: Store,
    reader: RecordReader,
    partition: int,
    ledger: Ledger,
    wanted: Sequence[tuple[StoredClass, Collection[bytes] | None]],
) -> None:
    """Fill in each class's records of the given identities, or all for None. Many at once are far quicker to read."""
    found = [each for stored, identities in wanted for each in _entries_of(store, partition, stored, identities)]
    _fill_in(reader, ledger, found)


def _entries_of(
    store: Store, partition: int, stored: StoredClass, identities: Collection[bytes] | None
) -> list[_Found]:
    entries = _unbundled(stored.bundle) or _spread_entries(store, partition, stored, identities)
    present = entries if identities is None else entries.keys() & identities
    return [(stored, identity, entries[identity]) for identity in present]


def _fill_in(reader: RecordReader, ledger: Ledger, found: Sequence[_Found]) -> None:
    records = read_entries(reader, ledger, [(stored.key, identity, entry) for stored, identity, entry in found])
    for (stored, identity, _), record in zip(found, records):
        stored.records[identity] = record


def _holds_any(bundle: bytes, identities: Iterable[bytes]) -> bool:
    for identity in identities:  # noqa: SIM110 (a generator would take twice as long)
        if AFTER_KEY + identity + AFTER_KEY in bundle:
            return True
    return False


def _unbundled(bundle: bytes) -> dict[bytes, bytes]:
    parts = bundle.split(AFTER_KEY)
    return dict(zip(parts[1::2], parts[2::2]))


def _spread_entries(
    store: Store, partition: int, stored: StoredClass, identities: Iterable[bytes] | None
) -> dict[bytes, bytes]:
    start = layout.record_start(partition, stored.key)
    found: Iterable[Entry]
    if identities is None:
        [found] = scanned = store.scan([start])
        stored.spread = len(scanned[0])
    else:
        keys = [start + identity for identity in identities]
        found = zip(keys, store.get(keys))
    return {key[len(start) :]: value[layout.HEADER_BYTES :] for key, value in found if value}


def _write_own_entries(
    partition: int, stored: StoredClass, entries: Mapping[bytes, bytes | None], writes: Writes
) -> None:
    start = layout.record_start(partition, stored.key)
    for identity, entry in entries.items():
        value = entry and FORMAT_BYTE + stored.digest + entry
        writes.changelog.append((partition, start[layout.PREFIX_BYTES :] + identity, value))
        writes.store.append((start + identity, value))
