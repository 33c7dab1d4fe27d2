"""From a Kafka message's bytes to rows. Nothing here knows Kafka: a schema source is passed in."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, Protocol, TypeAlias

from parker_stream import limits
from parker_stream.errors import RecordError, SpecError, quote
from parker_stream.extras import require_extra
from parker_stream.formats.avro.flat import flat_reader
from parker_stream.formats.avro.schemas import input_schema
from parker_stream.formats.avro.values import AvroSchema, with_old_names
from parker_stream.formats.messages import connect, debezium
from parker_stream.formats.messages.framing import is_framed, unframed
from parker_stream.formats.messages.json_values import json_object, parse_json, row_decoder
from parker_stream.formats.messages.objects import Decoded, ObjectReader
from parker_stream.formats.messages.unwrapper import Unwrapper
from parker_stream.memo import Cache, Memo
from parker_stream.records.fields import ABSENT, Row
from parker_stream.spec.spec import Spec
from parker_stream.spec.stream_settings import Input

Headers: TypeAlias = Mapping[str, bytes | None]
_REMEMBERED_DELETES = 50_000
_WIDEN_THE_KEY = (
    "set REPLICA IDENTITY FULL on the table, and add that column to the connector's message.key.columns. "
    "It is harmless if a delete event came just before"
)


class SchemaSource(Protocol):
    def writer(self, reference: bytes, subject: str, format_name: str) -> Any:
        """The schema for a magic byte and an id or a GUID: an AvroSchema, a ProtobufSchema, or True for JSON."""

    def renames(self, topic: str) -> Mapping[str, str]:
        """Old field names and their new ones, as the topic's latest schema declares them."""


class MessageDecoder:
    """Decodes one input's messages. Raises RecordError for those that must be dead-lettered."""

    def __init__(self, spec: Spec, source: Input, registry: SchemaSource | None, warn: Callable[[str], None]) -> None:
        if source.source and not spec.source:
            raise SpecError('stream.input.source: the entity has no source field. Add source = "source" to [entity].')
        if source.format in ("protobuf", "json_schema") and registry is None:
            raise SpecError(f"stream.input.format: {source.format} needs a registry. Give --schema-registry URL.")
        if source.format == "protobuf":
            require_extra("protobuf", "Protobuf", "google.protobuf", "google.type")
        self._spec = spec
        self._source = source
        self._registry = registry if not source.schema else None
        self.objects = ObjectReader(spec, source, warn)
        self._deleted_keys: Cache[bytes | None, None] = Cache(_REMEMBERED_DELETES)
        self._defaults = Memo(_avro_defaults, capacity=64)
        self._unwrapper, self._key_unwrapper = Unwrapper(), Unwrapper()
        self._fixed: AvroSchema | None = None
        if source.format == "avro" and self._registry is None:
            generated = None if source.schema else input_schema(spec, source.fields)
            self._fixed = AvroSchema.load(source.schema) if source.schema else AvroSchema(generated)
        self._quick_decoders = Memo(self._quick_decoder, capacity=16)

    def plain_rows(self, values: Sequence[Any]) -> list[Row] | None:
        """What `rows` gives, if all are plain records that spell each field as the spec does.

        Without this, EudraCT and the customer stream take a quarter longer.
        """
        if self._source.envelope or self._source.format not in ("json", "avro") or None in values:
            return None
        if max(map(len, values)) > limits.MESSAGE_BYTES:
            return None
        prefixes = {value[:5] for value in values} if self._registry and self._source.format == "avro" else {b""}
        try:
            decode = self._quick_decoders[prefixes.pop()]
            if decode is None or prefixes:
                return None
            rows = [decode(value) for value in values]
        except (RecordError, LookupError, ValueError):
            return None
        if debezium.REWRITTEN.encode() in b"".join(values):
            return None
        self.objects.unseen.clear()
        return self.objects.picker.with_source(rows)

    def rows(self, value: bytes | None, key: bytes | None, headers: Headers) -> list[Decoded]:
        """None for a message that asks for nothing."""
        content, defaults = self._content(value, headers) if value is not None else (None, None)
        if content is not None:
            if debezium.is_delete(content):
                self._deleted_keys.remember(key, None)
            else:
                self._deleted_keys.pop(key, None)
            if rows := self.objects.rows(content, partial(self._event_key, key, headers), defaults):
                return rows
        try:
            tombstone = self._tombstone(key, headers)
        except RecordError:
            if key not in self._deleted_keys:
                raise
            return []  # the delete event before it did the work, or was dead-lettered itself
        return [] if key in self._deleted_keys and tombstone.event and tombstone.event.row else [tombstone]

    def _content(self, value: bytes, headers: Headers) -> tuple[dict[str, Any] | None, connect.Defaults | None]:
        """None for the null that a flattened delete leaves."""
        if len(value) > limits.MESSAGE_BYTES:
            raise RecordError("too_large", f"is larger than the limit of {limits.MESSAGE_BYTES >> 20} MiB")
        content, defaults = None, None
        if self._source.format == "avro":
            content, schema = self._avro(value, headers)
            defaults = self._defaults[schema]
        elif self._source.format != "json":
            schema, data = self._registered(value, headers, "value")
            content = json_object(data) if self._source.format == "json_schema" else schema.read(data)
        elif self.objects.unwraps and (opened := self._unwrapper.opened(value)):
            content, defaults = opened
        elif value.strip() != b"null":
            content = json_object(value)
        if content is None and not self._source.envelope:
            raise RecordError("undecodable", 'is null; if that is a flattened delete, set envelope = "debezium"')
        if content is not None and not isinstance(content, dict):
            raise RecordError("undecodable", "is Avro but not a record")
        return content, defaults

    def _quick_decoder(self, prefix: bytes) -> Callable[[bytes], Row] | None:
        """For the messages that name a schema with this prefix."""
        picker = self.objects.picker
        # Any further field may be a source's own name for one of these.
        names, only_those = picker.exact_names, bool(picker.own_paths)
        if picker.names_clash:
            return None
        if self._source.format == "json":
            return row_decoder(names, only_those)
        schema = self._fixed
        if self._registry and len(prefix) == 5 and not prefix[0]:
            schema = self._registry.writer(prefix, f"{self._source.topic}-value", "avro")
        if schema is None or schema.connect_typed or debezium.REWRITTEN in str(schema.parsed):
            return None
        types = {field["name"]: repr(field["type"]) for field in schema.parsed.get("fields", ())}
        if only_those and len(types) > len(names):
            return None
        for field in self.objects.identifying:
            kind = types.get(picker.paths[field][0], "")
            if ("'bytes'" in kind or "'fixed'" in kind) and "logicalType" not in kind:
                return None  # it would not keep the bytes of a binary key
        return flat_reader(schema, names, len(prefix))

    def _registered(self, data: bytes, headers: Headers, part: str, format_name: str = "") -> tuple[Any, bytes]:
        """The schema of a key or a value, and its bytes past the frame."""
        assert self._registry
        reference, rest = unframed(data, headers, part)
        return self._registry.writer(
            reference, f"{self._source.topic}-{part}", format_name or self._source.format
        ), rest

    def _avro(self, data: bytes, headers: Headers, part: str = "value") -> tuple[Any, AvroSchema]:
        if self._registry is None:
            assert self._fixed is not None
            schema, renames = self._fixed, self._fixed.aliases
        else:
            schema, data = self._registered(data, headers, part, "avro")
            renames = {} if part == "key" else {**self._registry.renames(self._source.topic), **schema.aliases}
        try:
            content = schema.read(data)
        except RecordError as error:
            if self._registry is None and data[:1] == b"\0":
                raise RecordError(
                    error.reason, f"{error}; if it has a schema id, add [stream.schema_registry]"
                ) from None
            raise
        if schema.connect_typed:
            content = connect.with_connect_types(content, schema.parsed, schema.named)
        return with_old_names(content, renames) if renames and isinstance(content, dict) else content, schema

    def _tombstone(self, key: bytes | None, headers: Headers) -> Decoded:
        """A tombstone has no value, so its key, its headers and the input's source must identify the record."""
        spec, picker = self._spec, self.objects.picker
        named = {name: (value or b"").decode(errors="replace") for name, value in headers.items()}
        message_key, is_row = self._key_content(key, headers) if key else (None, False)
        is_row |= bool(self._source.envelope)
        columns = message_key if isinstance(message_key, dict) else {}
        if message_key is not None and not columns:
            parts: Sequence[Any] = message_key if isinstance(message_key, list) else [message_key]
            named |= dict(zip(spec.key, parts)) if len(parts) == len(spec.key) else {}
        row: list[Any] = [None] * len(spec.field_names)
        for name in filter(None, (*spec.key, spec.source, spec.record_id, spec.version)):
            at = spec.field_names.index(name)
            # A table's own `id` is not the spec's `id` if that is mapped to another column.
            found = [picker.find(columns, at, ABSENT), ABSENT if is_row else columns.get(name, ABSENT)]
            found += (picker.find(named, at, ABSENT), named.get(name, ABSENT))
            row[at] = next((value for value in found if value is not ABSENT), None)
            if name != spec.version and all(value is ABSENT for value in found):
                raise RecordError(
                    "no_key" if name in spec.key else "no_identity",
                    f"is a tombstone that does not give {quote(name)}; "
                    + (_WIDEN_THE_KEY if is_row else "put it in the message key or in a header"),
                )
        row = [connect.scaled_decimal(value) for value in self.objects.plain(row)]
        return Decoded(row, True, self.objects.identity.of_tombstone(row, message_key) if is_row else None)

    def _event_key(self, key: bytes | None, headers: Headers) -> Any:
        try:
            return self._key_content(key, headers)[0] if key else None
        except RecordError:
            return key and key.hex()  # it still tells one row from another

    def _key_content(self, key: bytes, headers: Headers) -> tuple[Any, bool]:
        """With whether Connect wrote it."""
        if self._registry and is_framed(key, headers, "key"):
            if self._source.format in ("json", "avro"):
                content, schema = self._avro(key, headers, "key")
                return content, "connect.name" in schema.parsed
            schema, key = self._registered(key, headers, "key")
            if self._source.format == "protobuf":
                return schema.read(key), False
        if opened := self._key_unwrapper.opened(key):
            return opened[0], True
        if key[:1] in ((b"{", b'"') if len(self._spec.key) == 1 else (b"{", b"[")):
            with suppress(ValueError, RecursionError):
                content = parse_json(key)
                is_wrapped = isinstance(content, dict) and connect.is_wrapped(content)
                return connect.payload_of(content) if is_wrapped else content, is_wrapped
        try:
            return key.decode(), False
        except UnicodeDecodeError:
            raise RecordError("no_key", "is a tombstone whose key is not text") from None


def _avro_defaults(schema: AvroSchema) -> connect.Defaults:
    return connect.avro_column_defaults(schema.parsed, schema.named)
