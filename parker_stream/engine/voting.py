"""The cheapest repair of a class's votes: solve each independent rule set, select among ties, and add up."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import msgspec

from parker_stream.engine.expectations import binding_edits
from parker_stream.engine.margin import Voted, margin
from parker_stream.engine.pricing.cells import SHARED, Cell
from parker_stream.engine.pricing.costs import Cost
from parker_stream.engine.pricing.tally import HIDDEN, RecordWeights, Tally, Votes, is_absent
from parker_stream.engine.rule_sets.independence import RuleSet, independent_sets
from parker_stream.engine.search.sharing import SharedWork
from parker_stream.engine.search.solver import Solver
from parker_stream.engine.search.ties import Ties
from parker_stream.engine.selection import Open, Selector
from parker_stream.engine.sums.solver import SumSolver
from parker_stream.records.record import LiveRecord
from parker_stream.spec.rules.failures import EditTests
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.attributes import Breaks
from parker_stream.spec.values.domains import Code


class Repair(msgspec.Struct, gc=False):
    """One class's repaired values and their cost, which is proven to be the least only if `optimal`.

    Attributes go by position. `rows` has each record's repaired values when some are per source.
    """

    values: list[Code]
    cost: int
    optimal: bool = True
    ambiguous: tuple[int, ...] = ()
    imputed: tuple[int, ...] = ()
    rows: list[list[Code]] | None = None
    margin: int | None = None
    drawn: bool = False  # whether the key had a say, so that a look-alike class may differ
    unmet: tuple[int, ...] = ()  # expectations
    picks: tuple[int, ...] = ()  # which of its candidates each group took
    overridden: tuple[int, ...] = ()
    cleared: tuple[int, ...] = ()  # the attributes that are null because records claim so


class _Solved(NamedTuple):
    """One rule set after its search."""

    solver: Solver
    groups: list[list[int]]  # the positions of the records behind each group of per-source cells
    open: Open
    withheld: list[int]  # the positions of the cells that are published as null


class Voting:
    """Finds the cheapest repair of a tally: by a plain vote, and by a search where that is tied or breaks a rule.

    It works on the spec's variables, and its costs hold pinned weights at their full size.
    """

    def __init__(
        self,
        spec: Spec,
        weights: RecordWeights,
        costs: Sequence[Cost],
        selector: Selector,
        valid: Mapping[int, Code],
        shortcuts: bool,
    ) -> None:
        self.spec = spec
        self.weights = weights
        self.costs = costs
        self.selector = selector
        edits = binding_edits(spec)
        self.solvers = [
            (SumSolver if rule_set.has_sums else Solver)(rule_set, costs, spec.budget, valid, shortcuts)
            for rule_set in independent_sets(edits, spec.variables)
            if rule_set.members[0] not in spec.sets
        ]
        self.needs_records = spec.has_per_source or spec.selection == "newest"
        self._solver_of = {index: solver for solver in self.solvers for index in solver.rule_set.members}
        by_vote = [
            solver
            for solver in self.solvers
            if solver.votes_decide or (shortcuts and not spec.margin and self._majority_decides(solver.rule_set))
        ]
        self._always = [index for index, solver in self._solver_of.items() if solver not in by_vote]
        self._metric = [at for solver in by_vote for at in solver.rule_set.members if costs[at].is_metric]
        self._tests = EditTests(edits, spec.variables)
        self._breaches = spec.asked(Breaks)
        self.ties_stand_alone = shortcuts and not (self.needs_records or spec.margin or selector.counted)
        """Whether `Selector.one_of` can decide a tie that no rule bears on."""
        self.may_skip_search = shortcuts and not self._always
        """Whether a vote can settle every attribute, given a clear result that breaks no rule."""

    def repair(self, key: bytes, tally: Tally, records: Sequence[LiveRecord], work: SharedWork | None = None) -> Repair:
        """Find the cheapest repair. The picks of one entity pass the same `work`, which may raise to give one up."""
        values, unsettled, cost = _plain_vote(tally)
        unsettled += self._always
        contested = [at for at in self._metric if len(tally.votes[at]) > 1] if self._metric else ()
        unsettled += [at for at in contested if not has_majority(tally.votes[at], values[at])]
        if self._tests.fails(values):
            unsettled += self._failing_sets(values)
        repair = Repair(values, cost)
        solvers = sorted({self._solver_of[at] for at in unsettled}, key=_first_member)
        if self.ties_stand_alone:
            solvers = [solver for solver in solvers if not self._settle_free_ties(key, tally, repair, solver)]
        for at in contested:
            if self._solver_of[at] not in solvers:
                votes = tally.votes[at]
                repair.cost += self.costs[at].total(votes, values[at]) - sum(votes.values()) + votes[values[at]]
        if solvers or self.spec.margin:
            self._solve(key, tally, records, repair, solvers, work)
        repair.ambiguous = tuple(sorted(repair.ambiguous))
        return repair

    def cells(self, rule_set: RuleSet, tally: Tally, groups: Sequence[Sequence[LiveRecord]]) -> list[Cell]:
        """Return a rule set's cells: one for each shared attribute, and per-source ones for each group of records."""
        cells = [Cell(index, SHARED, tally.votes[index]) for index in rule_set.shared]
        for number, group in enumerate(groups):
            votes = self.weights.tally(group).votes
            cells += [Cell(index, number, votes[index]) for index in rule_set.per_source]
        return cells

    def open(self, ties: Ties) -> tuple[Open, list[int]]:
        """Return the ties that selection must decide, and the positions of the cells that are published as null."""
        varying = ties.varying
        tied, withheld = [], []
        for position, cell in enumerate(ties.cells):
            if cell.absent and self._withholds(cell.attribute, position in varying, ties.proven):
                withheld.append(position)
            elif position in varying:
                tied.append(position)
        return Open(ties, tied), withheld

    def cost(self, cell: Cell, value: Code) -> int:
        """Return what it costs to give a cell this value. A cell that no record gives is free."""
        return 0 if cell.absent else self.costs[cell.attribute].total(cell.votes, value)

    def _majority_decides(self, rule_set: RuleSet) -> bool:
        """Tell whether a value with over half of the weight is always the only cheapest one, as it is under a metric.

        Without this, the customer stream under edit distance takes four times as long.
        """
        costs = [self.costs[at] for at in rule_set.members]
        return not rule_set.per_source and all(each.is_metric or type(each) is Cost for each in costs)

    def _withholds(self, index: int, varies: bool, proven: bool) -> bool:
        attribute = self.spec.variables[index]
        if attribute.missing == "fill" and attribute.domain.listed:
            return False
        return attribute.missing == "keep" or varies or not proven

    def _failing_sets(self, values: Sequence[Code]) -> list[int]:
        rule_sets = (solver.rule_set for solver in self.solvers)
        return [each.members[0] for each in rule_sets if each.tests.fails([values[at] for at in each.members])]

    def _settle_free_ties(self, key: bytes, tally: Tally, repair: Repair, solver: Solver) -> bool:
        """Settle a rule set without a search if any mix of its most-voted values is valid, and tell whether it was."""
        choices = solver.free_ties(tally.votes)
        for at, given in zip(solver.rule_set.members, choices or ()):
            repair.values[at] = given[0]
            if len(given) > 1:
                repair.values[at] = self.selector.one_of(key, at, given)
                repair.ambiguous += (at,)
                repair.drawn |= self.selector.draws
        return choices is not None

    def _solve(
        self,
        key: bytes,
        tally: Tally,
        records: Sequence[LiveRecord],
        repair: Repair,
        solvers: Sequence[Solver],
        work: SharedWork | None,
    ) -> None:
        """Turn the result of a plain vote into the repair, by searching these rule sets. It changes `repair`."""
        members = [at for solver in solvers for at in solver.rule_set.members]
        repair.cost -= sum([_cost_of_vote(tally.votes[at]) for at in members])
        solved = self._search(solvers, tally, records, work, repair.cost)
        if tied := [each.open for each in solved if each.open.positions]:
            _take_settled_values(solved, repair.values)
            self._select(tied, key, repair.values, records, work)
            repair.drawn |= self.selector.draws
        ambiguous = self._take_values(solved, len(records), repair)
        for attribute in members:
            if not is_absent(tally.votes[attribute]) and not self.spec.variables[attribute].per_source:
                repair.cost += self.costs[attribute].total(tally.votes[attribute], repair.values[attribute])
        if self.spec.margin and any(at not in self._breaches and tally.votes[at] != HIDDEN for at in ambiguous):
            repair.margin = 0
        elif self.spec.margin:
            repair.margin = margin([self._shown(each) for each in solved], self._voted(tally, solvers), work)

    def _search(
        self,
        solvers: Sequence[Solver],
        tally: Tally,
        records: Sequence[LiveRecord],
        work: SharedWork | None,
        other_cost: int,
    ) -> list[_Solved]:
        """Find each rule set's cheapest repairs. `other_cost` is what the entity's other attributes cost."""
        alike, problems = {}, {}
        for solver in solvers:
            groups = alike[solver] = self._like_records(solver.rule_set, records) if solver.rule_set.per_source else []
            problems[solver] = self.cells(solver.rule_set, tally, [[records[at] for at in group] for group in groups])
        answers = (
            work.solve_all(problems, other_cost) if work else {each: each.solve(problems[each]) for each in solvers}
        )
        return [_Solved(solver, alike[solver], *self.open(answers[solver])) for solver in solvers]

    def _take_values(self, solved: Sequence[_Solved], record_count: int, repair: Repair) -> set[int]:
        """Copy the selected values into the repair, with the cost of per-source ones. Returns the tied attributes."""
        values = repair.values
        own: list[dict[int, Code]] = [{} for _ in range(record_count)]
        ambiguous, imputed = set(), set()
        for _, groups, selected, withheld in solved:
            repair.optimal &= selected.ties.proven
            for position, (cell, value) in enumerate(zip(selected.ties.cells, selected.ties.example)):
                if position in withheld:
                    values[cell.attribute] = None
                    continue
                if position in selected.positions:
                    ambiguous.add(cell.attribute)
                if value is not None and value not in cell.votes:
                    imputed.add(cell.attribute)
                if cell.group == SHARED:
                    values[cell.attribute] = value
                else:
                    values[cell.attribute] = None
                    repair.cost += self.cost(cell, value)
                    for record in groups[cell.group]:
                        own[record][cell.attribute] = value
        repair.ambiguous += tuple(ambiguous)
        repair.imputed = tuple(sorted(imputed))
        if self.spec.has_per_source:
            repair.rows = [[mine.get(attribute, value) for attribute, value in enumerate(values)] for mine in own]
        return ambiguous

    def _select(
        self,
        tied: Sequence[Open],
        key: bytes,
        settled: Sequence[Code],
        records: Sequence[LiveRecord],
        work: SharedWork | None,
    ) -> None:
        """Narrow each to one repair, or to the one that an earlier pick selected from the same ties."""
        if work is None or self.selector.counted:  # counts look at the other rule sets' values too
            self.selector.select(tied, key, settled, records)
            return
        for each in tied:
            if (ties := each.ties) not in work.selected:
                self.selector.select([each], key, settled, records)
                work.selected[ties] = each.ties
            each.ties = work.selected[ties]

    def _voted(self, tally: Tally, solved: Sequence[Solver]) -> Iterator[Voted]:
        """Yield the rule sets that the vote settled without a search."""
        for solver in self.solvers:
            if solver not in solved:
                members = solver.rule_set.members
                yield Voted(solver, [Cell(at, SHARED, tally.votes[at]) for at in members], self._breaches.keys())

    def _shown(self, solved: _Solved) -> tuple[Solver, Ties, list[int]]:
        """Describe a rule set for `margin`. Paying for an expectation that is met makes no other entity."""
        ties = solved.open.ties
        hidden = [at for at, cell in enumerate(ties.cells) if cell.attribute in self._breaches or cell.votes == HIDDEN]
        return solved.solver, ties, solved.withheld + hidden

    def _like_records(self, rule_set: RuleSet, records: Sequence[LiveRecord]) -> list[list[int]]:
        """Group the records that have the same per-source values and weights. Each group is solved once."""
        groups: dict[tuple[object, ...], list[int]] = {}
        for at, record in enumerate(records):
            values, weights = record.values, self.weights.of(record)
            groups.setdefault(tuple([(values[index], weights[index]) for index in rule_set.per_source]), []).append(at)
        return list(groups.values())


def _plain_vote(tally: Tally) -> tuple[list[Code], list[int], int]:
    """Return each attribute's heaviest value, the attributes that have no single one, and the weight that lost."""
    values: list[Code] = []
    unsettled: list[int] = []
    cost = 0
    for votes in tally.votes:
        if len(votes) == 1 and None not in votes:
            values += votes
            continue
        best, top, tied = None, 0, True
        for value, weight in votes.items():
            cost += weight
            if weight >= top and value is not None:
                best, top, tied = value, weight, weight == top
        cost -= top
        if tied:
            unsettled.append(len(values))
            best = None
        values.append(best)
    return values, unsettled, cost


def _cost_of_vote(votes: Votes) -> int:
    return sum(votes.values()) - max([weight for value, weight in votes.items() if value is not None], default=0)


def _take_settled_values(solved: Sequence[_Solved], values: list[Code]) -> None:
    """Set the shared values on which all of the cheapest repairs agree, and None for the others."""
    for _, _, tied, withheld in solved:
        for position, (cell, value) in enumerate(zip(tied.ties.cells, tied.ties.example)):
            undecided = position in withheld or position in tied.positions or cell.group != SHARED
            values[cell.attribute] = None if undecided else value


def has_majority(votes: Votes, value: Code) -> bool:
    """Tell whether a value has over half of the weight that is not behind null."""
    return value is not None and 2 * votes[value] > sum(votes.values()) - votes.get(None, 0)


def _first_member(solver: Solver) -> int:
    return solver.rule_set.members[0]
