"""All minimal repairs of a class, one at a time.

There may be endlessly many, so none is computed before it is asked for. Each repair splits what is
left as the lowest-cost-first iteration does: its successors agree with it up to some cell, and
differ there. So no repair comes twice, and each takes one search.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from parker_stream.engine.pricing.cells import SHARED
from parker_stream.engine.pricing.tally import Tally, reported_cost
from parker_stream.engine.repair import Repairer
from parker_stream.engine.search.solver import Solver
from parker_stream.engine.search.ties import Ties
from parker_stream.engine.selection import Open
from parker_stream.engine.voting import Repair, Voting
from parker_stream.records.record import LiveRecord
from parker_stream.spec.values.domains import Code


class _Set(NamedTuple):
    solver: Solver
    ties: Ties
    tied: Sequence[int]


class _Node(NamedTuple):
    """A repair, as one row per rule set. Its successors keep the places before `start`."""

    rows: list[Sequence[Code]]
    start: int
    excluded: frozenset[Code]


def minimal_repairs(
    repairer: Repairer, key: bytes, tally: Tally, records: Sequence[LiveRecord], fixed: Mapping[int, Code]
) -> Iterator[Repair]:
    """Yield every cheapest repair, starting with the published one. What that leaves null is null in all."""
    if clearing := repairer.clearing_repairs(key, tally, records, fixed):
        found = _distinct(
            clearing.finished(nulls, each)
            for nulls in clearing.choices()
            for each in _among_values(repairer, key, tally, records, {**fixed, **dict.fromkeys(nulls)})
        )
    else:
        found = _among_values(repairer, key, tally, records, fixed)
    return (replace(each, cost=reported_cost(each.cost)) for each in found)


def _among_values(
    repairer: Repairer, key: bytes, tally: Tally, records: Sequence[LiveRecord], fixed: Mapping[int, Code]
) -> Iterator[Repair]:
    if repairer.spec.goes_by_tally and not fixed:
        return _of_votes(repairer.voting, repairer.voting.repair(key, tally, records), tally, records)
    repairs = repairer.survivorship_repairs(key, tally, records, fixed)
    return _distinct(
        repairs.repair(outcome, of_variables, flipped)
        for outcome in repairs.tied
        for of_variables in _of_votes(repairer.voting, outcome.repair, Tally(0, outcome.votes, {}), records)
        for flipped in repairs.flips()
    )


def _distinct(repairs: Iterable[Repair]) -> Iterator[Repair]:
    """Leave out the repeats. Two picks of a group's candidates, for example, may end in the same entity."""
    seen = set()
    for repair in repairs:
        if (content := (*repair.values, *map(tuple, repair.rows or ()))) not in seen:
            seen.add(content)
            yield repair


def _of_votes(voting: Voting, first: Repair, tally: Tally, records: Sequence[LiveRecord]) -> Iterator[Repair]:
    yield first
    if not first.ambiguous or not first.optimal:
        return
    sets: list[_Set] = []
    rows: list[Sequence[Code]] = []
    for solver in voting.solvers:
        if set(first.ambiguous) & set(solver.rule_set.members):
            groups = [[record] for record in records] if solver.rule_set.per_source else []
            cells = voting.cells(solver.rule_set, tally, groups)
            ties = solver.solve(cells)
            sets.append(_Set(solver, ties, voting.open(ties)[0].positions))
            rows.append([(first.rows[cell.group] if first.rows else first.values)[cell.attribute] for cell in cells])
    places = [(rule_set, position) for rule_set, each in enumerate(sets) for position in each.tied]
    pending = deque([_Node(rows, 0, frozenset())])
    while pending:
        node = pending.popleft()
        for place in range(node.start, len(places)):
            rule_set, position = places[place]
            excluded = frozenset({node.rows[rule_set][position], *(node.excluded if place == node.start else ())})
            if row := _another(voting, sets[rule_set], node.rows[rule_set], position, excluded):
                rows = [*node.rows[:rule_set], row, *node.rows[rule_set + 1 :]]
                pending.append(_Node(rows, place, excluded))
                yield _assemble(first, sets, rows)


def _another(
    voting: Voting, each: _Set, row: Sequence[Code], position: int, excluded: frozenset[Code]
) -> Sequence[Code] | None:
    """Return a minimal row that keeps the tied values before `position` and has no `excluded` one there, or None."""
    narrowed = each.solver.another(each.ties, {at: row[at] for at in each.tied if at < position}, position, excluded)
    if narrowed is None:
        return None
    choice = Open(narrowed, each.tied)
    voting.selector.break_ties(choice)
    return choice.ties.example


def _assemble(first: Repair, sets: Sequence[_Set], rows: Sequence[Sequence[Code]]) -> Repair:
    repair = Repair(first.values.copy(), first.cost, ambiguous=first.ambiguous, margin=first.margin)
    repair.rows = first.rows and [row.copy() for row in first.rows]
    tied = {each.ties.cells[position].attribute for each in sets for position in each.tied}
    imputed = set(first.imputed) - tied
    every_row = [repair.values, *(repair.rows or ())]
    for each, row in zip(sets, rows):
        for position, cell in enumerate(each.ties.cells):
            targets = every_row if cell.group == SHARED else [every_row[1 + cell.group]]
            if position in each.tied:
                for target in targets:
                    target[cell.attribute] = row[position]
            if targets[0][cell.attribute] is not None and targets[0][cell.attribute] not in cell.votes:
                imputed.add(cell.attribute)
    repair.imputed = tuple(sorted(imputed))
    return repair
