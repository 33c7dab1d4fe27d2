"""Keys that were damaged on their way, and the other fields that identify and order records."""

import pytest

from parker_stream import Fuser, RecordError, SpecError, parse_spec
from tests.formats.reading import read

UUID = "123e4567-e89b-12d3-a456-426614174000"


def spec(entity="", attribute='{ type = "string" }', more=""):
    return parse_spec(f'[entity]\nkey = ["id"]\nsource = "from"\n{entity}\n[attributes]\nx = {attribute}\n{more}')


def keys(tmp_path, cells, entity=""):
    rows, warnings = read(tmp_path, "id;from;x\n" + "".join(f"{each};a;1\n" for each in cells), spec(entity))
    return [key for key, _ in rows], warnings


@pytest.mark.parametrize(
    ("damaged", "key_type", "meant", "phrase"),
    [
        ("77.0", "clean", "77", '".0"'),
        ("-77.00", "clean", "-77", '".0"'),
        ('="0077"', "clean", "0077", "spreadsheet keeps text"),
        ("'0077", "clean", "0077", "spreadsheet keeps text"),
        ("\u200eK7\u2060", "clean", "K7", "invisible"),
        ("K\u00ad7", "clean", "K7", "invisible"),
        ("4.006381333931E+12", "clean", "4006381333931", "lost digits"),
        ("0077", "integer", "77", "leading zeros"),
        ("Ej5FZ+ibEtOkVkJmFBdAAA==", "uuid", UUID, "binary"),
        ("AAAACQ==", "hex", "00000009", "binary"),
    ],
)
def test_a_damaged_key_is_kept_with_a_warning_unless_the_spec_says_how_to_read_it(
    tmp_path, damaged, key_type, meant, phrase
):
    found, warnings = keys(tmp_path, [damaged, meant])
    assert (found, phrase in warnings, f'"{key_type}"' in warnings) == ([damaged, meant], True, True)
    assert keys(tmp_path, [damaged, meant], f'key_type = "{key_type}"') == ([meant, meant], "")
    assert keys(tmp_path, [damaged, meant], 'key_type = "text"') == ([damaged, meant], "")


@pytest.mark.parametrize("lost", ["4.00638E+12", "4,00638E+12", "4.00638e12"])
def test_a_key_that_has_lost_digits_is_refused_once_the_spec_asks(tmp_path, lost):
    assert "lost digits" in keys(tmp_path, [lost])[1]
    found, warnings = keys(tmp_path, [lost, "5"], 'key_type = "clean"')
    assert (found, "1 row(s) refused" in warnings) == (["5"], True)
    with pytest.raises(RecordError, match="lost digits"):
        Fuser(spec('key_type = "integer"')).fuse([{"id": 1.2345678901234568e17}])


def test_ordinary_keys_get_no_warning(tmp_path):
    ordinary = ["007", "0", "12", "1.5", "10.0.0.1", "3E7", "a.e@x.example", "O'Neil", "é", "می\u200cرود", "a=b", UUID]
    assert keys(tmp_path, ordinary) == (ordinary, "")


@pytest.mark.parametrize(
    ("attribute", "cell", "value"),
    [
        ('{ type = "string", aliases = { 1 = "Gold" } }', "1.0", "Gold"),
        ('{ values = ["low", "high"], aliases = { 01 = "low" } }', '="01"', "low"),
        ('{ values = ["low", "high"] }', "hi\u200bgh", "high"),
        ('{ type = "integer", min = 0, nulls = ["-999"] }', "-999.0", None),
        ('{ type = "string" }', "\u200b", None),
        ('{ type = "string" }', '="01234"', "01234"),
        ('{ type = "string" }', "1.0", "1.0"),
        ('{ type = "string" }', "❤️", "❤️"),
        ('{ type = "date" }', "\u200e14/\u200e03/\u200e2021", "2021-03-14"),
        ('{ type = "datetime", nulls = ["1970-01-01T00:00:00Z"] }', "1970-01-01T00:00:00", None),
    ],
)
def test_a_damaged_value_is_read_as_it_was_meant(attribute, cell, value):
    [entity] = Fuser(spec(attribute=attribute)).fuse([{"id": "k", "x": cell}])
    assert (entity["x"], entity["_repair"]["violations"]) == (value, {})


def test_a_spelling_of_null_is_null_in_every_role():
    roles = 'record_id = "row"\nevent_time = "at"\ndeleted = "gone"'
    fuser = Fuser(spec(roles, '{ type = "string", prefer = ["newest"] }', "[output]\nlineage = true"))
    nulls = [{"id": "k", "from": word, "row": word, "at": word, "gone": word, "x": "a"} for word in ("NULL", "\\N") * 2]
    [entity] = fuser.fuse(nulls)
    assert (entity["_repair"]["records"], entity["_repair"]["sources"]) == (4, {"x": []})


NEWEST = '{ type = "string", prefer = ["newest"] }'


@pytest.mark.parametrize(
    ("role", "newer", "formats"),
    [
        ("event_time", "45413", "spreadsheet_days"),
        ("event_time", "45413.375", "spreadsheet_days"),
        ("event_time", "202405010900", "%Y%m%d%H%M"),
        ("event_time", "1714554000", "epoch_seconds"),
        ("version", "1714554000", "epoch_seconds"),
        ("version", "1714554000000", "epoch_milliseconds"),
        ("version", "45413", "spreadsheet_days"),
        ("version", "20240501", "%Y%m%d"),
    ],
)
def test_times_of_mixed_kinds_are_reported_with_the_key_that_settles_them(tmp_path, role, newer, formats):
    text = f"id,from,at,x\nk,a,{newer},new\nk,b,2020-01-01,old\n"
    assert f"{role}_formats" in read(tmp_path, text, spec(f'{role} = "at"', NEWEST))[1]
    settled = spec(f'{role} = "at"\n{role}_formats = ["{formats}"]', NEWEST)
    assert read(tmp_path, text, settled)[1] == ""
    records = [
        {"id": "k", "from": "a", "at": newer, "x": "new"},
        {"id": "k", "from": "b", "at": "2020-01-01", "x": "old"},
    ]
    assert Fuser(settled).fuse(records)[0]["x"] == "new"


@pytest.mark.parametrize(
    "rows",
    ["k,a,1\nk,a,999999\nk,a,46000", "k,a,900000000\nk,a,1000000000", "k,a,7\nk,b,2020-01-01"],
    ids=["a counter", "a counter that looks like seconds", "sources that are not compared"],
)
def test_versions_that_are_in_order_get_no_warning(tmp_path, rows):
    text = "id,from,at,x\n" + rows.replace("\n", ",v\n") + ",v\n"
    assert read(tmp_path, text, spec('version = "at"'))[1] == ""


@pytest.mark.parametrize(
    ("when", "deleting", "keeping"),
    [
        (
            '"time"',
            ["2024-05-01 09:00:00", "03/04/2021", 1714554000],
            ["", "NULL", "0000-00-00 00:00:00", "9999-12-31", 0],
        ),
        ('["D"]', ["D", "d", True], ["I", "U", "", None]),
        ("[0]", [0, "0.0"], [1, None]),
    ],
)
def test_a_deletion_is_shown_as_the_spec_or_the_source_says(when, deleting, keeping):
    for made in (
        spec(f'deleted = "gone"\ndeleted_when = {when}'),
        spec('deleted = "gone"', more=f"[sources.a]\ndeleted_when = {when}"),
    ):
        for flag in deleting + keeping:
            records = [{"id": "k", "from": "a", "x": "v"}, {"id": "k", "from": "a", "x": "v", "gone": flag}]
            assert len(Fuser(made).fuse(records)) == int(not any(flag is each for each in deleting)), flag
    with pytest.raises(RecordError, match="deleted_when"):
        Fuser(spec('deleted = "gone"')).fuse([{"id": "k", "from": "a", "gone": "2024-05-01"}])


@pytest.mark.parametrize(
    "entity", ['key_type = "int"', 'key_type = { x = "clean" }', 'deleted_when = "time"', 'version_formats = ["%Y"]']
)
def test_a_key_that_cannot_apply_is_an_error(entity):
    with pytest.raises(SpecError, match=entity.split()[0]):
        spec(entity)
