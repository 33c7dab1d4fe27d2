"""Where a file's records are, what is no record, and which columns are whose."""

import json

import pytest

from parker_stream import Fuser, InputError, parse_spec
from parker_stream.formats.files.folders import files_at
from parker_stream.formats.messages.decoder import MessageDecoder
from parker_stream.formats.messages.json_values import json_values
from parker_stream.spec.stream_settings import Input
from tests.formats.reading import read

BASE = (
    '[entity]\nkey = ["id"]\nsource = "shop"\n[attributes]\ntown = { type = "string" }\nsize = { type = "integer" }\n'
)
SPEC = parse_spec(BASE)
BOTH = [("1", "Ghent", 5), ("2", "Liège", 7)]


@pytest.mark.parametrize(
    "between",
    [
        "\ufeffid,shop,town,size\n2,a,Liège,7",
        '\ufeff"id","shop","town","size"\n2,a,Liège,7',
        "ID, Shop ,TOWN,Size\n2,a,Liège,7",
        "size,town,id,shop\n7,Liège,2,a",
        "town,note,size,shop,id\nLiège,new,7,a,2",
        "--,----,----,----\n2,a,Liège,7",
        "====================\n2,a,Liège,7",
    ],
)
def test_further_headers_and_ruled_lines_are_no_records(tmp_path, between):
    assert read(tmp_path, f"id,shop,town,size\n1,a,Ghent,5\n{between}\n", SPEC) == (BOTH, "")


def test_a_header_in_another_order_holds_for_all_rows_below_it_and_names_what_it_lacks(tmp_path):
    rows, warnings = read(tmp_path, "id,shop,town,size\ntown,shop,id\n" + "Ghent,a,1\n" * 900, SPEC)
    assert (rows, "line 2 has no column 'size'" in warnings) == ([("1", "Ghent", None)] * 900, True)


def test_a_record_whose_key_is_a_columns_name_is_a_record(tmp_path):
    assert read(tmp_path, "id,shop,town,size\nid,a,town,5\n", SPEC)[0] == [("id", "town", 5)]


@pytest.mark.parametrize(
    ("files", "text"),
    [
        ('columns = ["id", "shop", "", "town", "size"]', "1;a;x;Ghent;5\n2;a;y;Liège;7\n"),
        ('columns = ["id", "shop", "town", "size"]\nskip_rows = 1', "Nr,Winkel,Stad,Maat\n1,a,Ghent,5\n2,a,Liège,7\n"),
        ("skip_rows = 2", "id,shop,town,size\nKey,Who,Where,How much\n,,,kg\n1,a,Ghent,5\n2,a,Liège,7\n"),
        ('records = "result.rows"', '{"n": 2, "result": {"rows": [@1, @2], "more": false}}'),
        ('records = "rows"', '{"rows": [@1]}\n{"next": null, "rows": [@2]}\n'),
    ],
)
def test_the_spec_says_where_the_records_are(tmp_path, files, text):
    for key, town, size in BOTH:
        text = text.replace(f"@{key}", json.dumps({"id": key, "shop": "a", "town": town, "size": size}))
    assert read(tmp_path, text, parse_spec(f"{BASE}[files]\n{files}")) == (BOTH, "")
    if "skip_rows = 2" not in files:
        with pytest.raises(InputError, match=r"\[files\]"):
            read(tmp_path, text, SPEC)


def test_a_wrapped_list_is_read_wherever_its_text_is_cut_into_blocks():
    text = '{"total": 12345, "a": {"rows": 0}, "rows": [{"id": 1}, {"id": 22}], "last": 678}'
    for size in range(1, 12):
        blocks = (text[at : at + size] for at in range(0, len(text), size))
        assert list(json_values(blocks, "rows")) == [(1, {"id": 1}), (2, {"id": 22})]


OWN_NAMES = parse_spec(BASE + '[sources.b]\nfields = { town = "ville", id = "no" }')
MIXED = [
    {"id": "1", "shop": "a", "town": "Ghent", "size": 5, "ville": "unused"},
    {"no": 2, "shop": "b", "ville": "Liège", "size": 7},
]


@pytest.mark.parametrize(
    "text", ["id,no,shop,town,ville,size\n1,,a,Ghent,unused,5\n,2,b,,Liège,7\n", json.dumps(MIXED)], ids=["csv", "json"]
)
def test_a_source_that_a_column_names_is_read_by_its_own_names(tmp_path, text):
    assert read(tmp_path, text, OWN_NAMES) == (BOTH, "")


def test_so_it_is_in_the_library_and_in_messages():
    assert [(each["id"], each["town"], each["size"]) for each in Fuser(OWN_NAMES).fuse(MIXED)] == BOTH
    decoder = MessageDecoder(OWN_NAMES, Input("t"), None, print)
    usual = json.dumps({"id": "2", "shop": "b", "town": "Liège", "size": 7}).encode()
    with_both = json.dumps({"id": "2", "shop": "b", "town": None, "ville": "Liège", "size": 7}).encode()
    for message in (usual, with_both):
        assert [each.row for each in decoder.rows(message, None, {})] == [("2", "b", "Liège", 7)]
    assert decoder.ordinary_rows([usual, with_both], [None, None])[0] == [("2", "b", "Liège", 7), None]


def test_a_name_in_a_priority_that_no_record_has_is_reported(tmp_path):
    spec = parse_spec(BASE.replace('"string"', '"string", prefer = ["priority"], priority = ["ashh", "elm", "oak"]'))
    assert "priority names 'ashh'" in (warnings := read(tmp_path, "id,shop,town,size\n1,ash,x,1\n1,elm,x,1\n", spec)[1])
    assert "'oak'" not in warnings


def make(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("id,shop,town,size\n1,a,Ghent,5\n")


@pytest.mark.parametrize("log", ["_delta_log/0.json", ".hoodie/x", "metadata/v1.metadata.json"])
@pytest.mark.parametrize("path", ["lake", "lake/t", "lake/t/data", "lake/*/*/*.csv", "lake/**/*.csv"])
def test_a_table_with_a_log_is_refused_however_it_is_reached(tmp_path, log, path):
    make(tmp_path, f"lake/t/{log}", "lake/t/data/part.csv")
    with pytest.raises(InputError, match="Delta, Hudi or Iceberg"):
        files_at(str(tmp_path / path))


def test_a_file_of_such_a_table_that_is_named_is_read_with_a_warning(tmp_path):
    make(tmp_path, "_delta_log/0.json")
    assert "deleted and replaced rows" in read(tmp_path, "id,shop,town,size\n1,a,Ghent,5\n", SPEC)[1]


@pytest.mark.parametrize("path", ["_in", "_in/**/*.csv", "_in/*/*.csv"])
def test_a_writers_unfinished_files_are_left_out(tmp_path, path):
    make(tmp_path, "_in/_day=1/part.csv", "_in/_temporary/part.csv", "_in/_temporary/0/part.csv")
    assert files_at(str(tmp_path / path)) == [str(tmp_path / "_in/_day=1/part.csv")]


def test_a_huge_file_of_overrides_is_refused_unread(cli, tmp_path):
    make(tmp_path, "in.csv")
    (tmp_path / "spec.toml").write_text(BASE + "[repair]\noverrides = true")
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(3 << 30)
    done = cli("fuse", "spec.toml", "in.csv", "--overrides", "huge")
    assert (done.returncode, "over the limit" in done.stderr) == (2, True)
