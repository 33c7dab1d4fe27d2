"""Lowest-cost-first iteration over tuples: the paper's Algorithm 1.

Each attribute's values are ranked by cost, and a sorted frontier yields whole tuples in order of
their summed cost. A tuple is reached once only, because a successor advances no position before
the one that was advanced last. It suits small rule sets, whose every tie can be listed.
"""

from collections.abc import Callable, Iterator, Sequence

from sortedcontainers import SortedList

from parker_stream.spec.values.domains import Code


def lowest_cost_first(ranked: Sequence[Sequence[tuple[int, Code]]]) -> Iterator[tuple[int, tuple[Code, ...]]]:
    """Yield every tuple with its cost, cheapest first.

    `ranked` holds each attribute's (cost, value) pairs, cheapest first.
    """
    frontier = SortedList([(sum(pairs[0][0] for pairs in ranked), (0,) * len(ranked), 0)])
    while frontier:
        cost, ranks, last_advanced = frontier.pop(0)
        yield cost, tuple([pairs[rank][1] for pairs, rank in zip(ranked, ranks)])
        for attribute in range(last_advanced, len(ranked)):
            pairs, rank = ranked[attribute], ranks[attribute]
            if rank + 1 < len(pairs):
                induced = pairs[rank + 1][0] - pairs[rank][0]
                frontier.add((cost + induced, (*ranks[:attribute], rank + 1, *ranks[attribute + 1 :]), attribute))


def cheapest_valid(
    ranked: Sequence[Sequence[tuple[int, Code]]], fails: Callable[[Sequence[Code]], bool]
) -> list[tuple[Code, ...]]:
    """Return every valid tuple of the lowest cost."""
    rows: list[tuple[Code, ...]] = []
    lowest = 0
    for cost, row in lowest_cost_first(ranked):
        if rows and cost > lowest:
            break
        if not fails(row):
            lowest = cost
            rows.append(row)
    return rows
