"""Events of MySQL and MongoDB that need a warning, or that no server here can send."""

import json

import pytest
from google.protobuf import descriptor_pb2, struct_pb2, text_format

from parker_stream import parse_spec
from parker_stream.formats.messages.decoder import MessageDecoder
from parker_stream.formats.messages.protobuf import ProtobufSchema
from parker_stream.spec.stream_settings import Input

SPEC = '[entity]\nkey = ["id"]\nsource = "system"\n[attributes]\nborn = { type = "datetime" }\n'


def decode(connector, event, key=None, spec=SPEC):
    warnings = []
    decoder = MessageDecoder(parse_spec(spec), Input("t", source="crm"), None, warnings.append)
    value = json.dumps({"op": "c", "source": {"connector": connector}} | event).encode()
    decoded = decoder.rows(value, key and json.dumps(key).encode(), {})
    return [(list(each.row), each.deleted) for each in decoded], "\n".join(warnings)


def test_mysqls_wrapped_keys_and_zero_dates_are_reported_with_their_remedies():
    event = {"after": {"id": -5, "born": "1970-01-01T00:00:00Z"}}
    _, warnings = decode("mysql", event)
    assert "bigint.unsigned.handling.mode=precise" in warnings
    assert (remedy := 'nulls = ["1970-01-01T00:00:00Z"]') in warnings
    assert "1970" not in decode("mysql", event, spec=SPEC.replace('"datetime"', f'"datetime", {remedy}'))[1]
    assert decode("postgresql", event)[1] == ""


@pytest.mark.parametrize(("given", "plain"), [({"$oid": "5f1d"}, "5f1d"), ({"$numberLong": "1004"}, 1004), ("a", "a")])
def test_mongodbs_documents_are_opened_and_deleted_by_their_key(given, plain):
    key, document = {"id": json.dumps(given)}, {"_id": given, "born": {"$date": 86_400_000}}
    assert decode("mongodb", {"after": json.dumps(document)}, key) == (
        [([plain, "crm", "1970-01-02T00:00:00Z"], False)],
        "",
    )
    assert decode("mongodb", {"op": "d", "before": None, "after": None}, key)[0] == [([plain, "crm", None], True)]


def descriptor(text):
    return text_format.Parse(text, descriptor_pb2.FileDescriptorProto(syntax="proto3")).SerializeToString()


def test_protobuf_follows_a_public_import_of_any_name_and_reads_a_null_value_as_null():
    imports = {
        "google/protobuf/struct.proto": struct_pb2.DESCRIPTOR.serialized_pb,
        "schema.proto": descriptor(
            'dependency: "google/protobuf/struct.proto" message_type { name: "Row" '
            'field { name: "id" number: 1 type: TYPE_STRING } '
            'field { name: "note" number: 2 type: TYPE_ENUM type_name: ".google.protobuf.NullValue" } }'
        ),
    }
    schema = ProtobufSchema(descriptor('dependency: "schema.proto" public_dependency: 0'), imports.__getitem__)
    assert schema.read(b"\0\x0a\x01k") == {"id": "k", "note": None}
