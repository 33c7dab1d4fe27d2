"""Patterns of exclusion: values of two columns that avoid each other, and flags of which exactly one is set."""

from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import combinations
from operator import and_, or_
from typing import NamedTuple

from parker_stream.plain_text import shown
from parker_stream.spec.rules.syntax import spell_constant
from parker_stream.spec.values.domains import Number, Text
from parker_stream.spec.values.spelling import TRUTHS, fold
from parker_stream.suggesting.majorities import Column, rows_where
from parker_stream.suggesting.patterns import FEWEST_ROWS, MOST_LIFT, Pattern, evidence_of

_MOST_VALUES = 12
_MOST_LIFT_OF_FLAGS, _LEAST_COVERED = 0.25, 0.8
_MOST_FLAGS = 6
_NOT_ZERO = "not_zero"


class _Level(NamedTuple):
    """One value of a column, with the rows that have it. A number has two levels, 0 and `_NOT_ZERO`."""

    column: Column
    value: object
    rows: int


def forbidden_pairs(columns: Sequence[Column]) -> Iterator[Pattern]:
    """Yield the combinations of two columns' values that are far rarer than they would be by chance."""
    levels = [some for some in map(_levels, columns) if len(some) > 1]
    comparisons = sum(len(a) * len(b) for a, b in combinations(levels, 2))
    for lefts, rights in combinations(levels, 2):
        # The values on the left that avoid the same values on the right share one rule.
        avoiding: dict[tuple[_Level, ...], list[_Level]] = {}
        for left in lefts:
            if avoided := tuple(right for right in rights if _avoidance(left, right, MOST_LIFT, comparisons)):
                avoiding.setdefault(avoided, []).append(left)
        for avoided, some in avoiding.items():
            yield Pattern(
                f"{_words(some)}_with_{_words(avoided)}",
                f"{_condition(some)} and {_condition(avoided)}",
                tested=lefts[0].column.known & rights[0].column.known,
                broken=_rows(some) & _rows(avoided),
                evidence=sum(_avoidance(left, right, MOST_LIFT, comparisons) for left in some for right in avoided),
                forbids=True,
            )


def exactly_one(columns: Sequence[Column]) -> Iterator[Pattern]:
    """Yield the groups of three or more flags that avoid each other, and of which most rows have one set."""
    flags = [
        level
        for column in columns
        if column.attribute.domain.listed and column.attribute.domain.codes.size == 2
        for level in _levels(column)
        if TRUTHS.get(fold(shown(level.value)))
    ]
    pairs = list(combinations(range(len(flags)), 2))
    avoidance = {(a, b): _avoidance(flags[a], flags[b], _MOST_LIFT_OF_FLAGS, len(pairs)) for a, b in pairs}
    groups = set()
    for pair in filter(avoidance.get, pairs):
        # A group takes in every flag that fits, or its rule would forbid a rare fourth choice.
        group = set(pair)
        for other in range(len(flags)):
            if other not in group and all(avoidance[min(each, other), max(each, other)] for each in group):
                group.add(other)
        groups.add(tuple(sorted(group)))
    for positions in sorted(each for each in groups if 3 <= len(each) <= _MOST_FLAGS):
        evidence = sum(avoidance[pair] for pair in combinations(positions, 2))
        pattern = _one_of([flags[at] for at in positions], evidence)
        if pattern.tested.bit_count() >= FEWEST_ROWS and 1 - pattern.broken_share >= _LEAST_COVERED:
            yield pattern


def _one_of(flags: Sequence[_Level], evidence: float) -> Pattern:
    tested = reduce(and_, (each.column.known for each in flags))
    several = reduce(or_, (a.rows & b.rows for a, b in combinations(flags, 2)))
    conditions = [_condition([each]) for each in flags]
    parts = [f"({' or '.join(conditions)})", *(f"not ({a} and {b})" for a, b in combinations(conditions, 2))]
    name = "one_of_" + "_".join(each.column.name for each in flags)
    return Pattern(name, " and ".join(parts), tested, tested & (several | ~_rows(flags)), evidence, is_always_hard=True)


def _levels(column: Column) -> list[_Level]:
    """Return the levels of a number, or the commonest ones of a list, or those of a text that has few values."""
    domain = column.attribute.domain
    if isinstance(domain, Number):
        zero = rows_where(code == 0 for code in column.codes)
        return [_Level(column, 0, zero), _Level(column, _NOT_ZERO, column.known & ~zero)] if zero else []
    if not (domain.listed or (isinstance(domain, Text) and len(column.counts) <= _MOST_VALUES)):
        return []
    commonest = sorted(code for code, _ in column.counts.most_common(_MOST_VALUES))
    return [_Level(column, domain.value(code), rows_where(each == code for each in column.codes)) for code in commonest]


def _avoidance(left: _Level, right: _Level, most_lift: float, comparisons: int) -> float:
    """Return the evidence that two levels avoid each other, or 0."""
    size = (left.column.known & right.column.known).bit_count()
    if size < FEWEST_ROWS:
        return 0
    fewer, more = sorted([(left.rows & right.column.known).bit_count(), (right.rows & left.column.known).bit_count()])
    return evidence_of((left.rows & right.rows).bit_count(), fewer, more / size, most_lift, comparisons)


def _rows(levels: Sequence[_Level]) -> int:
    return reduce(or_, (each.rows for each in levels))


def _condition(levels: Sequence[_Level]) -> str:
    """Write, in the rule language, that a column has one of some of its levels."""
    column, value, _ = levels[0]
    if len(levels) > 1:
        return f"{column.spelled} in [{', '.join(spell_constant(each.value) for each in levels)}]"
    if isinstance(value, bool):
        return column.spelled if value else f"not {column.spelled}"
    if isinstance(column.attribute.domain, Number):
        return f"{column.spelled} {'!=' if value else '=='} 0"
    return f"{column.spelled} == {spell_constant(value)}"


def _words(levels: Sequence[_Level]) -> str:
    """Name some of a column's levels, as part of a rule's name."""
    name, truth = levels[0].column.name, TRUTHS.get(fold(shown(levels[0].value)))
    if len(levels) == 1 and truth is not None and levels[0].column.attribute.domain.codes.size == 2:
        return name if truth else f"not_{name}"
    return f"{name}_{'_or_'.join(shown(each.value) for each in levels[:2])}{'_etc' if len(levels) > 2 else ''}"
