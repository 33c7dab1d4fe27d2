"""A set's members as yes-or-no cells."""

from typing import NamedTuple

from parker_stream.engine.pricing.tally import FIXED, Votes
from parker_stream.spec.values.domains import Code
from parker_stream.spec.values.sets import Sets


class Prices(NamedTuple):
    """What it costs to leave one member out of a set, and to put it in."""

    to_leave_out: int
    to_put_in: int

    @property
    def votes(self) -> Votes:
        """The same prices as votes. Under the constant cost, an answer costs the votes for the other."""
        return {answer: weight for answer, weight in ((1, self.to_leave_out), (0, self.to_put_in)) if weight}


class Members:
    """Prices each member of a set that some record gives.

    `step` is the attribute's weight x a unit, and `fixed` is the set that an override demands.
    """

    def __init__(self, domain: Sets, votes: Votes, step: int, fixed: Code = None) -> None:
        self.given: dict[Code, int] = dict.fromkeys(fixed or (), 0)
        self._fixed = fixed
        self._total = 0
        self._step = step
        self._is_union = domain.combine == "union"
        for members, weight in votes.items():
            if members is not None:
                self._total += weight
                for member in members:
                    self.given[member] = self.given.get(member, 0) + weight

    def prices(self, member: Code) -> Prices:
        behind = self.given.get(member, 0)
        against = (0 if behind else self._step) if self._is_union else self._total - behind
        if self._fixed is None:
            return Prices(behind, against)
        return Prices(behind + FIXED, against) if member in self._fixed else Prices(behind, against + FIXED)

    def cost(self, published: tuple[Code, ...]) -> int:
        """Return what publishing exactly these members costs."""
        left_out = self.given.keys() - set(published)
        return sum(self.given[each] for each in left_out) + sum(self.prices(each).to_put_in for each in published)
