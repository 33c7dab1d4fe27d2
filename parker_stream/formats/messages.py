"""From a Kafka message's bytes to rows. Nothing here knows Kafka: a schema source is passed in."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, Protocol, TypeAlias

from parker_stream import limits
from parker_stream.engine.fields import Row
from parker_stream.engine.memo import Memo
from parker_stream.errors import RecordError, SpecError, quote
from parker_stream.formats import debezium
from parker_stream.formats.avro_schemas import input_schema
from parker_stream.formats.avro_values import AvroSchema, plain_row, with_old_names
from parker_stream.formats.flat_avro import RowReader, flat_reader
from parker_stream.formats.json_values import json_object, parse_json, typed_rows
from parker_stream.formats.objects import ObjectReader
from parker_stream.spec.domains import Domain
from parker_stream.spec.spec import Spec
from parker_stream.spec.stream_settings import Input

Headers: TypeAlias = Mapping[str, bytes | None]
_ABSENT = object()


class SchemaSource(Protocol):
    def writer(self, reference: bytes) -> AvroSchema:
        """The schema for a wire-format prefix: a magic byte, then an id or a GUID."""

    def renames(self, topic: str) -> Mapping[str, str]:
        """Old field names and their new ones, as the topic's latest schema declares them."""


class MessageDecoder:
    """Decodes one input's messages. Raises RecordError for those that must be dead-lettered."""

    def __init__(self, spec: Spec, source: Input, registry: SchemaSource | None) -> None:
        if source.source and not spec.source:
            raise SpecError('stream.input.source: the entity has no source field. Add source = "source" to [entity].')
        self._spec = spec
        self._source = source
        self._registry = registry if not source.schema else None
        self._objects = ObjectReader(spec, source)
        self._fixed: AvroSchema | None = None
        if source.format == "avro" and self._registry is None:
            generated = None if source.schema else input_schema(spec, source.fields)
            self._fixed = AvroSchema.load(source.schema) if source.schema else AvroSchema(generated)
        self._names = [paths[0] for paths in self._objects.picker.paths]
        self._typed_rows = typed_rows(self._names, usual_types(spec)) if not source.source else None
        self._flat_readers = Memo(self._make_flat_reader, capacity=16)

    def usual_rows(self, values: Sequence[Any]) -> list[Row] | None:
        """What `rows` gives, much faster, if all are plain records that spell each field as the spec does."""
        try:
            if self._source.envelope or (longest := max(map(len, values))) > limits.MESSAGE_BYTES:
                return None
            pick = self._objects.picker.quick_row
            if self._source.format == "avro":
                if read := self._flat_reader(values):
                    return list(map(read, values))
                return [plain_row(pick(self._avro(value, None))) for value in values]
            shallow = longest <= 2 * limits.NESTING or all(
                value.count(b"[") + value.count(b"{") < limits.NESTING for value in values
            )
            return (
                self._typed_rows(values) if shallow and self._typed_rows else list(map(pick, map(json_object, values)))
            )
        except (RecordError, LookupError, TypeError, ValueError):
            return None

    def rows(self, value: bytes | None, key: bytes | None, headers: Headers) -> list[tuple[Row, bool]]:
        """Each row with whether it is a deletion. None for a message that asks for nothing."""
        if value is not None:
            if len(value) > limits.MESSAGE_BYTES:
                raise RecordError("too_large", f"is larger than the limit of {limits.MESSAGE_BYTES >> 20} MiB")
            if self._source.format == "json":
                content = json_object(value)
            else:
                content = self._avro(value, headers.get("__value_schema_id"))
            if not isinstance(content, dict):
                raise RecordError("undecodable", "is Avro but not a record")
            if rows := self._objects.rows(content):
                return rows
        try:
            return [(self._tombstone(key, headers), True)]
        except RecordError:
            if self._source.envelope:
                return []  # it follows a delete event, which did the work
            raise

    def _flat_reader(self, values: Sequence[bytes]) -> RowReader | None:
        """If the messages all name one schema, and it allows the quick way."""
        references = {value[:5] for value in values} if self._registry else {b""}
        return self._flat_readers[references.pop()] if len(references) == 1 else None

    def _make_flat_reader(self, reference: bytes) -> RowReader | None:
        schema = self._fixed
        if self._registry and len(reference) == 5 and reference[0] == 0:
            schema = self._registry.writer(reference)
        if schema is None or schema.connect_typed or self._source.source:
            return None
        return flat_reader(schema, self._names, len(reference))

    def _avro(self, data: bytes, header: bytes | None, is_key: bool = False) -> Any:
        start = 0
        if self._registry is None:
            assert self._fixed is not None
            schema, renames = self._fixed, self._fixed.aliases
        else:
            start = 0 if header else 17 if data[:1] == b"\1" else 5
            reference = header or data[:start]
            if (reference[:1], len(reference)) not in ((b"\0", 5), (b"\1", 17)):
                raise RecordError("undecodable", "names no Schema Registry schema; for plain Avro, set schema = FILE")
            schema = self._registry.writer(reference)
            renames = {} if is_key else {**self._registry.renames(self._source.topic), **schema.aliases}
        try:
            content = schema.read(data, start)
        except RecordError as error:
            if self._registry is None and data[:1] == b"\0":
                raise RecordError(
                    error.reason, f"{error}; if it has a schema id, add [stream.schema_registry]"
                ) from None
            raise
        if schema.connect_typed:
            content = debezium.with_connect_types(content, schema.parsed, schema.named)
        return with_old_names(content, renames) if renames and isinstance(content, dict) else content

    def _tombstone(self, key: bytes | None, headers: Headers) -> Row:
        """A tombstone has no value, so its key, its headers and the input's source must identify the record."""
        spec, picker = self._spec, self._objects.picker
        named = {name: (value or b"").decode(errors="replace") for name, value in headers.items()}
        content = self._key_content(key, headers) if key else {}
        row: list[Any] = [None] * len(spec.field_names)
        if not isinstance(content, dict):
            parts: Sequence[Any] = content if isinstance(content, list) else [content]
            named |= dict(zip(spec.key, parts)) if len(parts) == len(spec.key) else {}
            content = {}
        for name in filter(None, (*spec.key, spec.source, spec.record_id, spec.version)):
            at = spec.field_names.index(name)
            found = [picker.find(content, at, _ABSENT), content.get(name, _ABSENT)]
            found += (picker.find(named, at, _ABSENT), named.get(name, _ABSENT))
            row[at] = next((value for value in found if value is not _ABSENT), None)
            if name != spec.version and all(value is _ABSENT for value in found):
                raise RecordError(
                    "no_key" if name in spec.key else "no_identity",
                    f"is a tombstone that does not give {quote(name)}; put it in the message key or in a header",
                )
        return plain_row(row)

    def _key_content(self, key: bytes, headers: Headers) -> Any:
        if self._registry and (key[:1] in (b"\0", b"\1") or headers.get("__key_schema_id")):
            return self._avro(key, headers.get("__key_schema_id"), is_key=True)
        if key[:1] in ((b"{", b'"') if len(self._spec.key) == 1 else (b"{", b"[")):
            try:
                content = parse_json(key)
                if isinstance(content, dict) and content.keys() == {"schema", "payload"}:
                    return content["payload"]
                return content
            except (ValueError, RecursionError):
                pass
        try:
            return key.decode()
        except UnicodeDecodeError:
            raise RecordError("no_key", "is a tombstone whose key is not text") from None


def usual_types(spec: Spec) -> tuple[Any, ...]:
    """For each field. Given its listed texts, msgspec hands out the same objects and builds none anew."""
    listed = [()] * len(spec.entity_fields) + [_listed_texts(each.domain) for each in spec.attributes]
    return tuple(Literal[(*texts, None)] if texts else Any for texts in listed)


def _listed_texts(domain: Domain) -> tuple[str, ...]:
    return tuple(value for value in map(domain.value, domain.codes) if type(value) is str) if domain.listed else ()
