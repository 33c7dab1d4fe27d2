"""Opening an xlsx file with openpyxl, and looking up what its streaming reader leaves out.

Its other reader knows of merged cells and hidden rows, but holds every cell in memory, and cannot
tell a formula without a result from an empty cell either. Only this module and `xlsx_archive` use
openpyxl's internals.
"""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, iterparse

from openpyxl.cell.text import Text
from openpyxl.reader.excel import ExcelReader
from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries
from openpyxl.xml.constants import SHARED_STRINGS, SHEET_MAIN_NS

from parker_stream.errors import InputError
from parker_stream.formats.tables.xlsx_archive import Archive

_STRING, _ROW, _VALUE, _FORMULA, _MERGE = (f"{{{SHEET_MAIN_NS}}}{tag}" for tag in ("si", "row", "v", "f", "mergeCell"))


class Merge(NamedTuple):
    """A range of merged cells. Rows count from 1, as they are shown, and columns from 0."""

    rows: range
    columns: range
    name: str


@dataclass
class Layout:
    """The facts about a sheet that openpyxl's streaming reader leaves out."""

    merges: list[Merge] = field(default_factory=list)
    hidden_rows: set[int] = field(default_factory=set)
    without_result: dict[int, list[int]] = field(default_factory=dict)  # the columns of such formulas, by row
    with_fractions: set[int] = field(default_factory=set)  # columns; the fraction of a date is its time


class _Reader(ExcelReader):  # type: ignore[misc]
    def __init__(self, data: bytes) -> None:
        super().__init__(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
        self.archive = Archive(io.BytesIO(data))

    def read_properties(self) -> None:
        """Pass over the author and the dates, where a flaw would only get the workbook refused."""

    def read_custom(self) -> None:
        """Pass over the custom properties likewise."""

    def read_strings(self) -> None:
        """Read the shared strings with their escapes whole.

        openpyxl undoes some, after which the others cannot be told from text.
        """
        if part := self.package.find(SHARED_STRINGS):
            with self.archive.open(part.PartName[1:]) as source:
                for _, element in iterparse(source):
                    if element.tag == _STRING:
                        self.shared_strings.append(Text.from_tree(element).content)
                        element.clear()


@contextmanager
def reading(problem: str = "is a damaged workbook. Save it again, or as CSV.") -> Iterator[None]:
    """Turn any error within the block into an InputError that states the `problem`, and silence warnings.

    openpyxl lets through whatever its zip and XML parsers raise, and warns of what it could not write back.
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception:
        raise InputError(problem) from None


def open_sheets(data: bytes) -> tuple[list[Any], bool]:
    """Return the worksheets, and whether the workbook asks to be calculated when it is opened."""
    with reading("is a zip file but no readable xlsx workbook. Unpack it, or save it as CSV."):
        reader = _Reader(data)
        reader.read()
        settings = reader.archive.read(reader.parser.workbook_part_name)
        for sheet in reader.wb.worksheets:
            sheet.reset_dimensions()  # some writers state a wrong size, and rows beyond it would be dropped
        return reader.wb.worksheets, bool(re.search(rb'fullCalcOnLoad="(1|true)"', settings))


def read_layout(sheet: Any, uncalculated: bool) -> Layout:
    """Scan a sheet's XML for its `Layout`. `uncalculated` says that the workbook asks to be calculated."""
    layout = Layout()
    zeros: list[tuple[int, int]] = []
    has_other_results = False
    with sheet._get_source() as source:
        for row, column, cell in _cells(source, layout):
            value = cell.findtext(_VALUE)
            if value and cell.get("t", "n") in ("n", "d") and re.search(r"[.T][0:]*[1-9]", value):
                layout.with_fractions.add(column)
            if cell.find(_FORMULA) is None or cell.get("t") == "inlineStr":
                continue
            if value is None or (not value and cell.get("t") != "str"):  # empty text is a result
                layout.without_result.setdefault(row, []).append(column)
            elif value in ("0", "0.0"):
                zeros.append((row, column))
            else:
                has_other_results = True
    # XlsxWriter, which pandas uses, calculates nothing and stores 0 for every formula.
    if uncalculated and not has_other_results:
        for row, column in zeros:
            layout.without_result.setdefault(row, []).append(column)
    return layout


def _cells(source: Any, layout: Layout) -> Iterator[tuple[int, int, Element]]:
    """Yield each cell with its row and column, which the file may leave out. Add hidden rows and merges to `layout`."""
    row = 0
    for _, element in iterparse(source):
        if element.tag == _MERGE:
            left, top, right, bottom = range_boundaries(element.attrib["ref"])
            layout.merges.append(Merge(range(top, bottom + 1), range(left - 1, right), element.attrib["ref"]))
        elif element.tag == _ROW:
            row, column = int(float(element.get("r", row + 1))), -1
            if element.get("hidden") in ("1", "true"):
                layout.hidden_rows.add(row)
            for cell in element:
                column = coordinate_to_tuple(cell.get("r"))[1] - 1 if cell.get("r") else column + 1
                yield row, column, cell
            element.clear()
