"""Whether a column's values are numbers, and which mark sets off their decimals.

"1.200" has two readings. Other values of its column may settle which, or else other columns: a file has one mark.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal

from parker_stream.formats.starter import signs
from parker_stream.formats.starter.sample import Column
from parker_stream.spec.values.spelling import NULLS, fold

_MOST_PADDED = 6
_MOST_PLACES = 18
_SPELLINGS = {
    mark: re.compile(
        rf"[-−]?(\d*|[1-9]\d{{0,2}}([{thousands} '’\u202f\u2009])\d{{3}}(\2\d{{3}})*)([{mark}]\d*)?([eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, thousands in (".,", ",.")
}
# As a number, each of these would lose something: 007, an id of 19 digits, the part 12E3, an IP address.
_CODE = re.compile(r"[-−]?0\d.*|\d{19,}|\d+[eE]\d+")
_ADDRESS = re.compile(r"\d{1,3}(\.\d{1,3}){3}")


def possible_marks(column: Column) -> list[str]:
    """Return the decimal marks under which every value is a number. There are none for a column of codes."""
    texts = written_numbers(column)
    if any(_CODE.fullmatch(text) for text in texts) or (texts and all(_ADDRESS.fullmatch(text) for text in texts)):
        return []
    if signs.is_named_code(column) and not all(re.fullmatch(r"-?\d+", text) for text in texts):
        return []
    return [mark for mark, spelling in _SPELLINGS.items() if all(spelling.fullmatch(text) for text in texts)]


def mixes_marks(column: Column) -> bool:
    """Tell whether every value is a number, but under no one mark, as with 12,50 beside 12.50."""
    texts = written_numbers(column)
    if signs.is_named_code(column) or any(_CODE.fullmatch(text) or _ADDRESS.fullmatch(text) for text in texts):
        return False
    fitting = [{mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(text)} for text in texts]
    return all(fitting) and {"."} in fitting and {","} in fitting


def unsettled_by_source(column: Column, sources: Column, mark: str) -> tuple[str, str] | None:
    """Find a source whose own values do not show which mark it uses.

    Return it with one of those values that `mark` reads as thousands, or None if there is no such source.
    """
    raws: dict[str, list[object]] = defaultdict(list)
    for source, raw in zip(sources.texts, column.raws):
        raws[source].append(raw)
    for source, own in raws.items():
        part = Column(column.name, own)
        grouped = [text for text in marked_numbers(part) if mark not in text]
        if grouped and len(possible_marks(part)) > 1:
            return source, grouped[0]
    return None


def marked_numbers(column: Column) -> list[str]:
    """Return the values that are given as text and have a point or a comma."""
    return [text for text in written_numbers(column) if "." in text or "," in text]


def written_numbers(column: Column) -> list[str]:
    """Return the values that are given as text. Those that JSON, Avro or a workbook gives as numbers have no marks."""
    return [text for text, raw in column.values if isinstance(raw, str) and fold(text) not in NULLS]


def mark_of_file(columns: Sequence[Column]) -> str | None:
    """Return the decimal mark on which all columns that show one agree, or None."""
    shown = {marks[0] for marks in map(possible_marks, columns) if len(marks) == 1}
    return shown.pop() if len(shown) == 1 else None


def places_for(numbers: Sequence[Decimal]) -> int | None:
    """Return how many decimal places to declare, or None if no number of places holds all the numbers in 64 bits."""
    needed = max(max(0, -int(number.normalize().as_tuple().exponent)) for number in numbers)
    written = max(-int(number.as_tuple().exponent) for number in numbers)
    largest = max(map(abs, numbers))
    # Beside 9.50 there will one day be 9.99. But 4.0 is how some exports write an integer, and others pad with zeros.
    if 1 < written <= _MOST_PADDED and largest * 10**written < 2**63:
        return max(needed, written)
    return needed if needed <= _MOST_PLACES and largest * 10**needed < 2**63 else None
