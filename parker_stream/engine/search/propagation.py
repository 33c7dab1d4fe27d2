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
    """Narrow `domains` in place, and return the edits left and the rounds taken, or None at a dead end."""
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
        for variable in variables:
            sure, undecided = views[variable][domains[variable]]
            satisfied |= sure
            twice |= once & undecided
            once |= undecided
        live &= ~satisfied
        if live & ~once:
            return None
        forced = live & ~twice
        if not forced and not changed:
            return live, rounds
        for edit in bits(forced):
            for variable, mask in edits[edit]:
                if domains[variable] & ~mask:
                    domains[variable] &= ~mask
                    break
            else:
                return None


def _apply_switches(structure: Structure, switches: list[int], domains: list[int]) -> bool | None:
    """Narrow `domains` by the switches. Tell whether a cell's domain changed, or return None at a dead end."""
    changed = False
    points = structure.points
    # The switches are visited in both orders, so a bound runs down a whole chain in one round, whichever way it points.
    for switch in switches + switches[::-1]:
        if domains[switch] == ALLOWED:
            continue
        left, right, least = structure.switches[switch]
        lefts, rights = domains[left], domains[right]
        lowest_left = points[left][(lefts & -lefts).bit_length() - 1]
        highest_right = points[right][rights.bit_length() - 1]
        if lowest_left - highest_right >= least:
            if domains[switch] == ENFORCED:
                return None
            domains[switch] = ALLOWED
        elif domains[switch] == ENFORCED:
            domains[left] &= (1 << bisect_left(points[left], highest_right + least)) - 1
            domains[right] &= -1 << bisect_right(points[right], lowest_left - least)
            changed |= domains[left] != lefts or domains[right] != rights
        elif not can_hold(structure, switch, domains):
            domains[switch] = ENFORCED
    return changed


def can_hold(structure: Structure, switch: int, domains: Sequence[int]) -> bool:
    """Tell whether some values in the domains meet the switch's condition."""
    left, right, least = structure.switches[switch]
    highest_left = structure.points[left][domains[left].bit_length() - 1]
    lowest_right = structure.points[right][(domains[right] & -domains[right]).bit_length() - 1]
    return highest_left - lowest_right >= least


def troubled_parts(
    structure: Structure, part: Part, domains: Sequence[int], failing: int, broken: Sequence[int]
) -> list[Part]:
    """Return the independent parts that hold a failing edit or a broken switch. The others are solved."""
    touching = {}
    ties: dict[int, int] = {}  # a switch and the cells that it compares belong together
    free = 0
    for variable in part.variables:
        touching[variable] = structure.views[variable][domains[variable]][1] & part.edits
        if domains[variable] & domains[variable] - 1:
            free |= 1 << variable
        if variable in structure.switches and (
            touching[variable]
            if domains[variable] == UNDECIDED
            else domains[variable] == ENFORCED and can_hold(structure, variable, domains)
        ):
            left, right, _ = structure.switches[variable]
            ties[variable] = 1 << left | 1 << right
            free |= 1 << variable
            for cell in (left, right):
                ties[cell] = ties.get(cell, 0) | 1 << variable
    seeds = sum(1 << variable for variable in {*broken, *(at for at, edits in touching.items() if edits & failing)})
    parts = []
    while seeds:
        members = fresh = seeds & -seeds
        edits = 0
        while fresh:
            reached = more = named = 0
            for variable in bits(fresh):
                more |= touching[variable]
                reached |= ties.get(variable, 0)
            if members != free:
                for edit in bits(more & ~edits):
                    named |= structure.edit_variables[edit]
                # An edit links only the variables that can still decide it.
                reached |= sum([1 << at for at in bits(named & free & ~members) if touching[at] & more])
            edits |= more
            fresh = reached & free & ~members
            members |= fresh
        parts.append(Part(tuple(bits(members)), edits))
        seeds &= ~members
    return parts
