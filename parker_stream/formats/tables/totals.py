"""Telling a closing row of totals from a record that merely says Total, which is also a brand."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from parker_stream.spec.values.spelling import UnreadableError, fold_name, read_number

_WORDS = {"total", "totals", "grandtotal", "sum"}
_MOST_CELLS_SUMMED = 50_000


class Totals:
    """Recognises a closing row of totals in one table, from the rows that it has been shown.

    `key` holds the key's columns, and `identity` those of the source and the record id.
    """

    def __init__(self, key: Sequence[int], identity: Sequence[int]) -> None:
        self._key = key
        self._identity = identity
        self._above: list[list[Any]] | None = []  # None once there are too many to keep

    def note_rows(self, rows: list[list[Any]]) -> None:
        """Keep rows so that their sums can be checked, until there are too many."""
        if self._above is not None and rows:
            self._above += rows
            if len(self._above) * len(rows[0]) > _MOST_CELLS_SUMMED:
                self._above = None

    def may_be(self, row: Sequence[Any]) -> bool:
        """Tell whether a row may be one of totals: Total is its only word, and it has no ordinary key."""
        texts = [fold_name(str(cell)).rstrip(":") for cell in row]
        words = {text for text, cell in zip(texts, row) if isinstance(cell, str) and any(map(str.isalpha, text))}
        return len(words) == 1 and words <= _WORDS and any(texts[at] in ("", *words) for at in self._key)

    def are(self, row: Sequence[Any]) -> bool:
        """Tell whether a last row that `may_be` one of totals is one.

        It is if it lacks what identifies a record, or if its numbers are the sums of the rest.
        """
        blank = [column for column, cell in enumerate(row) if not str(cell).strip()]
        if any(column in blank for column in (*self._key, *self._identity)):
            return True
        if self._above is None:
            return bool(blank)
        numbers = {
            column: number for column, cell in enumerate(row) if column not in self._key and (number := _number(cell))
        }
        if not numbers or len(self._above) < 2:
            return False
        for column, number in numbers.items():
            total = sum(_number(above[column]) for above in self._above)
            if abs(total - number) > abs(number) / 10**9:  # a spreadsheet sums in binary
                return False
        return True


def _number(cell: object) -> Decimal:
    try:
        return read_number(cell)
    except UnreadableError:
        return Decimal(0)
