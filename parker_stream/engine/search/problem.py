"""One rule set of one class, in the form that the search works on.

Each cell is a variable over numbered slots, and a set of slots is an integer's bits. Each variable
condition gets a switch: a variable whose slot 0 means "must not hold" and slot 1 "may hold". Every
edit is then a plain list of (variable, slots) pairs. Sets of edits are bits too.

With a partial key, each group of like records has its own per-source cells and its own copy of the
edits on them. The search thus weighs the shared values and each record's mending together.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from parker_stream.engine.pricing.cells import SHARED, Cell, instances
from parker_stream.engine.pricing.costs import Cost
from parker_stream.engine.search.candidates import Candidates
from parker_stream.memo import Memo
from parker_stream.spec.rules.edits import Edit
from parker_stream.spec.values.domains import Code
from parker_stream.spec.values.intervals import Intervals

ENFORCED, ALLOWED, UNDECIDED = 0b01, 0b10, 0b11

NULL_STRING_SCALE = 1 << 24
"""Costs are multiplied by this and a null string adds 1, so null loses each tie with a real string."""


def bits(mask: int) -> Iterator[int]:
    """Yield the positions of the set bits, lowest first."""
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length() - 1
        mask ^= lowest


class Switch(NamedTuple):
    """The condition `left - right >= least`, between two variables."""

    left: int
    right: int
    least: int


class Structure:
    """Holds the variables and edits of a problem, without costs, built from the cells and their candidates.

    It can serve many classes when all domains are whole. `hubs` are the shared cells, if there are more than two groups
    of records: the search fixes them first.
    """

    def __init__(self, cells: Sequence[Cell], slots: Sequence[Candidates], edits: Sequence[Edit]) -> None:
        self.slots = slots
        self.points = [each.points for each in slots]
        self.edits: list[tuple[tuple[int, int], ...]] = []
        many_records = len({cell.group for cell in cells} - {SHARED}) > 2
        self.hubs = [at for at, cell in enumerate(cells) if cell.group == SHARED] if many_records else []
        switches: dict[Switch, int] = {}
        for edit, of in instances(edits, cells):
            gaps = (Switch(of[left], of[right], least) for left, right, least in edit.gaps)
            conditions = [(of[index], _mask(slots[of[index]].zones, codes)) for index, codes in edit.members]
            conditions += [(switches.setdefault(gap, len(cells) + len(switches)), ALLOWED) for gap in gaps]
            self.edits.append(tuple(conditions))
        self.switches = {at: switch for switch, at in switches.items()}
        self.switches_on: dict[int, list[int]] = {}
        for at, switch in self.switches.items():
            for end in switch[:2]:
                self.switches_on.setdefault(end, []).append(at)
        self.domains = [(1 << len(points)) - 1 for points in self.points] + [UNDECIDED] * len(switches)
        self.edit_variables = [sum(1 << at for at, _ in edit) for edit in self.edits]
        by_mask: list[dict[int, int]] = [{} for _ in self.domains]
        for number, conditions_of_edit in enumerate(self.edits):
            for at, mask in conditions_of_edit:
                by_mask[at][mask] = by_mask[at].get(mask, 0) | 1 << number
        self.views = [_views(masks_of_variable) for masks_of_variable in by_mask]

    def mask_of(self, variable: int, values: Collection[Code]) -> int:
        """Return the set of a variable's slots that hold one of the values."""
        return sum(1 << slot for slot, value in enumerate(self.slots[variable].values) if value in values)


def _views(edits_by_mask: dict[int, int]) -> Memo[int, tuple[int, int]]:
    """Return a memo from a variable's domain to the edits that it satisfies for sure, and those that it still could."""

    def view(domain: int) -> tuple[int, int]:
        satisfied = undecided = 0
        for mask, edits in edits_by_mask.items():
            if not domain & mask:
                satisfied |= edits
            elif domain & ~mask:
                undecided |= edits
        return satisfied, undecided

    return Memo(view, capacity=256)


def _mask(zones: Sequence[int], codes: Intervals) -> int:
    return sum((1 << bisect_right(zones, high)) - (1 << bisect_left(zones, low)) for low, high in codes.ranges)


class Problem:
    """Adds one class's costs to a `Structure`.

    For each variable, `costs` has the cost of each slot, `levels` groups the slots by cost, and `cheapest` finds a
    domain's cheapest slots. All costs are multiplied by `scale`.
    """

    def __init__(self, structure: Structure, cells: Sequence[Cell], costs: Sequence[Cost]) -> None:
        self.structure = structure
        self.cells = cells
        self.costs = [
            [0] * len(slots.values) if cell.absent else costs[cell.attribute].totals(cell.votes, slots.values)
            for cell, slots in zip(cells, structure.slots)
        ]
        self.scale = 1
        if any(slots.values and slots.values[0] is None for slots in structure.slots):
            self._make_null_the_last_resort()
        self.costs += [[0, 0]] * len(structure.switches)
        self.levels = [_levels(costs_of_slots) for costs_of_slots in self.costs]
        self.cheapest = [_cheapest(levels) for levels in self.levels]

    def values(self, slots: Sequence[int]) -> tuple[Code, ...]:
        """Return the value of each cell, given its slot."""
        return tuple(candidates.values[slot] for candidates, slot in zip(self.structure.slots, slots))

    def _make_null_the_last_resort(self) -> None:
        self.scale = NULL_STRING_SCALE
        for variable, (cell, slots) in enumerate(zip(self.cells, self.structure.slots)):
            self.costs[variable] = with_null_as_last_resort(cell, slots.values, self.costs[variable])


def with_null_as_last_resort(cell: Cell, values: Sequence[Code], costs: Sequence[int]) -> list[int]:
    """Return the costs multiplied by NULL_STRING_SCALE, with null made the last resort.

    Null is never cheaper than a string that a source gave, so it cannot displace one that is allowed.
    """
    rivals = [cost for value, cost in zip(values, costs) if value is None or value in cell.votes]
    null = 0 if cell.absent else max(rivals, default=0) * NULL_STRING_SCALE + 1
    return [null if value is None else cost * NULL_STRING_SCALE for value, cost in zip(values, costs)]


def _levels(costs: Sequence[int]) -> list[tuple[int, int]]:
    """Return the paper's weak order on a domain: each cost with its slots, cheapest first."""
    masks: dict[int, int] = {}
    for slot, cost in enumerate(costs):
        masks[cost] = masks.get(cost, 0) | 1 << slot
    return sorted(masks.items())


def _cheapest(levels: list[tuple[int, int]]) -> Memo[int, tuple[int, int]]:
    """Return a memo from a domain to its lowest cost and the slots that have it."""
    return Memo(lambda domain: next((cost, mask & domain) for cost, mask in levels if mask & domain), capacity=256)
