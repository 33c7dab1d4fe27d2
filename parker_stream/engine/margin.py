"""The margin: how much dearer the cheapest different entity is. A small one marks a doubtful entity."""

from collections.abc import Collection, Iterable, Sequence
from math import inf
from operator import itemgetter
from typing import NamedTuple

from parker_stream.engine.pricing.cells import Cell
from parker_stream.engine.pricing.tally import PINNED
from parker_stream.engine.search.meter import Meter
from parker_stream.engine.search.sharing import SharedWork
from parker_stream.engine.search.solver import Solver
from parker_stream.engine.search.ties import Ties


class Voted(NamedTuple):
    """A rule set whose most-voted values are its only minimal repair, under constant costs."""

    solver: Solver
    cells: Sequence[Cell]
    hidden: Collection[int]  # variables that are not published


def margin(
    solved: Iterable[tuple[Solver, Ties, Collection[int]]], voted: Iterable[Voted], work: SharedWork | None
) -> int | None:
    """Return how much more the cheapest different entity costs. `solved` has the selected repair and the withheld
    positions of each rule set that was searched, and `voted` has the others.

    The result is None if there is no other valid entity, or none that respects the pinned values. Past the budget it is
    0, since an unproven margin must not pass for a safe one.
    """
    least: float = inf
    for solver, ties, withheld in solved:
        least = _searched(solver, ties, withheld, least, work)
    # Changing a cell costs at least its winner's lead, so few of these need a search.
    # Searching them all makes the customer stream take over twice as long.
    for lead, (solver, cells, hidden) in sorted(
        [(min(map(_lead, each.cells)), each) for each in voted], key=itemgetter(0)
    ):
        if lead >= least:
            break
        if not solver.rule_set.edits and len(cells[0].given) > 1:
            least = lead
        else:
            withheld = [at for at, cell in enumerate(cells) if cell.attribute in hidden]
            least = _searched(solver, solver.solve(cells), withheld, least, work)
    return int(least) if least < PINNED // 2 else None


def _searched(solver: Solver, ties: Ties, withheld: Collection[int], least: float, work: SharedWork | None) -> float:
    published = [at for at in range(len(ties.cells)) if at not in withheld]
    if not published or not least:
        return least
    if work:
        return work.margin(solver, ties, published, least)
    return solver.margin(ties, published, least, Meter())


def _lead(cell: Cell) -> int:
    weights = sorted([weight for value, weight in cell.votes.items() if value is not None])
    return weights[-1] - (weights[-2] if len(weights) > 1 else 0)
