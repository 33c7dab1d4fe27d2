"""A pack: hundreds of arrivals for one partition, as one run of bytes. It is what the routed topic carries."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import msgspec
from msgspec import Raw

from parker_stream.records.record import Event
from parker_stream.stream.batch.arrivals import Arrival
from parker_stream.stream.state import layout

_PACK_ARRIVALS = 200
_PACK_BYTES = 256 << 10
_SLICE_ARRIVALS = 400


class Pack(msgspec.Struct, array_like=True):
    fields: tuple[str, ...]
    keys: list[bytes]
    rows: list[Raw]  # each an array, or JSON where MessagePack cannot hold an integer
    timestamps: list[int]
    deletions: list[int]
    has_headers: bool
    messages: memoryview  # an array in MessagePack of its own
    events: dict[int, Event] = {}


_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(Pack).decode
_split = msgspec.msgpack.Decoder(list[Raw]).decode
_decode_rows = msgspec.msgpack.Decoder(list[tuple[Any, ...] | bytes]).decode
_decode_json_row = msgspec.json.Decoder(tuple[Any, ...]).decode


def packs_of(placed: Iterable[Sequence[Arrival]], fields: tuple[str, ...]) -> list[tuple[int, bytes]]:
    """Each pack beside its partition, within which arrivals keep their order. `fields` name a row's values."""
    packs = []
    waiting: dict[int, list[Arrival]] = defaultdict(list)
    for arrivals in placed:
        for arrival in arrivals:
            waiting[arrival.partition].append(arrival)
        for partition in [at for at, some in waiting.items() if len(some) >= _PACK_ARRIVALS]:
            packs += [(partition, pack) for pack in _packed(waiting.pop(partition), fields)]
    return packs + [(partition, pack) for partition, some in waiting.items() for pack in _packed(some, fields)]


def opened(value: bytes | None, position: tuple[str, int, int], fields: tuple[str, ...]) -> Pack:
    """With its rows in the order of `fields`, whichever spec packed them. `position` is for the error."""
    try:
        pack = _decode(memoryview(value)[1:]) if value and value[:1] in layout.READABLE_FORMATS else None
    except msgspec.DecodeError:
        pack = None
    if pack is None or not 0 < len(pack.keys) == len(pack.rows) == len(pack.timestamps):
        raise layout.foreign_message(*position, value or b"")
    if pack.fields != fields:
        by_name = [dict(zip(pack.fields, row)) for row in _rows(pack.rows)]
        pack.rows = [Raw(_encode(layout.to_json([row.get(name) for name in fields]))) for row in by_name]
    return pack


def slices_of(packs: Iterable[Pack]) -> Iterator[list[Arrival]]:
    """Whole classes in key order, each in its order of arrival."""
    by_key: dict[bytes, list[int]] = defaultdict(list)  # an arrival goes by its position in these lists
    keys: list[bytes] = []
    rows: list[Raw] = []
    messages: list[Raw] = []
    timestamps: list[int | None] = []
    deletions: set[int] = set()
    events: dict[int, Event] = {}
    for pack in packs:
        deletions.update(len(keys) + at for at in pack.deletions)
        events.update((len(keys) + at, event) for at, event in pack.events.items())
        keys += pack.keys
        rows += pack.rows
        messages += _split(pack.messages)
        timestamps += [None] * len(pack.keys) if pack.has_headers else pack.timestamps
    for position, key in enumerate(keys):
        by_key[key].append(position)

    def arrivals_at(positions: list[int]) -> list[Arrival]:
        return [
            Arrival(messages[at], row, at in deletions, events.get(at), keys[at], timestamps[at])
            for at, row in zip(positions, _rows([rows[at] for at in positions]))
        ]

    positions: list[int] = []
    for key in sorted(by_key):
        positions += by_key[key]
        if len(positions) >= _SLICE_ARRIVALS:
            yield arrivals_at(positions)
            positions = []
    if positions:
        yield arrivals_at(positions)


def _rows(packed: Sequence[Raw]) -> list[tuple[Any, ...]]:
    return [_decode_json_row(row) if isinstance(row, bytes) else row for row in _decode_rows(_encode(packed))]


def _packed(arrivals: Sequence[Arrival], fields: tuple[str, ...]) -> Iterator[bytes]:
    """One pack, or several where the records are wide."""
    messages: list[Any] = [each.sent for each in arrivals]
    rows: list[Any] = [each.row for each in arrivals]
    pack = Pack(
        fields,
        keys=[each.key for each in arrivals],
        rows=rows,
        timestamps=[each.timestamp for each in messages],
        deletions=[at for at, each in enumerate(arrivals) if each.deleted],
        has_headers=any(each.headers for each in messages),
        messages=memoryview(_encode(messages)),
        events={at: each.event for at, each in enumerate(arrivals) if each.event},
    )
    try:
        data = _encode(pack)
    except OverflowError:
        rows[:] = [layout.to_json(row) for row in rows]
        data = _encode(pack)
    if len(data) <= _PACK_BYTES or len(arrivals) == 1:
        yield layout.FORMAT_BYTE + data
    else:
        yield from _packed(arrivals[: len(arrivals) // 2], fields)
        yield from _packed(arrivals[len(arrivals) // 2 :], fields)
