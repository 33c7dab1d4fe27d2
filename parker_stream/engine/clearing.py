"""Clearable attributes: a null that records claim is a candidate like any other, which the rules treat as an override.

The search knows only values. So each set of attributes that might be cleared is tried as overrides to null, and pays
for the values that it overrules. An attribute that no rule names is decided by itself. Of the others, the sets are
tried cheapest first, by what each attribute would cost alone, until none can match the best so far.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from itertools import chain, combinations
from math import inf
from typing import Any, NamedTuple

from msgspec.structs import replace

from parker_stream.engine.pricing.tally import PINNED, is_absent, most_voted
from parker_stream.engine.selection import Selector
from parker_stream.engine.survivorship.ballots import Ballot
from parker_stream.engine.survivorship.picks import MOST_TRIED, cheapest_first
from parker_stream.engine.voting import Repair
from parker_stream.records.record import LiveRecord
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.attributes import IsNull

Nulls = frozenset[int]
"""Some attributes that are cleared."""


class Claim(NamedTuple):
    """The records that claim a null for one attribute, and what it and its best rival cost if there are no rules."""

    records: Sequence[LiveRecord]
    null_cost: int
    value_cost: float  # infinite if no record gives a value


def claim_of(spec: Spec, ballot: Ballot, attribute: int, records: Sequence[LiveRecord], weight: int) -> Claim:
    """Price the null that some records claim with so much weight."""
    votes = ballot.votes[attribute]
    if is_absent(votes):
        return Claim(records, 0, inf)
    total = sum(votes.values()) - ballot.excess.get(attribute, 0)
    behind_null = votes[None] if spec.attributes[attribute].prefer else weight
    return Claim(records, total - behind_null, total - votes[most_voted(votes)[0]])


class ClearingRepairs:
    """Finds the cheapest repairs of a class in which records claim nulls.

    `solve` returns the selected repair when some attributes are overridden to null, with pinned costs at full size.
    """

    def __init__(
        self,
        spec: Spec,
        selector: Selector,
        key: bytes,
        records: Sequence[LiveRecord],
        ballot: Ballot,
        claims: Mapping[int, Claim],
        solve: Callable[[Nulls], Repair],
    ) -> None:
        self._spec = spec
        self._selector = selector
        self._key = key
        self._records = records
        self._ballot = ballot
        self._claims = claims
        self._solve = solve
        self._solved: dict[Nulls, Repair] = {}
        self._proven = True
        contested = [at for at, claim in claims.items() if claim.value_cost < inf]
        self._ruled = [at for at in contested if at in spec.ruled_attributes or at in self._asked_about_null()]
        self._free = [at for at in claims if at not in self._ruled]
        self._free_ties = [at for at in self._free if claims[at].null_cost == claims[at].value_cost]
        self._costs = self._search(frozenset(at for at in self._free if claims[at].null_cost < claims[at].value_cost))
        self._cost = min(self._costs.values())
        self._tied = sorted([nulls for nulls, cost in self._costs.items() if cost == self._cost], key=self._place)
        self._won_ties = frozenset(at for at in self._free_ties if self._null_wins_tie(at))
        self._withheld, self._ambiguous = self._differences()

    def selected(self) -> Repair:
        """Return the repair that is published."""
        nulls = next(self.choices())
        return self.finished(nulls, self._repair(nulls))

    def choices(self) -> Iterator[Nulls]:
        """Yield each set of attributes that a cheapest repair clears, starting with the selected one."""
        ties = self._free_ties
        for flipped in chain.from_iterable(combinations(ties, size) for size in range(len(ties) + 1)):
            for nulls in self._tied:
                yield nulls | self._won_ties.symmetric_difference(flipped)

    def finished(self, nulls: Nulls, as_overridden: Repair) -> Repair:
        """Return a repair in which one of the `choices` was overridden to null, as one in which it is cleared."""
        values, *rows = [
            [None if at in self._withheld else value for at, value in enumerate(row)]
            for row in (as_overridden.values, *(as_overridden.rows or ()))
        ]
        repair = replace(as_overridden, values=values, rows=rows or None, cost=self._cost, ambiguous=self._ambiguous)
        repair.optimal = self._proven
        repair.imputed = tuple(at for at in repair.imputed if at not in self._withheld)
        repair.overridden = tuple(at for at in repair.overridden if at not in nulls)
        repair.cleared = tuple(sorted(nulls))
        if self._spec.margin:
            repair.margin = 0 if self._ambiguous or not self._proven else self._margin()
        return repair

    def _search(self, settled: Nulls) -> dict[Nulls, int]:
        """Return the entity's cost under each set of nulls that could matter. Each includes the `settled` ones."""
        claims = self._claims
        options = [sorted([(int(claims[at].value_cost), False), (claims[at].null_cost, True)]) for at in self._ruled]
        costs: dict[Nulls, int] = {}
        limit, floor = inf, None
        for bound, picks in cheapest_first([[cost for cost, _ in each] for each in options]):
            if costs and floor is None and bound <= limit:
                floor = self._floor(settled)
            if bound + (floor or 0) > limit:
                break
            if len(costs) >= MOST_TRIED:
                self._proven &= bound + (floor or 0) >= min(costs.values())
                break
            nulls = settled.union(at for at, each, pick in zip(self._ruled, options, picks) if each[pick][1])
            costs[nulls] = self._total(nulls)
            self._proven &= self._repair(nulls).optimal
            best = min(costs, key=costs.__getitem__)
            limit = costs[best] + (min([PINNED // 2, *self._margins(best, costs)]) if self._spec.margin else 0)
        return costs

    def _floor(self, settled: Nulls) -> int:
        """Return the least that all but the ruled claims can cost. A null restricts only through `is null`."""
        loosest = self._repair(settled.union(self._ruled))
        if not loosest.optimal or self._asked_about_null():
            return 0
        return loosest.cost + sum(self._claims[at].null_cost for at in settled)

    def _asked_about_null(self) -> set[int]:
        return {question.attribute for question in self._spec.asked(IsNull).values()}

    def _repair(self, nulls: Nulls) -> Repair:
        if nulls not in self._solved:
            self._solved[nulls] = self._solve(nulls)
        return self._solved[nulls]

    def _total(self, nulls: Nulls) -> int:
        return self._repair(nulls).cost + sum(self._claims[at].null_cost for at in nulls)

    def _place(self, nulls: Nulls) -> list[Any]:
        """Return a sort key by which selection chooses among equally cheap sets of nulls."""
        return [self._place_of(at, self._repair(nulls).values[at]) for at in self._ruled]

    def _place_of(self, attribute: int, value: Any) -> Any:
        givers = [each for each in self._records if each.values[attribute] == value]
        name = self._spec.attribute_names[attribute]
        return self._selector.place_of_tuple(
            self._key, name, (value,), self._claims[attribute].records if value is None else givers
        )

    def _null_wins_tie(self, attribute: int) -> bool:
        return bool(
            self._place_of(attribute, None) < self._place_of(attribute, self._repair(self._tied[0]).values[attribute])
        )

    def _differences(self) -> tuple[Collection[int], tuple[int, ...]]:
        """Find the attributes on which minimal repairs differ. Returns those published as null, then the others."""
        first, *others = map(self._repair, self._tied)
        differing = {*first.ambiguous, *self._free_ties}
        for other in others:
            differing.update(other.ambiguous)
            for mine, theirs in zip((first.values, *(first.rows or ())), (other.values, *(other.rows or ()))):
                differing.update(at for at in range(len(mine)) if mine[at] != theirs[at])
        withheld = {at for at in differing if self._ballot.is_only_deduced(self._spec, at)}
        return withheld, tuple(sorted(differing - withheld))

    def _margins(self, best: Nulls, costs: Mapping[Nulls, int]) -> Iterator[int]:
        yield from (cost - costs[best] for nulls, cost in costs.items() if nulls != best)
        if (own := self._repair(best).margin) is not None:
            yield own

    def _margin(self) -> int | None:
        free = [abs(self._claims[at].null_cost - self._claims[at].value_cost) for at in self._free]
        return min(
            [int(each) for each in (*self._margins(self._tied[0], self._costs), *free) if each < PINNED // 2],
            default=None,
        )
