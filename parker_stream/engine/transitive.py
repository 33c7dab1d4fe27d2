"""Variable rules that follow from others by transitivity."""

from math import inf

from parker_stream.spec.rules import Edit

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
