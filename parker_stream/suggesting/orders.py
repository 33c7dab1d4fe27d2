"""Patterns of order: one column stays below another, or at zero and above."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from itertools import permutations
from math import nan
from operator import eq, ge, gt

from parker_stream.spec.values.domains import Number, Text
from parker_stream.suggesting.majorities import Column, rows_where
from parker_stream.suggesting.patterns import FEWEST_ROWS, MOST_LIFT, Pattern, evidence_of

_MOST_BROKEN = 0.05
_MOST_EQUAL_IF_STRICT = 0.001
_ROWS_TO_SCREEN, _ROWS_FOR_CHANCE = 200, 2_000


def orders(columns: Sequence[Column]) -> Iterator[Pattern]:
    """Yield `a <= b` or `a < b` for the columns of one unit that keep that order, though their ranges overlap."""
    # An order of two listed values says no more than a forbidden pair does.
    ordered = [
        each for each in columns if not isinstance(each.attribute.domain, Text) and each.attribute.domain.codes.size > 2
    ]
    # No comparison with NaN is true, so a row without a value breaks nothing.
    numbers = {each: [nan if code is None else code for code in each.codes] for each in ordered}
    pairs = [(a, b) for a, b in permutations(ordered, 2) if a.attribute.domain.scale == b.attribute.domain.scale]
    for low, high in pairs:
        lows, highs, tested = numbers[low], numbers[high], low.known & high.known
        size = tested.bit_count()
        if size < FEWEST_ROWS or sum(map(gt, lows[:_ROWS_TO_SCREEN], highs)) > 3 * _MOST_BROKEN * _ROWS_TO_SCREEN:
            continue
        is_strict = sum(map(eq, lows, highs)) <= _MOST_EQUAL_IF_STRICT * size
        breaks = list(map(ge if is_strict else gt, lows, highs))
        if (count := sum(breaks)) > _MOST_BROKEN * size:
            continue
        if evidence := evidence_of(count, size, _chance_of_break(low, high, is_strict), MOST_LIFT, len(pairs)):
            operator, word = ("<", _word_for_less(low)) if is_strict else ("<=", "at_most")
            name, rule = f"{low.name}_{word}_{high.name}", f"{low.spelled} {operator} {high.spelled}"
            yield Pattern(name, rule, tested, rows_where(breaks), evidence)


def signs(columns: Sequence[Column]) -> Iterator[Pattern]:
    """Yield `a >= 0` for each column of numbers that is hardly ever negative."""
    for column in columns:
        if isinstance(column.attribute.domain, Number) and column.known.bit_count() >= FEWEST_ROWS:
            broken = rows_where(code is not None and code < 0 for code in column.codes)
            pattern = Pattern(f"{column.name}_not_negative", f"{column.spelled} >= 0", column.known, broken)
            if pattern.broken_share <= _MOST_BROKEN:
                yield pattern


def _chance_of_break(low: Column, high: Column, is_strict: bool) -> float:
    """Return how often the order would break if each row's two values came from different rows."""
    rows = [(a, b) for a, b in zip(low.codes, high.codes) if a is not None and b is not None][:_ROWS_FOR_CHANCE]
    highs, count_below = sorted(b for _, b in rows), bisect_right if is_strict else bisect_left
    return sum(count_below(highs, a) for a, _ in rows) / len(rows) ** 2


def _word_for_less(column: Column) -> str:
    return "before" if column.attribute.domain.kind in ("date", "datetime", "time") else "below"
