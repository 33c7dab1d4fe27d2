import csv
import gzip
import io
import json
import random

import avro.datafile
import avro.io
import fastavro
import openpyxl
import pytest

from parker_stream import Fuser, InputError, parse_spec
from parker_stream.engine.fused import fuse_classes
from parker_stream.engine.repair import Repairer
from parker_stream.formats.chunks import CHUNK_ROWS
from parker_stream.formats.files import spill
from parker_stream.formats.files.reader import FileReader, RecordFile
from parker_stream.formats.files.report import Report
from parker_stream.formats.files.spill import gather
from parker_stream.formats.output.files import write_entities
from parker_stream.records.history import History
from parker_stream.records.reader import RecordReader
from parker_stream.records.record import DeleteRisk, Event
from tests.specs import spec_of
from tests.stream.trials import VERSIONED, trial_records

SPEC = spec_of(
    'name = { type = "string" }\nprice = { type = "decimal" }\nday = { type = "date" }', entity='source = "shop"'
)
ROWS = [
    ["id", "shop", "name", "price", "day"],
    ["007", "a", "Café crème", "2.5", "2021-03-14"],
    ["007", "b", "Café crème", "2.75", ""],
    ["8", "a", 'The "big", one\nof two', "10", "2021-12-25"],
]
OBJECTS = [dict(zip(ROWS[0], row)) for row in ROWS[1:]]
EXPECTED = Fuser(SPEC).fuse(OBJECTS)


def as_csv(rows=ROWS, **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(rows)
    return text.getvalue()


def as_xlsx():
    book = openpyxl.Workbook()
    book.active.append(["Notes come first"])
    sheet = book.create_sheet()
    for row in [["Prices"], [], ROWS[0], *([*row[:3], float(row[3]), row[4] or None] for row in ROWS[1:])]:
        sheet.append(row)
    book.save(data := io.BytesIO())
    return data.getvalue()


def as_avro():
    fields = [{"name": name, "type": "string"} for name in ROWS[0]]
    fastavro.writer(data := io.BytesIO(), {"type": "record", "name": "R", "fields": fields}, OBJECTS, codec="deflate")
    return data.getvalue()


LINES = "".join(json.dumps(each) + "\n" for each in OBJECTS)
FORMS = {
    **{
        name: as_csv().encode(name)
        for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    **{f"separator {mark!r}": as_csv(delimiter=mark).encode() for mark in ";\t|"},
    "old Mac line ends": as_csv(lineterminator="\r", quoting=csv.QUOTE_ALL).encode(),
    "sep line": ("sep=:\n" + as_csv(delimiter=":")).encode(),
    "titles": ("Price list, by id\nexported; today\n\n" + as_csv()).encode(),
    "empty rows": as_csv([ROWS[0], [], ROWS[1], [""] * 5, *ROWS[2:], [" "], []]).encode(),
    "header repeated": as_csv([*ROWS[:2], ROWS[0], *ROWS[2:]]).encode(),
    "decimal commas": as_csv(delimiter=";").replace("2.", "2,").encode(),
    "header spelling": as_csv([["ID", " Shop", "NAME ", "Price", "Day"], *ROWS[1:]]).encode(),
    "more columns": as_csv([["x", *row[::-1], ""] for row in ROWS]).encode(),
    "gzip": gzip.compress(as_csv().encode("utf-16")),
    "json lines": ("\n" + LINES).encode(),
    "json lines, utf-16": LINES.encode("utf-16"),
    "json array": json.dumps(OBJECTS).encode(),
    "json array, indented": json.dumps(OBJECTS, indent=2).encode("utf-8-sig"),
    "json objects, indented": "\n".join(json.dumps(each, indent=1) for each in OBJECTS).encode(),
    "xlsx": as_xlsx(),
    "avro": as_avro(),
}


@pytest.fixture
def read(tmp_path):
    def fused(data, spec=SPEC, memory=1 << 30, **options):
        (tmp_path / "data").write_bytes(data)
        report, repairer = Report(), Repairer(spec)
        reader = FileReader(spec, report, **options)
        classes = gather(reader.records([RecordFile(str(tmp_path / "data"))]), reader.history, memory)
        return [each.entity() for each in fuse_classes(repairer, classes)], "\n".join(report.lines())

    return fused


@pytest.mark.parametrize("form", FORMS)
def test_a_saved_form_gives_the_clean_files_result(read, form):
    entities, report = read(FORMS[form])
    assert entities == EXPECTED
    assert "read as cp1252" in report if form == "cp1252" else not report


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (as_csv().replace("price", "prize").encode(), "has no column 'price'. Did you mean 'prize'?"),
        (LINES.replace("price", "prize").encode(), "Did you mean 'prize'?"),
        (as_csv([["id", "shop", "name", "price", "day", "price"]]).encode(), "rename one"),
        (as_csv().replace("Café crème", "Кофе со сливками").encode("cp1251"), "line 2: is not UTF-8"),
        (as_csv().encode() + b"9,a,caf\xe9,1,\n", "line 6: is not valid utf-8"),
        (as_csv().encode() + b'9,a,"open,1,\n10,a,b,1,\n', "line 6: is not valid CSV"),
        (as_csv([ROWS[0], ["1", "a", "x" * 2**21, "1", ""]]).encode(), "field limit"),
        (gzip.compress(as_csv().encode())[:-9], "cut short"),
        (json.dumps(OBJECTS).encode()[:-30], "record 3"),
        (as_avro()[:-20], "damaged"),
        (b"[" * 100_000, "column"),
        (b"\n", "no column"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "--encoding"),
    ],
    ids=range(13),
)
def test_a_file_that_cannot_be_read_says_why(read, data, message):
    with pytest.raises(InputError) as error:
        read(data)
    assert message in str(error.value)


def test_an_empty_file_and_a_row_of_totals_are_reported(read):
    assert "is empty" in read(b"")[1]
    entities, report = read(as_csv([*ROWS, ["Total", "", "", "15.25", ""]]).encode())
    assert (entities, "row of totals" in report) == (EXPECTED, True)


@pytest.mark.parametrize("before", range(CHUNK_ROWS - 2, CHUNK_ROWS + 2))
def test_only_the_last_row_is_taken_for_totals_wherever_it_falls(read, before):
    rows = [ROWS[0], *([str(at), "a", "x", "1", ""] for at in range(before)), ["Total", "", "", "15.25", ""]]
    entities, report = read(as_csv([*rows, []]).encode())
    assert (len(entities), f"line {before + 2}" in report, "row of totals" in report) == (before, True, True)
    entities, report = read(as_csv([*rows, ROWS[1]]).encode())
    assert (len(entities), "row of totals" in report) == (before + 2, False)


def test_a_named_encoding_settles_it(read):
    data = as_csv().replace("Café crème", "Кофе").encode("cp1251")
    assert read(data, encoding="cp1251")[0][0]["name"] == "Кофе"


def test_every_refused_row_and_null_is_reported_with_its_line(read):
    rows = [*ROWS, ["", "a", "x", "1", ""], ["9", "a", "x", "N/A", "03/04/2021"], ["10", "a", "x"]]
    entities, report = read(as_csv(rows).encode())
    assert [each["id"] for each in entities] == ["007", "8", "9"]
    assert sorted(line.rsplit("data ", 1)[1] for line in report.splitlines()) == [
        "line 6",
        "line 7 ('03/04/2021')",
        "line 7 ('N/A')",
        "line 8",
    ]
    assert "set formats" in report
    assert "1 row(s) refused: is not valid JSON" in read(b"{broken\n" + LINES.encode())[1]


@pytest.mark.slow
def test_spilling_to_disk_changes_nothing(read):
    from parker_stream import parse_spec

    data = "".join(json.dumps(each) + "\n" for each in trial_records(140_000, keys=3_000)).encode()
    spec = parse_spec(VERSIONED.replace('version = "version"', ""))
    assert read(data, spec, memory=1) == read(data, spec)


def written(format_name, records, spec=SPEC, rows=False):
    from devtools.classes import classes_of
    from parker_stream.records.reader import RecordReader

    repairer, file = Repairer(spec), io.BytesIO()
    write_entities(file, format_name, spec, fuse_classes(repairer, classes_of(RecordReader(spec), records)), rows)
    return file.getvalue()


def test_apache_avro_reads_our_files():
    attributes = 'name = { type = "string", per_source = true }\nprice = { type = "decimal" }\nday = { type = "date" }'
    spec = spec_of(
        attributes + '\n"seen at" = { type = "datetime" }',
        '[output]\ndetail = "full"\nmargin = true',
        'source = "shop"',
    )
    records = [each | {"seen at": "2021-03-14T10:00+02:00"} for each in OBJECTS]
    first, _ = avro.datafile.DataFileReader(io.BytesIO(written("avro", records, spec)), avro.io.DatumReader())
    assert [str(first[name]) for name in ("id", "price", "day", "seen_at")] == [
        "007",
        "2.50",
        "2021-03-14",
        "2021-03-14 08:00:00+00:00",
    ]
    assert first["_per_source"][1] == {"source": "b", "record_id": None, "name": "Café crème"}
    assert first["_repair"]["changes"][0] == {
        "source": "b",
        "record_id": None,
        "attribute": "price",
        "from": "2.75",
        "to": "2.50",
        "cost": 1,
    }
    assert (
        len(
            list(
                avro.datafile.DataFileReader(
                    io.BytesIO(written("avro", records, spec, rows=True)), avro.io.DatumReader()
                )
            )
        )
        == 3
    )


def test_text_in_csv_output_cannot_become_a_formula_but_numbers_stay_numbers():
    names = ["=1+1", "+1", "-1", "@SUM(A1)", "a;=1"]
    data = written("csv", [{"id": f"={at}", "name": name, "price": -3} for at, name in enumerate(names)])
    rows = list(csv.DictReader(io.StringIO(data.decode())))
    assert [row["name"] for row in rows] == ["'=1+1", "'+1", "'-1", "'@SUM(A1)", "a;=1"]
    assert (rows[0]["id"], rows[0]["price"], rows[0]["_repair.status"]) == ("'=0", "-3.00", "optimal")
    assert b'"a;=1"' in data


@pytest.mark.parametrize("memory", [1 << 30, 20_000], ids=["in memory", "spilled"])
def test_dropping_replaced_records_early_changes_no_class(monkeypatch, memory):
    spec = parse_spec('[entity]\nkey = ["id"]\nsource = "s"\nversion = "v"\n[attributes]\nx = { type = "integer" }')
    rng = random.Random(0)
    rows = [(f"k{rng.randrange(9)}", rng.choice(["a", "b", "c", ""]), rng.randrange(9), at) for at in range(600)]
    deletions = {at for at, row in enumerate(rows) if row[1] and rng.random() < 0.3}
    events = {
        at: Event(overrules=rng.random() < 0.2, risk=rng.choice(list(DeleteRisk))) for at in rng.sample(range(600), 200)
    }

    def gathered(drop_after):
        monkeypatch.setattr(spill, "_DROP_AFTER", drop_after)
        monkeypatch.setattr(spill, "_WORTH_DROPPING", 0)
        history, records = History(reader := RecordReader(spec)), reader.read(rows, deletions, events).records
        classes = list(gather([records[at : at + 10] for at in range(0, 600, 10)], history, memory))
        return [(key, [each.values for each in records]) for key, records in classes], history.replaced

    assert gathered(10) == gathered(10_000)
