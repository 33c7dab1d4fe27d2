"""Which candidate each group takes: the cheapest picks are tried first, until none can beat the best so far."""

from collections.abc import Iterator, Sequence
from heapq import heappop, heappush
from math import inf
from typing import NamedTuple

from parker_stream.engine.pricing.tally import FIXED, PINNED, Tally, Votes
from parker_stream.engine.survivorship.ballots import Ballot, Ballots, Candidate
from parker_stream.engine.voting import Repair, Voting
from parker_stream.records.record import Record
from parker_stream.spec.spec import Spec

_MOST_TRIED = 512


class Outcome(NamedTuple):
    """The repair of the spec's variables under one pick for each group."""

    cost: int
    picks: tuple[int, ...]
    votes: list[Votes]
    repair: Repair


class Picked(NamedTuple):
    tied: list[Outcome]  # the cheapest, starting with the selected one
    dearer: list[Outcome]  # with a margin, all that can decide it
    proven: bool


class Picker:
    def __init__(self, spec: Spec, ballots: Ballots, voting: Voting) -> None:
        self._ballots = ballots
        self._voting = voting
        self._wants_margin = spec.margin
        ruled = {at for rule in spec.rules + spec.expectations for at in rule.attributes}
        self._is_ruled = any(ruled.intersection(group.members) for group in spec.groups)

    def pick(self, key: bytes, ballot: Ballot, records: Sequence[Record]) -> Picked:
        def outcome(picks: tuple[int, ...]) -> Outcome:
            votes = self._ballots.with_picks(ballot, picks)
            repair = self._voting.repair(key, Tally(0, votes, {}), records)
            return Outcome(_cost(ballot.candidates, picks) + repair.cost, picks, votes, repair)

        # Groups that take no record's values restrict nothing. So that pick is always valid, and the rest is cheapest.
        last = tuple([len(each) - 1 for each in ballot.candidates])
        tried = {last: outcome(last)} if self._is_ruled else {}
        floor, limit, proven = tried[last].repair.cost if tried else 0, inf, True
        for cost, picks in _cheapest_first(ballot.candidates):
            if cost + floor > limit:
                break
            if len(tried) >= _MOST_TRIED:
                proven = False
                break
            found = tried[picks] = tried.get(picks) or outcome(picks)
            floor = floor if self._is_ruled else found.repair.cost
            limit = self._limit(list(tried.values())) if self._wants_margin else min(limit, found.cost)
        valid = sorted([each for each in tried.values() if each.cost < FIXED], key=lambda each: each[:2])
        if not valid:  # the budget ran out, and the repair of last resort knows nothing of which attributes are null
            found = tried.get(last) or outcome(last)
            valid = [found._replace(cost=found.cost % FIXED)]
        tied = [each for each in valid if each.cost == valid[0].cost]
        return Picked(tied, valid[len(tied) :], proven and all(each.repair.optimal for each in tried.values()))

    def _limit(self, tried: list[Outcome]) -> int:
        """The cost up to which picks matter: that of the cheapest different entity."""
        best = min(tried, key=lambda each: each[:2])
        return best.cost + min([PINNED // 2, *margins(best, tried)])


def margins(best: Outcome, others: Sequence[Outcome]) -> Iterator[int]:
    """How much dearer each outcome's cheapest entity is that differs from the best one."""
    for each in others:
        if (each.repair.values, each.repair.rows) != (best.repair.values, best.repair.rows):
            yield each.cost - best.cost
        elif each.repair.margin is not None:
            yield each.cost - best.cost + each.repair.margin


def _cost(candidates: Sequence[Sequence[Candidate]], picks: Sequence[int]) -> int:
    return sum([each[pick].cost for each, pick in zip(candidates, picks)])


def _cheapest_first(candidates: Sequence[Sequence[Candidate]]) -> Iterator[tuple[int, tuple[int, ...]]]:
    """A pick is reached only by raising its last raised place, so none comes twice."""
    first = (0,) * len(candidates)
    pending = [(_cost(candidates, first), first, 0)]
    while pending:
        cost, picks, start = heappop(pending)
        yield cost, picks
        for at in range(start, len(picks)):
            if picks[at] + 1 < len(candidates[at]):
                raised = (*picks[:at], picks[at] + 1, *picks[at + 1 :])
                heappush(pending, (_cost(candidates, raised), raised, at))
