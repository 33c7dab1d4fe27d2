import json
import uuid
from datetime import UTC, date, datetime
from decimal import Decimal

import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient, header_schema_id_serializer
from confluent_kafka.schema_registry.avro import AvroDeserializer, AvroSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from devtools.pipeline import wait_until
from devtools.schema_registry import SchemaRegistry
from parker_stream.errors import RecordError
from parker_stream.stream.kafka.registry import Registry
from parker_stream.stream.signals import RetryError

SPEC = """
[entity]
name = "product"
key = ["sku"]
source = "shop"
[attributes]
title = { type = "string" }
size = { values = ["S", "M"] }
price = { type = "decimal" }
since = { type = "date" }
seen = { type = "datetime" }
[stream]
output_key_format = "avro"
[stream.schema_registry]
url = "URL"
"""
IDENTITY = [{"name": "sku", "type": "string"}, {"name": "shop", "type": "string"}]
SIZE = {"type": "enum", "name": "Size", "symbols": ["S", "M"]}
PRICE = {"name": "price", "type": ["null", {"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2}]}
FIRST = [
    *IDENTITY,
    {"name": "name", "type": "string"},
    {"name": "size", "type": SIZE},
    PRICE,
    {"name": "junk", "type": "int"},
]
SECOND = [
    *IDENTITY,
    {"name": "title", "type": ["null", "string"], "aliases": ["name"]},
    PRICE,
    {"name": "since", "type": {"type": "int", "logicalType": "date"}},
    {"name": "seen", "type": {"type": "long", "logicalType": "timestamp-micros"}},
]
OLD = {"sku": "1", "shop": "a", "name": "Tea", "size": "M", "price": Decimal("2.50"), "junk": 0}
NEW = {
    "sku": "1",
    "shop": "b",
    "title": None,
    "price": None,
    "since": date(2021, 3, 14),
    "seen": datetime(2021, 3, 14, 9, tzinfo=UTC),
}


@pytest.fixture
def registry():
    with SchemaRegistry() as server:
        yield server


def record_schema(fields, name="Product"):
    return json.dumps({"type": "record", "name": name, "fields": fields})


def serialized(registry, topic, schema, record, field=MessageField.VALUE, headers=None, **settings):
    serializer = AvroSerializer(SchemaRegistryClient({"url": registry.url}), schema, conf=settings)
    return serializer(record, SerializationContext(topic, field, headers))


def entities(pipeline, registry):
    read = AvroDeserializer(SchemaRegistryClient({"url": registry.url}))
    key, value = (SerializationContext(pipeline.output, field) for field in (MessageField.KEY, MessageField.VALUE))
    return {
        read(name, key)["sku"]: entity for name, entity in pipeline.entities(lambda data: read(data, value)).items()
    }


def test_confluents_serializer_feeds_two_schema_versions_and_its_deserializer_reads_the_output(deploy, registry):
    pipeline = deploy(SPEC.replace("URL", registry.url), partitions=1)
    pipeline.send(
        [
            serialized(registry, pipeline.input, record_schema(fields), each)
            for fields, each in ((FIRST, OLD), (SECOND, NEW))
        ]
    )
    pipeline.start("--format", "avro", env={"TZ": "Asia/Tokyo"})
    pipeline.settle()
    [entity] = entities(pipeline, registry).values()
    assert entity.pop("_repair")["records"] == 2
    assert entity == {
        "sku": "1",
        "title": "Tea",
        "size": "M",
        "price": OLD["price"],
        "since": NEW["since"],
        "seen": NEW["seen"],
    }

    for shop in "ab":
        key = serialized(
            registry, pipeline.input, record_schema(IDENTITY, "Key"), OLD | {"shop": shop}, MessageField.KEY
        )
        pipeline.send([None], key=key)
    pipeline.settle()
    assert entities(pipeline, registry) == {}


def test_guids_header_ids_references_and_unknown_ids(deploy, registry):
    pipeline = deploy(SPEC.replace("URL", registry.url), partitions=1)
    SchemaRegistryClient({"url": registry.url}).register_schema("size", Schema(json.dumps(SIZE), "AVRO"))
    referring = Schema(
        record_schema([*IDENTITY, {"name": "size", "type": "Size"}]), "AVRO", [SchemaReference("Size", "size", 1)]
    )
    framed = serialized(registry, pipeline.input, referring, OLD)
    by_guid = b"\1" + uuid.UUID(int=int.from_bytes(framed[1:5])).bytes + framed[5:].replace(b"1", b"2", 1)
    pipeline.send([framed, by_guid, b"\0\0\0\1\0" + framed[5:], b"plain"])
    options = {"schema.id.serializer": header_schema_id_serializer}
    value = serialized(registry, pipeline.input, referring, OLD | {"sku": "3"}, headers=(headers := []), **options)
    pipeline.send([value], headers=headers)
    pipeline.start("--format", "avro")
    pipeline.settle()
    assert {sku: each["size"] for sku, each in entities(pipeline, registry).items()} == dict.fromkeys("123", "M")
    assert [facts["parker.reason"] for facts, _ in pipeline.letters()] == ["unknown_schema", "undecodable"]


def test_only_an_outage_makes_a_schema_wait(registry):
    def refusal(reference):
        with pytest.raises(RecordError) as raised:
            Registry({"url": registry.url}).writer(reference, "t-value")
        return raised.value.reason

    SchemaRegistryClient({"url": registry.url}).register_schema("size", Schema(json.dumps(SIZE), "AVRO"))
    fields, references = [*IDENTITY, {"name": "size", "type": "Size"}], [SchemaReference("Size", "size", 1)]
    prefix = serialized(registry, "t", Schema(record_schema(fields), "AVRO", references), OLD)[:5]
    registry.has_guids, registry.soft_deleted, registry.in_other_context = False, {"size"}, {int.from_bytes(prefix)}
    assert Registry({"url": registry.url}).writer(prefix, "t-value").parsed["name"] == "Product"
    del registry.subjects["size"]
    assert refusal(prefix) == refusal(b"\1" * 17) == "unknown_schema"
    registry.outage = 404  # a proxy whose registry is gone
    for reference in (prefix, b"\1" * 17):
        with pytest.raises(RetryError):
            Registry({"url": registry.url}).writer(reference, "t-value")


def test_debezium_in_avro(deploy, registry):
    pipeline = deploy(SPEC.replace("URL", registry.url), partitions=1)
    seen = {"type": "long", "connect.name": "io.debezium.time.MicroTimestamp"}
    row = json.loads(record_schema([*IDENTITY, {"name": "seen", "type": ["null", seen]}], "Value"))
    sides = [{"name": "before", "type": ["null", row]}, {"name": "after", "type": ["null", "Value"]}]
    schema = record_schema([*sides, {"name": "op", "type": "string"}], "Envelope")
    change = {"before": None, "after": {"sku": "1", "shop": "a", "seen": 60_000_000}, "op": "c"}
    pipeline.send([serialized(registry, pipeline.input, schema, change)])
    pipeline.start("--format", "avro")
    pipeline.settle()
    assert entities(pipeline, registry)["1"]["seen"] == datetime(1970, 1, 1, 0, 1, tzinfo=UTC)


def test_an_outage_midway_loses_nothing_and_dead_letters_nothing(deploy, registry):
    pipeline = deploy(SPEC.replace("URL", registry.url))
    first, second = (
        [serialized(registry, pipeline.input, record_schema(fields), each | {"sku": str(sku)}) for sku in range(20)]
        for fields, each in ((FIRST, OLD), (SECOND, NEW))
    )
    pipeline.send(first)
    daemon = pipeline.start("--format", "avro")
    pipeline.settle()
    registry.outage = "hang up"
    pipeline.send(second)
    for attempts, outage in enumerate((50001, 404, None), start=1):
        wait_until(lambda attempts=attempts: daemon.metric("retries_total")[()] >= attempts, "a retry")
        assert not pipeline.caught_up()
        registry.outage = outage
    pipeline.settle()
    assert [each["_repair"]["records"] for each in entities(pipeline, registry).values()] == [2] * 20
    assert pipeline.letters() == []
    assert daemon.metric("input_messages_total") == {pipeline.input: 40}
