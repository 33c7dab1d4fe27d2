"""The minimal repairs under constant costs, where equations settle every value that no record gave.

Each cell either takes a given value or is open. Those choices are tried cheapest first, and the open cells are solved
for. That is exact for as long as the equations leave an open cell no choice. When they do, this gives up.
"""

from collections.abc import Sequence
from math import inf

from parker_stream.engine.pricing.cells import Cell
from parker_stream.engine.rule_sets.independence import RuleSet
from parker_stream.engine.search.lowest_cost_first import lowest_cost_first
from parker_stream.engine.search.meter import Meter
from parker_stream.spec.rules.edits import Sum
from parker_stream.spec.values.domains import Code

_MOST_TRIED = 2_000
_MOST_TRIED_TO_SCREEN = 500  # as slow as starting Z3, which then screens a pick for less
_MOST_LISTED = 16
_CELLS_PER_STEP = 3  # of one try


def equations(rule_set: RuleSet) -> list[tuple[tuple[tuple[int, int], ...], int]]:
    """Return the sums that are forbidden to be too high and to be too low, whatever else holds, with their totals."""
    bounds = {each.sums[0] for each in rule_set.edits if len(each.sums) == 1 and not each.members + each.gaps}
    return [
        (bound.terms, bound.least - 1)
        for bound in sorted(bounds)
        if bound.terms[0][1] > 0 and Sum(bound.negated().terms, 2 - bound.least) in bounds
    ]


class TermSolver:
    """Finds minimal repairs without Z3 by solving the equations, for a rule set without per-source attributes."""

    def __init__(self, rule_set: RuleSet) -> None:
        self._rule_set = rule_set
        self._at = {index: position for position, index in enumerate(rule_set.members)}
        self._domains = [rule_set.attributes[index].domain for index in rule_set.members]
        self._equations = [
            ([(self._at[index], factor) for index, factor in terms], total) for terms, total in equations(rule_set)
        ]

    def minimal_rows(self, cells: Sequence[Cell], meter: Meter) -> list[tuple[Code, ...]] | None:
        """Return every minimal repair, or None to give up."""
        return self._cheapest(cells, inf, _MOST_TRIED, meter)

    def exceeds(self, cells: Sequence[Cell], most: int, meter: Meter) -> bool | None:
        """Return whether every repair costs more than `most`, or None to give up."""
        rows = self._cheapest(cells, most, _MOST_TRIED_TO_SCREEN, meter)
        return None if rows is None else not rows

    def _cheapest(self, cells: Sequence[Cell], most: float, tries: int, meter: Meter) -> list[tuple[Code, ...]] | None:
        fails = self._rule_set.tests.fails
        rows: list[tuple[Code, ...]] = []
        choices = [self._choices(at, cell) for at, cell in enumerate(cells)]
        meter.spent += sum(map(len, choices)) // _CELLS_PER_STEP
        for tried, (cost, chosen) in enumerate(lowest_cost_first(choices)):
            if tried == tries or meter.left <= 0:
                return None
            if cost > most:
                break
            meter.spent += 1 + len(cells) // _CELLS_PER_STEP
            if fails(chosen) or (row := self._solved(chosen, cells)) is None or fails(row):
                continue
            if None in row:
                return None
            most = cost
            rows.append(row)
        return rows

    def _choices(self, position: int, cell: Cell) -> list[tuple[int, Code]]:
        """Return a cell's (cost, value) choices, cheapest first. The value None leaves the cell open."""
        total, domain = 0 if cell.absent else sum(cell.votes.values()), self._domains[position]
        if domain.listed and domain.codes.size <= _MOST_LISTED:
            return sorted([(total - cell.votes.get(code, 0), code) for code in domain.codes])
        return [*sorted([(total - cell.votes[code], code) for code in cell.given]), (total, None)]

    def _solved(self, chosen: Sequence[Code], cells: Sequence[Cell]) -> tuple[Code, ...] | None:
        """Return the row with the open cells that the equations settle filled in.

        Return None if an open cell would need a value that it cannot take, or a given one, which is a cheaper choice.
        """
        row, progress = list(chosen), True
        while progress and None in row:
            progress = False
            for terms, total in self._equations:
                if len(unknown := [term for term in terms if row[term[0]] is None]) == 1:
                    [(position, factor)] = unknown
                    value, rest = divmod(
                        total - sum([row[each] * by for each, by in terms if each != position]), factor
                    )
                    if rest or value not in self._domains[position].codes or value in cells[position].votes:
                        return None
                    row[position], progress = value, True
        return tuple(row)
