"""Tables of cells, from CSV or a workbook: finding the header and the columns, and the rows that are records."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import islice, repeat
from typing import Any, NamedTuple, TypeAlias

from parker_stream.errors import InputError, quote, suggest
from parker_stream.formats.chunks import CHUNK_ROWS, Chunk
from parker_stream.formats.tables.totals import Totals
from parker_stream.records.fields import find_name
from parker_stream.spec.values.spelling import fold_name

HEADER_WITHIN = 50

Piece: TypeAlias = tuple[list[list[Any]], Sequence[int]]
"""Some rows, and their line numbers."""


class Table(NamedTuple):
    """A header, and the rows below it in pieces."""

    header: list[str]
    pieces: Iterator[Piece]
    first_line: str = ""  # of a text file, as it was written


class Columns(NamedTuple):
    """A table that is stored by column, with types. `pieces` reads the columns that it is asked for."""

    header: list[str]
    pieces: Callable[[Sequence[str]], Iterator[dict[str, list[Any]]]]

    def chunks(self, positions: Sequence[int | None]) -> Iterator[Chunk]:
        names, start = [None if at is None else self.header[at] for at in positions], 1
        for piece in self.pieces(list(dict.fromkeys(name for name in names if name is not None))):
            rows = zip(*[repeat(None) if name is None else piece[name] for name in names])
            while some := list(islice(rows, CHUNK_ROWS)):
                yield Chunk(some, range(start, start + len(some)), "row")
                start += len(some)


def find_columns(header: list[str], paths: Sequence[Sequence[str]], optional: set[int]) -> list[int | None]:
    """`paths` are each field's possible column names. Fields in `optional` may lack a column."""
    positions = [next((at for path in names if (at := find_name(path, header)) is not None), None) for names in paths]
    unused = [name for at, name in enumerate(header) if at not in positions and name.strip()]
    for field, position in enumerate(positions):
        if position is None and field not in optional:
            hint = suggest(paths[field][0], unused) if unused else "Add it."
            raise InputError(f"has no column {quote(paths[field][0])}. {hint} [fields] in the spec maps other names.")
    return positions


def table_chunks(
    table: Table, positions: Sequence[int | None], totals: Totals, unit: str, warn: Callable[[str], None]
) -> Iterator[Chunk]:
    header = table.header
    first = next(position for position in positions if position is not None)

    def chunk(columns: Sequence[Sequence[Any]], places: Sequence[int], unreadable: list[tuple[int, str]]) -> Chunk:
        blank = [None] * len(places)
        rows = list(zip(*[blank if at is None else columns[at] for at in positions]))
        return Chunk(rows, places, unit, unreadable=unreadable)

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
        if rows and earlier + len(rows) > 1 and totals.may_be(rows[-1]):
            total = rows[-1], places[-1]
            rows, places, columns = rows[:-1], places[:-1], [column[:-1] for column in columns]
        earlier += len(places)
        totals.note_rows(rows)
        yield chunk(columns, places, unreadable)
    if total and totals.are(total[0]):
        yield chunk([()] * len(header), (), [(total[1], "ends the table and looks like a row of totals")])
    elif total:
        warn(f"{unit} {total[1]}: the last row's key says Total. It is kept as a record; delete it if it is none.")
        yield chunk([[cell] for cell in total[0]], [total[1]], [])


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


def find_header(rows: Sequence[Sequence[Any]], wanted: Sequence[str]) -> tuple[tuple[int, int], int]:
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
