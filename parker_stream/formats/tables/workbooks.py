"""Workbooks, read as they are shown or else with a warning."""

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cached_property
from itertools import islice
from typing import IO, Any

from parker_stream.errors import InputError, quote
from parker_stream.formats.chunks import CHUNK_ROWS
from parker_stream.formats.tables.sheet_cells import (
    NO_RESULT,
    is_date_shown_otherwise,
    is_too_long_a_number,
    shown_value,
    stored_value,
)
from parker_stream.formats.tables.table import HEADER_WITHIN, Piece, Table, find_header
from parker_stream.formats.tables.xlsx_parts import Layout, Merge, open_sheets, read_layout, reading
from parker_stream.spec.values.spelling import fold_name, unmarked, unreadable

_PLACES_SHOWN = 3


class Sheet:
    """A visible sheet. Its header is the row that shows most of the `wanted` names, unless `columns` are given."""

    def __init__(
        self, sheet: Any, uncalculated: bool, wanted: Sequence[str], warn: Callable[[str], None], columns: Sequence[str]
    ) -> None:
        self.name = f"sheet {quote(sheet.title)}"
        self._sheet = sheet
        self._warn = warn
        with reading():
            self._layout: Layout = read_layout(sheet, uncalculated)
        head = _head(sheet)
        # In a header of two rows, a name may span both. A title that spans columns must not look like a header.
        for merge in self._layout.merges:
            top, left = merge.rows.start, merge.columns.start
            if top <= len(head) and left < len(head[top - 1]):
                for row in head[top : merge.rows.stop - 1]:
                    _put(row, left, head[top - 1][left])
        self.score, start = find_header(head, wanted)
        self.header = [str(cell) for cell in head[start]] if head else []
        self.has_content = _has_content(head)
        self._header_row = start + 1
        if columns:
            self.header, self._header_row = list(columns), 0
        self._dates_shown_otherwise: set[int] = set()
        self._with_long_numbers: set[int] = set()

    def table(self, text_columns: Collection[int], warn_of_dates: bool = True) -> Table:
        """Return the sheet as a table. The cells of `text_columns` are as they are shown, and the others as stored."""
        return Table(self.header, self._pieces(text_columns, warn_of_dates))

    def _pieces(self, text_columns: Collection[int], warn_of_dates: bool) -> Iterator[Piece]:
        rows = self._with_merges(self._rows(text_columns))
        hidden = []
        while True:
            with reading():
                piece = list(islice(rows, CHUNK_ROWS))
            if not piece:
                break
            hidden += [str(number) for number, _ in piece if number in self._layout.hidden_rows]
            yield [row for _, row in piece], [number for number, _ in piece]
        self._warn_of("hidden or filtered rows are read like the others; delete them to leave them out", hidden)
        across = [merge for merge in self._merges if len(merge.columns) > 1]
        banners = [merge.name for merge in across if self._is_banner(merge)]
        self._warn_of("rows that are one merged cell are taken for headings and left out", banners)
        others = [merge.name for merge in across if not self._is_banner(merge)]
        self._warn_of("cells merged across columns give their value to each column", others)
        names = [quote(self.header[at]) for at in sorted(self._with_long_numbers)]
        self._warn_of("numbers of over 15 digits have lost their last ones in a workbook; store them as text", names)
        if warn_of_dates:
            names = [quote(self.header[at]) for at in sorted(self._dates_shown_otherwise)]
            self._warn_of("dates in a key or a string are read as in 2021-03-14, not as they are shown", names)

    def _rows(self, text_columns: Collection[int]) -> Iterator[tuple[int, list[Any]]]:
        """Yield the rows below the header that hold anything, with their numbers."""
        first = self._header_row + 1
        for number, cells in enumerate(self._sheet.iter_rows(min_row=first), start=first):
            row = [""] * max(len(cells), len(self.header))
            for column, cell in enumerate(cells):
                if column not in text_columns:
                    row[column] = stored_value(cell)
                    continue
                row[column] = shown_value(cell, column in self._layout.with_fractions)
                if is_date_shown_otherwise(cell):
                    self._dates_shown_otherwise.add(column)
                if is_too_long_a_number(cell):
                    self._with_long_numbers.add(column)
            for column in self._layout.without_result.get(number, ()):
                _put(row, column, unreadable(NO_RESULT))
            if any(cell != "" for cell in row):
                yield number, row

    def _with_merges(self, rows: Iterator[tuple[int, list[Any]]]) -> Iterator[tuple[int, list[Any]]]:
        """Yield the rows with each merged cell's value in every cell that it covers, and leave out headings.

        A row with no value of its own still does not become a record.
        """
        waiting = sorted(self._merges, key=lambda merge: merge.rows.start, reverse=True)
        begun: list[tuple[Merge, Any]] = []
        for number, row in rows:
            while waiting and waiting[-1].rows.start <= number:
                merge = waiting.pop()
                begun.append((merge, row[merge.columns.start] if merge.rows.start == number else ""))
            begun = [(merge, value) for merge, value in begun if number in merge.rows]
            for merge, value in begun:
                for column in merge.columns[: len(self.header) - merge.columns.start]:
                    row[column] = value
            if not any(self._is_banner(merge) for merge, _ in begun):
                yield number, row

    @cached_property
    def _merges(self) -> list[Merge]:
        """The merges within the table."""
        merges = self._layout.merges
        return [each for each in merges if each.rows.start > self._header_row and each.columns.start < len(self.header)]

    @cached_property
    def _named_columns(self) -> list[int]:
        return [at for at, name in enumerate(self.header) if name.strip()]

    def _is_banner(self, merge: Merge) -> bool:
        return len(self._named_columns) > 1 and all(at in merge.columns for at in self._named_columns)

    def _warn_of(self, problem: str, places: list[str]) -> None:
        if places:
            more = f" and {len(places) - _PLACES_SHOWN:,} more" if len(places) > _PLACES_SHOWN else ""
            self._warn(f"{self.name}: {problem}. At {', '.join(places[:_PLACES_SHOWN])}{more}.")


class Workbook:
    """An open xlsx file. `sheets` are the visible ones, in order, and `likeliest` is the one whose header fits best."""

    def __init__(
        self, file: IO[bytes], wanted: Sequence[str], warn: Callable[[str], None], columns: Sequence[str] = ()
    ) -> None:
        self._warn = warn
        self.sheets: list[Sheet] = []
        sheets, uncalculated = open_sheets(file.read())
        for sheet in sheets:
            if sheet.sheet_state == "visible":
                self.sheets.append(Sheet(sheet, uncalculated, wanted, warn, columns))
            elif _has_content(_head(sheet)):
                warn(f"sheet {quote(sheet.title)} is left out: it is hidden.")
        if not sheets:
            raise InputError("has no sheet of cells that can be read. Save it again as xlsx, or as CSV.")
        if not self.sheets:
            raise InputError("has no visible sheet. Unhide the one that holds the records.")
        self.likeliest = max(self.sheets, key=lambda sheet: sheet.score)

    def leave_out(self, sheet: Sheet, cause: str) -> None:
        """Warn that a sheet is not read, unless it has no content."""
        if sheet.has_content:
            self._warn(f"{sheet.name} is left out: {cause}")

    def sample(self) -> Table:
        """Return the sheets that have the likeliest one's columns as one table, for a reader without a spec."""
        names = [fold_name(name) for name in self.likeliest.header]
        fitting = []
        for sheet in self.sheets:
            if set(names) - {""} <= {fold_name(name) for name in sheet.header}:
                fitting.append(sheet)
            else:
                self.leave_out(sheet, f"it lacks columns that {self.likeliest.name} has.")

        def pieces() -> Iterator[Piece]:
            for sheet in fitting:
                own_names = [fold_name(name) for name in sheet.header]
                order = [own_names.index(name) if name else None for name in names]
                for rows, places in sheet.table(range(len(own_names)), warn_of_dates=False).pieces:
                    yield [["" if at is None else _or_blank(row[at]) for at in order] for row in rows], places

        return Table(self.likeliest.header, pieces())


def _head(sheet: Any) -> list[list[Any]]:
    with reading():
        return [[_or_blank(stored_value(cell)) for cell in row] for row in islice(sheet.iter_rows(), HEADER_WITHIN)]


def _has_content(head: list[list[Any]]) -> bool:
    """Tell whether a sheet may hold records, given its first rows.

    One cell is a title or a note. A sheet that goes on below its head may hold anything.
    """
    return len(head) == HEADER_WITHIN or sum(cell != "" for row in head for cell in row) > 1


def _or_blank(value: Any) -> Any:
    return "" if unmarked(value) is None else value


def _put(row: list[Any], column: int, value: Any) -> None:
    row.extend([""] * (column + 1 - len(row)))
    row[column] = value
