"""A workload's records as Kafka messages: JSON, Debezium's JSON, or Avro behind a registered schema's id."""

import io
import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import fastavro
from confluent_kafka import Producer
from confluent_kafka.schema_registry import Schema, SchemaRegistryClient

from benchmarks.change_events import change_event, event_key
from benchmarks.workloads import Workload
from devtools.pipeline import Pipeline
from parker_stream import parse_spec
from parker_stream.records.reader import class_key

_AVRO_TYPES = {str: "string", int: "long", float: "double", bool: "boolean"}
_to_json = json.JSONEncoder(separators=(",", ":")).encode

Messages = Sequence[tuple[bytes, bytes]]


class Stream(NamedTuple):
    """Every message is keyed by its entity, which spares the rivals a repartition. Under links, by its name."""

    workload: Workload
    form: str = "json"  # or "debezium", or "avro"
    registry: str = ""  # its URL, for Avro
    untimed: int = 200  # the first messages, which are worked off before the clock starts

    def messages(self) -> Messages:
        key_names, records = parse_spec(self.workload.spec).key, self.workload.records
        if self.form == "debezium":
            return [(_to_json(event_key(each)).encode(), _to_json(change_event(each)).encode()) for each in records]
        if self.workload.links:
            keys = [f"{record['source']}:{record['record_id']}".encode() for record in records]
        else:
            keys = [class_key([record[name] for name in key_names]) for record in records]
        return list(
            zip(keys, self._as_avro() if self.form == "avro" else [_to_json(each).encode() for each in records])
        )

    def avro_schema(self) -> dict[str, Any]:
        """Optional fields of plain types: what every contender's library reads without help."""
        types = {name: type(value) for each in self.workload.records[:1_000] for name, value in each.items() if value}
        fields = [{"name": name, "type": ["null", _AVRO_TYPES[kind]], "default": None} for name, kind in types.items()]
        return {"type": "record", "name": "Record", "fields": fields}

    def with_other_keys(self) -> "Stream":
        name = parse_spec(self.workload.spec).key[0]
        records = [each | {name: f"other {each[name]}"} for each in self.workload.records]
        return self._replace(workload=self.workload._replace(records=records))

    def _as_avro(self) -> list[bytes]:
        schema = self.avro_schema()
        number = SchemaRegistryClient({"url": self.registry}).register_schema("records", Schema(json.dumps(schema)))
        parsed, values = fastavro.parse_schema(schema), []
        for record in self.workload.records:
            fastavro.schemaless_writer(value := io.BytesIO(), parsed, record)
            values.append(b"\0" + number.to_bytes(4) + value.getvalue())
        return values


def producer_for(pipeline: Pipeline, **settings: object) -> Producer:
    usual = {"partitioner": "murmur2_random", "compression.type": "lz4", "linger.ms": 50, "enable.idempotence": True}
    return Producer(pipeline.client | usual | {name.replace("_", "."): value for name, value in settings.items()})


def send(producer: Producer, topic: str, messages: Any) -> None:
    """Blocks until the broker has them all."""
    for key, value in messages:
        while len(producer) > 90_000:
            producer.poll(0.01)
        producer.produce(topic, value, key)
    assert producer.flush(120) == 0
