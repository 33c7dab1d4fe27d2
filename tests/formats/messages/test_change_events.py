"""Synthetic change events, in the shapes that tests/stream/test_debezium.py gets from the real Debezium."""

import json

import pytest

from benchmarks.change_events import change_event, event_key
from benchmarks.customers import customers
from parker_stream import RecordError
from parker_stream.engine.fused import fuse_classes
from parker_stream.engine.repair import Repairer
from parker_stream.formats.messages import connect
from parker_stream.formats.messages.decoder import MessageDecoder
from parker_stream.formats.messages.unwrapper import Unwrapper
from parker_stream.records.history import History
from parker_stream.records.reader import RecordReader
from parker_stream.spec.stream_settings import Input
from tests.specs import spec_of

MAIL = 'mail = { type = "string" }'
LEFT_OUT = "__debezium_unavailable_value"


class Table:
    """Takes messages one at a time, as the daemon would."""

    def __init__(self, attributes=MAIL, entity="", rest="", envelope="debezium"):
        self.spec = spec_of(attributes, rest, f'source = "system"\n{entity}')
        self.warnings, self.refusals, self.causes, self._stored = [], [], [], {}
        self.decoder = MessageDecoder(self.spec, Input("t", source="db", envelope=envelope), None, self.warnings.append)
        self._reader = RecordReader(self.spec)

    def send(self, key, *values):
        for value in values:
            try:
                data = value if value is None or isinstance(value, bytes) else json.dumps(value).encode()
                for row, deleted, event in self.decoder.rows(data, key and json.dumps(key).encode(), {}):
                    self._apply(self._reader.read([row], [0] * deleted, {0: event} if event else {}))
            except RecordError as error:
                self.refusals.append(str(error))
        repairer = Repairer(self.spec)
        classes = History(self._reader).classes(self._stored.values())
        return {each.key.decode(): each.entity() for each in fuse_classes(repairer, classes)}

    def _apply(self, batch):
        if batch.refused:
            raise batch.refused[0]
        [record] = batch.records
        self.causes += [null.cause for _, _, null in batch.nulls]
        identity = record.key, record.record_id
        if History(self._reader).after(self._stored.get(identity), record):
            self._stored[identity] = record


def insert(**row):
    return {"op": "c", "before": None, "after": row}


def update(before=None, **row):
    return {"op": "u", "before": before, "after": row}


def delete(**row):
    return {"op": "d", "before": row, "after": None}


def with_schema(event, **columns):
    fields = [{"field": name, "optional": True, **facts} for name, facts in columns.items()]
    return {"schema": {"fields": [{"field": side, "fields": fields} for side in ("before", "after")]}, "payload": event}


@pytest.mark.parametrize(
    "deletion",
    [
        b"null",
        None,
        {"schema": None, "payload": None},
        {"id": 5, "mail": "", "at": "1970-01-01T00:00:00.000000Z", "__deleted": "true"},
        delete(id=5, mail=None, at=0),
        delete(id=5, mail=None, at=1),  # the column's default
        {"op": "d", "before": None, "after": None},
    ],
)
def test_every_form_of_delete_takes_effect_whatever_its_old_version(deletion):
    table = Table(entity='version = "at"')
    assert table.send({"id": 5}, insert(id=5, mail="a", at=9)).keys() == {"5"}
    assert (table.send({"id": 5}, deletion, None), table.refusals) == ({}, [])
    assert table.send({"id": 5}, update(id=5, mail="late", at=8)) == {}


def test_an_undeclared_input_deletes_by_a_rewritten_row_and_names_the_setting_for_null():
    table = Table(envelope=None)
    assert table.send({"id": 5}, {"id": 5, "mail": "a"}, b"null").keys() == {"5"}
    assert 'envelope = "debezium"' in table.refusals[0]
    assert table.send({"id": 5}, {"id": 5, "mail": "", "__deleted": "true"}) == {}


@pytest.mark.parametrize(
    "deletion",
    [
        delete(row=2, id=0, mail=None),
        delete(row=2, id=None, mail=None),
        delete(row=2, id=4, mail=None),  # a default that another entity has as its key
        delete(row=2, id=9, mail=None),  # and one that none has
        with_schema(delete(row=2, id=9, mail=None), id={"default": 9}),
        {"row": 2, "id": 0, "mail": None, "__deleted": "true"},
        b"null",
        None,
    ],
)
def test_a_delete_that_lacks_the_key_is_refused_with_the_remedy_and_removes_nobody(deletion):
    table = Table()
    for row, key in enumerate([0, 4, 7]):
        before = table.send({"row": row}, insert(row=row, id=key, mail=None))
    assert table.send({"row": 2}, deletion) == before
    assert ["REPLICA IDENTITY FULL" in each for each in table.refusals] == [True]


@pytest.mark.parametrize("key", [0, 7])
def test_a_whole_old_row_moves_and_deletes_its_record_and_its_tombstone_asks_for_nothing(key):
    table, old, new = Table(), {"row": 1, "id": key, "mail": None}, {"row": 1, "id": 8, "mail": None}
    assert table.send({"row": 1}, insert(**old), update(old, **new)).keys() == {"8"}
    assert (table.send({"row": 1}, delete(**new), None), table.refusals, table.warnings) == ({}, [], [])


@pytest.mark.parametrize("key_of", [lambda row: {"id": row}, lambda row: row], ids=["columns", "bare"])
def test_a_tombstones_primary_key_is_not_taken_for_the_entitys(key_of):
    table = Table(rest='[fields]\nid = "buyer"')
    table.send(key_of(1), {"id": 1, "buyer": 2})
    before = table.send(key_of(2), {"id": 2, "buyer": 7})
    assert (table.send(key_of(2), None), len(table.refusals)) == (before, 1)


def test_without_a_message_key_a_placeholder_is_refused_but_a_primary_key_of_zero_is_not():
    table = Table()
    assert table.send(None, insert(row=1, id=0, mail="a"), delete(row=2, id=0, mail=None)).keys() == {"0"}
    assert (table.send(None, delete(id=0, mail=None)), len(table.refusals)) == ({}, 1)


def test_the_logs_order_settles_equal_versions_and_an_insert_revives():
    table, key = Table(entity='version = "at"'), {"id": 1}
    assert table.send(key, insert(id=1, mail="z", at=5), update(id=1, mail="a", at=5))["1"]["mail"] == "a"
    assert table.send(key, update(id=1, mail="older", at=4))["1"]["mail"] == "a"
    assert table.send(key, delete(id=1, mail="a", at=5), None, insert(id=1, mail="b", at=1))["1"]["mail"] == "b"


def test_a_snapshot_row_without_a_position_applies_and_keeps_the_position_reached():
    table = Table(entity='version = "lsn"', rest='[fields]\nlsn = "$source.lsn"')
    for operation, position, mail, expected in [
        ("r", None, "a", "a"),
        ("u", 9, "b", "b"),
        ("r", None, "c", "c"),
        ("u", 8, "d", "c"),
    ]:
        event = update(id=1, mail=mail) | {"op": operation, "source": {"lsn": position}}
        assert table.send({"id": 1}, event)["1"]["mail"] == expected


def test_a_large_value_that_was_left_out_is_kept_or_else_counted_and_never_published():
    table = Table(f'{MAIL}\nnotes = {{ type = "string" }}', rest="[forbid]\nno = \"notes == 'x' and mail == 'b'\"")
    first = table.send({"id": 1}, update(id=1, mail="a", notes=LEFT_OUT))["1"]
    assert (first["mail"], first["notes"], first["_repair"]["violations"]) == ("a", None, {"domain:notes": 1})
    last = table.send({"id": 1}, update(id=1, mail="a", notes="x"), update(id=1, mail="b", notes=LEFT_OUT))["1"]
    assert last["_repair"]["violations"] == {"no": 1}


@pytest.mark.parametrize(
    ("declared", "sent", "expected"),
    [
        ('"decimal"', "AeJA", "decimal.handling.mode"),
        ('"decimal"', "1234", "decimal.handling.mode"),
        ('"integer"', "+123", "decimal.handling.mode"),
        ('"decimal", decimal_mark = "."', "1234", "1234.00"),
        ('"decimal", decimal_mark = "."', "AeJA", "decimal.handling.mode"),
        ('"decimal"', "12.50", "12.50"),
        ('"decimal"', {"scale": 1, "value": "fQ=="}, "12.50"),
        ('"date"', 365, "1971-01-01"),
        ('"date"', -719_162, "0001-01-01"),
        ('"date"', 2_146_033_979, "formats"),
        ('"datetime"', 157_766_400_000, "1975-01-01T00:00:00Z"),
        ('"datetime"', 157_766_400_000_000, "1975-01-01T00:00:00Z"),
        ('"datetime"', 157_766_400_000_000_000, "1975-01-01T00:00:00Z"),
        ('"datetime"', -2_208_988_800_000_000, "1900-01-01T00:00:00Z"),
        ('"datetime"', 31_536_000_000_000, "formats"),  # 1971, or 2969
        ('"datetime"', 253_402_214_400_000, "formats"),  # 9999, or 1978
        ('"datetime"', 253_402_214_400_000_000, "formats"),
        ('"datetime", formats = ["epoch_microseconds"]', 31_536_000_000_000, "1971-01-01T00:00:00Z"),
        ('"datetime"', 2**63 - 1, "infinity"),
        ('"datetime", formats = ["epoch_nanoseconds"]', -9_223_372_036_832_400_000, "infinity"),
    ],
)
def test_without_a_schema_a_value_is_read_rightly_or_its_setting_is_named(declared, sent, expected):
    table = Table(f"x = {{ type = {declared} }}")
    found = table.send({"id": 1}, insert(id=1, x=sent))["1"]
    if found["x"] is None:
        assert (expected in table.causes[0], found["_repair"]["violations"]) == (True, {"domain:x": 1})
    else:
        assert str(found["x"]) == expected


@pytest.mark.parametrize(
    ("declared", "name", "sent", "expected"),
    [
        ("datetime", "MicroTimestamp", 31_536_000_000_000, "1971-01-01T00:00:00Z"),
        ("datetime", "MicroTimestamp", 2**63 - 1, None),
        ("datetime", "NanoTimestamp", 2**63 - 1, None),
        ("date", "Date", 2_146_033_979, None),
        ("string", "Time", 3_723_000, "01:02:03"),
        ("string", "MicroTime", 86_399_999_999, "23:59:59.999999"),
    ],
)
def test_a_schema_settles_times(declared, name, sent, expected):
    event = with_schema(insert(id=1, x=sent), x={"name": f"io.debezium.time.{name}"})
    assert Table(f'x = {{ type = "{declared}" }}').send({"id": 1}, event)["1"]["x"] == expected


def test_a_default_is_warned_of_unless_nulls_are_seen_to_be_kept():
    for first, warnings in (("a", 1), (None, 0)):
        table = Table()
        table.send(
            {"id": 1}, *(with_schema(insert(id=1, mail=mail), mail={"default": "x"}) for mail in (first, "x", "x"))
        )
        assert ["replace.null.with.default" in each for each in table.warnings] == [True] * warnings


def test_a_field_that_no_record_has_is_known_with_its_nearest_name_until_one_has_it():
    table = Table()
    table.send({"id": 1}, insert(id=1, email="a"))
    assert list(table.decoder.objects.missing_fields().values()) == ["email"]
    table.send({"id": 1}, insert(id=1, mail=None))
    assert table.decoder.objects.missing_fields() == {}


def test_a_remembered_schema_gives_what_reading_the_whole_wrapper_does():
    unwrapper, records = Unwrapper(), customers(20).records
    day = {"name": "io.debezium.time.Date"}
    nested = {
        "schema": {"fields": [{"field": "days", "items": day}, {"field": "in", "fields": [day | {"field": "day"}]}]},
        "payload": {"days": [1, None, 2**40], "in": {"day": -1, "other": 1}},
    }
    for event in (each for record in records for each in (change_event(record), event_key(record), nested)):
        expected = connect.without_wrapper(event), connect.column_defaults(event["schema"])
        assert unwrapper.opened(json.dumps(event).encode()) == expected


@pytest.mark.parametrize(
    "odd",
    [
        {"payload": None},
        {"payload": 1},
        {"payload": {"schema": None, "payload": {}}},
        {"payload": {"after": {"credit": "not base64"}}},
        {"schema": None},
        {"schema": {"fields": [1]}},
        {"schema": {"name": "io.debezium.data.VariableScaleDecimal"}, "payload": {"scale": 1, "value": "fQ=="}},
        {"more": 1},
        {"more": {}},
    ],
)
def test_an_odd_wrapper_is_left_to_the_plain_path_even_after_an_ordinary_one(odd):
    unwrapper, event = Unwrapper(), change_event(customers(1).records[0])
    assert unwrapper.opened(json.dumps(event).encode())
    assert unwrapper.opened(json.dumps(event | odd).encode()) is None
    assert unwrapper.opened(json.dumps(event).encode()[:-1]) is None
