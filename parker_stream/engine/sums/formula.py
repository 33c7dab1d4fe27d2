"""One class under one rule set as a formula of integer arithmetic, in the SMT-LIB language. Cell i is `x{i}`."""

from collections.abc import Collection, Iterable, Sequence
from itertools import pairwise
from math import inf

from parker_stream.engine.pricing.cells import Cell, instances
from parker_stream.engine.pricing.costs import Cost
from parker_stream.engine.rule_sets.independence import RuleSet
from parker_stream.engine.search.candidates import Candidates, SearchLimits, Shortlist
from parker_stream.engine.search.problem import NULL_STRING_SCALE, with_null_as_last_resort
from parker_stream.spec.rules.edits import Edit
from parker_stream.spec.values.domains import Code
from parker_stream.spec.values.intervals import Intervals

_MOST_STRINGS = 1_000


def number(value: int) -> str:
    """Write an integer in SMT-LIB, which has no negative literals."""
    return str(value) if value >= 0 else f"(- {-value})"


def any_of(conditions: Iterable[str]) -> str:
    return f"(or false {' '.join(conditions)})"


def all_of(conditions: Iterable[str]) -> str:
    return f"(and true {' '.join(conditions)})"


class Formula:
    """States one class's repair problem in SMT-LIB: `facts` holds for the valid tuples, and `cost` is their cost.

    A free string's cell holds a point among the class's strings, as in the search. Any other holds its code.
    """

    def __init__(self, rule_set: RuleSet, cells: Sequence[Cell], costs: Sequence[Cost], budget: int) -> None:
        self.cells = cells
        self.domains = [rule_set.attributes[cell.attribute].domain for cell in cells]
        self.strings, self.complete, self.steps = _strings(rule_set, cells, costs, budget)
        self.scale = NULL_STRING_SCALE if self.strings else 1
        self.floor = 0  # no tuple costs less
        self.names = [f"x{at}" for at in range(len(cells))]
        self.helpers: list[str] = []  # further variables
        self._facts = [self._within(at, domain.codes) for at, domain in enumerate(self.domains)]
        self._facts += [f"(not {self._meets(edit, of)})" for edit, of in instances(rule_set.edits, cells)]
        prices = [self._price(at, costs[cell.attribute]) for at, cell in enumerate(cells)]
        self.facts = all_of(self._facts)
        self.cost = f"(+ 0 {' '.join(prices)})"

    def values(self, points: Sequence[int]) -> tuple[Code, ...]:
        """Return the cells' values, given the integers that Z3 found for them."""
        return tuple(
            self.strings[at].values[self.strings[at].points.index(point)] if at in self.strings else point
            for at, point in enumerate(points)
        )

    def among(self, position: int, values: Collection[Code]) -> str:
        """Return the condition that a cell has one of the values."""
        if position in self.strings:
            slots = self.strings[position]
            values = [point for point, value in zip(slots.points, slots.values) if value in values]
        return _in_ranges(position, Intervals.of(value for value in values if value is not None))

    def _within(self, position: int, codes: Intervals) -> str:
        if position in self.strings:
            slots = self.strings[position]
            codes = Intervals.of(point for point, zone in zip(slots.points, slots.zones) if zone in codes)
        return _in_ranges(position, codes)

    def _meets(self, edit: Edit, of: dict[int, int]) -> str:
        conditions = [self._within(of[index], codes) for index, codes in edit.members]
        conditions += [f"(>= (- x{of[left]} x{of[right]}) {number(least)})" for left, right, least in edit.gaps]
        for terms, least in edit.sums:
            total = " ".join(f"(* {number(factor)} x{of[index]})" for index, factor in terms)
            conditions.append(f"(>= (+ 0 {total}) {number(least)})")
        return all_of(conditions)

    def _price(self, position: int, cost: Cost) -> str:
        """Return the term for a cell's cost, and add to `floor`, `steps` and any helper's facts.

        A cost function is a straight line between each two of its break points.
        """
        cell, codes = self.cells[position], self.domains[position].codes
        if position in self.strings:
            points, values = self.strings[position].points, self.strings[position].values
            totals = [0] * len(points) if cell.absent else cost.totals(cell.votes, values)
            totals = with_null_as_last_resort(cell, values, totals)
        elif cell.absent:
            return "0"
        else:
            points = sorted({*codes.edges(), *filter(codes.__contains__, cost.breakpoints(cell.given))})
            totals = [total * self.scale for total in cost.totals(cell.votes, points)]
        self.steps += len(points) * cost.steps_per_value(cell.votes)
        self.floor += min(totals)
        is_range = position not in self.strings and len(codes.ranges) == 1
        slopes = [(then - now) // (end - start) for (start, now), (end, then) in pairwise(zip(points, totals))]
        if is_range and any(slopes) and slopes == sorted(slopes) and len(points) < codes.size:
            # A cost is only ever bounded from above, so a convex one needs no case for each line. That is far quicker.
            self.helpers.append(f"cost{position}")
            self._facts += [f"(>= cost{position} {_line(position, *each)})" for each in zip(points, totals, slopes)]
            return f"cost{position}"
        lines: list[tuple[int, str]] = []  # each with its first point
        for point, total, slope, end in zip(points, totals, [*slopes, 0], [*points[1:], points[-1]]):
            is_span = position not in self.strings and end > point + 1 and point + 1 in codes
            line = _line(position, point, total, slope if is_span else 0)
            if not lines or lines[-1][1] != line:
                lines.append((point, line))
        return _by_point(position, lines)


def _line(position: int, point: int, total: int, slope: int) -> str:
    return f"(+ {number(total - slope * point)} (* {number(slope)} x{position}))" if slope else number(total)


def _by_point(position: int, lines: Sequence[tuple[int, str]]) -> str:
    if len(lines) == 1:
        return lines[0][1]
    half = len(lines) // 2
    below, above = _by_point(position, lines[:half]), _by_point(position, lines[half:])
    return f"(ite (< x{position} {number(lines[half][0])}) {below} {above})"


def _in_ranges(position: int, codes: Intervals) -> str:
    return any_of(f"(<= {number(low)} x{position} {number(high)})" for low, high in codes.ranges)


def _strings(
    rule_set: RuleSet, cells: Sequence[Cell], costs: Sequence[Cost], budget: int
) -> tuple[dict[int, Candidates], bool, int]:
    """Return the candidates of each free string's cell, whether they are all that could matter, and the steps taken."""
    members = {index for index in rule_set.members if rule_set.attributes[index].domain.kind == "string"}
    if not members:
        return {}, True, 0
    links = [Edit((), (gap,)) for edit in rule_set.edits for gap in edit.gaps if gap.left in members]
    places = [at for at, cell in enumerate(cells) if cell.attribute in members]
    among_strings, limits = RuleSet(members, links, rule_set.attributes), SearchLimits(_MOST_STRINGS, budget, inf)
    shortlist = Shortlist(among_strings, [cells[at] for at in places], costs, limits, {}, {})
    return dict(zip(places, shortlist.slots)), shortlist.complete, shortlist.steps
