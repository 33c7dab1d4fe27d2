"""The margin: how much dearer the cheapest different entity is. A small one marks a doubtful entity."""

from collections.abc import Collection, Iterable
from math import inf

from parker_stream.engine.pricing.tally import PINNED
from parker_stream.engine.search.covers import Search
from parker_stream.engine.search.solver import Solver
from parker_stream.engine.search.ties import Ties


def margin(solved: Iterable[tuple[Solver, Ties, Collection[int]]]) -> int | None:
    """Takes each rule set's selected repair and withheld positions.

    None when there is no other valid entity, or none that respects the pinned values. Past the
    budget the answer is 0: an unproven margin must not pass for a safe one.
    """
    least: float = inf
    for solver, ties, withheld in solved:
        published = [at for at in range(len(ties.cells)) if at not in withheld]
        if not published:
            continue
        problem, complete = solver.problem(ties.cells, {at: [ties.example[at]] for at in published})
        search = Search(problem, solver.budget)
        domains = list(problem.structure.domains)
        best = search.cheapest(domains)
        for at in published if best else ():
            assert best is not None
            same = problem.structure.mask_of(at, (ties.example[at],))
            others = [*domains[:at], domains[at] & ~same, *domains[at + 1 :]]
            if rival := search.cheapest(others, best[0] + least * problem.scale, best[0], near=best[1]):
                least = rival[0] // problem.scale - best[0] // problem.scale
            domains[at] &= same
        if search.exhausted or not complete:
            return 0
    return int(least) if least < PINNED // 2 else None
