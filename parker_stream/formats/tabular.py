"""Tables of cells: CSV in any common dialect, and spreadsheets."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import date, time, timedelta
from itertools import accumulate, chain, islice
from typing import IO, Any, NamedTuple

from parker_stream import limits
from parker_stream.engine.fields import find_name
from parker_stream.errors import InputError, quote, suggest
from parker_stream.formats.chunks import CHUNK_ROWS, Chunk
from parker_stream.formats.text import line_blocks
from parker_stream.spec.spelling import fold_name

_SEPARATORS = ",;\t|"
_HEADER_WITHIN = 50
_LINE_END = re.compile(r"\r\n|\r|\n")


class Table(NamedTuple):
    """A header, and the rows below it in pieces, each with its rows' line numbers."""

    header: list[str]
    pieces: Iterator[tuple[list[list[Any]], Sequence[int]]]


def csv_table(blocks: Iterator[str], wanted: Sequence[str]) -> Table:
    """The separator and the header are those that show most of the `wanted` names."""
    csv.field_size_limit(limits.FIELD_CHARACTERS)
    lines = chain.from_iterable(line_blocks(blocks))
    head = list(islice(lines, _HEADER_WITHIN))
    declared = re.fullmatch(r'"?sep=(.)"?[\s,;]*', head[0], re.IGNORECASE) if head else None
    candidates = []
    for separator in declared[1].replace('"', ",") if declared else _SEPARATORS:
        rows = [_cells(line, separator) for line in head]
        if declared:
            rows[0] = []
        score, start = _find_header(rows, wanted)
        candidates.append((score, separator, start))
    _, separator, start = max(candidates, key=lambda candidate: candidate[0])
    reader = csv.reader(chain(head[start:], lines), delimiter=separator, skipinitialspace=True, strict=True)

    def take(count: int) -> tuple[list[list[Any]], Sequence[int]]:
        first = start + reader.line_num + 1
        rows: list[list[Any]] = []
        try:
            rows.extend(islice(reader, count))
        except csv.Error as error:
            raise InputError(
                f"line {first + sum(map(_height, rows))}: is not valid CSV ({error}). "
                "Look for a stray or unclosed quote."
            ) from None
        if start + reader.line_num + 1 - first == len(rows):
            return rows, range(first, first + len(rows))
        return rows, list(accumulate(map(_height, rows[:-1]), initial=first))

    header = take(1)[0]
    if not header:
        raise InputError("is empty. It needs a header row that names its columns.")
    return Table(header[0], iter(lambda: take(CHUNK_ROWS), ([], range(0))))


def spreadsheet_table(file: IO[bytes], wanted: Sequence[str]) -> Table:
    """The first sheet that shows most of the `wanted` names."""
    try:
        import openpyxl
    except ImportError:
        raise InputError("is a spreadsheet. Install the extra parker-stream[xlsx], or save it as CSV.") from None
    try:
        book = openpyxl.load_workbook(io.BytesIO(file.read()), read_only=True, data_only=True)
        sheets = [(sheet, _find_header(list(islice(_sheet_rows(sheet), _HEADER_WITHIN)), wanted)) for sheet in book]
        sheet, (_, start) = max(sheets, key=lambda each: each[1][0])
    except InputError:
        raise
    except Exception:  # openpyxl lets through whatever its zip and XML parsers raise
        raise InputError("is a zip file but no readable xlsx workbook. Unpack it, or save it as CSV.") from None
    rows = islice(_sheet_rows(sheet), start, None)
    header = [str(cell) for cell in next(rows, [])]

    def pieces() -> Iterator[tuple[list[list[Any]], Sequence[int]]]:
        first = start + 2
        while piece := [row + [""] * (len(header) - len(row)) for row in islice(rows, CHUNK_ROWS)]:
            yield piece, range(first, first + len(piece))
            first += len(piece)

    return Table(header, pieces())


def find_columns(header: list[str], paths: Sequence[Sequence[str]], optional: set[int]) -> list[int | None]:
    """`paths` are each field's possible column names. Fields in `optional` may lack a column."""
    positions = [next((at for path in names if (at := find_name(path, header)) is not None), None) for names in paths]
    unused = [name for at, name in enumerate(header) if at not in positions and name.strip()]
    for field, position in enumerate(positions):
        if position is None and field not in optional:
            hint = suggest(paths[field][0], unused) if unused else "Add it."
            raise InputError(f"has no column {quote(paths[field][0])}. {hint} [fields] in the spec maps other names.")
    return positions


def table_chunks(table: Table, positions: Sequence[int | None]) -> Iterator[Chunk]:
    header = table.header
    first = next(position for position in positions if position is not None)
    total: tuple[list[Any], int] | None = None  # a row that looks like one waits to see whether it is the last
    earlier = 0
    for rows, places in table.pieces:
        if total:
            rows, places, total = [total[0], *rows], [total[1], *places], None
        unreadable: list[tuple[int, str]] = []
        columns = list(zip(*rows))
        if set(map(len, rows)) != {len(header)} or header[first] in columns[first] or "" in columns[first]:
            rows, places = _regular_rows(header, rows, places, unreadable)
            columns = list(zip(*rows)) or [()] * len(header)
        if rows and earlier + len(rows) > 1 and _is_total(rows[-1]):
            total = rows[-1], places[-1]
            places, columns = places[:-1], [column[:-1] for column in columns]
        earlier += len(places)
        blank = [None] * len(places)
        yield Chunk([blank if at is None else columns[at] for at in positions], places, unreadable=unreadable)
    if total:
        yield Chunk([()] * len(positions), (), unreadable=[(total[1], "ends the table and looks like a row of totals")])


def _is_total(row: Sequence[Any]) -> bool:
    texts = [fold_name(str(cell)).rstrip(":") for cell in row]
    words = [text for text in texts if any(map(str.isalpha, text))]
    return "" in texts and len(words) == 1 and words[0] in ("total", "totals", "grandtotal", "sum")


def _regular_rows(
    header: list[str], rows: list[list[Any]], places: Sequence[int], unreadable: list[tuple[int, str]]
) -> tuple[list[list[Any]], Sequence[int]]:
    """Without empty rows and repeated headers. A row of another width may be shifted, so it is refused."""
    named = max((at + 1 for at, name in enumerate(header) if name.strip()), default=0)
    kept, kept_places = [], []
    for row, place in zip(rows, places):
        filled = [at for at, cell in enumerate(row) if str(cell).strip()]
        if not filled or row == header:
            continue
        if len(row) < named or filled[-1] >= len(header):
            unreadable.append((place, f"has {len(row)} cells where the header has {len(header)}"))
        else:
            kept.append((row + [""] * len(header))[: len(header)])
            kept_places.append(place)
    return kept, kept_places


def _cells(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def _height(row: list[str]) -> int:
    return 1 + sum(len(_LINE_END.findall(cell)) for cell in row)


def _find_header(rows: Sequence[Sequence[Any]], wanted: Sequence[str]) -> tuple[tuple[int, int], int]:
    """A score and the header's row: the one with most wanted names, else the first that is full width."""
    names = set(map(fold_name, wanted))
    widths = Counter(len(row) for row in rows if any(row))
    usual = max(widths, key=lambda width: (widths[width], width), default=0)
    filled = [sum(bool(str(cell).strip()) for cell in row) if len(row) == usual else 0 for row in rows]
    scores = [
        (len(names & {fold_name(str(cell)) for cell in row}), width if width < max(filled) - 1 else max(filled))
        for row, width in zip(rows, filled)
    ]
    best = max(scores, default=(0, 0))
    return best, scores.index(best) if scores else 0


def _sheet_rows(sheet: Any) -> Iterator[list[Any]]:
    try:
        sheet.reset_dimensions()  # some writers state a wrong size, and rows beyond it would be dropped
        for row in sheet.iter_rows(values_only=True):
            yield [_sheet_cell(cell) for cell in row]
    except Exception:
        raise InputError("is a damaged workbook. Save it again, or as CSV.") from None


def _sheet_cell(cell: object) -> object:
    if isinstance(cell, date | time):
        return cell.isoformat()
    return "" if cell is None else str(cell) if isinstance(cell, timedelta) else cell
