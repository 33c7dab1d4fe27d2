"""Noticing that the first row of a table is a record, and not its header."""

import re
from collections.abc import Sequence
from typing import Any

_YEAR = re.compile(r"(19|20)\d\d")
_MOST_COMPARED = 2_000


def looks_like_data(first_row: Sequence[str], columns: Sequence[Sequence[Any]]) -> bool:
    """Tell whether the first row's cells recur below it, or have the shapes of the numbers and dates there."""
    if sum(bool(_YEAR.fullmatch(cell.strip())) for cell in first_row) > 1:  # a column for each year
        return False
    like_data = like_names = 0
    for cell, column in zip(first_row, columns):
        texts = [text for raw in column[:_MOST_COMPARED] if (text := str(raw).strip())]
        if not (cell := cell.strip()) or not texts:
            continue
        with_digits = sum(any(map(str.isdigit, text)) for text in texts)
        if not any(map(str.isdigit, cell)) and with_digits >= 0.9 * len(texts):
            like_names += 1
        elif cell in texts or (
            any(map(str.isdigit, cell)) and 2 * list(map(_shape, texts)).count(_shape(cell)) > len(texts)
        ):
            like_data += 1
    return not like_names and 3 * like_data > len(first_row) - 1 and like_data > 0


def _shape(text: str) -> str:
    return re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "9", text))
