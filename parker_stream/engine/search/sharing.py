"""What the picks of one entity share: a budget for each rule set, and the answers that have been found.

Picks differ only in the values of the groups' members. So a rule set is solved once for each combination of its own
members' values, and once in all if it has no member of a group.
"""

from collections.abc import Collection, Mapping, Sequence
from math import inf
from typing import TypeAlias

from parker_stream.engine.pricing.cells import Cell
from parker_stream.engine.search.meter import Meter
from parker_stream.engine.search.solver import Screen, Solver
from parker_stream.engine.search.ties import Ties
from parker_stream.spec.values.domains import Code

_Question: TypeAlias = tuple[Solver, tuple[Code, ...]]


class TooDearError(Exception):
    """The pick is proven to cost more than could matter."""


class OutOfStepsError(Exception):
    """The pick needs a search in a rule set whose budget is spent."""


class SharedWork:
    """Solves the rule sets of one entity, pick after pick. `grouped` holds the attributes that picks set."""

    def __init__(self, grouped: Collection[int]) -> None:
        self.selected: dict[Ties, Ties] = {}  # what selection left of each answer
        self._grouped = grouped
        self._most: float = inf
        self._is_limited = False
        self._meters: dict[Solver, Meter] = {}
        self._screens: dict[Solver, Screen | None] = {}
        self._solved: dict[_Question, Ties] = {}
        self._exceeded: dict[_Question, float] = {}
        self._margins: dict[tuple[object, ...], float] = {}

    def start_pick(self, most: float, is_limited: bool) -> None:
        """Set the cost above which the next pick is given up, and whether it stops when the budget is spent.

        A pick that is not limited has the steps of a class without groups. They count against the later picks.
        """
        self._most, self._is_limited = most, is_limited
        for solver, meter in self._meters.items():
            meter.limit = solver.budget if is_limited else inf

    def solve_all(self, problems: Mapping[Solver, Sequence[Cell]], settled: int) -> dict[Solver, Ties]:
        """Find each rule set's minimal repairs, where the rest of the entity costs `settled`.

        Raises TooDearError or OutOfStepsError to give the pick up.
        """

        def effort(solver: Solver) -> tuple[bool, bool]:
            return self._question(solver, problems[solver]) not in self._solved, solver.rule_set.has_sums

        found, most = {}, self._most - settled
        # Each answer tightens the bound for the next, so the slowest questions come last.
        for solver in sorted(problems, key=effort):
            found[solver] = self.solve(solver, problems[solver], most)
            if most < inf:
                most -= solver.lower_bound(found[solver])
            if most < 0:
                raise TooDearError
        return found

    def solve(self, solver: Solver, cells: Sequence[Cell], most: float = inf) -> Ties:
        """Find one rule set's minimal repairs. It may raise TooDearError instead, if they cost more than `most`."""
        question = self._question(solver, cells)
        if question not in self._solved:
            self._solved[question] = solver.without_search(cells) or self._search(question, cells, most)
        return self._solved[question]

    def margin(self, solver: Solver, ties: Ties, published: Sequence[int], least: float) -> float:
        """Return what `Solver.margin` does, from memory if possible. It is 0 once the budget is spent."""
        key = self._question(solver, ties.cells), tuple([(at, ties.example[at]) for at in published]), least
        if key not in self._margins:
            meter = self._meter(solver)
            if meter.left <= 0:
                return 0
            self._margins[key] = solver.margin(ties, published, least, meter)
        return self._margins[key]

    def _search(self, question: _Question, cells: Sequence[Cell], most: float) -> Ties:
        solver, picked = question
        if most <= self._exceeded.get(question, -1):
            raise TooDearError
        meter = self._meter(solver)
        if meter.left > 0 and picked and most < inf:
            if solver not in self._screens:
                self._screens[solver] = solver.screen(self._grouped, meter)
            if (screen := self._screens[solver]) and screen.exceeds(cells, int(most)):
                self._exceeded[question] = most
                raise TooDearError
        if meter.left <= 0:
            raise OutOfStepsError
        return solver.search(cells, meter)

    def _meter(self, solver: Solver) -> Meter:
        if solver not in self._meters:
            self._meters[solver] = Meter(solver.budget if self._is_limited else inf)
        return self._meters[solver]

    def _question(self, solver: Solver, cells: Sequence[Cell]) -> _Question:
        return solver, tuple([next(iter(cell.votes), None) for cell in cells if cell.attribute in self._grouped])
