"""CSV and TSV in any common dialect. A row is never taken into another's cell without a warning."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from itertools import chain, islice
from tempfile import SpooledTemporaryFile

from parker_stream import limits
from parker_stream.errors import InputError
from parker_stream.formats.chunks import CHUNK_ROWS
from parker_stream.formats.tables.csv_quotes import Dialect, settle_quotes
from parker_stream.formats.tables.table import HEADER_WITHIN, Piece, Table, find_header
from parker_stream.formats.text import line_blocks

_SEPARATORS = ",;\t|"
_HELD_IN_MEMORY = 16 << 20
_WARNINGS_OF_A_KIND = 3
_STRAY_QUOTE = "a quote that does not enclose its cell is read as text"
_SWALLOWED_ROWS = "a quoted cell runs over lines that look like rows. If they are rows, mend the stray quote"


def csv_table(
    blocks: Iterator[str],
    wanted: Sequence[str],
    warn: Callable[[str], None],
    stack: ExitStack,
    columns: Sequence[str] = (),
) -> Table:
    """Open text as a table, with the separator and the header that show most of the `wanted` names.

    `columns` are the names for a file that has no header. `stack` closes any scratch file.
    """
    csv.field_size_limit(limits.FIELD_CHARACTERS)
    lines = chain.from_iterable(line_blocks(blocks))
    head = list(islice(lines, HEADER_WITHIN))
    if not head:
        raise InputError("is empty. It needs a header row that names its columns.")
    declared = re.fullmatch(r'"?sep=(.)"?[\s,;]*', head[0], re.IGNORECASE)
    candidates = []
    for separator in declared[1].replace('"', ",") if declared else _SEPARATORS:
        rows = [_cells(line, separator) for line in head]
        if declared:
            rows[0] = []
        score, start = find_header(rows, wanted)
        candidates.append((score, separator, start))
    if columns:
        start = 1 if declared else 0
        separator = max([each for _, each, _ in candidates], key=partial(_lines_of_width, head, len(columns)))
        if not _lines_of_width(head, len(columns), separator):
            raise InputError(f"none of its first lines has the {len(columns)} cells that columns in [files] names.")
        # Its placeholders are not quoted, since a quoted header would say how the rows are.
        placeholders = separator.join("_" * len(columns)) + "\n"
        reader = _RowReader(chain([placeholders], head[start:], lines), start, separator, warn, stack)
        return Table(list(columns), reader.pieces())
    _, separator, start = max(candidates, key=lambda candidate: candidate[0])
    reader = _RowReader(chain(head[start:], lines), start + 1, separator, warn, stack)
    return Table(reader.header, reader.pieces(), first_line=head[0])


class _RowReader:
    """Reads the header, and then the rows below it.

    Until a line comes that dialects read differently, there is no need to know the dialect. Then the
    rest of the file is set aside, since a pipe cannot be read twice, and the dialect is settled on all of it.
    """

    def __init__(
        self, lines: Iterator[str], number: int, separator: str, warn: Callable[[str], None], stack: ExitStack
    ) -> None:
        self._lines = lines
        self._number = number  # of the next line
        self._dialect = Dialect(separator)
        self._warn = warn
        self._stack = stack
        self._warned = dict.fromkeys((_STRAY_QUOTE, _SWALLOWED_ROWS), 0)
        row, taken = self._next_row(lines)
        self.header = row if isinstance(row, list) else self._recover_row(row, taken, width=None)
        self._number += len(taken)
        # A writer that quotes its header does not write stray quotes.
        self._quotes_on_purpose = taken[0].startswith('"') and isinstance(row, list)
        self._may_be_literal = separator == "\t" and not self._quotes_on_purpose
        self._ambiguous_characters = '\\"' if self._may_be_literal else "\\"

    def pieces(self) -> Iterator[Piece]:
        while lines := list(islice(self._lines, CHUNK_ROWS)):
            if not self._settle_dialect_at(lines):
                piece = self._row_a_line(lines) or self._row_by_row(lines)
                if piece[0]:
                    yield piece

    def _row_a_line(self, lines: list[str]) -> Piece | None:
        """Read the lines in one call if each is one valid row, which is quick. Otherwise return None."""
        with suppress(csv.Error):
            rows = list(self._dialect.rows(lines))
            if len(rows) == len(lines):
                self._number += len(rows)
                return rows, range(self._number - len(rows), self._number)
        return None

    def _row_by_row(self, lines: list[str]) -> Piece:
        """Read the rows that start in these lines. The last may take further lines."""
        rows, places = [], []
        source, end = chain(lines, self._lines), self._number + len(lines)
        while self._number < end:
            row, taken = self._next_row(source)
            if self._number + len(taken) > end and self._settle_dialect_at(taken):
                break
            if isinstance(row, csv.Error):
                row = self._recover_row(row, taken, len(self.header))
            elif len(taken) > 1 and self._may_hold_rows(row, taken):
                self._warn_of(_SWALLOWED_ROWS, f"lines {self._number} to {self._number + len(taken) - 1}")
            rows.append(row)
            places.append(self._number)
            self._number += len(taken)
        return rows, places

    def _may_hold_rows(self, row: list[str], lines: list[str]) -> bool:
        if self._quotes_on_purpose and lines[0].startswith('"'):
            return False
        return any(self._dialect.look_like_rows(lines, width) for width in (len(row), len(self.header)))

    def _next_row(self, source: Iterator[str]) -> tuple[list[str] | csv.Error, list[str]]:
        """Return the next row or what is wrong with it, and the lines that it took."""
        taken: list[str] = []

        def noted() -> Iterator[str]:
            for line in source:
                taken.append(line)
                yield line

        try:
            return next(self._dialect.rows(noted())), taken
        except csv.Error as error:
            return error, taken

    def _recover_row(self, error: csv.Error, lines: list[str], width: int | None) -> list[str]:
        """Read a line that has a stray quote, with a warning, or raise InputError for any other error.

        Text after a closing quote, as in `"Blue" and more`, harms only its line. An open quote may harm any.
        """
        if len(lines) == 1 and "expected after" in str(error) and self._dialect.quotes == "doubled":
            row = self._dialect.cells_with_stray_quotes(lines[0])
            if width in (None, len(row)):
                self._warn_of(_STRAY_QUOTE, f"line {self._number}")
                return row
        raise InputError(
            f"line {self._number}: is not valid CSV ({error}). Look for a stray or unclosed quote. "
            'A cell that holds a quote is written as "12"" single".'
        )

    def _settle_dialect_at(self, lines: list[str]) -> bool:
        """Settle the dialect if these lines, the last that were taken, call for it, and tell whether they did.

        If so, they are put back.
        """
        text = "".join(lines)
        if not any(character in text for character in self._ambiguous_characters):
            return False
        scratch = SpooledTemporaryFile(_HELD_IN_MEMORY, "w+", encoding="utf-8", errors="surrogatepass", newline="")  # noqa: SIM115
        rest = self._stack.enter_context(scratch)
        while text:
            rest.write(text)
            text = "".join(islice(self._lines, CHUNK_ROWS))
        self._dialect = settle_quotes(rest, self._dialect, len(self.header), self._may_be_literal, self._warn)
        rest.seek(0)
        self._lines, self._ambiguous_characters = iter(rest), ""
        return True

    def _warn_of(self, problem: str, place: str) -> None:
        self._warned[problem] += 1
        if self._warned[problem] <= _WARNINGS_OF_A_KIND:
            warning = f"{place}: {problem}."
            if self._warned[problem] == _WARNINGS_OF_A_KIND:
                warning += " Any more of these are not listed."
            self._warn(warning)


def _lines_of_width(lines: Sequence[str], width: int, separator: str) -> int:
    return sum(len(_cells(line, separator)) == width for line in lines)


def _cells(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
