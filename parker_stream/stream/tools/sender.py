"""`produce`: records into an input topic, keyed by their class and in the input's own format."""

import json
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import fastavro
import msgspec
from confluent_kafka import KafkaError, KafkaException, Message, Producer

from parker_stream.errors import InputError, StopError, UsageError, quote
from parker_stream.formats.avro.schemas import input_schema
from parker_stream.formats.avro.values import AvroSchema
from parker_stream.formats.output.encoders import avro_value, to_avro, to_json
from parker_stream.memo import Memo
from parker_stream.records.fields import FieldPicker, Row, source_name
from parker_stream.records.reader import key_parts
from parker_stream.records.record import Record
from parker_stream.spec.spec import Spec
from parker_stream.spec.stream_settings import Input, StreamSettings
from parker_stream.spec.values.attributes import Attribute, Null
from parker_stream.spec.values.spelling import BINARY, MEMBERS, NANOSECONDS, as_text
from parker_stream.stream.kafka.clients import cause, connect, send
from parker_stream.stream.kafka.cluster import Cluster, patiently
from parker_stream.stream.kafka.registry import open_registry
from parker_stream.stream.kafka.settings import producer_config
from parker_stream.stream.kafka.topics import DEFAULT_PARTITIONS


class Outgoing(NamedTuple):
    """A record's message, before it is sent."""

    key: bytes
    value: bytes | None
    headers: list[tuple[str, str]]


def input_for(settings: StreamSettings, source: str | None) -> Input:
    """Return the input that a source's records are sent to. Raises UsageError if there is none, or a choice."""
    inputs = list(settings.input)
    if len(inputs) > 1 and source:
        inputs = [each for each in inputs if each.source == source] or settings.inputs_of(source)
        if not inputs:
            raise UsageError(f"no input takes the source {quote(source)}. Add one to [stream], or give --input.")
    if len(inputs) > 1:
        raise UsageError("the spec has several inputs. Choose one with --input.")
    if inputs[0].format not in ("json", "avro"):
        raise UsageError("produce writes JSON or Avro. Add an input in one of those, and choose it with --input.")
    return inputs[0]


class RecordEncoder:
    """Turns records into messages in one input's format. For Avro, making one may register the input's schema."""

    def __init__(self, spec: Spec, settings: StreamSettings, to: Input) -> None:
        self._spec = spec
        self._encode = _json_encoder(spec, to) if to.format == "json" else _avro_encoder(spec, settings, to)

    def messages(self, records: Iterable[Record], rows: Iterable[Row]) -> list[Outgoing]:
        """Return a message for each record and its row."""
        spec, messages = self._spec, []
        for record, row in zip(records, rows):
            if any(type(value) is dict for value in row[: len(spec.entity_fields)]):
                row = _with_identifiers_as_text(spec, record, row)
            if record.is_deletion and not spec.deleted:
                named = {spec.source: record.source, spec.record_id: record.record_id, spec.version: record.version}
                headers = [(name, str(value)) for name, value in named.items() if name and value is not None]
                messages.append(Outgoing(record.key, None, headers))
            else:
                messages.append(Outgoing(record.key, self._encode(row, record.is_deletion), []))
        return messages


class RecordSender:
    """Sends messages to one input topic, which it creates if it is missing.

    `flush` blocks until every message has been delivered.
    """

    def __init__(self, settings: StreamSettings, cluster: Cluster, topic: str) -> None:
        self._topic = topic
        self._failure: KafkaError | None = None
        cluster.require_reachable()

        def create() -> None:
            if not cluster.topics([topic]):
                cluster.create(topic, settings.partitions or DEFAULT_PARTITIONS, {})

        patiently(create)
        config = producer_config(settings) | {"delivery.report.only.error": True, "on_delivery": self._failed}
        if settings.keyed == "crc32":
            config["partitioner"] = "consistent_random"
        self._producer = connect(Producer, {"message.timeout.ms": 60_000, **config})

    def send(self, messages: Iterable[Outgoing], more_headers: Sequence[tuple[str, str]] = ()) -> None:
        """Queue the messages. Raises StopError if a delivery has failed so far."""
        try:
            for key, value, headers in messages:
                send(self._producer, self._topic, value, key, headers=[*headers, *more_headers] or None)
        except KafkaException as error:
            self._failure = cause(error)
        self._producer.poll(0)
        self._check()

    def flush(self) -> None:
        self._producer.flush()
        self._check()

    def _failed(self, error: KafkaError | None, message: Message) -> None:
        self._failure = self._failure or error

    def _check(self) -> None:
        if self._failure:
            raise StopError(f"not every record reached {self._topic}: {self._failure.str()}.")


def _paths(spec: Spec, to: Input) -> list[str]:
    renames = {**spec.fields, **to.fields}
    return [renames.get(name, (name,))[0] for name in spec.field_names]


def _with_identifiers_as_text(spec: Spec, record: Record, row: Row) -> Row:
    """Return the row with what its key, source and record id were read as, since a message cannot hold their bytes."""
    texts = dict(zip(spec.key, key_parts(spec, record.own_key if spec.has_links else record.key)))
    texts |= {spec.source or "": record.source, spec.record_id or "": record.record_id}
    return [texts.get(name, value) for name, value in zip(spec.field_names, row)]


def _own_paths_if_they_clash(spec: Spec, to: Input) -> dict[str, dict[int, tuple[str, ...]]]:
    """Return the sources' own names if records must be sent under those, as the daemon would misread the usual ones."""
    picker = FieldPicker(spec, to.fields, to.source, settled=to.fields)
    return picker.own_paths if picker.names_clash else {}


def _flag_deletion(spec: Spec, row: Row) -> Row:
    return [True if name == spec.deleted else value for name, value in zip(spec.field_names, row)]


def _json_encoder(spec: Spec, to: Input) -> Callable[[Row, bool], bytes]:
    usual = _paths(spec, to)
    by_source = {
        source: [own[field][0] if field in own else path for field, path in enumerate(usual)]
        for source, own in _own_paths_if_they_clash(spec, to).items()
    }

    def encode(row: Row, deletion: bool) -> bytes:
        values, paths = _flag_deletion(spec, row) if deletion else row, usual
        if by_source:
            paths = by_source.get(source_name(row[spec.field_names.index(spec.source or "")]), usual)
        return to_json({path: None if value == "" else value for path, value in zip(paths, values)})

    return encode


def _avro_encoder(spec: Spec, settings: StreamSettings, to: Input) -> Callable[[Row, bool], bytes]:
    registry = open_registry(settings)
    if _own_paths_if_they_clash(spec, to):
        raise UsageError(
            "[sources] gives one field the name that another has, so one Avro schema cannot serve all sources. "
            "Use --format json, or give each source an input of its own."
        )
    if to.schema:
        return _foreign_avro_encoder(spec, to, AvroSchema.load(to.schema))
    schema = input_schema(spec, to.fields)
    frame = patiently(lambda: registry.register(f"{to.topic}-value", schema)) if registry else b""
    attributes = _typed_fields(spec)
    fields: list[Memo[str | None, bytes]] = [
        Memo(lambda text, field=field, attribute=attribute: to_avro(field["type"], _typed(attribute, text)))  # type: ignore[misc]
        for field, attribute in zip(schema["fields"], attributes)
    ]

    def encode(row: Row, deletion: bool) -> bytes:
        values = _flag_deletion(spec, row) if deletion else row
        return frame + b"".join([field[_text(value)] for field, value in zip(fields, values)])

    return encode


def _foreign_avro_encoder(spec: Spec, to: Input, schema: AvroSchema) -> Callable[[Row, bool], bytes]:
    """Return an encoder for the user's own schema. Each value goes in the first reading that its field accepts."""
    paths = _paths(spec, to)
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
            raise InputError(f"a record does not fit the schema {to.schema}: {error}") from None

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


class Spool:
    """Holds messages in a temporary file, so that none is sent before every file has been read and checked."""

    def __init__(self) -> None:
        self.count = 0
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (`batches` closes it)

    def add(self, messages: Sequence[Outgoing]) -> None:
        data = msgspec.msgpack.encode(messages)
        try:
            self._file.write(len(data).to_bytes(8) + data)
        except OSError as error:
            raise StopError(f"the temporary folder failed: {error.strerror}. Set TMPDIR to one with room.") from None
        self.count += len(messages)

    def batches(self) -> Iterator[list[Outgoing]]:
        """Yield the messages as they were added. Call it once."""
        with self._file as file:
            file.seek(0)
            while length := int.from_bytes(file.read(8)):
                yield msgspec.msgpack.decode(file.read(length), type=list[Outgoing])
