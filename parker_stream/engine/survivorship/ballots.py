"""A class's tally, rewritten so that the constant cost prices preferences and sets, and groups' candidates.

Of R ranks, a value of rank r gets R - r steps of votes. Publishing it costs the votes for the others: r steps, plus
an amount that is the same for every value and is taken off afterwards. A value without votes costs R steps.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import msgspec

from parker_stream.engine.pricing.tally import FIXED, HIDDEN, RecordWeights, Tally, Votes, is_absent
from parker_stream.engine.selection import Selector
from parker_stream.engine.survivorship.members import Members
from parker_stream.engine.survivorship.ranking import GivenValue, Ranking
from parker_stream.records.record import LiveRecord
from parker_stream.spec.preferences import Group
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.attributes import Breaks, Holds, IsNull
from parker_stream.spec.values.domains import Code
from parker_stream.spec.values.sets import Sets


class Candidate(NamedTuple):
    """The values that a group could take from one record, and what choosing them costs."""

    cost: int
    values: tuple[Code, ...]  # all None for "no record's"


class Ballot(msgspec.Struct, gc=False):
    """One class's votes, rewritten so that they also price preferences, sets, groups, expectations and overrides."""

    votes: list[Votes]  # for each of the spec's variables
    given: Tally  # as overrides leave it, to tell which attributes are given at all
    fixed: Mapping[int, Code]  # by overrides
    excess: dict[int, int] = {}  # by how much the votes overstate an attribute's cost
    sets: dict[int, Members] = {}  # those that some record gives
    candidates: list[list[Candidate]] = []  # for each group, cheapest first and "no record's" last

    def is_only_deduced(self, spec: Spec, attribute: int) -> bool:
        """Tell whether no record gives an attribute, so that it is published only if all minimal repairs agree."""
        declared = spec.attributes[attribute]
        return is_absent(self.given.votes[attribute]) and not (declared.missing == "fill" and declared.domain.listed)


class Ballots:
    """Makes the ballots of classes under one spec."""

    def __init__(self, spec: Spec, weights: RecordWeights, selector: Selector) -> None:
        self.ranking = Ranking(spec, weights)
        self._spec = spec
        self._selector = selector
        self._unit = weights.unit
        self._steps = [each.weight * weights.unit for each in spec.attributes]
        self._preferring = [(at, each.prefer) for at, each in enumerate(spec.attributes) if each.prefer]
        self._sets = [(at, each.domain) for at, each in enumerate(spec.attributes) if isinstance(each.domain, Sets)]

    def of(self, key: bytes, tally: Tally, records: Sequence[LiveRecord], fixed: Mapping[int, Code]) -> Ballot:
        """Return a class's ballot. `fixed` holds the values that overrides demand, by attribute."""
        given = Tally(tally.records, _with_values(tally.votes, fixed), tally.violations) if fixed else tally
        ballot = Ballot(tally.votes.copy(), given, fixed)
        votes = ballot.votes
        for at, prefer in self._preferring:
            ranked = self.ranking.of_attribute(at, prefer, records)
            ranks = ranked[-1].rank + 1 if ranked else 0
            votes[at] = {each.value: (ranks - each.rank) * self._steps[at] + each.pinned for each in ranked}
            ballot.excess[at] = (sum([ranks - each.rank for each in ranked]) - ranks) * self._steps[at]
        for at, value in fixed.items():
            if at in self._spec.sets:
                continue
            if value is None:
                votes[at], ballot.excess[at] = HIDDEN, 0
            else:
                votes[at] = votes[at] | {value: votes[at].get(value, 0) + FIXED}
        for at, domain in self._sets:
            if not is_absent(given.votes[at]):
                ballot.sets[at] = Members(domain, votes[at], self._steps[at], fixed.get(at))
            votes[at] = {(): 1}  # the set itself is in no rule: its members are
        votes += [self._answers(each.question, ballot) for each in self._spec.questions]
        for group in self._spec.groups:
            ranked = self.ranking.of_group(group, agreeing_records(group, records, fixed))
            ballot.candidates.append(self._candidates(key, group, ranked))
        return ballot

    def with_picks(self, ballot: Ballot, picks: Sequence[int]) -> list[Votes]:
        """Return the votes once each group has taken one of its candidates."""
        values: dict[int, Code] = {}
        for group, candidates, pick in zip(self._spec.groups, ballot.candidates, picks):
            for at, value in zip(group.members, candidates[pick].values):
                values[at] = ballot.fixed.get(at, value)
        return _with_values(ballot.votes, values)

    def _answers(self, question: Holds | IsNull | Breaks | None, ballot: Ballot) -> Votes:
        if isinstance(question, Breaks):
            return {0: self._spec.expectations[question.rule].cost * self._unit}
        if isinstance(question, IsNull):
            return {int(is_absent(ballot.given.votes[question.attribute])): FIXED}
        if question and question.attribute in ballot.sets:
            return ballot.sets[question.attribute].prices(question.member).votes
        return {}

    def _candidates(self, key: bytes, group: Group, ranked: list[GivenValue]) -> list[Candidate]:
        step, pinned = group.weight * self._unit, sum([each.pinned for each in ranked])
        ranks = ranked[-1].rank + 1 if ranked else 0
        if len(ranked) > 1:
            ranked.sort(key=lambda each: self._selector.place_of_tuple(key, group.name, each.value, each.records))
        candidates = [Candidate(each.rank * step + pinned - each.pinned, each.value) for each in ranked]
        candidates.sort(key=lambda candidate: candidate.cost)
        return [*candidates, Candidate(ranks * step + pinned, (None,) * len(group.members))]


def agreeing_records(group: Group, records: Sequence[LiveRecord], fixed: Mapping[int, Code]) -> Sequence[LiveRecord]:
    """Return the records that have a group's overridden members, or all if none has. The rest comes from these."""
    if not fixed:
        return records
    wanted = [(at, fixed[at]) for at in group.members if fixed.get(at) is not None]
    return [each for each in records if each.values and all(each.values[at] == code for at, code in wanted)] or records


def _with_values(votes: list[Votes], values: Mapping[int, Code]) -> list[Votes]:
    changed = votes.copy()
    for at, value in values.items():
        changed[at] = {} if value is None else {value: FIXED}
    return changed
