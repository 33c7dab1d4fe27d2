"""What a quote means in a delimited file.

Most files enclose cells in quotes and double those inside. MySQL and Spark write `\\"` instead, and many
tab-separated files have no quoting at all. One line seldom tells which, so the rest of the file is
read each way, and the way that leaves the fewest lines out of shape is taken.
"""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import IO, Literal

_ENCLOSED = r' *"((?:[^"]|"")*+)" *'
_ENCLOSED_CELL = re.compile(_ENCLOSED)
_ESCAPE = re.compile(r"\\(.)", re.DOTALL)


@dataclass(frozen=True)
class Dialect:
    """Splits lines into cells, by one separator and one meaning of quotes."""

    separator: str
    quotes: Literal["doubled", "backslashed", "literal"] = "doubled"

    def rows(self, lines: Iterable[str]) -> Iterator[list[str]]:
        """Iterate over the rows, taking no line before it is needed.

        Raises csv.Error at a row that breaks the rules.
        """
        backslashed = self.quotes == "backslashed"
        return csv.reader(
            (_ESCAPE.sub(self._keep_other_backslash, line) for line in lines) if backslashed else lines,
            delimiter=self.separator,
            quoting=csv.QUOTE_NONE if self.quotes == "literal" else csv.QUOTE_MINIMAL,
            escapechar="\\" if backslashed else None,
            skipinitialspace=True,
            strict=True,
        )

    def cells_with_stray_quotes(self, line: str) -> list[str]:
        """Split a line into cells, taking off only the quotes that enclose a whole cell."""
        separator = re.escape(self.separator)
        cells = re.findall(f"(?:{_ENCLOSED}|([^{separator}]*)){separator}", line.rstrip("\r\n") + self.separator)
        return [enclosed.replace('""', '"') or bare for enclosed, bare in cells]

    def look_like_rows(self, lines: Sequence[str], width: int) -> bool:
        """Tell whether the lines of one row could be several rows, between two unrelated quotes."""
        widths = [line.count(self.separator) + 1 for line in lines]
        return widths[0] >= width and width in widths[1:]

    def _keep_other_backslash(self, escape: re.Match[str]) -> str:
        """Double a backslash that escapes nothing special. The csv module would drop that of `\\N` or `C:\\temp`."""
        return escape[0] if escape[1] in ('"', "\\", "\r", "\n", self.separator) else "\\" + escape[0]


def settle_quotes(
    text: IO[str], usual: Dialect, width: int, may_be_literal: bool, warn: Callable[[str], None]
) -> Dialect:
    """Return the dialect of `text`, which starts with a row. `width` is that of the header."""
    backslashed, literal = replace(usual, quotes="backslashed"), replace(usual, quotes="literal")
    text.seek(0)
    if any('\\"' in line for line in text) and _misfits(text, backslashed, width) < _misfits(text, usual, width):
        return backslashed
    if not may_be_literal:
        return usual
    found = _kinds_of_quotes(text, usual.separator)
    if "stray" not in found or "doubled" in found or _misfits(text, literal, width) > _misfits(text, usual, width):
        return usual
    if "enclosing" in found or _joins_lines(text, usual):
        warn(
            "its quotes are read as text, as some do not enclose a cell. "
            "If the others are meant to, enclose every cell that has a quote, and double the quotes inside it."
        )
    return literal


def _trial(text: IO[str], dialect: Dialect) -> Iterator[tuple[list[str] | None, list[str]]]:
    """Yield each row with its lines, and None for a row that breaks the dialect's rules."""
    lines: list[str] = []

    def noted() -> Iterator[str]:
        for line in iter(text.readline, ""):
            lines.append(line)
            yield line

    text.seek(0)
    rows = dialect.rows(noted())
    while True:
        try:
            yield next(rows), lines.copy()
        except csv.Error:
            yield None, lines.copy()
        except StopIteration:
            return
        lines.clear()


def _misfits(text: IO[str], dialect: Dialect, width: int) -> int:
    """Count the lines in rows that are broken, have the wrong width, or seem to have swallowed others."""
    misfits = 0
    for row, lines in _trial(text, dialect):
        if row is None or (any(row) and len(row) != width):
            misfits += len(lines)
        elif len(lines) > 1 and dialect.look_like_rows(lines, width):
            misfits += len(lines) - 1
    return misfits


def _joins_lines(text: IO[str], dialect: Dialect) -> bool:
    return any(row and len(lines) > 1 for row, lines in _trial(text, dialect))


def _kinds_of_quotes(text: IO[str], separator: str) -> set[str]:
    found = set()
    text.seek(0)
    for line in text:
        if '"' not in line:
            continue
        for cell in line.rstrip("\r\n").split(separator):
            if enclosed := _ENCLOSED_CELL.fullmatch(cell):
                found.add("doubled" if '""' in enclosed[1] else "enclosing")
            elif '"' in cell:
                found.add("stray")
    return found
