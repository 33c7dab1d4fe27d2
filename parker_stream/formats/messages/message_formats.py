"""The formats of input messages. Each turns a message's bytes into plain Python values.

To add one, name it in `INPUT_FORMATS`, and give it a class in `MESSAGE_FORMATS` below.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias

from msgspec import Struct
from msgspec.structs import astuple

from parker_stream.errors import RecordError, SpecError
from parker_stream.extras import require_extra
from parker_stream.formats.avro.flat import flat_reader
from parker_stream.formats.avro.schemas import input_schema
from parker_stream.formats.avro.values import AvroSchema, with_old_names
from parker_stream.formats.messages import connect, debezium
from parker_stream.formats.messages.framing import unframed
from parker_stream.formats.messages.json_values import each_or_none, json_object, object_shape, shallow, typed_decoder
from parker_stream.formats.messages.objects import ObjectReader
from parker_stream.formats.messages.unwrapper import Unwrapper
from parker_stream.memo import Memo
from parker_stream.records.fields import FieldPicker, Row
from parker_stream.spec.spec import Spec
from parker_stream.spec.stream_settings import INPUT_FORMATS, Input

Headers: TypeAlias = Mapping[str, bytes | None]
RowDecoder: TypeAlias = Callable[[bytes], Row]
_PREFIX_BYTES = 5  # a magic byte and a schema id


class SchemaSource(Protocol):
    """A schema registry. Its calls may block, and raise RetryError while it cannot be reached."""

    def writer(self, reference: bytes, subject: str, format_name: str) -> Any:
        """Return the schema for a magic byte and an id or a GUID: an AvroSchema, a ProtobufSchema, or True for JSON."""

    def renames(self, topic: str) -> Mapping[str, str]:
        """Return old field names and their new ones, as the topic's latest schema declares them."""


class MessageKey(NamedTuple):
    """A decoded message key, and whether Kafka Connect wrote it."""

    content: Any
    is_from_connect: bool = False


class MessageFormat(ABC):
    """Decodes the messages of one input for its `MessageDecoder`. A message that it cannot read raises RecordError.

    `registry` is None if there is none, or if the input has a schema file. The constructor raises SpecError if the
    input lacks something that the format needs.
    """

    def __init__(self, spec: Spec, source: Input, registry: SchemaSource | None, objects: ObjectReader) -> None:
        self._source = source
        self._registry = registry
        self._objects = objects

    @abstractmethod
    def value(self, data: bytes, headers: Headers) -> tuple[Any, connect.Defaults | None]:
        """Decode a message's value. Also return its columns' defaults, if it came with a schema from Connect."""

    def registered_key(self, data: bytes, headers: Headers) -> MessageKey | bytes:
        """Decode a key that names a registered schema. If it is JSON, return its bytes past the frame instead."""
        schema, rest = self._registered(data, headers, "key", "avro")
        return MessageKey(_avro_content(schema, rest), "connect.name" in schema.parsed)

    def plain_rows(self, values: Sequence[bytes]) -> Sequence[Row | None]:
        """Decode values straight to rows of the spec's own field names, with None for each that needs `value`."""
        return [None] * len(values)

    def _registered(self, data: bytes, headers: Headers, part: str, format_name: str) -> tuple[Any, bytes]:
        """Return the schema of a message's "key" or "value", and its bytes past the frame."""
        assert self._registry
        reference, rest = unframed(data, headers, part)
        return self._registry.writer(reference, f"{self._source.topic}-{part}", format_name), rest


class Json(MessageFormat):
    """JSON objects, plain or in Connect's wrapper of schema and payload."""

    def __init__(self, spec: Spec, source: Input, registry: SchemaSource | None, objects: ObjectReader) -> None:
        super().__init__(spec, source, registry, objects)
        self._unwrapper = Unwrapper()
        # Any further field may be a source's own name for one of the spec's.
        shape = object_shape(objects.picker.exact_names, bool(objects.picker.own_paths), without=debezium.REWRITTEN)
        self._plain = shape and typed_decoder(shape)
        keyless_shape = _shape_without_key(objects.picker) if spec.has_links else None
        self._keyless = keyless_shape and typed_decoder(keyless_shape)

    def value(self, data: bytes, headers: Headers) -> tuple[Any, connect.Defaults | None]:
        if self._objects.unwraps and (opened := self._unwrapper.opened(data)):
            return opened
        return None if data.strip() == b"null" else json_object(data), None

    def plain_rows(self, values: Sequence[bytes]) -> Sequence[Row | None]:
        if self._plain is None:
            return super().plain_rows(values)
        values = shallow(values)
        if self._keyless is None:
            return [None if each is None else astuple(each)[:-1] for each in each_or_none(self._plain, values)]
        return each_or_none(self._row_under_links, values)

    def _row_under_links(self, value: bytes) -> Row:
        """Decode a record that need not have a key. Without this, the customer stream takes 15% longer under links."""
        assert self._keyless and self._plain
        try:
            return None, *astuple(self._keyless(value))[:-1]
        except ValueError:
            return astuple(self._plain(value))[:-1]


def _shape_without_key(picker: FieldPicker) -> type[Struct] | None:
    """Return a type for records with every field but the key, or None if such a record could hold a key after all.

    It allows no further field, since that might be the key under another spelling.
    """
    others = picker.exact_names[1:]
    if picker.own_paths or not picker.lacking(dict.fromkeys(others), [0]):
        return None
    return object_shape(others, only_those=True, without=debezium.REWRITTEN)


class Avro(MessageFormat):
    """Avro records, under registered schemas, a schema file, or else the schema that is made from the spec."""

    def __init__(self, spec: Spec, source: Input, registry: SchemaSource | None, objects: ObjectReader) -> None:
        super().__init__(spec, source, registry, objects)
        self._fixed: AvroSchema | None = None
        if source.schema:
            self._fixed = AvroSchema.load(source.schema)
        elif registry is None:
            self._fixed = AvroSchema(input_schema(spec, source.fields))
        self._defaults = Memo(_column_defaults, capacity=64)
        self._plain_by_prefix = Memo(self._plain_decoder_for, capacity=16)

    def value(self, data: bytes, headers: Headers) -> tuple[Any, connect.Defaults | None]:
        if self._registry:
            schema, rest = self._registered(data, headers, "value", "avro")
            renames = {**self._registry.renames(self._source.topic), **schema.aliases}
            content = _avro_content(schema, rest)
        else:
            assert self._fixed
            schema, renames = self._fixed, self._fixed.aliases
            try:
                content = _avro_content(schema, data)
            except RecordError as error:
                if data[:1] != b"\0":
                    raise
                remedy = "if it has a schema id, add [stream.schema_registry]"
                raise RecordError(error.reason, f"{error}; {remedy}") from None
        if content is not None and not isinstance(content, dict):
            raise RecordError("undecodable", "is Avro but not a record")
        return with_old_names(content, renames) if renames and content else content, self._defaults[schema]

    def plain_rows(self, values: Sequence[bytes]) -> Sequence[Row | None]:
        return each_or_none(self._plain_row, values)

    def _plain_row(self, value: bytes) -> Row | None:
        decode = self._plain_by_prefix[value[:_PREFIX_BYTES] if self._registry else b""]
        return decode(value) if decode and value else None

    def _plain_decoder_for(self, prefix: bytes) -> RowDecoder | None:
        picker, schema = self._objects.picker, self._fixed
        if self._registry and len(prefix) == _PREFIX_BYTES and not prefix[0]:
            schema = self._registry.writer(prefix, f"{self._source.topic}-value", "avro")
        if schema is None or schema.connect_typed or debezium.REWRITTEN in str(schema.parsed):
            return None
        types = {field["name"]: repr(field["type"]) for field in schema.parsed.get("fields", ())}
        if picker.own_paths and len(types) > len(picker.exact_names):
            return None  # a further field may be a source's own name for one of the spec's
        for field in self._objects.identifying:
            kind = types.get(picker.paths[field][0], "")
            if ("'bytes'" in kind or "'fixed'" in kind) and "logicalType" not in kind:
                return None  # it would not keep the bytes of a binary key
        return flat_reader(schema, picker.exact_names, len(prefix))


class Protobuf(MessageFormat):
    """Protobuf messages under registered schemas."""

    def __init__(self, spec: Spec, source: Input, registry: SchemaSource | None, objects: ObjectReader) -> None:
        super().__init__(spec, source, registry, objects)
        _require_registry(source, registry)
        require_extra("protobuf", "Protobuf", "google.protobuf", "google.type")

    def value(self, data: bytes, headers: Headers) -> tuple[Any, None]:
        schema, rest = self._registered(data, headers, "value", "protobuf")
        return schema.read(rest), None

    def registered_key(self, data: bytes, headers: Headers) -> MessageKey:
        schema, rest = self._registered(data, headers, "key", "protobuf")
        return MessageKey(schema.read(rest))


class JsonSchema(MessageFormat):
    """JSON objects that name a registered JSON Schema, which is looked up but not applied."""

    def __init__(self, spec: Spec, source: Input, registry: SchemaSource | None, objects: ObjectReader) -> None:
        super().__init__(spec, source, registry, objects)
        _require_registry(source, registry)

    def value(self, data: bytes, headers: Headers) -> tuple[Any, None]:
        return json_object(self._registered(data, headers, "value", "json_schema")[1]), None

    def registered_key(self, data: bytes, headers: Headers) -> bytes:
        return self._registered(data, headers, "key", "json_schema")[1]


MESSAGE_FORMATS: dict[str, type[MessageFormat]] = {
    "json": Json,
    "avro": Avro,
    "protobuf": Protobuf,
    "json_schema": JsonSchema,
}
assert tuple(MESSAGE_FORMATS) == INPUT_FORMATS


def _require_registry(source: Input, registry: SchemaSource | None) -> None:
    if registry is None:
        raise SpecError(f"stream.input.format: {source.format} needs a registry. Give --schema-registry URL.")


def _avro_content(schema: AvroSchema, data: bytes) -> Any:
    content = schema.read(data)
    return connect.with_connect_types(content, schema.parsed, schema.named) if schema.connect_typed else content


def _column_defaults(schema: AvroSchema) -> connect.Defaults:
    return connect.avro_column_defaults(schema.parsed, schema.named)
