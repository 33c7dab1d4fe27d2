import io
import json
import random
import struct
import uuid
from decimal import Decimal

import fastavro
import pytest

from parker_stream import InputError
from parker_stream.formats.avro.flat import flat_reader
from parker_stream.formats.avro.values import AvroSchema, plain_value
from parker_stream.formats.files.reader import RecordFile
from parker_stream.formats.output.encoders import to_avro
from parker_stream.formats.starter import starter_spec
from parker_stream.records.ordering import read_version
from parker_stream.spec.values.spelling import unmarked
from tests.formats.files.test_reader import written
from tests.formats.reading import read
from tests.specs import spec_of

SPEC = spec_of('value = { type = "string" }')
SYNC = b"0123456789abcdef"


def record_of(kind):
    return {"type": "record", "name": "R", "fields": [{"name": "id", "type": "int"}, {"name": "value", "type": kind}]}


def container(kind, value, **metadata):
    """One record, put together by hand so that it can hold what fastavro would not write."""
    metadata["avro.schema"] = json.dumps(record_of(kind)).encode()
    header = b"Obj\1" + to_avro({"type": "map", "values": "bytes"}, metadata) + SYNC
    return header + to_avro("long", 1) + to_avro("bytes", to_avro("int", 1) + value) + SYNC


def logical(kind, name, **more):
    return {"type": kind, "logicalType": name, **more} | ({"name": "F"} if kind == "fixed" else {})


def long(number):
    return to_avro("long", number)


SOUND = [
    ("float", struct.pack("<f", 0.1), 0.1),
    (["null", "double", "float"], long(2) + struct.pack("<f", 7.77), 7.77),
    (["null", "double", "float"], long(1) + struct.pack("<d", 0.10000000149011612), 0.10000000149011612),
    ([logical("int", "date"), "long"], long(0) + long(5), "1970-01-06"),
    ([logical("int", "date"), "long"], long(1) + long(5), 5),
    (logical("int", "date"), long(-719_162), "0001-01-01"),
    (logical("int", "time-millis"), long(3_600_500), "01:00:00.500000"),
    (logical("long", "time-micros"), long(60_000_000), "00:01:00"),
    (logical("long", "timestamp-millis"), long(253_402_300_799_000), "9999-12-31T23:59:59+00:00"),
    (logical("long", "timestamp-micros"), long(-1), "1969-12-31T23:59:59.999999+00:00"),
    (logical("long", "timestamp-nanos"), long(1_000_000_001), "1970-01-01T00:00:01.000000001+00:00"),
    (logical("long", "local-timestamp-millis"), long(1_000), "1970-01-01T00:00:01"),
    (logical("long", "local-timestamp-micros"), long(1_000_000), "1970-01-01T00:00:01"),
    (logical("long", "local-timestamp-nanos"), long(10**9), "1970-01-01T00:00:01"),
    (logical("fixed", "uuid", size=16), uuid.UUID(int=7).bytes, str(uuid.UUID(int=7))),
    (logical("string", "uuid"), to_avro("string", str(uuid.UUID(int=10)).upper()), str(uuid.UUID(int=10))),
    (logical("fixed", "duration", size=12), struct.pack("<III", 1, 2, 30_500), "P1M2DT30.5S"),
    (logical("fixed", "decimal", size=2, precision=4, scale=2), (-250).to_bytes(2, signed=True), -2.5),
    (logical("bytes", "decimal", precision=2, scale=1), to_avro("bytes", (1234).to_bytes(2)), 123.4),
    (logical("bytes", "big-decimal"), to_avro("bytes", to_avro("bytes", b"\x7b") + long(2)), 1.23),
    (logical("string", "date"), to_avro("string", "soon"), "soon"),
    ({"type": "array", "items": logical("int", "date")}, long(1) + long(0) + long(0), ["1970-01-01"]),
    ({"type": "map", "values": "float"}, long(1) + b"\2k" + struct.pack("<f", 0.1) + long(0), {"k": 0.1}),
]


def test_a_version_in_nanoseconds_keeps_every_digit():
    schema = AvroSchema(record_of(logical("long", "timestamp-nanos")))
    assert read_version(plain_value(schema.read(long(1) + long(10**18 + 1))["value"])) == 10**18 + 1


ODD = [
    (logical("int", "date"), long(-719_163)),
    (["null", logical("long", "timestamp-micros")], long(1) + long(2**63 - 1)),
    (logical("int", "time-millis"), long(86_400_000)),
    (logical("string", "uuid"), to_avro("string", "unknown")),
    (logical("bytes", "big-decimal"), to_avro("bytes", b"\x7f")),
    (logical("bytes", "decimal", precision=9), to_avro("bytes", b"\1" * 5_000)),
    ("string", to_avro("bytes", b"caf\xe9")),
]


@pytest.mark.parametrize(("kind", "data", "value"), SOUND, ids=range(len(SOUND)))
def test_every_type_is_read_alike_in_files_and_by_both_ways_through_messages(tmp_path, kind, data, value):
    schema, message = AvroSchema(record_of(kind)), long(1) + data
    assert unmarked(plain_value(schema.read(message)["value"])) == value
    if not isinstance(value, list | dict):
        assert tuple(map(unmarked, flat_reader(schema, ["id", "value"], 0)(message))) == (1, value)
        assert read(tmp_path, container(kind, data), SPEC) == ([("1", str(value))], "")


@pytest.mark.parametrize(("kind", "data"), ODD, ids=range(len(ODD)))
def test_an_odd_value_is_a_counted_null_and_harmless_if_unused(tmp_path, kind, data):
    schema, message = AvroSchema(record_of(kind)), long(1) + data
    value = schema.read(message)["value"]
    assert "Avro" in value["$unreadable"]
    assert kind == "string" or flat_reader(schema, ["id", "value"], 0)(message) == (1, value)
    rows, warnings = read(tmp_path, container(kind, data), SPEC)
    assert (rows, "1 value(s) of 'value' read as null" in warnings) == ([("1", None)], True)
    assert "unreadable" not in starter_spec([RecordFile(str(tmp_path / "data"))], None, print)
    other = spec_of('n = { type = "integer" }', '[fields]\nn = "id"')
    assert read(tmp_path, container(kind, data), other) == ([("1", 1)], "")


def test_a_float_gets_back_the_digits_that_it_was_written_with():
    schema, rng = AvroSchema("float"), random.Random(0)
    numbers = [float(f"{rng.randrange(10**6)}e{rng.randint(-30, 30)}") for _ in range(2_000)]
    for number in (*numbers, 3.4028235e38, 16_777_216.0, float("inf")):
        assert schema.read(struct.pack("<f", number)) == number


def test_a_named_type_keeps_its_meaning_where_it_is_used_again():
    named = {}
    AvroSchema(logical("fixed", "uuid", size=16) | {"namespace": "other"}, named)
    fields = [{"name": "a", "type": "other.F"}, {"name": "b", "type": ["string", "other.F"], "default": None}]
    schema = AvroSchema({"type": "record", "name": "R", "fields": fields}, named)
    assert schema.read(bytes(16) + long(1) + bytes(16)) == dict.fromkeys("ab", str(uuid.UUID(int=0)))


def test_fastavro_reads_as_before_for_others():
    kind = logical("string", "uuid")
    data = to_avro("string", str(uuid.UUID(int=7)))
    AvroSchema(kind).read(data)
    assert fastavro.schemaless_reader(io.BytesIO(data), kind, None) == uuid.UUID(int=7)


@pytest.mark.parametrize("codec", ["null", "deflate", "bzip2", "snappy", "xz", "zstandard"])
def test_every_codec_is_read(tmp_path, codec):
    records = [{"id": at, "value": "x"} for at in range(300)]
    fastavro.writer(data := io.BytesIO(), record_of("string"), records, codec=codec, sync_interval=100)
    assert read(tmp_path, data.getvalue(), SPEC) == ([(str(at), "x") for at in range(300)], "")


def test_metadata_may_be_binary_and_an_unknown_codec_is_not_called_damage(tmp_path):
    assert read(tmp_path, container("int", long(2), signature=b"\xff\xfe"), SPEC) == ([("1", "2")], "")
    with pytest.raises(InputError, match="has the codec 'brotli'"):
        read(tmp_path, container("int", long(2), **{"avro.codec": b"brotli"}), SPEC)


def test_debeziums_types_are_read_in_files(tmp_path):
    data = container({"type": "long", "connect.name": "io.debezium.time.MicroTimestamp"}, long(60_000_000))
    assert read(tmp_path, data, spec_of('value = { type = "datetime" }'))[0] == [("1", "1970-01-01T00:01:00Z")]


def test_plain_values_nest():
    assert plain_value([{"a": Decimal("2.5"), "b": [None, True, b"x"]}]) == [{"a": 2.5, "b": [None, True, "x"]}]


@pytest.mark.parametrize("format_name", ["json", "csv", "avro"])
@pytest.mark.parametrize(("unit", "last"), [("second", "59"), ("millisecond", "59.999"), ("microsecond", "59.999999")])
def test_the_first_and_last_instants_survive_every_output(tmp_path, format_name, unit, last):
    spec = spec_of(f'at = {{ type = "datetime", unit = "{unit}" }}\nday = {{ type = "date" }}')
    ends = ["0001-01-01T00:00:" + last.translate(str.maketrans("59", "00")) + "Z", f"9999-12-31T23:59:{last}Z"]
    data = written(format_name, [{"id": at, "at": end, "day": end} for at, end in enumerate(ends)], spec)
    assert read(tmp_path, data, spec) == ([(str(at), end, end[:10]) for at, end in enumerate(ends)], "")
