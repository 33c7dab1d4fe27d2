"""Narrowing domains by what the edits force, and finding the parts that no longer interact."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from typing import NamedTuple

from parker_stream.engine.search.problem import ALLOWED, ENFORCED, UNDECIDED, Structure, bits


class Part(NamedTuple):
    """Variables in order (so cells before switches), and the edits on them that are not yet satisfied."""

    variables: Sequence[int]
    edits: int


def propagate(structure: Structure, part: Part, domains: list[int]) -> tuple[int, int] | None:
    """Narrow `domains` in place. Gives the edits left and the rounds taken, or None at a dead end."""
    variables, live = part
    views, edits = structure.views, structure.edits
    switches = [at for at in variables if at in structure.switches] if structure.switches else []
    rounds = 0
    while True:
        rounds += 1
        changed = _apply_switches(structure, switches, domains) if switches else False
        if changed is None:
            return None
        satisfied = once = twice = 0
        for at in variables:
            sure, undecided = views[at][domains[at]]
            satisfied |= sure
            twice |= once & undecided
            once |= undecided
        live &= ~satisfied
        if live & ~once:
            return None
        forced = live & ~twice
        if not forced and not changed:
            return live, rounds
        for number in bits(forced):
            for at, mask in edits[number]:
                if domains[at] & ~mask:
                    domains[at] &= ~mask
                    break
            else:
                return None


def _apply_switches(structure: Structure, switches: list[int], domains: list[int]) -> bool | None:
    changed = False
    points = structure.points
    # There and back, so that a bound runs down a whole chain in one round whichever way it points.
    for at in switches + switches[::-1]:
        if domains[at] == ALLOWED:
            continue
        left, right, least = structure.switches[at]
        lefts, rights = domains[left], domains[right]
        lowest_left = points[left][(lefts & -lefts).bit_length() - 1]
        highest_right = points[right][rights.bit_length() - 1]
        if lowest_left - highest_right >= least:
            if domains[at] == ENFORCED:
                return None
            domains[at] = ALLOWED
        elif domains[at] == ENFORCED:
            domains[left] &= (1 << bisect_left(points[left], highest_right + least)) - 1
            domains[right] &= -1 << bisect_right(points[right], lowest_left - least)
            changed |= domains[left] != lefts or domains[right] != rights
        elif not can_hold(structure, at, domains):
            domains[at] = ENFORCED
    return changed


def can_hold(structure: Structure, switch: int, domains: Sequence[int]) -> bool:
    left, right, least = structure.switches[switch]
    highest_left = structure.points[left][domains[left].bit_length() - 1]
    lowest_right = structure.points[right][(domains[right] & -domains[right]).bit_length() - 1]
    return highest_left - lowest_right >= least


def troubled_parts(
    structure: Structure, part: Part, domains: Sequence[int], failing: int, broken: Sequence[int]
) -> list[Part]:
    """The independent parts that hold a failing edit or a broken switch; the others are solved."""
    touching = {}
    ties: dict[int, int] = {}  # a switch and the cells that it compares belong together
    free = 0
    for at in part.variables:
        touching[at] = structure.views[at][domains[at]][1] & part.edits
        if domains[at] & domains[at] - 1:
            free |= 1 << at
        if at in structure.switches and (
            touching[at] if domains[at] == UNDECIDED else domains[at] == ENFORCED and can_hold(structure, at, domains)
        ):
            left, right, _ = structure.switches[at]
            ties[at] = 1 << left | 1 << right
            free |= 1 << at
            for cell in (left, right):
                ties[cell] = ties.get(cell, 0) | 1 << at
    seeds = sum(1 << at for at in {*broken, *(at for at, edits in touching.items() if edits & failing)})
    parts = []
    while seeds:
        members = fresh = seeds & -seeds
        edits = 0
        while fresh:
            reached = more = named = 0
            for at in bits(fresh):
                more |= touching[at]
                reached |= ties.get(at, 0)
            if members != free:
                for number in bits(more & ~edits):
                    named |= structure.edit_variables[number]
                # An edit links only the variables that can still decide it.
                reached |= sum([1 << at for at in bits(named & free & ~members) if touching[at] & more])
            edits |= more
            fresh = reached & free & ~members
            members |= fresh
        parts.append(Part(tuple(bits(members)), edits))
        seeds &= ~members
    return parts
