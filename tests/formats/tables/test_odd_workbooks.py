import io
import zipfile
from datetime import date

import openpyxl
import pytest

from parker_stream import parse_spec
from tests.formats.reading import read

SPEC = '[entity]\nkey = ["id"]\n[attributes]\nday = { type = "date" }\n'
STRICT = {
    b"schemas.openxmlformats.org/spreadsheetml/2006/main": b"purl.oclc.org/ooxml/spreadsheetml/main",
    b"schemas.openxmlformats.org/officeDocument/2006/rel": b"purl.oclc.org/ooxml/officeDocument/rel",
}


def workbook(changes, rows=(("id", "day"), (7, date(2021, 3, 14)))):
    book, plain, changed = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.active.cell(len(rows), 1).number_format = "00000"
    book.save(plain)
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(changed, "w") as target:
        parts = {name: source.read(name) for name in source.namelist()}
        for old, new in changes.items():
            assert any(old in content for content in parts.values()), old
            parts = {name: content.replace(old, new) for name, content in parts.items()}
        for name, content in parts.items():
            target.writestr(name, content)
    return changed.getvalue()


@pytest.mark.parametrize(
    "changes",
    [
        STRICT,
        {b'<family val="2"': b'<family val="34"'},
        {b'patternType="gray125"': b'patternType="sparkles"'},
        {b"<font>": b'<font><color rgb="red"/>'},
        {b"<cellStyle ": b'<cellStyle odd="1" '},
        {b'W3CDTF">2': b'W3CDTF">x'},
    ],
    ids=["strict", "font family", "fill", "colour", "named style", "date of creation"],
)
def test_a_workbook_that_is_not_by_the_book_keeps_its_formats_of_numbers(tmp_path, changes):
    assert read(tmp_path, workbook(changes), parse_spec(SPEC)) == ([("00007", "2021-03-14")], "")


def test_a_key_past_fifteen_digits_gets_a_warning(tmp_path):
    data = workbook({}, [("id", "day"), (987654321098765000, None)])
    assert "over 15 digits" in read(tmp_path, data, parse_spec(SPEC))[1]


def test_a_sheet_may_lack_a_header(tmp_path):
    data, spec = workbook({}, [(7, date(2021, 3, 14))]), parse_spec(SPEC + '[files]\ncolumns = ["id", "day"]')
    assert read(tmp_path, data, spec) == ([("00007", "2021-03-14")], "")
