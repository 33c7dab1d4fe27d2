"""A pack: one message of the routed topic, which carries hundreds of arrivals to their partition."""

from collections.abc import Iterator, Sequence
from typing import Any

import msgspec

from parker_stream.records.record import Event
from parker_stream.stream.batch.arrivals import Arrival
from parker_stream.stream.kafka.messages import Message
from parker_stream.stream.state import layout

_MOST_ARRIVALS = 200
_MOST_BYTES = 256 << 10


class _Pack(msgspec.Struct, array_like=True):
    fields: tuple[str, ...]
    keys: list[bytes]
    rows: list[tuple[Any, ...] | bytes]  # JSON where MessagePack cannot hold an integer
    timestamps: list[int]
    deletions: list[int]
    has_headers: bool
    messages: memoryview  # MessagePack of its own
    events: dict[int, Event] = {}


_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(_Pack).decode
_decode_messages = msgspec.msgpack.Decoder(list[Message]).decode
_decode_row = msgspec.json.Decoder(tuple[Any, ...]).decode


def packs_of(arrivals: Sequence[Arrival], fields: tuple[str, ...]) -> Iterator[bytes]:
    """`fields` name the rows' values."""
    for start in range(0, len(arrivals), _MOST_ARRIVALS):
        yield from _within_size(arrivals[start : start + _MOST_ARRIVALS], fields)


def arrivals_in(message: Message, fields: tuple[str, ...]) -> list[Arrival]:
    """With their rows in the order of `fields`, whichever spec packed them."""
    value = message.value or b""
    try:
        pack = _decode(memoryview(value)[1:]) if value[:1] in layout.READABLE_FORMATS else None
        messages = _decode_messages(pack.messages) if pack else []
    except msgspec.DecodeError:
        pack = None
    if pack is None or not 0 < len(pack.keys) == len(pack.rows) == len(messages):
        raise layout.foreign_message(*message.position, value)
    rows = [_decode_row(row) if isinstance(row, bytes) else row for row in pack.rows]
    if pack.fields != fields:
        positions = [pack.fields.index(name) if name in pack.fields else None for name in fields]
        rows = [tuple([None if at is None else row[at] for at in positions]) for row in rows]
    arrivals = [Arrival(each, row, False, None, key) for each, row, key in zip(messages, rows, pack.keys)]
    for at in pack.deletions:
        arrivals[at].deleted = True
    for at, event in pack.events.items():
        arrivals[at].event = event
    return arrivals


def _within_size(arrivals: Sequence[Arrival], fields: tuple[str, ...]) -> Iterator[bytes]:
    messages: list[Message] = [each.message for each in arrivals]
    pack = _Pack(
        fields,
        keys=[each.key for each in arrivals],
        rows=[tuple(each.row) for each in arrivals],
        timestamps=[each.timestamp for each in messages],
        deletions=[at for at, each in enumerate(arrivals) if each.deleted],
        has_headers=any(each.headers for each in messages),
        messages=memoryview(_encode(messages)),
        events={at: each.event for at, each in enumerate(arrivals) if each.event},
    )
    try:
        data = _encode(pack)
    except OverflowError:
        pack.rows = [layout.to_json(row) for row in pack.rows]
        data = _encode(pack)
    if len(data) <= _MOST_BYTES or len(arrivals) == 1:
        yield layout.FORMAT_BYTE + data
    else:
        yield from _within_size(arrivals[: len(arrivals) // 2], fields)
        yield from _within_size(arrivals[len(arrivals) // 2 :], fields)
