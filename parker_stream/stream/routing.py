"""The stateless stage that brings each class's records to one partition of the internal topic.

A batch's records for one partition travel in packs, hundreds to a message, so the extra hop costs
far less than a message per record would.
"""

from bisect import bisect_right
from collections.abc import Iterator
from itertools import accumulate

import msgspec
from confluent_kafka import Message
from msgspec import Raw

from parker_stream.engine.records import RecordReader
from parker_stream.errors import StopError
from parker_stream.stream import layout
from parker_stream.stream.intake import Rows
from parker_stream.stream.members import by_key, members_of, placed, rows_of
from parker_stream.stream.work import Work

_PACK_BYTES = 256 << 10


class Pack(msgspec.Struct, array_like=True):
    fields: tuple[str, ...]
    keys: list[bytes]
    members: list[Raw]


_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(Pack).decode


class Router:
    """Sorts one batch's rows into packs."""

    def __init__(self, reader: RecordReader, partitions: int) -> None:
        self._reader = reader
        self._keys: list[list[bytes]] = [[] for _ in range(partitions)]
        self._members: list[list[Raw]] = [[] for _ in range(partitions)]

    def add(self, decoded: Rows, work: Work) -> None:
        keys, members = self._keys, self._members
        for partition, key, member in placed(self._reader, decoded, by_key(len(keys)), work):
            keys[partition].append(key)
            members[partition].append(member)

    def packs(self) -> Iterator[tuple[int, bytes]]:
        for partition, (keys, members) in enumerate(zip(self._keys, self._members)):
            sizes, start = list(accumulate(map(len, members), initial=0)), 0
            while start < len(members):
                end = max(start + 1, bisect_right(sizes, sizes[start] + _PACK_BYTES) - 1)
                pack = Pack(self._reader.spec.field_names, keys[start:end], members[start:end])
                yield partition, layout.FORMAT_BYTE + _encode(pack)
                start = end


def unpack(fields: tuple[str, ...], message: Message) -> Pack:
    """With its rows in the order of `fields`, whichever spec packed them."""
    value = message.value() or b"\0"
    try:
        pack = _decode(memoryview(value)[1:]) if value[0] == layout.FORMAT else None
    except msgspec.DecodeError:
        pack = None
    if pack is None or not 0 < len(pack.keys) == len(pack.members):
        raise foreign_message(message.topic() or "", message.partition() or 0, message.offset() or 0, value)
    if pack.fields != fields:
        decoded = rows_of(pack.members)
        decoded.rows = [list(map(dict(zip(pack.fields, row)).get, fields)) for row in decoded.rows]
        pack.members = members_of(decoded)
    return pack


def foreign_message(topic: str, partition: int, offset: int, value: bytes) -> StopError:
    """For a message in one of the daemon's own topics that it cannot read."""
    place = f"{topic} partition {partition} offset {offset}"
    if value and layout.FORMAT < value[0] < 32:
        return layout.newer_format(place, value[0])
    return StopError(f"{place} was not written by parker-stream. Keep other producers off it, and use a new app id.")
