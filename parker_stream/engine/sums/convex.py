"""The minimal repairs under one equation and convex costs, such as `distance` without a cap, found without Z3.

Raising a term by one costs some slope, and the slopes of a convex cost only rise. So the equation is met most cheaply
by starting every term at its lowest, and always taking the least slope. The terms that share the last slope taken are
then free within a range each, as long as the equation holds. That is exact if no other rule forbids a tuple in those
ranges. When one may, this gives up.
"""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from parker_stream.engine.pricing.cells import Cell
from parker_stream.engine.pricing.costs import Cost
from parker_stream.engine.rule_sets.independence import RuleSet
from parker_stream.engine.search.ties import Ties
from parker_stream.engine.sums.terms import equations
from parker_stream.spec.rules.edits import Edit, Sum
from parker_stream.spec.values.domains import Code
from parker_stream.spec.values.intervals import Intervals

_MOST_TERMS = 8  # selection can split each one's range, and their sums multiply


class _Segment(NamedTuple):
    """A stretch of one term along which its cost rises evenly."""

    slope: int
    length: int
    position: int


class EquationTies(Ties):
    """The tuples in which each cell has one of its `allowed` codes, and the cells times their `signs` make `total`."""

    def __init__(self, cells: Sequence[Cell], signs: Sequence[int], total: int, allowed: Sequence[Intervals]) -> None:
        self.cells = cells
        self._signs = signs
        self._total = total
        self._allowed = allowed

    @cached_property
    def example(self) -> list[Code]:  # type: ignore[override]
        allowed = list(self._allowed)
        for position in range(len(allowed)):
            allowed[position] = Intervals.of([self._possible(position, allowed).low])
        return [each.low for each in allowed]

    @property
    def proven(self) -> bool:
        return True

    @cached_property
    def varying(self) -> Collection[int]:
        return [position for position in range(len(self.cells)) if self.possible(position).size > 1]

    def possible(self, position: int) -> Intervals:
        """Return the codes that the tuples have at a position."""
        return self._possible(position, self._allowed)

    def options(self, position: int) -> Collection[Code]:
        """Return only enough values to show that there is a choice, which `first_of` then makes."""
        possible = self.possible(position)
        return {*self.cells[position].given, possible.low, possible.low + 1}

    def keeping(self, wanted: Mapping[int, Collection[Code]]) -> Ties | None:
        allowed = list(self._allowed)
        for position, values in wanted.items():
            allowed[position] = Intervals.of(filter(allowed[position].__contains__, values))
        return EquationTies(self.cells, self._signs, self._total, allowed) if self._possible(0, allowed) else None

    def first_of(self, position: int, ranked: Sequence[Code]) -> Ties:
        """Take the value that is nearest to a given one, and then the lowest."""
        possible, given = self.possible(position), self.cells[position].given
        near = [min(max(value, low), high) for value in given for low, high in possible.ranges]
        best = min(near, key=lambda code: (min(abs(code - value) for value in given), code), default=possible.low)
        return self.keeping({position: [best]}) or self

    def _possible(self, position: int, allowed: Sequence[Intervals]) -> Intervals:
        rest = Intervals.between(self._total, self._total)
        for other, (sign, codes) in enumerate(zip(self._signs, allowed)):
            if other != position:
                rest = rest.sums_with(codes.negated() if sign > 0 else codes)
        return allowed[position] & (rest if self._signs[position] > 0 else rest.negated())


class ConvexSolver:
    """Finds minimal repairs for a rule set in which one equation adds or subtracts every attribute once."""

    def __init__(self, rule_set: RuleSet, costs: Sequence[Cost], signs: Sequence[int], total: int) -> None:
        self._costs = [costs[index] for index in rule_set.members]
        self._signs = signs
        self._total = total
        self._at = {index: position for position, index in enumerate(rule_set.members)}
        terms = tuple(zip(rule_set.members, signs))
        too_high = Sum(terms, total + 1)
        equation = {Edit(sums=(too_high,)), Edit(sums=(Sum(terms, total).negated(),))}
        self._domains = [rule_set.attributes[index].domain.codes for index in rule_set.members]
        self._other_edits = []
        for edit in (each for each in rule_set.edits if each not in equation):
            if len(edit.members) == 1 and not (edit.gaps or edit.sums):  # it only narrows one attribute's domain
                self._domains[self._at[edit.members[0].attribute]] -= edit.members[0].codes
            else:
                self._other_edits.append(edit)

    @staticmethod
    def of(rule_set: RuleSet, costs: Sequence[Cost]) -> "ConvexSolver | None":
        """Return a solver for a rule set, or None if it has another shape."""
        members, found = rule_set.members, equations(rule_set)
        domains = [rule_set.attributes[index].domain for index in members]
        if len(found) != 1 or len(members) > _MOST_TERMS or rule_set.per_source or any(each.listed for each in domains):
            return None
        terms, total = found[0]
        if [index for index, _ in terms] != list(members) or any(abs(factor) != 1 for _, factor in terms):
            return None
        solver = ConvexSolver(rule_set, costs, [factor for _, factor in terms], total)
        return solver if all(len(codes.ranges) == 1 for codes in solver._domains) else None

    def minimal(self, cells: Sequence[Cell]) -> Ties | None:
        """Return every minimal repair, or None to give up."""
        segments: list[_Segment] = []
        for position, cell in enumerate(cells):
            if (own := self._segments(position, cell)) is None:
                return None
            segments += own
        # A term is a cell times its sign, so a subtracted cell starts at its highest.
        starts = [codes.low if sign > 0 else -codes.high for sign, codes in zip(self._signs, self._domains)]
        if (last_slope := _last_slope(segments, self._total - sum(starts))) is None:
            return None
        allowed = []
        for position, (sign, start) in enumerate(zip(self._signs, starts)):
            own = [each for each in segments if each.position == position]
            low = start + sum(each.length for each in own if each.slope < last_slope)
            term = Intervals.between(low, low + sum(each.length for each in own if each.slope == last_slope))
            allowed.append(term if sign > 0 else term.negated())
        ties = EquationTies(cells, self._signs, self._total, allowed)
        ranges = [ties.possible(position) for position in range(len(cells))] if self._other_edits else []
        return None if any(self._may_fail(edit, ranges) for edit in self._other_edits) else ties

    def _segments(self, position: int, cell: Cell) -> list[_Segment] | None:
        """Return the segments of a cell's term, or None if its cost is not convex."""
        codes, cost, sign = self._domains[position], self._costs[position], self._signs[position]
        points = sorted({codes.low, codes.high, *filter(codes.__contains__, cost.breakpoints(cell.given))})
        totals = [0] * len(points) if cell.absent else cost.totals(cell.votes, points)
        lines = [
            ((then - now) // (end - start), end - start) for (start, now), (end, then) in pairwise(zip(points, totals))
        ]
        if any(slope > following for (slope, _), (following, _) in pairwise(lines)):
            return None
        return [_Segment(sign * slope, length, position) for slope, length in lines]

    def _may_fail(self, edit: Edit, ranges: Sequence[Intervals]) -> bool:
        """Tell whether each of an edit's conditions, taken alone, is met somewhere within the ranges."""
        sums = [*edit.sums, *(Sum(((left, 1), (right, -1)), least) for left, right, least in edit.gaps)]
        for terms, least in sums:
            ends = [(factor, ranges[self._at[index]]) for index, factor in terms]
            if sum(factor * (codes.high if factor > 0 else codes.low) for factor, codes in ends) < least:
                return False
        return all(ranges[self._at[index]] & codes for index, codes in edit.members)


def _last_slope(segments: list[_Segment], needed: int) -> int | None:
    """Return the slope at which the least slopes have added up to the needed length, or None if they cannot."""
    if needed >= 0:
        for slope, length, _ in sorted(segments):
            if (needed := needed - length) <= 0:
                return slope
    return None
