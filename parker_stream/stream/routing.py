"""The stateless stage that brings each class's records to one partition of the internal topic.

A batch's records for one partition travel as a single message, a pack, so the extra hop costs
far less than a message per record would.
"""

from collections.abc import Iterator, Sequence
from itertools import repeat

import msgspec

from parker_stream.engine.records import RecordReader
from parker_stream.errors import RecordError, StopError
from parker_stream.stream import layout
from parker_stream.stream.intake import Rows, crc32
from parker_stream.stream.work import Origin, Work

_PACK_BYTES = 512 << 10


class _Pack(msgspec.Struct, array_like=True):
    fields: Sequence[str]
    rows: bytes  # JSON, which holds integers of any size
    deletions: list[int]
    origins: list[Origin]


_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(_Pack).decode


def route(reader: RecordReader, decoded: Rows, partitions: int, work: Work) -> None:
    if not decoded.rows:
        return
    refused: dict[int, RecordError] = {}
    columns = list(zip(*decoded.rows))
    keys = reader.keys(columns, refused)
    decoded.deletions.update(reader.flagged(columns, refused))  # a later spec may name the flag differently
    members: list[list[int]] = [[] for _ in range(partitions)]
    for row, partition in enumerate(map(crc32, keys, repeat(partitions))):
        if row in refused:
            work.refuse(decoded.origins[row], refused[row])
        else:
            members[partition].append(row)
    for partition, rows in enumerate(members):
        if rows:
            work.packs += [(partition, pack) for pack in _packs(reader.spec.field_names, decoded, rows)]


def unpack(fields: Sequence[str], packs: Sequence[Origin]) -> tuple[Rows, list[int]]:
    """The rows in the order of `fields`, whichever spec packed them, and each row's partition."""
    decoded = Rows()
    partitions: list[int] = []
    for message in packs:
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
        decoded.deletions.update(len(decoded.rows) + row for row in pack.deletions)
        decoded.rows += rows
        decoded.origins += pack.origins
        partitions += [message.partition] * len(rows)
    return decoded, partitions


def foreign_message(topic: str, partition: int, offset: int, value: bytes) -> StopError:
    """For a message in one of the daemon's own topics that it cannot read."""
    place = f"{topic} partition {partition} offset {offset}"
    if value and layout.FORMAT < value[0] < 32:
        return layout.newer_format(place, value[0])
    return StopError(f"{place} was not written by parker-stream. Keep other producers off it, and use a new app id.")


def _packs(fields: Sequence[str], decoded: Rows, members: list[int]) -> Iterator[bytes]:
    rows = layout.to_json([decoded.rows[row] for row in members])
    deletions = [at for at, row in enumerate(members) if row in decoded.deletions] if decoded.deletions else []
    pack = layout.FORMAT_BYTE + _encode(_Pack(fields, rows, deletions, [decoded.origins[row] for row in members]))
    if len(pack) <= _PACK_BYTES or len(members) == 1:
        yield pack
        return
    size = max(1, len(members) * _PACK_BYTES * 3 // (4 * len(pack)))
    for start in range(0, len(members), size):
        yield from _packs(fields, decoded, members[start : start + size])
