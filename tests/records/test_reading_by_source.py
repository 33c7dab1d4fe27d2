"""Sources' own spellings, `ignore`, `pattern`, phones, times, sets, and paths into JSON text."""

import pytest

from parker_stream import Fuser, RecordError
from parker_stream.records.columns import Codes
from parker_stream.records.record import Record
from parker_stream.records.values import ValueReader
from tests.specs import column, fuse_one, spec_of

UNREADABLE = "counted as unreadable"


@pytest.mark.parametrize(
    ("declaration", "raw", "expected"),
    [
        ('type = "phone", region = "BE"', "0470 12 34 56", "+32470123456"),
        ('type = "phone", region = "BE"', "0032 470/12.34.56", "+32470123456"),
        ('type = "phone"', "0470 12 34 56", UNREADABLE),
        ('type = "phone"', "+32 470", UNREADABLE),
        *[('type = "phone", region = "BE"', raw, UNREADABLE) for raw in ("0470 12 34 5O", "21234567.0")],
        ('type = "phone"', "+32 2 123 45 67 ext. 8", UNREADABLE),
        ('type = "time"', "9:30 pm", "21:30:00"),
        ('type = "time", unit = "millisecond"', "09:30:15.25", "09:30:15.250"),
        ('type = "time", formats = ["epoch_microseconds"]', 34_200_000_000, "09:30:00"),
        ('type = "time", formats = ["%H%M"]', "0930", "09:30:00"),
        *[('type = "time"', raw, UNREADABLE) for raw in (930, "24:00", "09:30+02:00", "2024-01-01 09:30", "noon")],
        ('type = "string", pattern = "[A-Z]{2}[0-9]+"', "BE123", "BE123"),
        ('type = "string", pattern = "[A-Z]{2}[0-9]+"', "BE123x", UNREADABLE),
        ('type = "string", pattern = "(a+)+b"', "a" * 4_000, UNREADABLE),
        ('type = "set"', ["b", " a", "b", None], ["a", "b"]),
        ('type = "set"', '["b", 1]', ["1", "b"]),
        ('type = "set"', [], []),
        ('type = "set", separator = ";", aliases = { B = "bee" }', "b; a;", ["a", "bee"]),
        ('type = "set", values = [10, 9]', ["10", 9], [9, 10]),
        *[('type = "set"', raw, UNREADABLE) for raw in ("a;b", "['a']", [["a"]], list(range(1_001)), {"a": 1})],
        ('type = "set", separator = ","', "{a,b}", UNREADABLE),
        ('type = "set", values = ["a"]', ["a", "b"], UNREADABLE),
    ],
    ids=lambda each: str(each)[:30],
)
def test_a_value_is_read_or_counted(declaration, raw, expected):
    entity = fuse_one(spec_of(f"a = {{ {declaration} }}"), {"a": raw})
    wanted = (None, {"domain:a": 1}) if expected is UNREADABLE else (expected, {})
    assert (entity["a"], entity["_repair"]["violations"]) == wanted


@pytest.mark.parametrize(
    ("declaration", "reading", "raw", "expected"),
    [
        ('type = "decimal"', "scale = 0.01", 150_001, "1500.01"),
        ('type = "decimal"', "scale = 0.01", "150.000", "None"),
        ('type = "integer"', "scale = 1000", "1,234", "None"),
        ('type = "decimal"', 'scale = 0.01, decimal_mark = ","', "150.000", "1500.00"),
        ('type = "decimal"', "scale = 0.001", 150_001, "None"),
        ('type = "decimal"', "scale = 0.00001", 10**15 + 1, "None"),
        ('type = "integer", max = 2000', "scale = 1000", "1.5", "1500"),
        ('type = "integer", max = 2000', "scale = 1000", 3, "None"),
        ('type = "integer"', "scale = 10, aliases = { none = 1 }", "none", "1"),
        ('type = "decimal"', 'decimal_mark = ","', "1.200", "1200.00"),
        ('type = "datetime"', 'timezone = "Asia/Tokyo"', "2024-01-01 09:00", "2024-01-01T00:00:00Z"),
        ('type = "date", formats = ["%m/%d/%Y"]', 'formats = ["%d/%m/%Y"]', "01/02/2024", "2024-02-01"),
        ("values = [1, 3]", "aliases = { 1 = 3 }", 1, "3"),
        ('type = "string"', 'nulls = ["x"]', "x", "None"),
    ],
)
def test_a_sources_reading_is_its_own(declaration, reading, raw, expected):
    plain = spec_of(f"a = {{ {declaration} }}", entity='source = "s"')
    spec = spec_of(f"a = {{ {declaration} }}", f"[sources.own]\nread.a = {{ {reading} }}", 'source = "s"')
    records = [{"id": number, "s": source, "a": raw} for number, source in enumerate(["other", "own", "other"])]
    first, own, last = Fuser(spec).fuse(records)
    assert str(own["a"]) == expected
    assert [first, last] == Fuser(plain).fuse(records[::2])


def test_event_times_are_read_as_people_spell_them():
    spec = spec_of('a = { type = "string", prefer = ["newest"] }', entity='event_time = "at"')
    records = [
        {"a": "old", "at": 1_700_000_000_000},
        {"a": "new", "at": "10 June 2024"},
        {"a": "mid", "at": "2024/01/02"},
    ]
    assert fuse_one(spec, *records)["a"] == "new"


@pytest.mark.parametrize("number", [20240105, "1735689600"])
def test_an_event_time_in_another_unit_is_refused_where_it_ranks(number):
    with pytest.raises(RecordError, match="unlikely number of milliseconds"):
        fuse_one(spec_of('a = { type = "string", prefer = ["newest"] }', entity='event_time = "at"'), {"at": number})


def test_an_event_time_that_spells_null_ranks_last():
    attributes = 'a = { type = "string", prefer = ["oldest"] }\nat = { type = "date", nulls = ["never"] }'
    records = {"a": "x", "at": "never"}, {"a": "y", "at": "2024-01-01"}
    assert fuse_one(spec_of(attributes, entity='event_time = "at"'), *records)["a"] == "y"


def test_a_value_that_a_rule_copies_keeps_its_spelling():
    pair = "".join(
        f'{name} = {{ type = "string", ignore = ["case", "spaces"], pattern = "[A-Z].*" }}\n' for name in "ab"
    )
    entity = fuse_one(spec_of(pair, '[require]\nr = "a == b"'), {"a": "De Smet"})
    assert (entity["a"], entity["b"], entity["_repair"]["cost"]) == ("De Smet", "De Smet", 0)


@pytest.mark.parametrize("text", ["", "hello", '{"x": "inner"}'])
def test_a_plain_field_among_the_alternatives_wins_over_text(text):
    entity = fuse_one(spec_of('a = { type = "string" }', '[fields]\na = ["p.x", "y"]'), {"p": text, "y": "plain"})
    assert (entity["a"], entity["_repair"]["violations"]) == ("plain", {})


def test_ignored_differences_make_one_value_with_the_best_spelling():
    ignoring = 'a = { type = "string", ignore = ["case", "accents", "punctuation", "spaces"] }'
    spec = spec_of(ignoring)
    assert fuse_one(spec, *column("a", "ZOE O'NEIL", "Zoë O’Neil", "zoe oneil", "Bo", "Bo"))["a"] == "Zoë O’Neil"
    assert fuse_one(spec, *column("a", "ZOE", "Zoë", "ZOE"))["a"] == "ZOE"
    ruled = spec_of(ignoring + '\nb = { type = "boolean" }', "[require]\nr = \"if b then a == 'St. Ives'\"")
    assert fuse_one(ruled, {"a": "ST IVES", "b": True})["_repair"]["cost"] == 0
    assert fuse_one(ruled, {"b": True})["a"] == "St. Ives"


def test_a_repair_does_not_copy_a_string_past_a_pattern():
    spec = spec_of(
        'a = { type = "string", pattern = "[0-9]+" }\nb = { type = "string", weight = 5 }', '[require]\nr = "a == b"'
    )
    entity = fuse_one(spec, {"a": "12", "b": "twelve"})
    assert (entity["a"], entity["b"]) == ("12", "12")


@pytest.mark.parametrize(
    ("text", "expected", "violations"),
    [('{"Town": {"name": "Ghent"}}', "Ghent", 0), ("{}", None, 0), ("", None, 0), ('{"town": ', None, 1)],
)
def test_a_dotted_path_reaches_into_json_text(text, expected, violations):
    entity = fuse_one(spec_of('a = { type = "string" }', '[fields]\na = "place.town.name"'), {"place": text})
    assert (entity["a"], sum(entity["_repair"]["violations"].values())) == (expected, violations)


RAWS = ["a", " a ", "", "NULL", "é", "x" * 2_000, "__debezium_unavailable_value", None, 1, True, 1.0, "No", "yes", [1]]


def test_plain_text_and_cached_codes_equal_a_plain_reading():
    for attribute in spec_of(
        'a = { type = "string" }\nb = { values = ["No", "Yes"] }\nc = { type = "integer" }'
    ).attributes:
        nulls = []
        codes = Codes(attribute, capacity=5).column(RAWS[:-1] * 2, 0, nulls)
        for row, _, null in nulls:
            codes[row] = null
        assert codes == [attribute.read(raw) for raw in RAWS[:-1] * 2]


def test_remembered_rows_equal_rows_read_afresh():
    spec = spec_of('a = { values = ["No", "Yes"] }\nb = { values = [0, 1] }', "[forbid]\nr = \"a == 'Yes' and b == 1\"")
    reader = ValueReader(spec)
    for raw in [(first, second) for first in RAWS for second in RAWS] * 2:
        known, fresh = (Record(b"k", "", "", None, raw) for _ in range(2))
        assert (reader.read([known]), known) == (ValueReader(spec).read([fresh]), fresh)
