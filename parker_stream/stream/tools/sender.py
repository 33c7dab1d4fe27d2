"""`produce`: records into an input topic, keyed by their class and in the input's own format."""

import json
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import fastavro
from confluent_kafka import KafkaError, KafkaException, Message, Producer

from parker_stream.errors import InputError, StopError, UsageError
from parker_stream.formats.avro.schemas import input_schema
from parker_stream.formats.avro.values import AvroSchema
from parker_stream.formats.output.encoders import avro_value, to_avro, to_json
from parker_stream.memo import Memo
from parker_stream.records.fields import FieldPicker, Row, source_name
from parker_stream.records.reader import key_parts
from parker_stream.records.record import Record
from parker_stream.spec.spec import Spec
from parker_stream.spec.stream_settings import StreamSettings
from parker_stream.spec.values.attributes import Attribute, Null
from parker_stream.spec.values.spelling import BINARY, MEMBERS, NANOSECONDS, as_text
from parker_stream.stream.kafka.clients import cause, connect, send
from parker_stream.stream.kafka.cluster import Cluster, patiently
from parker_stream.stream.kafka.registry import open_registry
from parker_stream.stream.kafka.settings import producer_config
from parker_stream.stream.kafka.topics import DEFAULT_PARTITIONS


class RecordSender:
    """Sends records to the one input topic, which it creates if it is missing.

    `close` blocks until every record has been delivered.
    """

    def __init__(self, spec: Spec, settings: StreamSettings, cluster: Cluster) -> None:
        if len(settings.input) > 1:
            raise UsageError("the spec has several inputs. Choose one with --input.")
        if settings.input[0].format not in ("json", "avro"):
            raise UsageError("produce writes JSON or Avro. Add an input in one of those, and choose it with --input.")
        self._spec = spec
        self._topic = settings.input[0].topic
        self._failure: KafkaError | None = None
        cluster.require_reachable()
        self._encode = (
            _json_encoder(spec, settings) if settings.input[0].format == "json" else _avro_encoder(spec, settings)
        )

        def create() -> None:
            if not cluster.topics([self._topic]):
                cluster.create(self._topic, settings.partitions or DEFAULT_PARTITIONS, {})

        patiently(create)
        config = producer_config(settings) | {"delivery.report.only.error": True, "on_delivery": self._failed}
        if settings.keyed == "crc32":
            config["partitioner"] = "consistent_random"
        self._producer = connect(Producer, {"message.timeout.ms": 60_000, **config})

    def send(self, records: Iterable[Record], rows: Iterable[Row]) -> None:
        """Queue a message for each record and its row. Raises StopError if a delivery has failed so far."""
        spec = self._spec
        try:
            for record, row in zip(records, rows):
                if any(type(value) is dict for value in row[: len(spec.entity_fields)]):
                    row = _with_identifiers_as_text(spec, record, row)
                if record.is_deletion and not spec.deleted:
                    named = {spec.source: record.source, spec.record_id: record.record_id, spec.version: record.version}
                    headers = [(name, str(value)) for name, value in named.items() if name and value is not None]
                    send(self._producer, self._topic, None, record.key, headers=headers)
                else:
                    send(self._producer, self._topic, self._encode(row, record.is_deletion), record.key)
        except KafkaException as error:
            self._failure = cause(error)
        self._producer.poll(0)
        self._check()

    def close(self) -> None:
        self._producer.flush()
        self._check()

    def _failed(self, error: KafkaError | None, message: Message) -> None:
        self._failure = self._failure or error

    def _check(self) -> None:
        if self._failure:
            raise StopError(f"not every record reached {self._topic}: {self._failure.str()}.")


def _paths(spec: Spec, settings: StreamSettings) -> list[str]:
    renames = {**spec.fields, **settings.input[0].fields}
    return [renames.get(name, (name,))[0] for name in spec.field_names]


def _with_identifiers_as_text(spec: Spec, record: Record, row: Row) -> Row:
    """Return the row with what its key, source and record id were read as, since a message cannot hold their bytes."""
    texts = dict(zip(spec.key, key_parts(spec, record.key)))
    texts |= {spec.source or "": record.source, spec.record_id or "": record.record_id}
    return [texts.get(name, value) for name, value in zip(spec.field_names, row)]


def _own_paths_if_they_clash(spec: Spec, settings: StreamSettings) -> dict[str, dict[int, tuple[str, ...]]]:
    """Return the sources' own names if records must be sent under those, as the daemon would misread the usual ones."""
    stated = settings.input[0]
    picker = FieldPicker(spec, stated.fields, stated.source, settled=stated.fields)
    return picker.own_paths if picker.names_clash else {}


def _flag_deletion(spec: Spec, row: Row) -> Row:
    return [True if name == spec.deleted else value for name, value in zip(spec.field_names, row)]


def _json_encoder(spec: Spec, settings: StreamSettings) -> Callable[[Row, bool], bytes]:
    usual = _paths(spec, settings)
    by_source = {
        source: [own[field][0] if field in own else path for field, path in enumerate(usual)]
        for source, own in _own_paths_if_they_clash(spec, settings).items()
    }

    def encode(row: Row, deletion: bool) -> bytes:
        values, paths = _flag_deletion(spec, row) if deletion else row, usual
        if by_source:
            paths = by_source.get(source_name(row[spec.field_names.index(spec.source or "")]), usual)
        return to_json({path: None if value == "" else value for path, value in zip(paths, values)})

    return encode


def _avro_encoder(spec: Spec, settings: StreamSettings) -> Callable[[Row, bool], bytes]:
    source, registry = settings.input[0], open_registry(settings)
    if _own_paths_if_they_clash(spec, settings):
        raise UsageError(
            "[sources] gives one field the name that another has, so one Avro schema cannot serve all sources. "
            "Use --format json, or give each source an input of its own."
        )
    if source.schema:
        return _foreign_avro_encoder(spec, settings, AvroSchema.load(source.schema))
    schema = input_schema(spec, source.fields)
    frame = patiently(lambda: registry.register(f"{source.topic}-value", schema)) if registry else b""
    attributes = _typed_fields(spec)
    fields: list[Memo[str | None, bytes]] = [
        Memo(lambda text, field=field, attribute=attribute: to_avro(field["type"], _typed(attribute, text)))  # type: ignore[misc]
        for field, attribute in zip(schema["fields"], attributes)
    ]

    def encode(row: Row, deletion: bool) -> bytes:
        values = _flag_deletion(spec, row) if deletion else row
        return frame + b"".join([field[_text(value)] for field, value in zip(fields, values)])

    return encode


def _foreign_avro_encoder(spec: Spec, settings: StreamSettings, schema: AvroSchema) -> Callable[[Row, bool], bytes]:
    """Return an encoder for the user's own schema. Each value goes in the first reading that its field accepts."""
    paths = _paths(spec, settings)
    types: Mapping[str, Any] = {field["name"]: field["type"] for field in schema.parsed.get("fields", ())}
    attributes = _typed_fields(spec)

    def fitted(path: str, attribute: Attribute | None, value: Any) -> Any:
        text = _text(value)
        readings = [_typed(attribute, text), value, text, int(text) if text and text.isdecimal() else None]
        kind = schema.named.get(types[path], types[path]) if isinstance(types[path], str) else types[path]
        return next((each for each in readings if (each is not None or text is None) and _fits(each, kind)), value)

    def encode(row: Row, deletion: bool) -> bytes:
        cells = zip(paths, attributes, _flag_deletion(spec, row) if deletion else row)
        try:
            return to_avro(schema.parsed, {cell[0]: fitted(*cell) for cell in cells if cell[0] in types})
        except (ValueError, TypeError, AttributeError) as error:
            raise InputError(f"a record does not fit the schema {settings.input[0].schema}: {error}") from None

    return encode


def _typed_fields(spec: Spec) -> list[Attribute | None]:
    """Return, for each field, the attribute that gives it its Avro type, or None if it is sent as text.

    An attribute that some source spells its own way is sent as spelled, or it would be converted twice.
    """
    own_way = {at for source in spec.sources.values() for at in source.read}
    return [None] * len(spec.entity_fields) + [
        None if at in own_way else each for at, each in enumerate(spec.attributes)
    ]


def _fits(value: object, kind: Any) -> bool:
    try:
        return fastavro.validate(value, kind, raise_errors=False)
    except Exception:  # a logical type's own conversion fails in its own way
        return False


def _text(value: Any) -> str | None:
    if type(value) is dict and value.keys() & {NANOSECONDS, BINARY, MEMBERS}:
        return as_text(value)
    if value is None or value == "":
        return None
    return value if type(value) is str else json.dumps(value) if isinstance(value, list | dict) else as_text(value)


def _typed(attribute: Attribute | None, text: str | None) -> Any:
    """Return a readable value in its Avro type. Any other stays text, for the daemon to count."""
    code = attribute.read(text) if attribute else None
    if attribute is None or code is None or isinstance(code, Null):
        return text
    value = attribute.domain.value(code)
    return (
        text
        if isinstance(value, str) and attribute.domain.kind not in ("date", "datetime", "time")
        else avro_value(attribute.domain, value)
    )
