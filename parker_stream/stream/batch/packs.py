"""Decoded rows for one partition, with their class keys and their messages, as one run of bytes.

It is what the internal topic carries, hundreds of records to a message. A row is decoded again only
when its class is due, and the messages only if one of them is asked for.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import compress, count
from operator import attrgetter
from typing import Any

import msgspec
from confluent_kafka import Message
from msgspec import Raw

from parker_stream.errors import StopError
from parker_stream.records.fields import Row
from parker_stream.records.record import Event
from parker_stream.stream.kafka.messages import Origin
from parker_stream.stream.state import layout

Member = tuple[bytes, Row, Origin, bool, Event | None]
"""A class key, a row, its message, whether it is a deletion, and what its change event adds."""

_MOST_BYTES = 256 << 10


class Pack(msgspec.Struct, array_like=True):
    fields: tuple[str, ...]
    keys: list[bytes]
    rows: list[Raw]  # each an array, or JSON where MessagePack cannot hold an integer
    timestamps: list[int]
    deletions: list[int]
    has_headers: bool
    messages: memoryview  # MessagePack within MessagePack, so that it is skipped at no cost
    events: dict[int, Event] = {}


_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(Pack).decode
_decode_origins = msgspec.msgpack.Decoder(list[Origin]).decode
_decode_rows = msgspec.msgpack.Decoder(list[tuple[Any, ...] | bytes]).decode
_from_json = msgspec.json.Decoder(tuple[Any, ...]).decode


def packed(fields: tuple[str, ...], members: Sequence[Member]) -> Iterator[bytes]:
    """One pack, or several where the records are wide."""
    keys, rows, origins, deleted, events = zip(*members)
    timestamps, has_headers = list(map(attrgetter("timestamp"), origins)), any(map(attrgetter("headers"), origins))
    by_row = {row: event for row, event in enumerate(events) if event} if any(events) else {}
    rest = timestamps, list(compress(count(), deleted)), has_headers, _encode(origins), by_row
    try:
        pack = _encode((fields, keys, rows, *rest))
    except OverflowError:
        pack = _encode((fields, keys, list(map(layout.to_json, rows)), *rest))
    if len(pack) <= _MOST_BYTES or len(members) == 1:
        yield layout.FORMAT_BYTE + pack
    else:
        yield from packed(fields, members[: len(members) // 2])
        yield from packed(fields, members[len(members) // 2 :])


def unpacked(value: bytes) -> Pack:
    return _decode(memoryview(value)[1:])


def packs_in(message: Message, fields: tuple[str, ...]) -> list[Pack]:
    """With their rows in the order of `fields`, whichever spec packed them."""
    value = message.value() or b"\0"
    try:
        pack = unpacked(value) if value[:1] in layout.READABLE_FORMATS else None
    except msgspec.DecodeError:
        pack = None
    if pack is None or not 0 < len(pack.keys) == len(pack.rows) == len(pack.timestamps):
        raise foreign_message(message.topic() or "", message.partition() or 0, message.offset() or 0, value)
    if pack.fields == fields:
        return [pack]
    rows = [list(map(dict(zip(pack.fields, row)).get, fields)) for row in _any_rows(_encode(pack.rows))]
    members = zip(
        pack.keys, rows, origins_in(pack), map(set(pack.deletions).__contains__, count()), map(pack.events.get, count())
    )
    return list(map(unpacked, packed(fields, list(members))))


def origins_in(pack: Pack) -> list[Origin]:
    return _decode_origins(pack.messages)


@cache
def row_decoder(usual_types: tuple[Any, ...]) -> Callable[[Sequence[Raw]], list[Any]]:
    """It is quickest while each field is of its usual type."""
    usual = msgspec.msgpack.Decoder(list[tuple[*usual_types]]).decode  # type: ignore[valid-type]

    def decode(rows: Sequence[Raw]) -> list[Any]:
        joined = _encode(rows)
        try:
            return usual(joined)
        except msgspec.ValidationError:
            return _any_rows(joined)

    return decode


def foreign_message(topic: str, partition: int, offset: int, value: bytes) -> StopError:
    """For a message in one of the daemon's own topics that it cannot read."""
    place = f"{topic} partition {partition} offset {offset}"
    if value and layout.FORMAT < value[0] < 32:
        return layout.newer_format(place, value[0])
    return StopError(f"{place} was not written by parker-stream. Keep other producers off it, and use a new app id.")


def _any_rows(joined: bytes) -> list[Row]:
    return [_from_json(row) if isinstance(row, bytes) else row for row in _decode_rows(joined)]
