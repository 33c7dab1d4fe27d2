"""What follows from variable rules by transitivity: other such rules, and bounds on each attribute."""

from collections import deque
from collections.abc import Sequence
from math import inf

from parker_stream.spec.rules.edits import Edit
from parker_stream.spec.values.attributes import Attribute
from parker_stream.spec.values.intervals import Intervals

_MOST_FOR_CLOSURE = 80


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


def tight_codes(edits: Sequence[Edit], attributes: Sequence[Attribute]) -> dict[int, Intervals]:
    """Return the codes that the unconditional variable rules leave to the attributes that they compare.

    Under `a < b` and `b < c`, `c` cannot take the two lowest. Some codes that are left may be impossible too.
    """
    above: dict[int, list[tuple[int, int]]] = {}
    below: dict[int, list[tuple[int, int]]] = {}
    for edit in edits:
        if not edit.members and len(edit.gaps) == 1:
            left, right, least = edit.gaps[0]
            if attributes[left].domain.kind != "string":  # a string's code is only its zone
                above.setdefault(left, []).append((right, 1 - least))
                below.setdefault(right, []).append((left, 1 - least))
    codes = {index: attributes[index].domain.codes for index in sorted({*above, *below})}
    lowest = _raised({index: each.low for index, each in codes.items()}, above)
    # An upper bound is a lower bound on the negated values.
    negated = _raised({index: -codes[index].high for index in reversed(codes)}, below)
    return {index: each & Intervals.between(lowest[index], -negated[index]) for index, each in codes.items()}


def _raised(bounds: dict[int, int], links: dict[int, list[tuple[int, int]]]) -> dict[int, int]:
    """Raise the lower `bounds` in place, and return them. Each link says how far the other attribute must lie above."""
    pending, waiting = deque(bounds), set(bounds)
    # Around a cycle that no values satisfy they would rise for ever. Stopping early only leaves them loose.
    for _ in range(len(bounds) ** 2):
        if not pending:
            break
        attribute = pending.popleft()
        waiting.remove(attribute)
        for other, distance in links.get(attribute, ()):
            if bounds[attribute] + distance > bounds[other]:
                bounds[other] = bounds[attribute] + distance
                if other not in waiting:
                    waiting.add(other)
                    pending.append(other)
    return bounds
