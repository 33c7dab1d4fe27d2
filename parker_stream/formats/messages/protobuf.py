"""Protobuf messages, as the plain values that a JSON record would hold. This module needs the extra `protobuf`."""

from collections.abc import Callable
from datetime import date, time
from decimal import Decimal
from io import BytesIO
from typing import Any

import fastavro
from google.protobuf import descriptor_pb2, descriptor_pool, json_format, message_factory
from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import DecodeError

from parker_stream.errors import RecordError, quote
from parker_stream.formats.avro.logical import read_decimal, shortest_float
from parker_stream.formats.avro.values import plain_value
from parker_stream.limits import NESTING
from parker_stream.spec.values.spelling import unreadable

_ROOT = "(root).proto"  # a name that no import has
_WRAPPERS = "google/protobuf/wrappers.proto"
_AS_IN_JSON = {f"google.protobuf.{name}" for name in ("Timestamp", "Duration", "Struct", "Value", "ListValue")}
_CONVERSIONS: dict[str, Callable[[Any], Any]] = {
    "google.type.Date": lambda day: date(day.year, day.month, day.day),
    "google.type.TimeOfDay": lambda at: time(at.hours, at.minutes, at.seconds, at.nanos // 1000),
    "google.type.Decimal": lambda number: Decimal(number.value) if number.value else None,
    "confluent.type.Decimal": lambda number: read_decimal(number.scale, number.value),
}


class ProtobufSchema:
    """Decodes the messages of one Protobuf file, given its serialized descriptor.

    `imported` gives the descriptor of a file that it imports, by name. An invalid schema raises RecordError.
    """

    def __init__(self, descriptor: bytes, imported: Callable[[str], bytes]) -> None:
        self._pool = descriptor_pool.DescriptorPool()
        self._files: dict[str, Any] = {}
        try:
            self._file = self._add(_ROOT, descriptor, imported, depth=0)
            # A file that only passes another on has that one's messages.
            for _ in range(len(self._files)):
                if not self._file.message_type and self._file.public_dependency:
                    self._file = self._files[self._file.dependency[self._file.public_dependency[0]]]
        except (DecodeError, TypeError, IndexError) as error:
            raise RecordError("undecodable", f"has a Protobuf schema that is not valid ({quote(error, 200)})") from None

    def read(self, data: bytes) -> dict[str, Any]:
        """Decode a message into its fields. Raises RecordError.

        `data` starts with the indexes that say which of the file's messages it is.
        """
        stream = BytesIO(data)
        try:
            count = _varint(stream)
            first, *inner = [_varint(stream) for _ in range(min(count, NESTING))] or [0]
            kind = self._pool.FindMessageTypeByName(self._name_at(first, inner))
        except (LookupError, EOFError, StopIteration, OverflowError):
            raise RecordError("undecodable", "names a message that its Protobuf schema does not have") from None
        try:
            return _fields(message_factory.GetMessageClass(kind).FromString(stream.read()))
        except (DecodeError, RecursionError):
            raise RecordError("undecodable", f"is not a valid Protobuf message of type {quote(kind.name)}") from None

    def _name_at(self, first: int, inner: list[int]) -> str:
        path = [self._file.message_type[first]]
        for index in inner:
            path.append(path[-1].nested_type[index])
        return ".".join(filter(None, (self._file.package, *(each.name for each in path))))

    def _add(self, name: str, descriptor: bytes, imported: Callable[[str], bytes], depth: int) -> Any:
        if depth > NESTING:
            raise RecordError("too_large", "has a Protobuf schema whose imports go too deep")
        file = descriptor_pb2.FileDescriptorProto.FromString(descriptor)
        file.name = name  # the registry does not keep a file's name, but only what others call it
        self._files[name] = file
        for needed in file.dependency:
            if needed not in self._files:
                self._add(needed, imported(needed), imported, depth + 1)
        self._pool.Add(file)
        return file


def _varint(stream: BytesIO) -> int:
    """Read one message index, which Confluent encodes as Avro does a long."""
    number: Any = fastavro.schemaless_reader(stream, "long", None)
    if number < 0:
        raise LookupError
    return int(number)


def _fields(message: Any) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for field in message.DESCRIPTOR.fields:
        value = getattr(message, field.name)
        if field.message_type and field.message_type.GetOptions().map_entry:
            kind = field.message_type.fields_by_name["value"]
            found[field.name] = {str(key): _value(kind, value[key]) for key in sorted(value)}
        elif field.is_repeated:
            found[field.name] = [_value(field, each) for each in value]
        else:
            found[field.name] = (
                None if field.has_presence and not message.HasField(field.name) else _value(field, value)
            )
    return found


def _value(field: Any, value: Any) -> Any:
    if field.enum_type:
        if field.enum_type.full_name == "google.protobuf.NullValue":
            return None
        known = field.enum_type.values_by_number.get(value)
        if known is None:
            return unreadable("a number that its Protobuf enum does not name")
        return None if not value and known.name.endswith("UNSPECIFIED") else known.name
    if field.message_type is None:
        return plain_value(shortest_float(value) if field.type == FieldDescriptor.TYPE_FLOAT else value)
    name = field.message_type.full_name
    try:
        if name in _AS_IN_JSON:
            return json_format.MessageToDict(value)
        if name in _CONVERSIONS:
            return plain_value(_CONVERSIONS[name](value))
    except (ValueError, ArithmeticError, json_format.Error):
        return unreadable(f"not a valid {name}")
    return _fields(value)["value"] if field.message_type.file.name == _WRAPPERS else _fields(value)
