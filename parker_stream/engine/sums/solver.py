"""The minimal repairs of a rule set with sums."""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from math import inf

from parker_stream.engine.pricing.cells import Cell
from parker_stream.engine.search.meter import Meter
from parker_stream.engine.search.solver import Screen, Solver
from parker_stream.engine.search.ties import ListedTies, Ties
from parker_stream.engine.sums.convex import ConvexSolver
from parker_stream.engine.sums.formula import Formula, any_of, number
from parker_stream.engine.sums.oracle import Oracle
from parker_stream.engine.sums.screen import SumScreen
from parker_stream.engine.sums.terms import TermSolver
from parker_stream.spec.values.domains import Code


class SumTies(Ties):
    """The tuples that meet `conditions`, one of which holds the cost at its lowest."""

    def __init__(self, oracle: Oracle, conditions: Sequence[str], points: Sequence[int]) -> None:
        self.cells = oracle.formula.cells
        self.example = oracle.formula.values(points)
        self._oracle = oracle
        self._conditions = conditions
        self._points = points

    @property
    def proven(self) -> bool:
        return not self._oracle.exhausted

    @cached_property
    def varying(self) -> Collection[int]:
        formula, same = self._oracle.formula, set(range(len(self.cells)))
        while same:
            moves = any_of(f"(not {formula.among(at, [self.example[at]])})" for at in sorted(same))
            if (found := self._oracle.find([*self._conditions, moves])) is None:
                break
            same -= {at for at, value in enumerate(formula.values(found.points)) if value != self.example[at]}
        return [at for at in range(len(self.cells)) if at not in same]

    def options(self, position: int) -> Collection[Code]:
        """Return the values to choose from at a position.

        Of a long domain there are only enough to show that there is a choice, which `first_of` then makes.
        """
        formula, value = self._oracle.formula, self.example[position]
        if position in formula.strings:
            return set(formula.strings[position].values)
        if formula.domains[position].listed:
            return set(formula.domains[position].codes)
        return {*self.cells[position].given, value, value + 1}

    def keeping(self, wanted: Mapping[int, Collection[Code]]) -> Ties | None:
        conditions = [*self._conditions, *(self._oracle.formula.among(at, values) for at, values in wanted.items())]
        if all(self.example[at] in values for at, values in wanted.items()):
            return SumTies(self._oracle, conditions, self._points)
        found = self._oracle.find(conditions)
        return found and SumTies(self._oracle, conditions, found.points)

    def first_of(self, position: int, ranked: Sequence[Code]) -> Ties:
        """Narrow as `Ties.first_of` does, but in a long domain take the value nearest a given one, then the lowest."""
        formula, name = self._oracle.formula, f"x{position}"
        domain, given = formula.domains[position], self.cells[position].given
        if position in formula.strings or domain.listed:
            return super().first_of(position, ranked)
        conditions = self._conditions
        if given:
            within = any_of(f"(<= (- measure) (- {name} {number(value)}) measure)" for value in sorted(given))
            found = self._oracle.least([*conditions, within], "measure", 0)
            nearest = sorted({value + side * found.measure for value in given for side in (-1, 1)}) if found else []
            return next(filter(None, (self.keeping({position: [value]}) for value in nearest)), self)
        found = self._oracle.least(conditions, name, domain.codes.low)
        return (found and self.keeping({position: [found.measure]})) or self


class SumSolver(Solver):
    """A `Solver` for a rule set with sums. It tries `TermSolver` where votes decide, or `ConvexSolver`, and then Z3."""

    @cached_property
    def _terms(self) -> TermSolver:
        return TermSolver(self.rule_set)

    @cached_property
    def _convex(self) -> ConvexSolver | None:
        return ConvexSolver.of(self.rule_set, self._costs) if self._shortcuts and not self.votes_decide else None

    def another(self, ties: Ties, kept: Mapping[int, Code], position: int, excluded: Collection[Code]) -> Ties | None:
        oracle = self._oracle(ties.cells, Meter())
        formula = oracle.formula
        conditions = [formula.among(at, [value]) for at, value in kept.items()]
        known = oracle.least([formula.among(at, [value]) for at, value in enumerate(ties.example)], formula.cost, 0)
        if known is None:
            return None
        conditions += [f"(not {formula.among(position, excluded)})", f"(<= {formula.cost} {known.measure})"]
        found = oracle.find(conditions)
        return found and SumTies(oracle, conditions, found.points)

    def margin(self, ties: Ties, published: Sequence[int], least: float, meter: Meter) -> float:
        oracle = self._oracle(ties.cells, meter)
        formula = oracle.formula
        same = [formula.among(at, [ties.example[at]]) for at in published]
        best = oracle.least(same, formula.cost, formula.floor)
        rival = best and oracle.least([any_of(f"(not {each})" for each in same)], formula.cost, best.measure)
        extra = rival.measure // formula.scale - best.measure // formula.scale if best and rival else inf
        return 0 if oracle.exhausted else min(least, extra)

    def screen(self, grouped: Collection[int], meter: Meter) -> Screen | None:
        # A formula prices a null string above its reported cost, so it would give no lower bound.
        if any(self.rule_set.attributes[index].domain.kind == "string" for index in self.rule_set.members):
            return None
        return SumScreen(grouped, self._terms if self.votes_decide else None, self._oracle, meter)

    def search(self, cells: Sequence[Cell], meter: Meter) -> Ties:
        if self.votes_decide and (rows := self._terms.minimal_rows(cells, meter)):
            return ListedTies(cells, rows)
        if self._convex and (ties := self._convex.minimal(cells)):
            meter.spent += sum(len(cell.votes) + 1 for cell in cells)
            return ties
        oracle = self._oracle(cells, meter)
        best = oracle.least([], oracle.formula.cost, oracle.formula.floor)
        if best is None:
            return self._last_resort(cells)
        return SumTies(oracle, [f"(<= {oracle.formula.cost} {best.measure})"], best.points)

    def _oracle(self, cells: Sequence[Cell], meter: Meter) -> Oracle:
        return Oracle(Formula(self.rule_set, cells, self._costs, self.budget), self.budget, meter)
