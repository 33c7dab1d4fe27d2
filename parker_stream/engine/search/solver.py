"""The minimal repairs of one rule set for one class, by the quickest method that is exact for it."""

from collections.abc import Collection, Mapping, Sequence
from itertools import product
from math import inf, prod
from typing import Protocol

from parker_stream.engine.pricing.cells import SHARED, Cell
from parker_stream.engine.pricing.costs import Cost
from parker_stream.engine.pricing.tally import Votes, most_voted
from parker_stream.engine.rule_sets.independence import RuleSet
from parker_stream.engine.search.candidates import SearchLimits, Shortlist
from parker_stream.engine.search.covers import Search
from parker_stream.engine.search.lowest_cost_first import cheapest_valid
from parker_stream.engine.search.meter import Meter
from parker_stream.engine.search.problem import Problem, Structure
from parker_stream.engine.search.ties import ListedTies, SearchedTies, Ties
from parker_stream.memo import Memo
from parker_stream.spec.values.domains import Code, Text

_MOST_LISTED = 256
_FIRST_WIDTH, _LEAST_WIDTH, _MOST_WIDTH = 64, 4, 20_000
_STEPS_TO_SET_UP = 10  # for each variable and each edit of a problem


class Screen(Protocol):
    """Rules out the picks of one entity without solving them."""

    def exceeds(self, cells: Sequence[Cell], most: int) -> bool:
        """Return True only if every repair is proven to cost more than `most`."""


class Solver:
    """Finds the minimal repairs of one rule set: it takes a class's cells, and returns `Ties`.

    Each search has `budget` steps. `valid` is any tuple that satisfies the rule set: the repair of last resort. Without
    `shortcuts`, everything goes through the search; tests hold the two ways equal.
    """

    def __init__(
        self, rule_set: RuleSet, costs: Sequence[Cost], budget: int, valid: Mapping[int, Code], shortcuts: bool = True
    ) -> None:
        self.rule_set = rule_set
        self.budget = budget
        self._costs = costs
        self._valid = valid
        self._shortcuts = shortcuts
        members = rule_set.members
        whole = len(rule_set.whole) == len(members)
        # Under a partial key the cheapest shared tuple may be costly once each record is repaired.
        direct = shortcuts and not rule_set.per_source
        size = prod(rule_set.attributes[index].domain.codes.size for index in members)
        self._small = direct and whole and size <= _MOST_LISTED
        self.votes_decide = direct and all(type(costs[index]) is Cost for index in members)
        self._stand_ins = [self._stand_in(index) for index in members]
        self._reusable = whole and not rule_set.per_source
        self._structure: Structure | None = None
        self._small_ties = Memo(self._iterate, capacity=4_096)

    def solve(self, cells: Sequence[Cell]) -> Ties:
        """Return the minimal repairs, searching only if testing a few tuples is not enough."""
        return self.without_search(cells) or self.search(cells, Meter())

    def without_search(self, cells: Sequence[Cell]) -> Ties | None:
        """Find the minimal repairs by testing a few tuples, if that is enough. It takes no steps of the budget."""
        if self._small:
            return self._small_ties[tuple([tuple(cell.votes.items()) for cell in cells])]
        return self._among_most_voted(cells) if self.votes_decide else None

    def screen(self, grouped: Collection[int], meter: Meter) -> Screen | None:
        """Make a screen for picks that set the `grouped` attributes, if screening is quicker than solving."""
        return None

    def lower_bound(self, ties: Ties) -> int:
        """Return a cost that the selected repair is sure to reach: its own, unless that is in doubt."""
        priced = [(cell, value) for cell, value in zip(ties.cells, ties.example) if not cell.absent]
        # The search prices a null string above its reported cost, so ties that have one may report different costs.
        if not ties.proven or any(value is None for _, value in priced):
            return 0
        return sum([self._costs[cell.attribute].total(cell.votes, value) for cell, value in priced])

    def free_ties(self, votes: Sequence[Votes]) -> list[list[Code]] | None:
        """Return each member's most-voted values if any mix of them is a minimal repair, or else None.

        Most ties are that simple.
        """
        if not self.votes_decide:
            return None
        choices = [most_voted(votes[at]) for at in self.rule_set.members]
        if 0 < prod(map(len, choices)) <= _MOST_LISTED and not any(map(self.rule_set.tests.fails, product(*choices))):
            return choices
        return None

    def another(self, ties: Ties, kept: Mapping[int, Code], position: int, excluded: Collection[Code]) -> Ties | None:
        """Return the minimal repairs that have the `kept` values and no `excluded` one at `position`, or None."""
        wanted = {at: {value} for at, value in kept.items()}
        slack = ties.slack if isinstance(ties, SearchedTies) else inf
        problem, _ = self.problem(ties.cells, {**wanted, position: excluded}, Meter(), slack)
        search = Search(problem, self.budget)
        found = search.cheapest(problem.structure.domains)
        if found is None:
            return None
        minimal = SearchedTies(problem, search, problem.structure.domains, *found)
        return minimal.keeping(wanted | {position: set(minimal.options(position)).difference(excluded)})

    def margin(self, ties: Ties, published: Sequence[int], least: float, meter: Meter) -> float:
        """Return how much more the cheapest tuple costs that differs in a published cell, up to `least`.

        Past the budget, the result is 0.
        """
        problem, complete = self.problem(ties.cells, {cell: [ties.example[cell]] for cell in published}, meter)
        search = Search(problem, self.budget, meter)
        domains = list(problem.structure.domains)
        best = search.cheapest(domains)
        if best:
            for cell in published:
                same = problem.structure.mask_of(cell, (ties.example[cell],))
                others = [*domains[:cell], domains[cell] & ~same, *domains[cell + 1 :]]
                if rival := search.cheapest(others, best[0] + least * problem.scale, best[0], near=best[1]):
                    least = rival[0] // problem.scale - best[0] // problem.scale
                domains[cell] &= same
        return least if complete and not search.exhausted else 0

    def problem(
        self,
        cells: Sequence[Cell],
        singled_out: Mapping[int, Collection[Code]],
        meter: Meter,
        slack: float = inf,
        first_try: bool = False,
    ) -> tuple[Problem, bool]:
        """Build the problem, and tell whether it holds every repair that costs at most `slack` over the cheapest tuple.

        `singled_out` is as for `Shortlist`. A `first_try` keeps fewer candidates. The steps go on the meter.
        """
        rule_set = self.rule_set
        if self._structure:
            return self._priced(self._structure, cells, meter), True
        steps = self.budget // len(cells)
        width = max(
            _LEAST_WIDTH, min(steps // (4 * rule_set.longest_path + 4), _FIRST_WIDTH if first_try else _MOST_WIDTH)
        )
        shortlist = Shortlist(
            rule_set, cells, self._costs, SearchLimits(width, self.budget, slack), singled_out, self._valid
        )
        structure = Structure(cells, shortlist.slots, [*rule_set.edits, *rule_set.pruning_edits])
        if self._reusable:
            self._structure = structure
        else:  # a structure that is kept is never charged, or the count would depend on earlier classes
            meter.spent += shortlist.steps
        return self._priced(structure, cells, meter), shortlist.complete

    def search(self, cells: Sequence[Cell], meter: Meter) -> Ties:
        """Search for the minimal repairs. The steps go on the meter, as do those of later questions about the ties.

        A narrow try is usually complete. If not, its cost says which values the full one can leave out.
        """
        ties = self._last_resort(cells)
        slack, lowest = inf, inf
        for first_try in (True, False):
            problem, complete = self.problem(cells, {}, meter, slack, first_try)
            search = Search(problem, self.budget, meter)
            found = search.cheapest(problem.structure.domains)
            search.exhausted |= not complete
            if found and found[0] <= lowest:
                ties = SearchedTies(problem, search, problem.structure.domains, *found)
                slack, lowest = ties.slack, found[0]
            if complete or meter.left <= 0:
                break
        return ties

    def _priced(self, structure: Structure, cells: Sequence[Cell], meter: Meter) -> Problem:
        meter.spent += _STEPS_TO_SET_UP * (len(structure.domains) + len(structure.edits))
        for cell, slots in zip(cells, structure.slots):
            meter.spent += len(slots.values) * self._costs[cell.attribute].steps_per_value(cell.votes)
        return Problem(structure, cells, self._costs)

    def _last_resort(self, cells: Sequence[Cell]) -> Ties:
        return ListedTies(cells, [[self._valid[cell.attribute] for cell in cells]], proven=False)

    def _iterate(self, votes: tuple[tuple[tuple[Code, int], ...], ...]) -> Ties:
        cells = [Cell(index, SHARED, dict(items)) for index, items in zip(self.rule_set.members, votes)]
        if self.votes_decide and (ties := self._among_most_voted(cells)):
            return ties
        ranked = []
        for cell in cells:
            codes = list(self.rule_set.attributes[cell.attribute].domain.codes)
            totals = [0] * len(codes) if cell.absent else self._costs[cell.attribute].totals(cell.votes, codes)
            ranked.append(sorted(zip(totals, codes)))
        return ListedTies(cells, cheapest_valid(ranked, self.rule_set.tests.fails))

    def _among_most_voted(self, cells: Sequence[Cell]) -> Ties | None:
        """Return the valid tuples of most-voted values, or None if they do not settle the repair.

        This is the paper's Case 1: under constant costs, such a tuple is minimal.
        """
        choices = []
        count = 1
        stood_in = False
        for position, cell in enumerate(cells):
            tied: Sequence[Code] = most_voted(cell.votes)
            if not tied:
                tied = self._stand_ins[position]
                stood_in |= cell.attribute not in self.rule_set.whole
            choices.append(tied)
            count *= len(tied)
        if not 0 < count <= _MOST_LISTED:
            return None
        fails = self.rule_set.tests.fails
        rows = [row for row in product(*choices) if not fails(row)]
        # Stand-ins show only that an attribute is free; where one fails, other values might not.
        return ListedTies(cells, rows) if rows and (len(rows) == count or not stood_in) else None

    def _stand_in(self, attribute: int) -> Sequence[Code]:
        """Return the values to try for an attribute that no record gives: every value, or two at its safer end."""
        domain = self.rule_set.attributes[attribute].domain
        if attribute in self.rule_set.whole:
            return tuple(domain.codes)
        if isinstance(domain, Text):
            return () if self.rule_set.edits else (None,)
        if any(gap.left == attribute for edit in self.rule_set.edits for gap in edit.gaps):
            return domain.codes.low, domain.codes.low + 1
        return domain.codes.high - 1, domain.codes.high
