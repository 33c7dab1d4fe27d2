import base64
import json
import random
import uuid
from datetime import UTC, date, datetime
from decimal import Decimal

import pytest

from devtools.classes import classes_of
from devtools.random_cases import random_case, random_class
from parker_stream import RecordError, parse_spec
from parker_stream.engine.fused import fuse_classes
from parker_stream.engine.repair import Repairer
from parker_stream.engine.satisfiability import edits_of, find_valid
from parker_stream.formats.avro.values import AvroSchema
from parker_stream.formats.messages.decoder import MessageDecoder
from parker_stream.formats.output.encoders import AvroEncoder, JsonEncoder, to_avro
from parker_stream.records.history import History
from parker_stream.records.reader import RecordReader
from parker_stream.spec.load import build_spec
from parker_stream.spec.stream_settings import Input
from tests.specs import spec_of

ATTRIBUTES = 'day = { type = "date" }\nat = { type = "datetime" }\nprice = { type = "decimal" }'
SPEC = spec_of(ATTRIBUTES, entity='source = "shop"')
ROW = {"id": 1, "shop": "a", "day": 18_700, "at": 1_615_735_800_000_000, "price": "2.50"}
VALUES = ("1", "2021-03-14", "2021-03-14T15:30:00Z", "2.50")


def fused(messages, spec=SPEC, **source):
    """Each message is a value, or a value and a key."""
    decoder, rows, deletions = MessageDecoder(spec, Input("t", **source), None, print), [], set()
    for message in messages:
        value, key = message if isinstance(message, tuple) else (message, None)
        for row, is_deletion, _ in decoder.rows(
            json.dumps(value).encode() if isinstance(value, dict) else value, key, {}
        ):
            deletions |= {len(rows)} if is_deletion else set()
            rows.append(row)
    repairer, reader = Repairer(spec), RecordReader(spec)
    found = fuse_classes(repairer, History(reader).classes(reader.read(rows, deletions).records))
    return [tuple(str(value) for value in list(each.entity().values())[:-1]) for each in found]


def event(op, before=None, after=None, **more):
    return {"before": before, "after": after, "op": op, "source": {"lsn": 1}, "ts_ms": 0} | more


def wrapped(payload):
    fields = [
        {"field": "day", "type": "int32", "name": "io.debezium.time.Date"},
        {"field": "at", "type": "int64", "name": "io.debezium.time.MicroTimestamp"},
        {
            "field": "price",
            "type": "bytes",
            "name": "org.apache.kafka.connect.data.Decimal",
            "parameters": {"scale": "2"},
        },
    ]
    return {
        "schema": {"fields": [{"field": side, "fields": fields} for side in ("before", "after")]},
        "payload": payload,
    }


@pytest.mark.parametrize("envelope", [None, "debezium"])
@pytest.mark.parametrize("wrap", [lambda payload: payload, wrapped], ids=["bare", "wrapped"])
def test_debezium_snapshots_creates_updates_and_deletes(wrap, envelope):
    row = ROW | ({"price": base64.b64encode((250).to_bytes(2)).decode()} if wrap is wrapped else {})
    log = [wrap(event("r", after=row)), wrap(event("c", after=row | {"id": 2}))]
    assert fused(log, envelope=envelope) == [VALUES, ("2", *VALUES[1:])]
    log += [wrap(event("u", row, row | {"day": 18_701})), wrap(event("d", {"id": 2, "shop": "a", "day": None}))]
    assert fused(log, envelope=envelope) == [("1", "2021-03-15", *VALUES[2:])]
    log += [wrap(event("u", row, row | {"id": 3}))]
    assert fused(log, envelope=envelope) == [("3", *VALUES[1:])]


@pytest.mark.parametrize("at", [1_615_735_800_000, 1_615_735_800_000_000, 1_615_735_800_000_000_000])
def test_debeziums_epoch_units_are_told_apart_by_size(at):
    assert fused([event("c", after=ROW | {"at": at})]) == [VALUES]


def test_near_1970_only_a_schema_settles_the_unit():
    change = event("c", after=ROW | {"at": 60_000_000, "price": None})
    assert [fused([each])[0][2] for each in (change, wrapped(change))] == ["None", "1970-01-01T00:01:00Z"]


def test_the_tombstone_after_a_delete_event_is_not_an_error_and_a_truncate_is():
    assert fused([event("c", after=ROW), (event("d", ROW), b'{"row": 5}'), (None, b'{"row": 5}')]) == []
    assert fused([event("c", after=ROW), (None, json.dumps(wrapped({"id": 1, "shop": "a"})).encode())]) == []
    with pytest.raises(RecordError, match="TRUNCATE"):
        fused([event("t")])


def test_the_envelopes_position_can_be_the_version():
    spec = spec_of(ATTRIBUTES, '[fields]\nlsn = "$source.lsn"', 'source = "shop"\nversion = "lsn"')
    log = [event("u", after=ROW, source={"lsn": 9}), event("d", ROW, source={"lsn": 8})]
    assert fused(log, spec) == [VALUES]


def test_nested_fields_go_by_dotted_path():
    spec = spec_of(
        '"size.width" = { type = "integer" }\ndepth = { type = "integer" }', '[fields]\ndepth = ["size.z", "z"]'
    )
    records = [
        {"id": 1, "Size": {"Width": 3, "z": 4}},
        {"id": 2, "size.width": 5, "z": 6},
        {"id": 3, "size": None},
        {"id": 4, "size": {}, "z": 7},
    ]
    assert fused(records, spec) == [("1", "3", "4"), ("2", "5", "6"), ("3", "None", "None"), ("4", "None", "7")]


def test_long_numbers_keep_every_digit():
    assert fused([b'{"id": 12345678901234567890123, "price": 12345678901234567.89, "day": NaN}']) == [
        ("12345678901234567890123", "None", "None", "12345678901234567.89")
    ]


@pytest.mark.parametrize(
    "value", [b'{"id": 1, "x": ' + b"[" * 300 + b"]" * 300 + b"}", b"[" * 10**6, b" " * (5 << 20)], ids=range(3)
)
def test_messages_past_a_limit_are_refused(value):
    with pytest.raises(RecordError, match="limit"):
        fused([value])


def test_avro_with_trailing_bytes_or_an_endless_schema_is_refused():
    schema = AvroSchema({"type": "record", "name": "R", "fields": [{"name": "id", "type": "string"}]})
    with pytest.raises(RecordError, match="left over"):
        schema.read(to_avro(schema.parsed, {"id": "1"}) + b"\0")
    for kind in ({"type": "array", "items": "null"}, ["null", "R"]):
        with pytest.raises(RecordError, match="Avro schema"):
            AvroSchema({"type": "record", "name": "R", "fields": [{"name": "x", "type": kind}]})


AVRO_VALUES = [
    ("string", ["", "é" * 31, "x" * 63, "x" * 64, "y" * 9_000]),
    ("long", [0, -1, 63, 64, 2**63 - 1, -(2**63)]),
    ("int", [1, -70_000]),
    ("boolean", [True, False]),
    ("double", [1.5, float("nan"), float("inf")]),
    ("float", [0.25]),
    ("bytes", [b"", b"text", b"\xff" * 70]),
    ({"type": "enum", "name": "E", "symbols": ["a", "b"]}, ["a", "b"]),
    ({"type": "fixed", "name": "F", "size": 2}, [b"ab"]),
    ({"type": "int", "logicalType": "date"}, [date(1969, 3, 14)]),
    ({"type": "long", "logicalType": "timestamp-millis"}, [datetime(2021, 3, 14, 15, 30, tzinfo=UTC)]),
    ({"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2}, [Decimal("-2.50")]),
    ({"type": "string", "logicalType": "uuid"}, [uuid.UUID(int=7)]),
]


def test_the_quick_way_through_json_agrees_with_the_plain_one_on_listed_and_other_values():
    spec = parse_spec('[entity]\nname = "e"\nkey = ["id"]\n[attributes]\nopen = { values = ["No", "Yes"] }')
    decoder = MessageDecoder(spec, Input("t"), None, print)
    texts = ['"No"', '"Y\\u0065s"', "null", '"yes"', "1", "true", "1.10000000000000000001", "[]"]
    values = [f'{{"open": {text}, "id": 1}}'.encode() for text in texts]
    for some in (values[:3], values):
        rows, _ = decoder.ordinary_rows(some, [None] * len(some))
        assert repr(rows) == repr([tuple(decoder.rows(each, None, {})[0][0]) for each in some])


LINKED = """
[entity]
key = ["id"]
source = "shop"
record_id = "ref"
[attributes]
name = { type = "string" }
[links]
"""


@pytest.mark.parametrize("source", [None, "a"])
@pytest.mark.parametrize(
    "further, is_quick",
    [({}, True), ({"id": 7}, True), ({"id": None}, True), ({"ID": 7}, False), ({"__deleted": "true"}, False)],
)
def test_under_links_the_quick_way_takes_a_record_without_a_key_and_misses_no_key(source, further, is_quick):
    decoder = MessageDecoder(parse_spec(LINKED), Input("t", source=source), None, print)
    value = json.dumps({"ref": 1, "name": "Ada"} | ({} if source else {"shop": "a"}) | further).encode()
    [row], _ = decoder.ordinary_rows([value], [None])
    assert row == (tuple(decoder.rows(value, None, {})[0].row) if is_quick else None)


@pytest.mark.parametrize("path, key", [("ref", 1), ("REF", 1), ("name.first", "Ada")])
def test_under_links_a_key_that_is_read_from_another_field_is_not_missed(path, key):
    decoder = MessageDecoder(parse_spec(LINKED), Input("t", fields={"id": (path,)}), None, print)
    value = json.dumps({"shop": "a", "ref": 1, "name": {"first": "Ada"}}).encode()
    [row], _ = decoder.ordinary_rows([value], [None])
    assert (row or decoder.rows(value, None, {})[0].row)[0] == key


def test_under_links_a_misspelled_key_is_noticed_after_records_without_one():
    decoder, record = MessageDecoder(parse_spec(LINKED), Input("t"), None, print), {"shop": "a", "ref": 1, "name": "A"}
    assert any(decoder.ordinary_rows([json.dumps(record).encode()], [None])[0])
    decoder.rows(json.dumps(record | {"idd": 7}).encode(), None, {})
    assert decoder.objects.missing_fields() == {0: "idd"}


@pytest.mark.slow
def test_the_quick_way_through_avro_agrees_with_fastavro_on_sound_and_damaged_messages(tmp_path):
    quick = 0
    for seed in range(300):
        rng = random.Random(seed)
        names = rng.sample([*SPEC.field_names, "unused"], len(SPEC.field_names) + 1)
        kinds = dict(zip(names, rng.sample(AVRO_VALUES, len(names))))
        types = {name: rng.choice([kind, ["null", kind], [kind, "null"]]) for name, (kind, _) in kinds.items()}
        schema = {"type": "record", "name": "R", "fields": [{"name": n, "type": t} for n, t in types.items()]}
        (tmp_path / "r.avsc").write_text(json.dumps(schema))
        decoder = MessageDecoder(SPEC, Input("t", format="avro", schema=tmp_path / "r.avsc"), None, print)
        for _ in range(20):
            record = {name: rng.choice(kinds[name][1] + [None] * isinstance(types[name], list)) for name in names}
            sound = to_avro(schema, record)
            assert any(decoder.ordinary_rows([sound], [None])[0]) == (type(kinds["id"][1][0]) is not bytes)
            at = rng.randrange(min(40, len(sound)))
            for value in (sound, sound[:at], sound + b"\0", sound[:at] + rng.randbytes(1) + sound[at + 1 :]):
                if any(rows := decoder.ordinary_rows([value], [None])[0]):
                    assert repr(list(rows[0])) == repr(list(decoder.rows(value, None, {})[0][0])), seed
                    quick += value != sound
    assert quick > 100


@pytest.mark.parametrize("form", ["json", "avro"])
@pytest.mark.parametrize("detail", ["summary", "values"])
@pytest.mark.slow
def test_an_entitys_message_starts_with_its_key_fields(form, detail):
    checked = 0
    for seed in range(100):
        rng = random.Random(seed)
        case = random_case(rng)
        content = case.content() | {"output": {"detail": detail}}
        content["entity"]["key"] = ["id", '50% "é"'][: 1 + seed % 2]
        content["attributes"] |= {"day": {"type": "date"}, "at": {"type": "datetime"}, "price": {"type": "decimal"}}
        spec = build_spec(content)
        if spec.has_per_source or find_valid(edits_of(spec.rules), spec.attributes) is None:
            continue
        repairer = Repairer(spec)
        encoder = (JsonEncoder if form == "json" else AvroEncoder)(spec)
        extra = {'50% "é"': 'é"\n', "day": "2021-03-14", "at": "1969-03-14T10:00Z", "price": "-1.5"}
        records = [each | extra for each in random_class(rng, case)]
        for each in fuse_classes(repairer, classes_of(RecordReader(spec), records)):
            assert encoder.encode(each.entity()).startswith(encoder.key_fields(each.key))
            checked += 1
    assert checked > 20
