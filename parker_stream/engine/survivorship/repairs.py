"""One class under `prefer`, groups and sets: from the repair of its variables back to its attributes."""

from collections.abc import Collection, Iterator, Sequence
from itertools import chain, combinations

from parker_stream.engine.expectations import Expectations
from parker_stream.engine.pricing.costs import Cost
from parker_stream.engine.pricing.tally import PINNED
from parker_stream.engine.selection import Selector
from parker_stream.engine.survivorship.ballots import Ballot
from parker_stream.engine.survivorship.picks import Outcome, Picked, margins
from parker_stream.engine.voting import Repair
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.attributes import Holds
from parker_stream.spec.values.domains import Code
from parker_stream.spec.values.sets import Sets

SetMember = tuple[int, Code]
"""A set's position, and a member."""


class SurvivorshipRepairs:
    """Turns the cheapest repairs of a ballot's variables back into repairs of the class's attributes.

    The members of sets that no rule names are settled here, each by itself.
    """

    def __init__(
        self, spec: Spec, selector: Selector, expectations: Expectations, key: bytes, ballot: Ballot, picked: Picked
    ) -> None:
        self.tied = picked.tied
        self._spec = spec
        self._ballot = ballot
        self._picked = picked
        self._expectations = expectations
        self._tally = ballot.given
        self._asked = spec.asked(Holds) if spec.questions else {}
        self._kept: list[SetMember] = []
        self._undecided: list[SetMember] = []
        self._cost = self.tied[0].cost - sum(ballot.excess.values())
        self._settle_members(selector, key)
        self._withheld, self._ambiguous = self._differences()

    def selected(self) -> Repair:
        """Return the repair that is published."""
        return self.repair(self.tied[0], self.tied[0].repair, ())

    def flips(self) -> Iterator[tuple[SetMember, ...]]:
        """Yield each choice of tied set members to decide the other way, starting with none."""
        return chain.from_iterable(combinations(self._undecided, size) for size in range(len(self._undecided) + 1))

    def repair(self, outcome: Outcome, of_variables: Repair, flipped: Collection[SetMember]) -> Repair:
        """Return the attributes' repair, given one of an outcome's minimal repairs and the members to flip."""
        spec, ballot, width = self._spec, self._ballot, len(self._spec.attributes)
        members = set(self._kept).symmetric_difference(flipped)
        members.update(asked for at, asked in self._asked.items() if of_variables.values[at])
        replaced: dict[int, Code] = dict.fromkeys(chain(spec.sets, self._withheld))
        imputed = [at for at in of_variables.imputed if at < width and at not in replaced]
        for at, prices in ballot.sets.items():
            replaced[at] = tuple(sorted([member for owner, member in members if owner == at]))
            if not all(map(prices.given.__contains__, replaced[at])):
                imputed.append(at)
        values, *rows = [row[:width] for row in (of_variables.values, *(of_variables.rows or ()))]
        for row in (values, *rows):
            for at, value in replaced.items():
                row[at] = value
        repair = Repair(values, self._cost, self._picked.proven, self._ambiguous, tuple(sorted(imputed)), rows or None)
        repair.picks = outcome.picks
        if ballot.fixed:
            repair.overridden = tuple(sorted(at for at, value in ballot.fixed.items() if values[at] == value))
        if spec.expectations:
            repair.unmet = self._expectations.unmet(self._tally, rows or [values], of_variables.values)
        if spec.margin:
            repair.margin = 0 if self._ambiguous or not repair.optimal else self._margin()
        return repair

    def _settle_members(self, selector: Selector, key: bytes) -> None:
        for at, members in self._ballot.sets.items():
            for member in sorted(members.given):
                if (at, member) in self._asked.values():
                    continue
                to_leave_out, to_put_in = members.prices(member)
                self._cost += min(to_leave_out, to_put_in)
                if to_leave_out == to_put_in:
                    self._undecided.append((at, member))
                if to_put_in < to_leave_out or (to_put_in == to_leave_out and selector.puts_in(key, at, member)):
                    self._kept.append((at, member))

    def _differences(self) -> tuple[set[int], tuple[int, ...]]:
        """Find the attributes on which minimal repairs differ. Returns those published as null, then the others."""
        first, width = self.tied[0].repair, len(self._spec.attributes)
        differing = set(first.ambiguous)
        for other in (each.repair for each in self.tied[1:]):
            differing.update(other.ambiguous)
            for mine, theirs in zip((first.values, *(first.rows or ())), (other.values, *(other.rows or ()))):
                differing.update(at for at in range(len(mine)) if mine[at] != theirs[at])
        withheld = {at for at in differing if at < width and self._ballot.is_only_deduced(self._spec, at)}
        withheld.update(at for at, value in self._ballot.fixed.items() if value is None)
        owners = {at for at in differing - withheld if at < width}
        owners.update(self._asked[at].attribute for at in differing & self._asked.keys())
        owners -= self._ballot.fixed.keys()
        return withheld, tuple(sorted(owners.union([at for at, _ in self._undecided])))

    def _margin(self) -> int | None:
        best = self.tied[0]
        rivals = [each for each in (*self.tied, *self._picked.dearer) if each is best or not self._hides(each)]
        found = list(margins(best, rivals))
        for at, members in self._ballot.sets.items():
            asked = {member for owner, member in self._asked.values() if owner == at}
            found += [abs(out - into) for out, into in map(members.prices, members.given.keys() - asked)]
            domain = self._spec.attributes[at].domain
            assert isinstance(domain, Sets)
            if not domain.member.listed or domain.member.codes.size > len(members.given.keys() | asked):
                found.append(members.prices(None).to_put_in)  # a member that nobody gave
        return min([each for each in found if each < PINNED // 2], default=None)

    def _hides(self, other: Outcome) -> bool:
        """Tell whether an outcome differs from the selected one only in what is published as null."""
        pairs = enumerate(zip(self.tied[0].repair.values, other.repair.values))
        differing = {at for at, (mine, theirs) in pairs if mine != theirs}
        return bool(differing) and differing <= self._withheld


def charges(spec: Spec, ballot: Ballot, repair: Repair) -> list[tuple[Sequence[int], int]]:
    """Return each preferring attribute, set and group, as its attributes' positions and its part of the cost."""
    found: list[tuple[Sequence[int], int]] = [
        ((at,), Cost().total(ballot.votes[at], repair.values[at]) - ballot.excess.get(at, 0))
        for at, attribute in enumerate(spec.attributes)
        if attribute.prefer
    ]
    found += [((at,), members.cost(repair.values[at])) for at, members in ballot.sets.items()]
    picked = zip(spec.groups, ballot.candidates, repair.picks)
    return found + [(group.members, candidates[pick].cost) for group, candidates, pick in picked]
