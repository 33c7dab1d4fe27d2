"""The search for a cheapest valid tuple, by covering failing rules.

Start from the cheapest tuple. If it fails no edit, it is minimal (the paper's Case 1). Otherwise
every repair changes some attribute of each failing edit: it covers them (Case 2). The search grows
covers an attribute at a time, under induced costs: what a change costs over the cheapest value.
One branch makes the change, and the other rules it out. Edits that newly fail are covered in turn,
which reaches the supersets of minimal covers that Theorem 1 warns of, for variable rules too.

Invariants:
- A bound is exclusive and only falls; a branch whose lower bound reaches it is dropped.
- Parts that share no open edit are solved apart and remembered, so ties are never multiplied.
- Work is counted in steps. Past the budget the search takes the first valid tuple that it finds.
"""

from bisect import bisect_right
from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from parker_stream.engine.search.chains import cheapest_on_forest
from parker_stream.engine.search.meter import Meter
from parker_stream.engine.search.problem import ALLOWED, ENFORCED, UNDECIDED, Problem, bits
from parker_stream.engine.search.propagation import Part, can_hold, propagate, troubled_parts

_DEEPEST = 300  # two frames each, which stays within Python's recursion limit
_GRACE_STEPS = 50_000  # for finding any valid tuple once the budget is spent


class Solution(NamedTuple):
    """A valid choice of slots, by variable, and its cost."""

    cost: int
    slots: dict[int, int]


class _Relaxed(NamedTuple):
    """The cheapest tuple within some domains, and what is wrong with it."""

    slots: dict[int, int]
    failing: int  # edits
    broken: list[int]  # enforced switches whose condition holds all the same
    joint: dict[int, int]  # the variables whose slots were chosen together


class Search:
    """Searches one problem, until it has taken `budget` steps or the `meter` that it shares has run out."""

    def __init__(self, problem: Problem, budget: int, meter: Meter | None = None) -> None:
        self.exhausted = False
        self._problem = problem
        self._structure = problem.structure
        self._whole = Part(range(len(problem.costs)), (1 << len(problem.structure.edits)) - 1)
        self._steps = budget
        self._meter = meter or Meter()
        self._hint: Sequence[int] = [0] * len(problem.costs)
        self._known: dict[tuple[object, ...], tuple[float, Solution | None]] = {}

    @property
    def steps_left(self) -> int:
        return self._steps

    def cheapest(
        self, domains: Sequence[int], bound: float = inf, floor: int = 0, near: Sequence[int] | None = None
    ) -> tuple[int, list[int]] | None:
        """Return the cost and slots of a cheapest valid tuple below `bound`, or None if none is found.

        The caller knows that none costs less than `floor`. Among equals, slots in `near` are tried first. If the search
        is cut short, it sets `exhausted`, and the answer is not proven.
        """
        self._hint = near or self._hint
        solution = self._solve(self._whole, list(domains), bound, floor, 0) if all(domains) else None
        return solution and (solution.cost, [solution.slots[at] for at in self._whole.variables])

    def parts(self, domains: Sequence[int]) -> dict[int, Part]:
        """Return, for each variable that is not fixed, the part that it can be changed within."""
        narrowed = list(domains)
        whole = self._narrow(self._whole, narrowed, inf) or self._whole
        free = [at for at in whole.variables if narrowed[at] & narrowed[at] - 1]
        return {at: part for part in troubled_parts(self._structure, whole, narrowed, 0, free) for at in part.variables}

    def equally_cheap(self, part: Part, domains: Sequence[int], minimal: list[int]) -> list[int] | None:
        """Return a minimal solution within these domains that differs from `minimal` only in this part, or None."""
        self._hint = minimal
        cost = sum([self._problem.costs[at][minimal[at]] for at in part.variables])
        if (solution := self._solve(part, list(domains), cost + 1, cost, 0)) is None:
            return None
        slots = minimal.copy()
        for variable, slot in solution.slots.items():
            slots[variable] = slot
        return slots

    def narrowed(self, domains: Sequence[int], bound: float) -> list[int]:
        """Return the domains without the slots that plainly belong to no valid tuple below `bound`."""
        narrowed = list(domains)
        self._narrow(self._whole, narrowed, bound)
        return narrowed

    def _solve(self, part: Part, domains: list[int], bound: float, floor: int, depth: int) -> Solution | None:
        """Return a part's cheapest solution below `bound`, or None. It narrows `domains` in place."""
        left = min(self._steps, self._meter.left)
        if left < 0 or depth > _DEEPEST:
            self.exhausted = True
            if bound < inf or left < -_GRACE_STEPS or depth > _DEEPEST:
                return None
        narrowed = self._narrow(part, domains, bound)
        relaxed = narrowed and self._relax(narrowed, domains)
        if narrowed is None or relaxed is None:
            return None
        slots, costs = relaxed.slots, self._problem.costs
        total = sum([costs[at][slot] for at, slot in slots.items()])
        if total >= bound:
            return None
        if not relaxed.failing and not relaxed.broken:
            return Solution(total, slots)
        extras = self._induced_costs(relaxed, domains)
        if total + sum(extras.values()) >= bound:
            return None
        troubled = troubled_parts(self._structure, narrowed, domains, relaxed.failing, relaxed.broken)
        total += sum(extras.values())
        for inner in troubled:
            lowest = sum([costs[at][slots[at]] for at in inner.variables])
            lowest += sum([extra for number, extra in extras.items() if inner.edits >> number & 1])
            others = total - lowest
            # The caller's floor says something about this part only once all the others are exact.
            least = max(lowest, floor - others) if inner is troubled[-1] else lowest
            solution = self._branch(inner, domains, relaxed, bound - others, least, depth)
            if solution is None:
                return None
            total = others + solution.cost
            slots.update(solution.slots)
        return Solution(total, slots)

    def _branch(
        self, part: Part, domains: list[int], relaxed: _Relaxed, bound: float, floor: int, depth: int
    ) -> Solution | None:
        """Solve a part by splitting one variable's domain, and remember the result."""
        key = self._identity(part, domains)
        known_floor, best = self._known.get(key, (floor, None))
        if known_floor >= bound or best:
            return best if known_floor < bound else None
        variable, choices = self._split(part, domains, relaxed)
        for choice in choices:
            inner = domains.copy()
            inner[variable] = choice
            if solution := self._solve(part, inner, bound, floor, depth + 1):
                best, bound = solution, solution.cost
                if bound <= max(floor, known_floor):
                    break
        if not self.exhausted:
            self._known[key] = bound, best
        return best

    def _spend(self, steps: int) -> None:
        self._steps -= steps
        self._meter.spent += steps

    def _identity(self, part: Part, domains: list[int]) -> tuple[object, ...]:
        switches = self._structure.switches
        # A fixed cell is outside the part, yet the part's switches still compare with it.
        compared = [domains[end] for at in part.variables if at in switches for end in switches[at][:2]]
        return part, *[domains[at] for at in part.variables], *compared

    def _narrow(self, part: Part, domains: list[int], bound: float) -> Part | None:
        """Narrow `domains` in place by the edits and the bound.

        Return what is left of the part, or None at a dead end.
        """
        cheapest, levels = self._problem.cheapest, self._problem.levels
        while True:
            outcome = propagate(self._structure, part, domains)
            self._spend(len(part.variables) * (outcome[1] if outcome else 2))
            if outcome is None:
                return None
            part = Part(part.variables, outcome[0])
            if bound == inf:
                return part
            lowest = [cheapest[at][domains[at]][0] for at in part.variables]
            slack = bound - sum(lowest)
            if slack <= 0:
                return None
            changed = False
            for variable, cost in zip(part.variables, lowest):
                if levels[variable][-1][0] - cost >= slack and domains[variable] & domains[variable] - 1:
                    affordable = sum([mask for level, mask in levels[variable] if level - cost < slack])
                    changed |= bool(domains[variable] & ~affordable)
                    domains[variable] &= affordable
            if not changed:
                return part

    def _relax(self, part: Part, domains: list[int]) -> _Relaxed | None:
        """Return the cheapest tuple with the edits ignored, or None if the enforced switches leave none."""
        structure, cheapest, hint = self._structure, self._problem.cheapest, self._hint
        slots = {}
        for variable in part.variables:
            tied = cheapest[variable][domains[variable]][1]
            slots[variable] = hint[variable] if tied >> hint[variable] & 1 else (tied & -tied).bit_length() - 1
        broken: list[int] = []
        joint: dict[int, int] = {}
        if structure.switches:
            switches = [at for at in part.variables if at in structure.switches]
            enforced = [at for at in switches if domains[at] == ENFORCED and can_hold(structure, at, domains)]
            if broken := [at for at in enforced if self._holds(at, slots, domains)]:
                rules, roots = (
                    [structure.switches[at] for at in enforced],
                    [structure.switches[at].left for at in broken],
                )
                together = cheapest_on_forest(self._problem, rules, roots, domains)
                if together is None:
                    return None
                self._spend(sum(domains[at].bit_count() for at in together))
                joint = {at: slot for at, slot in together.items() if at in slots}
                slots.update(joint)
                broken = [at for at in enforced if self._holds(at, slots, domains)]
            for variable in switches:
                slots[variable] = int(
                    self._holds(variable, slots, domains)
                    if domains[variable] == UNDECIDED
                    else domains[variable] == ALLOWED
                )
        satisfied = 0
        views = structure.views
        for variable, slot in slots.items():
            satisfied |= views[variable][1 << slot][0]
        return _Relaxed(slots, part.edits & ~satisfied, broken, joint)

    def _holds(self, switch: int, slots: dict[int, int], domains: list[int]) -> bool:
        left, right, least = self._structure.switches[switch]
        points = self._structure.points
        first, second = (
            slots.get(left, domains[left].bit_length() - 1),
            slots.get(right, domains[right].bit_length() - 1),
        )
        return points[left][first] - points[right][second] >= least

    def _induced_costs(self, relaxed: _Relaxed, domains: list[int]) -> dict[int, int]:
        """Return the cost that each failing edit must add. One change may cover several, so its cost is shared out."""
        cheapest, edits = self._problem.cheapest, self._structure.edits
        spent: dict[int, int] = {}
        extras = {}
        self._spend(relaxed.failing.bit_count())
        for edit in bits(relaxed.failing):
            escapes = [(at, domains[at] & ~mask) for at, mask in edits[edit] if domains[at] & ~mask]
            if relaxed.joint and any(at in relaxed.joint for at, _ in escapes):
                continue
            extra = min(
                [cheapest[at][rest][0] - cheapest[at][domains[at]][0] - spent.get(at, 0) for at, rest in escapes]
            )
            if extra > 0:
                extras[edit] = extra
                for variable, _ in escapes:
                    spent[variable] = spent.get(variable, 0) + extra
        return extras

    def _split(self, part: Part, domains: list[int], relaxed: _Relaxed) -> tuple[int, list[int]]:
        """Choose a variable, and return it with a division of its domain, the more promising share first."""
        structure, slots = self._structure, relaxed.slots
        for hub in structure.hubs:
            # Once the shared cells are fixed, every record is a part of its own.
            if hub in part.variables:
                here = 1 << slots[hub]
                shares = (here, domains[hub] & here - 1, domains[hub] & -2 * here)
                return hub, [share for share in shares if share]
        if failing := relaxed.failing & part.edits:
            return self._split_for_cover(failing, part, domains)
        left, right, least = structure.switches[next(at for at in relaxed.broken if at in part.variables)]
        # Cut between the left value and the highest that the right one allows: neither side keeps both.
        allowed = bisect_right(structure.points[left], structure.points[right][slots[right]] + least - 1)
        below = (1 << (allowed + slots[left] + 1) // 2) - 1
        return left, [share for share in (domains[left] & below, domains[left] & ~below) if share]

    def _split_for_cover(self, failing: int, part: Part, domains: list[int]) -> tuple[int, list[int]]:
        cheapest, views = self._problem.cheapest, self._structure.views
        best: tuple[tuple[int, int, int], int, int, bool] | None = None
        for edit in bits(failing):
            escapes = [
                (cheapest[at][domains[at] & ~mask][0] - cheapest[at][domains[at]][0], at, mask)
                for at, mask in self._structure.edits[edit]
                if domains[at] & ~mask
            ]
            least = min(escapes)[0]
            for extra, variable, mask in escapes:
                touched = views[variable][domains[variable]][1]
                covered = (touched & failing).bit_count()
                # Short and costly edits first, as they raise the bound soonest.
                rank = (-len(escapes), least * covered, (touched & part.edits).bit_count())
                if best is None or rank > best[0]:
                    best = rank, variable, mask, extra <= least * covered
        assert best is not None
        _, variable, mask, change_first = best
        shares = [domains[variable] & ~mask, domains[variable] & mask]
        return variable, shares if change_first else shares[::-1]
