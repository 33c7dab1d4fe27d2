"""How break points travel through variable rules.

Under `a + 7 <= b`, the best `b` may be a break point of `a` plus 7. In general the minimal repairs
form polytopes, and at a corner of one each attribute is some attribute's break point plus the
offsets along a path of rules. Those sums are worked out once per spec.
"""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from parker_stream.spec.attributes import Attribute
from parker_stream.spec.rules import Edit

_MOST_PATHS = 4_000  # from one attribute
_MOST_FOR_CLOSURE = 80


class Reach(NamedTuple):
    """For each attribute, the (origin, offset) pairs whose sums it may need."""

    origins: dict[int, list[tuple[int, int]]]
    complete: bool


def reach(edits: Sequence[Edit], attributes: Sequence[Attribute]) -> Reach:
    neighbours: dict[int, set[tuple[int, int]]] = {}
    for left, right, least in {gap for edit in edits for gap in edit.gaps}:
        neighbours.setdefault(right, set()).add((left, least - 1))
        neighbours.setdefault(left, set()).add((right, 1 - least))
    per_source = {index for index in neighbours if attributes[index].per_source}
    shared = len(neighbours) - len(per_source)
    # A path may pass a different record's cells before, between and after the shared attributes.
    longest = shared + (shared + 1) * len(per_source) - 1
    origins: dict[int, set[tuple[int, int]]] = {index: set() for index in neighbours}
    complete = True
    for origin in neighbours:
        frontier = {(-1, origin, 0)}
        seen = set(frontier)
        for _ in range(longest):
            frontier = {
                (here, there, total + step)
                for before, here, total in frontier
                for there, step in neighbours[here]
                if (there != before or (there in per_source and here not in per_source))
                and (there != origin or origin in per_source)
            } - seen
            seen |= frontier
            if not frontier:
                break
            if len(seen) > _MOST_PATHS:
                complete = False
                break
        for _, end, total in seen:
            origins[end].add((origin, total))
    return Reach({index: sorted(pairs) for index, pairs in origins.items()}, complete)


def without_transitive(edits: list[Edit]) -> list[Edit]:
    """Drop `a < c` beside `a < b` and `b < c`: it adds a cycle for the solver and says nothing new."""
    plain = [edit for edit in edits if not edit.members and len(edit.gaps) == 1]
    nodes = sorted({index for edit in plain for index in edit.attributes})
    if not 3 <= len(nodes) <= min(len(plain), _MOST_FOR_CLOSURE):
        return edits
    most = {a: dict.fromkeys(nodes, inf) for a in nodes}  # most[a][b] bounds a - b from above
    for left, right, least in (edit.gaps[0] for edit in plain):
        most[left][right] = min(most[left][right], least - 1)
    for via in nodes:
        for a in nodes:
            for b in nodes:
                most[a][b] = min(most[a][b], most[a][via] + most[via][b])
    if any(most[a][a] <= 0 for a in nodes):  # on a tight cycle, rules would each excuse the other
        return edits
    implied = {
        edit
        for edit in plain
        for a, b, least in edit.gaps
        if any(most[a][via] + most[via][b] < least for via in nodes if via not in (a, b))
    }
    return [edit for edit in edits if edit not in implied]
