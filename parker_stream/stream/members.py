"""A decoded row with its message, as one run of bytes.

Rows wait in this form until their class is due: it takes a fraction of the memory, and is what the
internal topic carries.
"""

import zlib
from collections.abc import Callable, Iterator, Sequence
from itertools import compress, count, repeat
from operator import attrgetter
from typing import Any

import msgspec
from msgspec import Raw

from parker_stream.engine.records import RecordReader
from parker_stream.errors import RecordError
from parker_stream.stream.intake import Rows
from parker_stream.stream.layout import to_json
from parker_stream.stream.origins import Origin
from parker_stream.stream.work import Work

Placing = Callable[[list[bytes], Sequence[Origin]], Iterator[int]]
"""Gives rows' partitions, from their class keys and their messages."""


class _Member(msgspec.Struct, array_like=True, gc=False):
    row: tuple[Any, ...] | bytes  # JSON where MessagePack cannot hold an integer
    origin: Origin
    is_deletion: bool


_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(_Member).decode
_from_json = msgspec.json.Decoder(tuple[Any, ...]).decode


def placed(reader: RecordReader, decoded: Rows, placing: Placing, work: Work) -> Iterator[tuple[int, bytes, Raw]]:
    """Each row's partition, class key and member. Those without a class are refused."""
    refused: dict[int, RecordError] = {}
    keys = reader.keys(decoded.rows, refused)
    # A later spec may name the flag differently.
    decoded.deletions.update(reader.flagged(decoded.rows, refused))
    work.refuse_rows(decoded.origins, refused)
    each = zip(placing(keys, decoded.origins), keys, members_of(decoded))
    return compress(each, (row not in refused for row in count())) if refused else each


def members_of(decoded: Rows) -> list[Raw]:
    def encoded(rows: Iterator[Any]) -> list[Raw]:
        deleted = map(decoded.deletions.__contains__, count()) if decoded.deletions else repeat(False)
        return list(map(Raw, map(_encode, zip(rows, decoded.origins, deleted))))

    try:
        return encoded(iter(decoded.rows))
    except OverflowError:
        return encoded(map(to_json, decoded.rows))


def rows_of(members: Sequence[Raw]) -> Rows:
    rows, origins, deleted = zip(*map(msgspec.structs.astuple, map(_decode, members)))
    if bytes in set(map(type, rows)):
        rows = tuple(_from_json(row) if type(row) is bytes else row for row in rows)
    return Rows(list(rows), list(origins), set(compress(count(), deleted)))


def as_sent(keys: list[bytes], origins: Sequence[Origin]) -> Iterator[int]:
    return map(attrgetter("partition"), origins)


def by_key(partitions: int) -> Placing:
    return lambda keys, _: map(partitions.__rmod__, map(zlib.crc32, keys))
