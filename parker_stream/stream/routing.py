"""The stateless stage that brings each class's records to one partition of the internal topic.

A batch's records for one partition travel in packs, hundreds to a message, so the extra hop costs
far less than a message per record would.
"""

from collections.abc import Iterator, Sequence
from itertools import compress, count, repeat

import msgspec

from parker_stream.engine.records import RecordReader
from parker_stream.errors import RecordError, StopError
from parker_stream.stream import layout
from parker_stream.stream.intake import Rows, crc32
from parker_stream.stream.origins import Origin
from parker_stream.stream.pieces import pieces
from parker_stream.stream.work import Work

_PACK_BYTES = 512 << 10
_Member = tuple[bytes, bool, Origin]  # the row as JSON, and whether it is a deletion


class _Pack(msgspec.Struct, array_like=True):
    fields: Sequence[str]
    rows: bytes  # JSON, which holds integers of any size
    deletions: list[int]
    origins: list[Origin]


_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(_Pack).decode


class Router:
    """Sorts one batch's rows into packs."""

    def __init__(self, reader: RecordReader, partitions: int) -> None:
        self._reader = reader
        self._members: list[list[_Member]] = [[] for _ in range(partitions)]

    def add(self, decoded: Rows, work: Work) -> None:
        if not decoded.rows:
            return
        refused: dict[int, RecordError] = {}
        partitions = map(crc32, self._reader.keys(decoded.rows, refused), repeat(len(self._members)))
        # A later spec may name the flag differently.
        deletions = {*decoded.deletions, *self._reader.flagged(decoded.rows, refused)}
        for at, (partition, row, origin) in enumerate(zip(partitions, decoded.rows, decoded.origins)):
            if at in refused:
                work.refuse(origin, refused[at])
            else:
                self._members[partition].append((layout.to_json(row), at in deletions, origin))

    def packs(self) -> Iterator[tuple[int, bytes]]:
        for partition, members in enumerate(self._members):
            for piece in pieces(members):
                yield from zip(repeat(partition), _packs(self._reader.spec.field_names, piece))


def unpack(fields: Sequence[str], message: Origin) -> Rows:
    """The rows in the order of `fields`, whichever spec packed them."""
    value = message.value or b"\0"
    try:
        pack = _decode(value[1:]) if value[0] == layout.FORMAT else None
    except msgspec.DecodeError:
        pack = None
    if pack is None:
        raise foreign_message(message.topic, message.partition, message.offset, value)
    rows = msgspec.json.decode(pack.rows)
    if tuple(pack.fields) != tuple(fields):
        rows = [list(map(dict(zip(pack.fields, row)).get, fields)) for row in rows]
    return Rows(rows, pack.origins, set(pack.deletions))


def foreign_message(topic: str, partition: int, offset: int, value: bytes) -> StopError:
    """For a message in one of the daemon's own topics that it cannot read."""
    place = f"{topic} partition {partition} offset {offset}"
    if value and layout.FORMAT < value[0] < 32:
        return layout.newer_format(place, value[0])
    return StopError(f"{place} was not written by parker-stream. Keep other producers off it, and use a new app id.")


def _packs(fields: Sequence[str], members: list[_Member]) -> Iterator[bytes]:
    rows, deleted, origins = zip(*members)
    deletions = list(compress(count(), deleted))
    pack = layout.FORMAT_BYTE + _encode(_Pack(fields, b"[%b]" % b",".join(rows), deletions, list(origins)))
    if len(pack) <= _PACK_BYTES or len(members) == 1:
        yield pack
        return
    for piece in pieces(members, max(1, len(members) * _PACK_BYTES * 3 // (4 * len(pack)))):
        yield from _packs(fields, piece)
