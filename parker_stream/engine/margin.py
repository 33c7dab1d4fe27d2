"""The margin: how much dearer the cheapest different entity is. A small one marks a doubtful entity."""

from collections.abc import Collection, Iterable
from math import inf

from parker_stream.engine.pricing.tally import PINNED
from parker_stream.engine.search.solver import Solver
from parker_stream.engine.search.ties import Ties


def margin(solved: Iterable[tuple[Solver, Ties, Collection[int]]]) -> int | None:
    """Takes each rule set's selected repair and withheld positions.

    None when there is no other valid entity, or none that respects the pinned values. Past the
    budget the answer is 0: an unproven margin must not pass for a safe one.
    """
    least: float = inf
    for solver, ties, withheld in solved:
        if published := [at for at in range(len(ties.cells)) if at not in withheld]:
            least = solver.margin(ties, published, least)
        if not least:
            break
    return int(least) if least < PINNED // 2 else None
