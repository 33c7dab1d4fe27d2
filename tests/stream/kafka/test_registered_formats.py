"""Protobuf and JSON Schema, as confluent-kafka's own serializers write them."""

import json
import subprocess
import sys
from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path

import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient, header_schema_id_serializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.type import date_pb2

from devtools.schema_registry import SchemaRegistry
from parker_stream import RecordError, parse_spec
from parker_stream.formats.messages.decoder import MessageDecoder
from parker_stream.spec.stream_settings import Input
from parker_stream.stream.kafka.registry import Registry
from tests.stream.trials import fused

SPEC = """
[entity]
key = ["id"]
source = "shop"
[fields]
city = "address.city"
[attributes]
city = { type = "string" }
size = { values = ["SMALL", "LARGE"] }
price = { type = "decimal" }
stock = { type = "integer" }
sold = { type = "integer" }
tags = { type = "set" }
seen = { type = "datetime", unit = "microsecond" }
since = { type = "date" }
"""
COMMON = 'syntax = "proto3"; package shop; message Address { string city = 1; }'
PRODUCT = """
syntax = "proto3"; package shop;
import "common.proto"; import "google/protobuf/timestamp.proto"; import "google/protobuf/wrappers.proto";
import "google/type/date.proto";
message Key { string id = 1; string shop = 2; }
message Catalog {
  message Other {}
  message Product {
    enum Size { SIZE_UNSPECIFIED = 0; SMALL = 1; LARGE = 2; }
    string id = 1; string shop = 2; Address address = 3; Size size = 4; optional float price = 5;
    google.protobuf.Int64Value stock = 6; int32 sold = 7; repeated string tags = 8; map<string, int32> unused = 9;
    LATER
  }
}
"""
LATER = "google.protobuf.Timestamp seen = 10; google.type.Date since = 11;"
AS_JSON = [
    {
        "id": "1",
        "shop": "a",
        "address": {"city": "Ghent"},
        "size": "LARGE",
        "price": 19.99,
        "stock": 0,
        "sold": 3,
        "tags": ["x"],
    },
    {"id": "2", "shop": "a", "sold": 0, "tags": []},
    {
        "id": "1",
        "shop": "b",
        "price": 0,
        "sold": 3,
        "tags": ["y"],
        "seen": "2021-03-14T09:00:00.000001Z",
        "since": "2020-02-29",
    },
    {"id": "3", "shop": "a", "sold": 0, "tags": []},
]


def compiled(folder, later):
    (folder / "common.proto").write_text(COMMON)
    (folder / "product.proto").write_text(PRODUCT.replace("LATER", later))
    includes = ["-I.", f"-I{Path(date_pb2.__file__).parents[2]}", "--include_imports", "--descriptor_set_out=set"]
    subprocess.run([sys.executable, "-m", "grpc_tools.protoc", *includes, "product.proto"], cwd=folder, check=True)
    pool = descriptor_pool.DescriptorPool()
    for file in descriptor_pb2.FileDescriptorSet.FromString((folder / "set").read_bytes()).file:
        pool.Add(file)
    return [
        message_factory.GetMessageClass(pool.FindMessageTypeByName(f"shop.{name}"))
        for name in ("Catalog.Product", "Key")
    ]


def protobuf_messages(folder, client, topic):
    """Values with their headers, and then the key of a tombstone."""
    (first, key), (second, _) = compiled(folder, ""), compiled(folder, LATER)
    later = {"seen": datetime(2021, 3, 14, 9, 0, 0, 1, UTC), "since": {"year": 2020, "month": 2, "day": 29}}
    products = [first(**AS_JSON[0] | {"stock": {"value": 0}}), first(id="2", shop="a"), second(**AS_JSON[2] | later)]
    messages = []
    for product, settings in zip(
        [*products, second(id="3", shop="a")], ({}, {}, {"schema.id.serializer": header_schema_id_serializer}, {})
    ):
        context = SerializationContext(topic, MessageField.VALUE, [])
        messages.append(
            (ProtobufSerializer(type(product), client, by_topic() | settings)(product, context), context.headers)
        )
    return messages, ProtobufSerializer(key, client, by_topic())(
        key(id="3", shop="a"), SerializationContext(topic, MessageField.KEY)
    )


def json_schema_messages(folder, client, topic):
    client.register_schema("address", Schema('{"type": "object"}', "JSON"))
    messages = []
    for at, record in enumerate(AS_JSON):
        properties = {"address": {"$ref": "address.json"}} | ({"seen": {"type": "string"}} if at > 1 else {})
        text = json.dumps({"title": "Product", "type": "object", "properties": properties})
        serialize = JSONSerializer(
            Schema(text, "JSON", [SchemaReference("address.json", "address", 1)]), client, conf=by_topic()
        )
        messages.append((serialize(record, SerializationContext(topic, MessageField.VALUE)), []))
    serialize = JSONSerializer('{"title": "Key", "type": "object"}', client, conf=by_topic())
    return messages, serialize({"id": "3", "shop": "a"}, SerializationContext(topic, MessageField.KEY))


def by_topic():
    return {"subject.name.strategy.type": "TOPIC"}


@pytest.mark.parametrize("format_name", ["protobuf", "json_schema"])
def test_two_versions_of_a_schema_give_the_entities_of_the_same_records_as_json(deploy, tmp_path, format_name):
    pipeline, write = (
        deploy(SPEC, partitions=1),
        protobuf_messages if format_name == "protobuf" else json_schema_messages,
    )
    with SchemaRegistry() as registry:
        messages, key = write(tmp_path, SchemaRegistryClient({"url": registry.url}), pipeline.input)
        assert len(registry.subjects[f"{pipeline.input}-value"]) == 2
        for value, headers in messages:
            pipeline.send([value], headers=headers)
        pipeline.send([None], key=key)
        pipeline.send([messages[0][0][:-2], b'{"id": "unframed"}'])
        flags = ("--format", format_name, "--schema-registry", registry.url)
        pipeline.start(*flags)
        pipeline.settle()
        assert "accepts our credentials" in pipeline.call("doctor", *flags).stdout
    assert pipeline.entities(lambda value: json.loads(value, parse_float=Decimal)) == fused(AS_JSON[:3], SPEC)
    assert [headers["parker.reason"] for headers, _ in pipeline.letters()] == ["undecodable"] * 2


def test_what_is_framed_otherwise_is_refused_with_the_setting_that_mends_it(tmp_path):
    with SchemaRegistry() as registry:
        [(value, _), *_], _ = protobuf_messages(tmp_path, SchemaRegistryClient({"url": registry.url}), "t")
        for format_name, data, headers, phrase in (
            ("avro", value, {}, "the format 'protobuf'"),
            ("protobuf", value[:5] + b"\x02\x7e" + value[8:], {}, "does not have"),
            ("protobuf", value[:5], {}, "does not have"),
            ("avro", bytes(8) + b"\x0a\x02", {}, "apicurio.registry.as-confluent=true"),
            ("avro", b"\x02", {"apicurio.value.globalId": bytes(8)}, "apicurio.registry.headers.enabled=false"),
        ):
            decoder = MessageDecoder(parse_spec(SPEC), Input("t", format_name), Registry({"url": registry.url}), print)
            with pytest.raises(RecordError, match=phrase):
                decoder.rows(data, None, headers)


def test_doctor_sees_an_output_schema_that_the_registry_would_refuse(deploy):
    pipeline = deploy(SPEC + '[stream]\noutput_format = "avro"')
    with SchemaRegistry() as registry:
        SchemaRegistryClient({"url": registry.url}).register_schema(
            f"{pipeline.output}-value", Schema('"long"', "AVRO")
        )
        registry.is_compatible = False
        done = pipeline.call("doctor", "--schema-registry", registry.url)
    assert (done.returncode, "the output's schema does not suit" in done.stdout) == (1, True), done.stdout
