"""A quick way through Avro records that have no nested field.

fastavro takes four times as long, as it looks at the schema again for every value. It still reads
each value that is not plain text or a plain integer, and every message on which this gives up.
"""

from collections.abc import Callable, Sequence
from functools import partial
from io import BytesIO
from typing import Any, TypeAlias

from parker_stream.formats.avro.decoding import AvroDecoder
from parker_stream.formats.avro.values import AvroSchema, plain_value
from parker_stream.memo import Memo
from parker_stream.records.fields import Row

# How a value ends: where its length says, with its last varint byte, or after a fixed number of bytes.
_TEXT, _INTEGER, _OTHER_SIZED, _OTHER_VARINT = -1, -2, -3, -4
_PLAIN = {"string": _TEXT, "int": _INTEGER, "long": _INTEGER, "null": 0}
_OTHER = {"string": _OTHER_SIZED, "bytes": _OTHER_SIZED, "boolean": 1, "float": 4, "double": 8}
_OTHER |= dict.fromkeys(("int", "long", "enum"), _OTHER_VARINT)

_Branch: TypeAlias = tuple[int, Memo[bytes, Any]]
RowReader: TypeAlias = Callable[[bytes], Row]


def flat_reader(schema: AvroSchema, names: Sequence[str], start: int) -> RowReader | None:
    """Return a reader of the named fields, for messages whose record begins at `start`.

    Return None if the schema is not a flat record with those fields. The reader raises ValueError or LookupError for a
    message that is not valid.
    """
    record = schema.parsed
    if not isinstance(record, dict) or record["type"] != "record":
        return None
    positions = {field["name"]: at for at, field in enumerate(record["fields"])}
    try:
        fields = [_field(field["type"]) for field in record["fields"]]
        return partial(_read, fields, [positions[name] for name in names], start)
    except KeyError:
        return None


def _field(kind: Any) -> tuple[dict[int, _Branch] | None, _Branch | None]:
    """Return a union's branches by the byte that selects each, or else the only branch."""
    if isinstance(kind, list):
        return {2 * at: _branch(each) for at, each in enumerate(kind[:64])}, None
    return None, _branch(kind)


def _branch(kind: Any) -> _Branch:
    details = kind if isinstance(kind, dict) else {"type": kind}
    name = details["type"]
    if name in _PLAIN and "logicalType" not in details:
        ending = _PLAIN[name]
    else:
        ending = details["size"] if name == "fixed" else _OTHER[name]
    return ending, Memo(partial(_by_fastavro, AvroDecoder(kind, {})), capacity=5_000)


def _by_fastavro(decoder: AvroDecoder, data: bytes) -> Any:
    try:
        return plain_value(decoder.read(BytesIO(data)))
    except Exception as error:  # bad bytes surface as half a dozen built-in errors
        raise ValueError from error


def _read(fields: Sequence[tuple[Any, Any]], wanted: Sequence[int], offset: int, data: bytes) -> Row:
    values: list[Any] = []
    for union, branch in fields:
        if union:
            branch = union[data[offset]]
            offset += 1
        ending = branch[0]
        if ending == _TEXT and not (size := data[offset]) & 0x81:  # a length under 64, in one byte
            start = offset + 1
            offset = start + (size >> 1)
            values.append(data[start:offset].decode())
        elif not ending:
            values.append(None)
        else:
            value, offset = _any_value(branch, data, offset)
            values.append(value)
    if offset != len(data):
        raise ValueError("the record does not end with the message")
    return tuple([values[position] for position in wanted])


def _any_value(branch: _Branch, data: bytes, start: int) -> tuple[Any, int]:
    """Return the value at `start`, and where it ends."""
    ending, known = branch
    if ending > 0:
        return known[data[start : start + ending]], start + ending
    end, zigzag = start, 0
    for shift in range(0, 70, 7):
        byte = data[end]
        zigzag |= (byte & 0x7F) << shift
        end += 1
        if byte < 0x80:
            break
    number = (zigzag >> 1) ^ -(zigzag & 1)
    if byte >= 0x80 or zigzag >> 64 or (number < 0 and ending in (_TEXT, _OTHER_SIZED)):
        raise ValueError("a number or a length is out of range")
    if ending == _INTEGER:
        return number, end
    if ending == _TEXT:
        return data[end : end + number].decode(), end + number
    end += number if ending == _OTHER_SIZED else 0
    return known[data[start:end]], end
