"""What the routed topic carries under links, beside packs of arrivals: changes of links, and moves."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, Self

import msgspec
from msgspec.structs import replace

from parker_stream.records.links import Link
from parker_stream.records.record import Record
from parker_stream.spec.stream_settings import LINKED
from parker_stream.stream.batch.arrivals import partition_of
from parker_stream.stream.batch.packs import Routed, opened
from parker_stream.stream.state import layout
from parker_stream.stream.state.entries import entry_of

_PACK_ITEMS = 200
_PACK_BYTES = 100 << 10  # within the least limit that the routed topic may have


class LinkChange(msgspec.Struct, array_like=True, gc=False):
    """A link or a pin for a name, or None to clear it."""

    is_pin: bool
    link: Link | None
    spelling: str | None = None  # of its message key, unless that is as we would write it
    in_place_of: str | None = None  # if set, this is no message: erasure renames this key, in the link and in the pin


class Move(NamedTuple):
    """A record joins a class, or is updated there. Without `record`, it leaves."""

    key: bytes
    identity: bytes
    record: Record | None


class LinkPack(msgspec.Struct, tag="links"):
    """Changes of links for one partition, each for the name in `keys`."""

    keys: list[bytes]
    items: list[LinkChange]

    def part(self, start: int, end: int) -> Self:
        return replace(self, keys=self.keys[start:end], items=self.items[start:end])


class MovePack(msgspec.Struct, tag="moves"):
    """Moves for one partition, each an identity and its entry or None, for the class in `keys`."""

    keys: list[bytes]
    items: list[tuple[bytes, bytes | None]]
    fields: list[str]  # what the entries' values are
    overrides_offset: int  # the sender had read this far, so the classes must have too

    def part(self, start: int, end: int) -> Self:
        return replace(self, keys=self.keys[start:end], items=self.items[start:end])


_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(LinkPack | MovePack).decode
_STARTS_OF_MAPS = range(0x80, 0x90)  # a pack of arrivals is an array


def opened_under_links(value: bytes | None, position: tuple[str, int, int]) -> Routed:
    """Decode a message of the routed topic. Raises StopError, which names the `position`, if it is no pack."""
    if not value or len(value) < 2 or value[1] not in _STARTS_OF_MAPS or value[:1] not in layout.READABLE_FORMATS:
        return opened(value, position)
    try:
        pack: Routed = _decode(value[1:])
    except msgspec.DecodeError:
        raise layout.foreign_message(*position, value) from None
    return pack


def link_packs(changes: Iterable[tuple[bytes, LinkChange]], partitions: int) -> list[tuple[int, bytes]]:
    """Encode changes of links, each after its name, as packs, each after its partition."""
    packs: dict[int, LinkPack] = defaultdict(lambda: LinkPack([], []))
    for name, change in changes:
        pack = packs[partition_of(name, partitions, LINKED)]
        pack.keys.append(name)
        pack.items.append(change)
    return [(partition, data) for partition, pack in packs.items() for data in _encoded(pack)]


def move_packs(
    moves: Iterable[Move], fields: Sequence[str], overrides_offset: int, partitions: int
) -> list[tuple[int, bytes]]:
    """Encode moves whose records' values are those of `fields` as packs, each after its partition."""
    packs: dict[int, MovePack] = defaultdict(lambda: MovePack([], [], list(fields), overrides_offset))
    for key, identity, record in moves:
        pack = packs[partition_of(key, partitions, LINKED)]
        pack.keys.append(key)
        pack.items.append((identity, entry_of(record, 0) if record else None))
    return [(partition, data) for partition, pack in packs.items() for data in _encoded(pack)]


def _encoded(pack: LinkPack | MovePack) -> Iterator[bytes]:
    size = len(pack.keys)
    if size > _PACK_ITEMS:
        for start in range(0, size, _PACK_ITEMS):
            yield from _encoded(pack.part(start, start + _PACK_ITEMS))
    elif len(data := _encode(pack)) > _PACK_BYTES and size > 1:
        yield from _encoded(pack.part(0, size // 2))
        yield from _encoded(pack.part(size // 2, size))
    else:
        yield layout.FORMAT_BYTE + data
