import csv
import io
import random
from decimal import Decimal

import pytest

from parker_stream.formats.chunks import CHUNK_ROWS
from parker_stream.formats.files.gold import read_gold
from parker_stream.formats.files.report import Report
from tests.formats.files.test_reader import as_csv, written
from tests.formats.reading import read
from tests.specs import spec_of

SPEC = spec_of('name = { type = "string" }', entity='source = "shop"')


def unquoted(names, separator):
    rows = [("id", "shop", "name"), *((str(at), "a", name) for at, name in enumerate(names))]
    return "".join(separator.join(row) + "\n" for row in rows)


def names_in(folder, data):
    rows, warnings = read(folder, data, SPEC)
    return [name for _, name in rows], warnings


@pytest.mark.parametrize("before", [0, CHUNK_ROWS - 1, 3 * CHUNK_ROWS])
@pytest.mark.parametrize(
    ("names", "is_in_doubt"),
    [
        (['"Red" wine', '3" nail'], False),
        (['"never closed', "plain"], False),
        (['{"a":"b\\"c"}', '"x" y'], False),
        (['"opened', "plain", 'closed"'], True),
        (['"Hello"', *["plain"] * CHUNK_ROWS, '"Red" wine'], True),
    ],
)
def test_stray_quotes_among_tabs_are_text_wherever_they_are(tmp_path, before, names, is_in_doubt):
    names = ["plain"] * before + names
    found, warnings = names_in(tmp_path, unquoted(names, "\t"))
    assert (found, "quotes are read as text" in warnings) == (names, is_in_doubt)


def test_text_after_a_closing_quote_is_kept_with_a_warning(tmp_path):
    found, warnings = names_in(tmp_path, unquoted(['"Red" wine', '"a, b"', '"c" '], ","))
    assert (found, "line 2: a quote" in warnings) == (['"Red" wine', "a, b", "c"], True)


@pytest.mark.parametrize("header", ["id,shop,name", '"id","shop","name"', "id,shop,name,"])
@pytest.mark.parametrize("before", [0, CHUNK_ROWS - 1])
def test_rows_inside_a_quoted_cell_are_reported(tmp_path, before, header):
    data = unquoted(["plain"] * before + ['"opened', "plain", 'closed"'], ",").replace("id,shop,name", header)
    assert f"lines {before + 2} to {before + 4}" in names_in(tmp_path, data)[1]


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize("before", [0, CHUNK_ROWS - 2, CHUNK_ROWS - 1])
def test_backslashed_quotes_are_read_and_other_backslashes_stay(tmp_path, separator, before):
    cells = ['"two\nlines \\"x\\""', r'"a\\b"', r'"3\""', r'"C:\temp"', r"\N", r'"\"a\", b"']
    found, _ = names_in(tmp_path, unquoted(["plain"] * before + cells, separator))
    assert found[before:] == ['two\nlines "x"', "a\\b", '3"', r"C:\temp", None, '"a", b']


@pytest.mark.parametrize("separator", ",\t")
@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
@pytest.mark.slow
def test_sound_files_are_read_whatever_their_cells_hold(tmp_path, separator, quoting):
    for seed in range(200):
        rng = random.Random(seed)
        names = ["".join(rng.choices('ab"\\,\n\t', k=rng.randint(1, 5))).strip() or "x" for _ in range(4)]
        rows = [["id", "shop", "name"], *([at, "a", name] for at, name in enumerate(names))]
        found, warnings = names_in(tmp_path, as_csv(rows, delimiter=separator, quoting=quoting))
        assert found == names or "quotes are read as text" in warnings, seed


TEXTS = ["+4412", "=1+1", "'=1+1", "''-", "'t Zand", "'", "@home", 'C:\\"x"\\', "a\n1,2,3"]
RECORDS = [{"id": f"-{at}", "shop": "+a", "name": text, "kg": Decimal("1.234")} for at, text in enumerate(TEXTS)]
ATTRIBUTES = 'name = { type = "string" }\nkg = { type = "decimal", places = 3, decimal_mark = "," }'


@pytest.mark.parametrize(("detail", "rows"), [("summary", False), ("values", False), ("summary", True)])
def test_our_output_reads_back_as_records_and_as_gold(tmp_path, detail, rows):
    spec = spec_of(ATTRIBUTES, f'[output]\ndetail = "{detail}"\n[fields]\nname = "title"', 'source = "shop"')
    data = written("csv", [each | {"title": each["name"]} for each in RECORDS], spec, rows)
    assert read(tmp_path, data, spec)[0] == [(each["id"], each["name"], each["kg"]) for each in RECORDS]
    gold = read_gold(spec, str(tmp_path / "data"), Report())
    assert gold.entities == {each["id"].encode(): (each["name"], 1234) for each in RECORDS}
    assert not any(row[0].startswith("-") for row in csv.reader(io.StringIO(data.decode())))


@pytest.mark.parametrize(("header", "quoting"), [("id", csv.QUOTE_MINIMAL), ("ID", csv.QUOTE_ALL)])
def test_other_files_keep_their_apostrophes(tmp_path, header, quoting):
    data = as_csv([[header, "shop", "name"], ["'-1", "a", "'+4412"]], quoting=quoting)
    assert read(tmp_path, data, SPEC) == ([("'-1", "'+4412")], "")


@pytest.mark.parametrize(
    ("last", "is_kept", "warning"),
    [
        ("3,Total,6,", True, ""),
        ("Total,,5,", True, "kept as a record"),
        ("Total,,6,9", True, "kept as a record"),
        ("Total,,6,", False, "row of totals"),
        ("Total:,,6,3.5", False, "row of totals"),
        (",Total,7,", False, "row of totals"),
    ],
)
def test_a_last_row_that_says_total_is_refused_only_if_it_is_one(tmp_path, last, is_kept, warning):
    spec = spec_of('brand = { type = "string" }\npumps = { type = "integer" }\nprice = { type = "decimal" }')
    rows, warnings = read(tmp_path, f"id,brand,pumps,price\n1,Aral,2,1.5\n2,Agip,4,2\n{last}\n", spec)
    assert len(rows) == 2 + is_kept
    assert warning in warnings if warning else not warnings
