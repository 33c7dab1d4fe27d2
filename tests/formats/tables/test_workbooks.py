import io
import zipfile
from datetime import date, datetime, time

import openpyxl
import pytest

from parker_stream import InputError, parse_spec
from parker_stream.formats.files.reader import RecordFile
from parker_stream.formats.starter import starter_spec
from tests.formats.reading import raw_rows, read
from tests.specs import spec_of

SPEC = spec_of('name = { type = "string" }\nstock = { type = "integer" }')
HEADER = ["id", "name", "stock"]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return book


def saved(book, *replacements):
    """`replacements` put in what openpyxl cannot write."""
    book.save(data := io.BytesIO())
    with zipfile.ZipFile(data) as old, zipfile.ZipFile(changed := io.BytesIO(), "w") as new:
        for name in old.namelist():
            part = old.read(name).replace(b" />", b"/>").replace(b"<v></v>", b"<v/>")
            for before, after in replacements:
                part = part.replace(before, after)
            new.writestr(name, part)
    return changed.getvalue()


def test_every_visible_sheet_that_fits_is_read_and_the_others_are_named(tmp_path):
    book = workbook(
        old=[HEADER, [1, "Stale", 0]],
        north=[HEADER, [1, "Fig", 2]],
        staff=[["id", "person"], [1, "Ann"]],
        south=[["Stock list"], ["Stock", "ID", "Name"], ["many", 2, "Nut"]],
        empty=[],
    )
    book["old"].sheet_state, book.active = "hidden", 1
    rows, warnings = read(tmp_path, saved(book), SPEC)
    assert rows == [("1", "Fig", 2), ("2", "Nut", None)]
    for part in ("'old' is left out: it is hidden", "'staff' is left out: has no column", "sheet 'south' line 3"):
        assert part in warnings
    assert "empty" not in warnings.replace(str(tmp_path), "")


def test_a_workbook_in_which_no_sheet_fits_names_the_nearest_column(tmp_path):
    with pytest.raises(InputError, match=r"sheet 'b': has no column 'stock'\. Did you mean 'stok'"):
        read(tmp_path, saved(workbook(a=[["x"]], b=[["id", "name", "stok"]])), SPEC)


def test_errors_and_formulas_without_results_are_unreadable(tmp_path):
    data = saved(workbook(a=[HEADER, [1, "#DIV/0!", "=1+1"], ["#N/A", "Fig", 1], ["=A2", "Nut", 1]]))
    rows, warnings = read(tmp_path, data, SPEC)
    assert (rows, "refused" in warnings) == ([("1", None, None)], True)
    [(_, error, formula)] = raw_rows(tmp_path, data, SPEC)
    assert "#DIV/0!" in error["$unreadable"]
    assert "save it" in formula["$unreadable"]


def test_a_formulas_result_is_read_unless_it_is_a_writers_placeholder(tmp_path):
    book = workbook(a=[HEADER, [1, '=""', "=1-1"]])
    results = (b'<c r="B2">', b'<c r="B2" t="str">'), (b"<f>1-1</f><v/>", b"<f>1-1</f><v>0</v>")
    assert read(tmp_path, saved(book, *results, (b'fullCalcOnLoad="1"', b"")), SPEC) == ([("1", None, 0)], "")
    assert "save it" in raw_rows(tmp_path, saved(book, results[1]), SPEC)[0][2]["$unreadable"]


def test_merged_cells_give_their_value_to_each_row_but_make_no_record(tmp_path):
    book = workbook(a=[["Title"], HEADER, [1, "Fig", 2], [None, "Nut"], [], ["Dry goods"], [2, 7], [3, "Oat"]])
    for cells in ("A1:C1", "A3:A5", "C3:C5", "A6:C6", "B7:C7"):
        book["a"].merge_cells(cells)
    rows, warnings = read(tmp_path, saved(book), SPEC)
    assert rows == [("1", "Fig", 2), ("1", "Nut", 2), ("2", "7", 7), ("3", "Oat", None)]
    assert [line.rsplit("At ", 1)[1] for line in warnings.splitlines()] == ["A6:C6.", "B7:C7."]


def test_a_header_of_two_rows_is_found(tmp_path):
    book = workbook(a=[["id", "Product"], [None, "name", "stock"], [1, "Fig", 2]])
    for cells in ("A1:A2", "B1:C1"):
        book["a"].merge_cells(cells)
    assert read(tmp_path, saved(book), SPEC) == ([("1", "Fig", 2)], "")


def test_hidden_rows_are_read_with_a_warning(tmp_path):
    book = workbook(a=[HEADER, [1, "Fig", 2], [2, "Nut", 3]])
    book["a"].row_dimensions[3].hidden = True
    rows, warnings = read(tmp_path, saved(book), SPEC)
    assert (len(rows), "hidden or filtered" in warnings, warnings.endswith("At 3.")) == (2, True, True)


@pytest.mark.parametrize("is_shared", [False, True])
def test_escapes_are_decoded_once(tmp_path, is_shared):
    text = b"<t>a_x000D_b _x005F_x000D_ _xD83D__xDE00_</t>"
    data = saved(workbook(a=[HEADER, [1, "TEXT", 2]]), (b"<t>TEXT</t>", text))
    if is_shared:
        kind = b"application/vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"
        file = io.BytesIO(
            saved(
                workbook(a=[HEADER, [1, "TEXT", 2]]),
                (b't="inlineStr"><is><t>TEXT</t></is>', b't="s"><v>0</v>'),
                (b"</Types>", b'<Override PartName="/xl/strings.xml" ContentType="%b"/></Types>' % kind),
            )
        )
        with zipfile.ZipFile(file, "a") as archive:
            namespace = b"http://schemas.openxmlformats.org/spreadsheetml/2006/main"
            archive.writestr("xl/strings.xml", b'<sst xmlns="%b"><si>%b</si></sst>' % (namespace, text))
        data = file.getvalue()
    assert read(tmp_path, data, SPEC)[0] == [("1", "a\rb _x000D_ 😀", 2)]


@pytest.mark.parametrize(
    ("value", "number_format", "shown"),
    [
        (71, "00000", "00071"),
        (1234567, "00000", "1234567"),
        (12345678, r"00000\-0000", "01234-5678"),
        (7, '"SKU-"000;@', "SKU-007"),
        (1.1, "0.00", "1.10"),
        (1.125, "0.00", "1.125"),
        (1234, "#,##0", "1234"),
        (0.1 + 0.2, "General", "0.3"),
        (date(2021, 3, 14), "yyyy-mm-dd", "2021-03-14"),
        (datetime(2021, 3, 14), "yyyy-mm-dd hh:mm:ss", "2021-03-14"),
        (datetime(2021, 3, 14, 15, 30), "yyyy-mm-dd hh:mm:ss", "2021-03-14 15:30:00"),
        (time(15, 30), "hh:mm", "15:30"),
    ],
)
def test_keys_and_strings_are_read_as_shown(tmp_path, value, number_format, shown):
    book = workbook(a=[HEADER, [value, value, 5]])
    book["a"]["A2"].number_format = book["a"]["B2"].number_format = number_format
    book["a"]["C2"].number_format = '"No. "000'
    assert read(tmp_path, saved(book), SPEC) == ([(shown, shown, 5)], "")


def test_midnight_stays_among_other_times_and_another_order_is_reported(tmp_path):
    book = workbook(a=[HEADER, [datetime(2021, 3, 14), date(2021, 3, 14)], [datetime(2021, 3, 14, 1)]])
    book["a"]["B2"].number_format = "dd/mm/yyyy"
    rows, warnings = read(tmp_path, saved(book), SPEC)
    assert (rows[0], warnings.endswith("At 'name'.")) == (("2021-03-14 00:00:00", "2021-03-14", None), True)


def test_init_samples_every_sheet_that_fits_and_skips_unreadable_cells(tmp_path):
    book = workbook(a=[HEADER, [1, "Fig", "#REF!"], [1, "Fig", 2]], b=[HEADER[::-1], [2.5, "Nut", 2]])
    (tmp_path / "data").write_bytes(saved(book))
    spec = parse_spec(starter_spec([RecordFile(str(tmp_path / "data"))], None, print))
    assert spec.attributes[spec.attribute_names.index("stock")].domain.kind == "decimal"
