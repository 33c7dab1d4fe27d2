"""Tables of cells, from CSV or a workbook: finding the header and the columns, and the rows that are records."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import islice, pairwise, repeat
from typing import Any, NamedTuple, TypeAlias

from parker_stream.errors import InputError, quote, suggest
from parker_stream.formats.chunks import CHUNK_ROWS, Chunk
from parker_stream.formats.tables.body import Body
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
    """A table that is stored by column, with types.

    `pieces` reads the columns that it is asked for, and is told which of them identify records.
    """

    header: list[str]
    pieces: Callable[[Sequence[str], Collection[str]], Iterator[dict[str, list[Any]]]]

    def chunks(self, positions: Sequence[int | None], identifying: Collection[int] = ()) -> Iterator[Chunk]:
        """Yield rows with the columns at `positions`, and None in place of a column that is missing."""
        names, start = [None if at is None else self.header[at] for at in positions], 1
        wanted = list(dict.fromkeys(name for name in names if name is not None))
        for piece in self.pieces(wanted, [self.header[at] for at in identifying]):
            rows = zip(*[repeat(None) if name is None else piece[name] for name in names])
            while some := list(islice(rows, CHUNK_ROWS)):
                yield Chunk(some, range(start, start + len(some)), "row")
                start += len(some)


def find_columns(header: list[str], paths: Sequence[Sequence[str]], optional: set[int]) -> list[int | None]:
    """Return each field's position in the header. Raises InputError if a required column is missing.

    `paths` are each field's possible column names. Fields in `optional` may lack a column, and then get None.
    """
    positions = [next((at for path in names if (at := find_name(path, header)) is not None), None) for names in paths]
    unused = [name for at, name in enumerate(header) if at not in positions and name.strip()]
    for field, position in enumerate(positions):
        if position is None and field not in optional:
            hint = suggest(paths[field][0], unused) if unused else "Add it."
            problem = f"has no column {quote(paths[field][0])}. {hint} [fields] in the spec maps other names."
            if positions.count(None) == len(positions):
                problem += " If the file has no header, list its columns in [files]."
            raise InputError(problem)
    return positions


def table_chunks(
    table: Table, positions: Sequence[int | None], totals: Totals, unit: str, warn: Callable[[str], None]
) -> Iterator[Chunk]:
    """Yield a table's rows of data in chunks, with the columns at `positions`.

    Rows of the wrong width and a closing row of totals are reported as unreadable. `unit` is what row numbers count.
    """
    header = table.header
    first = next(position for position in positions if position is not None)

    def chunk(columns: Sequence[Sequence[Any]], places: Sequence[int], unreadable: list[tuple[int, str]]) -> Chunk:
        blank = [None] * len(places)
        rows = list(zip(*[blank if at is None else columns[at] for at in positions]))
        return Chunk(rows, places, unit, unreadable=unreadable)

    total: tuple[list[Any], int] | None = None  # a possible row of totals, held until it is known to be last
    earlier, body = 0, Body(header, [position for position in positions if position is not None], warn)
    for rows, places in table.pieces:
        unreadable: list[tuple[int, str]] = []
        columns = list(zip(*rows))
        if set(map(len, rows)) != {len(header)} or not body.is_plainly_data(columns[first]):
            rows, places = body.data_rows(rows, places, unreadable)
            columns = list(zip(*rows)) or [()] * len(header)
        if total:
            rows, places, total = [total[0], *rows], [total[1], *places], None
            columns = list(zip(*rows))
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


def without_first_rows(table: Table, count: int) -> Table:
    """Return a table without the first rows below its header."""

    def pieces() -> Iterator[Piece]:
        left = count
        for rows, places in table.pieces:
            if len(rows) > left:
                yield rows[left:], places[left:]
            left = max(0, left - len(rows))

    return table._replace(pieces=pieces())


def find_header(rows: Sequence[Sequence[Any]], wanted: Sequence[str]) -> tuple[tuple[int, int], int]:
    """Return a score, and the position of the header: the row with most wanted names, else the first of full width."""
    names = set(map(fold_name, wanted))
    widths = Counter(len(row) for row in rows if any(row))
    usual = max(widths, key=lambda width: (widths[width], width), default=0)
    filled = [sum(bool(str(cell).strip()) for cell in row) if len(row) == usual else 0 for row in rows]
    scores = [
        (len(names & {fold_name(str(cell)) for cell in row}), width if width < max(filled) - 1 else max(filled))
        for row, width in zip(rows, filled)
    ]
    best = max(scores, default=(0, 0))
    # Of files that were joined, the first may have fewer columns. Its header is known by the rows of data below it.
    for number, ((found, _), (next_found, _)) in enumerate(pairwise(scores)):
        is_header = found > max(1, best[0] / 2) and not next_found and len(rows[number + 1]) == len(rows[number])
        if is_header and best in scores[number + 2 :] and best not in scores[:number]:
            return best, number
    return best, scores.index(best) if scores else 0
