"""Under links, what is stored under a record's name: the record, its links, and where it was last placed."""

from collections.abc import Iterable, Sequence

import msgspec

from parker_stream.records.links import Link
from parker_stream.records.reader import RecordReader
from parker_stream.records.record import Record
from parker_stream.stream.state import layout
from parker_stream.stream.state.classes import Writes
from parker_stream.stream.state.entries import read_entries
from parker_stream.stream.state.layout import AFTER_SOURCE, FORMAT_BYTE, NAMED, Ledger
from parker_stream.stream.state.store import Store

NO_ENTRY = msgspec.Raw(b"null")


class Named(msgspec.Struct, array_like=True, omit_defaults=True, gc=False):
    """Holds what is stored under a record's name: the record, its link and pin, and where it was last placed."""

    entry: msgspec.Raw = NO_ENTRY  # of its record or deletion marker
    link: Link | None = None
    pin: Link | None = None
    placed: str | None = None  # the key of the class that the record was last sent to
    listed: int = 0  # a hash of the members topic that lists it there, or 0
    changed_at: int = 0  # under `erase_within`, when a record or a link last arrived
    # Its links' message keys that are not spelled as ours, each after whether it is a pin's.
    spellings: list[tuple[bool, str]] = []
    placed_at: int = 0  # under `erase_within`, when the record joined that class
    # What the daemon has written to the links topic and not yet read back, each after whether it is a pin.
    unread_writes: list[tuple[bool, Link | None]] = []

    @property
    def is_unused(self) -> bool:
        """Whether it has no record, deletion marker, link, pin or placement."""
        return self.entry == NO_ENTRY and not (self.link or self.pin or self.placed)

    def link_of(self, is_pin: bool) -> Link | None:
        return self.pin if is_pin else self.link

    def set_link(self, is_pin: bool, link: Link | None) -> None:
        if is_pin:
            self.pin = link
        else:
            self.link = link


_decode = msgspec.json.Decoder(Named).decode


def parse_named(value: bytes | None) -> Named:
    return _decode(value[1:]) if value else Named()


def named_start(partition: int) -> bytes:
    """Return what precedes a record's name in the store."""
    return layout.prefix(partition) + NAMED


def identity_of_name(name: bytes) -> bytes:
    """Return the identity that a named record has in its class."""
    return name.replace(b":", AFTER_SOURCE, 1)


def load_named(store: Store, partition: int, names: Iterable[bytes]) -> list[Named]:
    """Return what is stored under each name, which is empty for an unknown one."""
    start = named_start(partition)
    return list(map(parse_named, store.get([start + name for name in names])))


def named_after(store: Store, partition: int, after: bytes, most: int) -> dict[bytes, Named]:
    """Return what is stored under the names that follow one, in order."""
    start = named_start(partition)
    return {key[len(start) :]: parse_named(value) for key, value in store.scan([start], start + after, most)[0]}


def records_of(reader: RecordReader, ledger: Ledger, named: Sequence[tuple[bytes, Named]]) -> dict[bytes, Record]:
    """Return the records and deletion markers that are stored under some names, by name."""
    entries = [(name, identity_of_name(name), bytes(each.entry)) for name, each in named if each.entry != NO_ENTRY]
    return {record.key: record for record in read_entries(reader, ledger, entries)}


def save_named(partition: int, name: bytes, named: Named, writes: Writes) -> None:
    """Add a name's stored value to the writes, or its deletion if there is nothing left to keep."""
    value = None if named.is_unused and not named.unread_writes else FORMAT_BYTE + layout.to_json(named)
    writes.changelog.append((partition, NAMED + name, value))
    writes.store.append((named_start(partition) + name, value))
