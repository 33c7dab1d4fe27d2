"""Cost functions: what it costs to change one value into another.

A cost function is piecewise linear over the codes. It names the break points of a class's values,
and the solver needs to look only at those, so a range is never walked value by value.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import accumulate
from typing import Any, TypeAlias

from parker_stream.engine.pricing.slips import slips
from parker_stream.engine.pricing.tally import Votes
from parker_stream.errors import SpecError, quote
from parker_stream.memo import Memo
from parker_stream.spec.values.attributes import Attribute
from parker_stream.spec.values.domains import Code, Date, DateTime, Listed, Text

CostFunction: TypeAlias = Callable[[Any, Any], int]
"""A user's own cost: given the old and the new value, as published, an integer of at least 1."""

_LARGEST_CUSTOM_RANGE = 10_000


class Cost:
    """The constant cost, and the base of the others: every change costs 1."""

    is_metric = False  # whether it is known to be symmetric, and never cheaper by a detour
    pairwise = False  # whether `totals` takes a step for each pair of a given value and a target

    def change(self, old: Code, new: Code) -> int:
        """Return the cost of changing one value into a different one. `new` is None when no string is allowed."""
        return 1

    def breakpoints(self, given: Iterable[int]) -> Iterable[int]:
        """Return the codes at which the total cost of changing these values may change its slope."""
        return (value + step for value in given for step in (-1, 0, 1))

    def totals(self, votes: Votes, targets: Sequence[Code]) -> list[int]:
        """Return what each target costs the whole class, which is the paper's c(v)."""
        if self.pairwise:
            return [self.total(votes, target) for target in targets]
        total = sum(votes.values())
        return [total - votes.get(target, 0) for target in targets]

    def steps_per_value(self, votes: Votes) -> int:
        """Return the steps of the budget that pricing one value takes. Comparing long strings takes more than one."""
        return (
            sum(1 + (len(old) ** 2 // 50_000 if type(old) is str else 0) for old in votes) or 1 if self.pairwise else 1
        )

    def total(self, votes: Votes, target: Code) -> int:
        """Return what one target costs the whole class."""
        if type(self) is Cost:
            return sum(votes.values()) - votes.get(target, 0)
        return sum(weight * self.cell(old, target) for old, weight in votes.items())

    def cell(self, old: Code, new: Code) -> int:
        """Return the cost of one cell of weight 1, which may be unchanged or null."""
        return 0 if old == new else 1 if old is None else self.change(old, new)


class TableCost(Cost):
    """A cost that is listed for pairs of values. Any other pair costs `default`."""

    pairwise = True

    def __init__(self, rows: Mapping[Code, Mapping[Code, int]], default: int = 1) -> None:
        self._rows = rows
        self._default = default

    def change(self, old: Code, new: Code) -> int:
        return self._rows.get(old, {}).get(new, self._default)

    def breakpoints(self, given: Iterable[int]) -> Iterable[int]:
        return super().breakpoints(code for old in given for code in (old, *self._rows.get(old, ())))


class PreferenceCost(Cost):
    """A cost that adds `penalty` for each place that a change moves a value towards the start of `order`."""

    pairwise = True

    def __init__(self, order: Sequence[Code], penalty: int) -> None:
        self._rank = {code: rank for rank, code in enumerate(order)}
        self._penalty = penalty

    def change(self, old: Code, new: Code) -> int:
        if old not in self._rank or new not in self._rank:
            return 1
        return 1 + self._penalty * max(0, self._rank[old] - self._rank[new])

    def breakpoints(self, given: Iterable[int]) -> Iterable[int]:
        return super().breakpoints((*given, *self._rank))


class DistanceCost(Cost):
    """The difference between two codes, up to `cap`."""

    is_metric = True

    def __init__(self, cap: int | None) -> None:
        self._cap = cap

    def change(self, old: Code, new: Code) -> int:
        distance: int = abs(old - new)
        return min(distance, self._cap or distance)

    def breakpoints(self, given: Iterable[int]) -> Iterable[int]:
        steps = (-self._cap, 0, self._cap) if self._cap else (0,)
        return (value + step for value in given for step in steps)

    def totals(self, votes: Votes, targets: Sequence[Code]) -> list[int]:
        given = sorted(value for value in votes if value is not None)
        weight = [0, *accumulate(votes[value] for value in given)]
        moment = [0, *accumulate(votes[value] * value for value in given)]
        cap = self._cap or 1 << 65
        totals = []
        for target in targets:
            start, middle, end = (bisect_left(given, target + step) for step in (-cap, 0, cap))
            below = target * (weight[middle] - weight[start]) - (moment[middle] - moment[start])
            above = moment[end] - moment[middle] - target * (weight[end] - weight[middle])
            capped = cap * (weight[start] + weight[-1] - weight[end])
            totals.append(below + above + capped + votes.get(None, 0))
        return totals


class DateTypoCost(Cost):
    """A cost of 1 between dates that are one slip of the hand apart, and of `penalty` between any others."""

    def __init__(self, domain: Date | DateTime, penalty: int) -> None:
        self._slips: Memo[int, frozenset[int]] = Memo(lambda code: slips(domain, code), capacity=2_000)
        self._penalty = penalty

    def change(self, old: Code, new: Code) -> int:
        return 1 if new in self._slips[old] else self._penalty

    def breakpoints(self, given: Iterable[int]) -> Iterable[int]:
        return super().breakpoints({code for old in given for code in (old, *self._slips[old])})

    def totals(self, votes: Votes, targets: Sequence[Code]) -> list[int]:
        given = {value: weight for value, weight in votes.items() if value is not None}
        savings = {value: weight * self._penalty for value, weight in given.items()}
        dearest = sum(savings.values()) + votes.get(None, 0)
        for value, weight in given.items():
            for slip in self._slips[value]:
                savings[slip] = savings.get(slip, 0) + weight * (self._penalty - 1)
        return [dearest - savings.get(target, 0) for target in targets]


class ValueCost(Cost):
    """A cost that is a function of the published values, about which nothing else is known."""

    pairwise = True

    def __init__(self, attribute: Attribute, function: CostFunction, is_metric: bool = False) -> None:
        self.is_metric = is_metric
        self._attribute = attribute
        self._function = function

    def change(self, old: Code, new: Code) -> int:
        value = self._attribute.domain.value
        cost = self._function(value(old), "" if new is None else value(new))
        if type(cost) is not int or not 1 <= cost < 1 << 64:
            raise SpecError(
                f"the cost function of {quote(self._attribute.name)} returned {quote(cost)}. "
                "A change must cost an integer of at least 1."
            )
        return cost

    def breakpoints(self, given: Iterable[int]) -> Iterable[int]:
        return self._attribute.domain.codes


def custom_cost(attribute: Attribute, function: CostFunction) -> Cost:
    """Wrap a user's cost function. Raises SpecError if the attribute has too many values to try it on."""
    domain = attribute.domain
    if not (domain.listed or isinstance(domain, Text) or domain.codes.size <= _LARGEST_CUSTOM_RANGE):
        raise SpecError(
            f"a cost function of your own must be tried on every value of {quote(attribute.name)}. "
            f"Set min and max at most {_LARGEST_CUSTOM_RANGE:,} values apart."
        )
    return ValueCost(attribute, function)


def cost_of(attribute: Attribute) -> Cost:
    """Return the cost function that the spec gives an attribute."""
    cost, domain = attribute.cost, attribute.domain
    if cost.kind == "preference":
        return PreferenceCost(cost.order, cost.penalty)
    if cost.kind == "table":
        rows: dict[Code, dict[Code, int]] = {}
        for old, new, amount in cost.table:
            rows.setdefault(old, {})[new] = amount
        return TableCost(rows)
    if cost.kind == "distance":
        if isinstance(domain, Listed) and not domain.numeric and isinstance(domain.values[0], int):
            return ValueCost(attribute, DistanceCost(cost.cap).change, is_metric=True)
        return DistanceCost(cost.cap)
    if cost.kind == "edit_distance":
        from rapidfuzz.distance import Levenshtein

        # Past its cut-off, the distance comes back as the cut-off plus one.
        cutoff = min(cost.cap, 1 << 30) - 1 if cost.cap else None
        return ValueCost(
            attribute, lambda old, new: Levenshtein.distance(str(old), str(new), score_cutoff=cutoff), is_metric=True
        )
    if cost.kind == "date_typo" and isinstance(domain, Date | DateTime):
        return DateTypoCost(domain, cost.penalty)
    return Cost()
