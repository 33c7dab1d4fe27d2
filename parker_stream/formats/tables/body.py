"""Telling a table's rows of data from the others below its header: empty rows, ruled lines and further headers."""

import re
from collections.abc import Callable, Sequence
from typing import Any

from parker_stream.errors import quote
from parker_stream.spec.values.spelling import fold_name

_RULED = re.compile(r"[-=_+:|\s─━═]*")
_NOT_IN_NAMES = dict.fromkeys(map(ord, '-=_+:|.─━═ \t\u00a0\ufeff"'))


class Body:
    """Sorts out the rows below one header. `used` are the columns that are read, of which the first is the key's.

    Files that were joined bring their own headers. If one has its columns in another order, so do the rows below it.
    """

    def __init__(self, header: Sequence[str], used: Sequence[int], warn: Callable[[str], None]) -> None:
        self._header = header
        self._used = used
        self._warn = warn
        self._names = [_name(cell) for cell in header]
        self._non_data_texts = {"", *(name.lower().translate(_NOT_IN_NAMES) for name in header)}
        self._current: Sequence[Any] = header  # the latest header
        self._order: list[int | None] | None = None  # where that has each of the first one's columns, if elsewhere

    def is_plainly_data(self, keys: Sequence[Any]) -> bool:
        """Tell quickly, from the key's column, that rows of the header's width are all data in its order."""
        try:
            joined = "\n".join(keys)
        except TypeError:  # a workbook's cells have types
            joined = "\n".join(map(str, keys))
        return self._order is None and self._non_data_texts.isdisjoint(
            joined.lower().translate(_NOT_IN_NAMES).split("\n")
        )

    def data_rows(
        self, rows: list[list[Any]], places: Sequence[int], unreadable: list[tuple[int, str]]
    ) -> tuple[list[list[Any]], Sequence[int]]:
        """Return the rows of data in the header's order, and their line numbers.

        A row of another width may be shifted, so it is added to `unreadable`.
        """
        kept, kept_places = [], []
        for row, place in zip(rows, places):
            if all(isinstance(cell, str) and _RULED.fullmatch(cell) for cell in row) or self._takes_as_header(
                row, place
            ):
                continue
            width = len(self._current)
            named = max((at + 1 for at, name in enumerate(self._current) if str(name).strip()), default=0)
            if len(row) < named or any(str(cell).strip() for cell in row[width:]):
                unreadable.append((place, f"has {len(row)} cells where the header has {width}"))
                continue
            row = (row + [""] * width)[:width]
            kept.append(row if self._order is None else ["" if at is None else row[at] for at in self._order])
            kept_places.append(place)
        return kept, kept_places

    def _takes_as_header(self, row: Sequence[Any], place: int) -> bool:
        """Tell whether a row is a header, with the key's name and most others, and if so follow its order."""
        if sum(str(cell).lower().translate(_NOT_IN_NAMES) in self._non_data_texts for cell in row) * 2 <= len(row):
            return False
        names = [_name(cell) for cell in row]
        known = set(names).intersection(self._names) - {""}
        if self._names[self._used[0]] not in names or 2 * len(known) <= len(set(names) - {""}):
            return False
        if len(known) < min(2, len(set(self._names) - {""})):
            return False
        self._current, self._order = row, None
        if names != self._names:
            self._order = [names.index(name) if name in known else None for name in self._names]
            for column in self._used:
                if self._order[column] is None and self._names[column]:
                    self._warn(
                        f"the header on line {place} has no column {quote(self._header[column])}. It is null below."
                    )
        return True


def is_ruling(cell: str) -> bool:
    """Tell whether a cell is a line of two or more dashes or the like."""
    return len(cell.strip()) > 1 and _RULED.fullmatch(cell) is not None


def names_column(cell: str, names: Sequence[str]) -> bool:
    """Tell whether a cell holds one of its column's names, as in a header."""
    return _name(cell) in map(_name, names)


def _name(cell: object) -> str:
    """Return a header cell's folded name.

    Quotes are stripped too, as a byte order mark keeps a reader from taking them off the cell that follows it.
    """
    return fold_name(str(cell).lstrip("\ufeff").strip('"'))
