"""A pack: hundreds of arrivals for one partition, as one run of bytes. It is what the routed topic carries."""

import sys
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from operator import attrgetter
from typing import Any, Protocol

import msgspec
from msgspec import Raw
from msgspec.structs import replace

from parker_stream.errors import RecordError
from parker_stream.records.record import Event
from parker_stream.spec.spec import Spec
from parker_stream.stream.batch.arrivals import Arrival
from parker_stream.stream.batch.dead_letters import truncated
from parker_stream.stream.kafka.messages import Message
from parker_stream.stream.state import layout

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_PACK_ARRIVALS = 200
_PACK_BYTES = 256 << 10
_SLICE_ARRIVALS = 400
_COMPRESSED = b"\x28\xb5\x2f\xfd"  # how Zstandard starts, and no pack does
# A pack holds each value twice, in its row and in its message. With this, the second takes no room.
_FIND_DISTANT_COPIES: dict[int, int] = {zstd.CompressionParameter.enable_long_distance_matching: 1}


class Items(Protocol):
    """Some items for one partition, each for a key."""

    @property
    def keys(self) -> list[bytes]: ...


class Routed(Items, Protocol):
    """What a message of the routed topic holds. Its items may be applied a part at a time."""

    def part(self, start: int, end: int) -> "Routed":
        """Return the items from `start` up to `end`."""


class Pack(msgspec.Struct, array_like=True):
    """Arrivals for one partition, held as parallel lists with one item for each arrival.

    `fields` names the values of each row. `deletions` and `events` refer to arrivals by their index.
    """

    fields: tuple[str, ...]
    keys: list[bytes]
    rows: list[Raw]  # each an array, or JSON where MessagePack cannot hold an integer
    timestamps: list[int]
    deletions: list[int]
    has_headers: bool
    messages: memoryview  # an array in MessagePack of its own
    events: dict[int, Event] = {}

    def part(self, start: int, end: int) -> "Pack":
        """Return a pack of the arrivals from `start` up to `end`."""
        if (start, end) == (0, len(self.keys)):
            return self
        return Pack(
            self.fields,
            keys=self.keys[start:end],
            rows=self.rows[start:end],
            timestamps=self.timestamps[start:end],
            deletions=[at - start for at in self.deletions if start <= at < end],
            has_headers=self.has_headers,
            messages=memoryview(_encode(_split(self.messages)[start:end])),
            events={at - start: event for at, event in self.events.items() if start <= at < end},
        )

    def originals(self) -> list[Message]:
        """Decode and return the input message of each arrival."""
        return _decode_messages(self.messages)

    def rearrange(self, fields: tuple[str, ...], further: Iterable[Mapping[str, Any]]) -> None:
        """Put the rows in the order of `fields`. For each row, `further` has the values of fields that it lacks."""
        by_name = [{**more, **dict(zip(self.fields, row))} for row, more in zip(_rows(self.rows), further)]
        self.rows = [Raw(_encode(layout.to_json([row.get(name) for name in fields]))) for row in by_name]
        self.fields = fields


class Unpacked:
    """Arrivals for one partition that are fused where they were decoded, and so need no pack.

    The function `unpacked` fills it and `slices` empties it, so it can be read only once.
    Until its slice is taken, each one's row is held as bytes, which take a quarter of the memory.
    """

    def __init__(self) -> None:
        self.arrivals: list[Arrival] = []

    @property
    def keys(self) -> list[bytes]:
        return [each.key for each in self.arrivals]

    def slices(self) -> Iterator[list[Arrival]]:
        """Yield the arrivals as `slices_of` does, and let go of each slice."""
        left = self.arrivals
        left.reverse()
        left.sort(key=attrgetter("key"), reverse=True)
        while left:
            start = max(0, len(left) - _SLICE_ARRIVALS)
            while start and left[start - 1].key == left[start].key:
                start -= 1
            some = left[start:]
            del left[start:]
            for arrival in some:
                row = _decode_row(arrival.row)  # type: ignore[arg-type]
                arrival.row = _decode_json_row(row) if isinstance(row, bytes) else row
            yield some[::-1]


def unpacked(placed: Iterable[Sequence[Arrival]]) -> Mapping[int, Unpacked]:
    """Sort arrivals by their `partition`, which must be set. Within a partition, they keep their order."""
    by_partition: dict[int, Unpacked] = defaultdict(Unpacked)
    for arrivals in placed:
        for arrival in arrivals:
            try:
                arrival.row = _encode(arrival.row)
            except OverflowError:  # as in a pack, JSON holds the integers that MessagePack cannot
                arrival.row = _encode(layout.to_json(arrival.row))
            by_partition[arrival.partition].arrivals.append(arrival)
    return by_partition


_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(Pack).decode
_decode_messages = msgspec.msgpack.Decoder(list[Message]).decode
_split = msgspec.msgpack.Decoder(list[Raw]).decode
_decode_row = msgspec.msgpack.Decoder(tuple[Any, ...] | bytes).decode
_decode_rows = msgspec.msgpack.Decoder(list[tuple[Any, ...] | bytes]).decode
_decode_json_row = msgspec.json.Decoder(tuple[Any, ...]).decode


class Packer:
    """Groups arrivals by partition, and encodes them as packs.

    A message that no pack of `largest` bytes can hold is given to `refuse`.
    """

    def __init__(self, spec: Spec, largest: int, refuse: Callable[[Message, RecordError], None]) -> None:
        self._fields = spec.field_names
        self._identifying = {*spec.key, spec.source, spec.record_id, spec.version, spec.event_time}
        self._largest = largest
        self._refuse = refuse

    def packs_of(self, placed: Iterable[Sequence[Arrival]]) -> list[tuple[int, bytes]]:
        """Return the encoded packs, each as a pair of partition and bytes.

        Each arrival's `partition` must be set. Within a partition, arrivals keep their order.
        """
        packs = []
        waiting: dict[int, list[Arrival]] = defaultdict(list)
        for arrivals in placed:
            for arrival in arrivals:
                waiting[arrival.partition].append(arrival)
            for partition in [at for at, some in waiting.items() if len(some) >= _PACK_ARRIVALS]:
                packs += [(partition, pack) for pack in self._packed(waiting.pop(partition))]
        return packs + [(partition, pack) for partition, some in waiting.items() for pack in self._packed(some)]

    def _packed(self, arrivals: Sequence[Arrival]) -> Iterator[bytes]:
        """Yield one pack, or several where the records are wide. An arrival that fits in none is refused."""
        data = _encoded(arrivals, self._fields)
        if len(arrivals) > 1 and len(data) >= min(_PACK_BYTES, self._largest):
            yield from self._packed(arrivals[: len(arrivals) // 2])
            yield from self._packed(arrivals[len(arrivals) // 2 :])
            return
        if len(data) >= self._largest:
            data = zstd.compress(data, options=_FIND_DISTANT_COPIES)
        if len(data) >= self._largest and arrivals[0].deleted:
            data = _encoded([self._stripped(arrivals[0])], self._fields)
        if len(data) < self._largest:
            yield layout.FORMAT_BYTE + data
        else:
            problem = "does not fit in the routed topic; raise its max.message.bytes"
            self._refuse(arrivals[0].message, RecordError("too_large", problem))

    def _stripped(self, deletion: Arrival) -> Arrival:
        """Return a deletion with only what identifies its record, so that the old values in it cannot hold it up."""
        row = [value if name in self._identifying else None for name, value in zip(self._fields, deletion.row)]
        return replace(deletion, row=row, sent=truncated(deletion.message, self._largest))


def opened(value: bytes | None, position: tuple[str, int, int]) -> Pack:
    """Decode a message of the routed topic. Raises StopError, which names the `position`, if it is no pack."""
    data = memoryview(value)[1:] if value and value[:1] in layout.READABLE_FORMATS else b""
    try:
        pack = _decode(zstd.decompress(data) if data[:4] == _COMPRESSED else data)
    except (msgspec.DecodeError, zstd.ZstdError):
        pack = None
    if pack is None or not 0 < len(pack.keys) == len(pack.rows) == len(pack.timestamps):
        raise layout.foreign_message(*position, value or b"")
    return pack


def slices_of(packs: Iterable[Pack]) -> Iterator[list[Arrival]]:
    """Yield the packs' arrivals a few hundred at a time, as whole classes in key order.

    The arrivals of a class keep their order.
    """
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


def _encoded(arrivals: Sequence[Arrival], fields: tuple[str, ...]) -> bytes:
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
        return _encode(pack)
    except OverflowError:
        rows[:] = [layout.to_json(row) for row in rows]
        return _encode(pack)
