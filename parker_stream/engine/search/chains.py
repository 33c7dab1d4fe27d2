"""The cheapest values under enforced variable rules, such as `a < b` and `b < c`.

Where those rules form a forest, dynamic programming from the leaves is exact. A rule that would
close a cycle is left out, so the result is then a lower bound and the search mends the rest.
"""

from collections import deque
from collections.abc import Iterable, Sequence
from math import inf
from typing import TypeAlias

from parker_stream.engine.search.problem import Problem, Switch, bits

_Window: TypeAlias = tuple[float, float]  # bounds on a neighbour's point minus one's own


def cheapest_on_forest(
    problem: Problem, rules: Iterable[Switch], roots: Iterable[int], domains: Sequence[int]
) -> dict[int, int] | None:
    """Return the cheapest slot of each variable in the trees that hold `roots`, or None if no values satisfy them."""
    windows: dict[int, dict[int, _Window]] = {}
    for left, right, least in rules:
        low, high = windows.setdefault(right, {}).get(left, (-inf, inf))
        high = min(high, least - 1)
        windows[right][left] = low, high
        windows.setdefault(left, {})[right] = -high, -low
    chosen: dict[int, int] = {}
    for root in roots:
        if root not in chosen and not _solve_tree(problem, root, windows, domains, chosen):
            return None
    return chosen


def _solve_tree(
    problem: Problem, root: int, windows: dict[int, dict[int, _Window]], domains: Sequence[int], chosen: dict[int, int]
) -> bool:
    """Add the cheapest slots of one tree to `chosen`, and tell whether the tree has a solution."""
    parent = {root: root}
    order = [root]
    for here in order:
        for there in windows[here]:
            if there not in parent:
                parent[there] = here
                order.append(there)
    slots = {at: list(bits(domains[at])) for at in order}
    points = {at: [problem.structure.points[at][slot] for slot in slots[at]] for at in order}
    totals: dict[int, list[float]] = {at: [problem.costs[at][slot] for slot in slots[at]] for at in order}
    best_below = {}
    for child in reversed(order[1:]):
        above, below = parent[child], totals[child]
        best = best_below[child] = _window_minima(points[above], points[child], below, windows[above][child])
        totals[above] = [inf if at < 0 else total + below[at] for total, at in zip(totals[above], best)]
    if min(totals[root]) == inf:
        return False
    picked = {root: totals[root].index(min(totals[root]))}
    for child in order[1:]:
        picked[child] = best_below[child][picked[parent[child]]]
    chosen.update((at, slots[at][position]) for at, position in picked.items())
    return True


def _window_minima(centres: list[int], points: list[int], totals: list[float], window: _Window) -> list[int]:
    """Return, for each centre, where the lowest total within its window is, or -1 if the window is empty."""
    low, high = window
    rising: deque[int] = deque()
    minima = []
    entering, count = 0, len(points)
    for centre in centres:
        while entering < count and points[entering] - centre <= high:
            total = totals[entering]
            while rising and totals[rising[-1]] > total:
                rising.pop()
            rising.append(entering)
            entering += 1
        while rising and points[rising[0]] - centre < low:
            rising.popleft()
        minima.append(rising[0] if rising else -1)
    return minima
