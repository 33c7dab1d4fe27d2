"""Which candidate each group takes: the cheapest picks are tried first, until none can beat the best so far."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from heapq import heappop, heappush
from math import inf
from typing import NamedTuple

from parker_stream.engine.pricing.tally import FIXED, PINNED, Tally, Votes, is_absent
from parker_stream.engine.search.sharing import OutOfStepsError, SharedWork, TooDearError
from parker_stream.engine.survivorship.ballots import Ballot, Ballots, Candidate
from parker_stream.engine.voting import Repair, Voting
from parker_stream.records.record import LiveRecord
from parker_stream.spec.spec import Spec

MOST_TRIED = 512


class Outcome(NamedTuple):
    """The repair of the spec's variables under one pick for each group."""

    cost: int
    picks: tuple[int, ...]
    votes: list[Votes]
    repair: Repair


class Picked(NamedTuple):
    """The outcomes of one entity's picks. A pick is a choice of one candidate for each group."""

    tied: list[Outcome]  # the cheapest, starting with the selected one
    dearer: list[Outcome]  # with a margin, all that can decide it
    proven: bool


class _Attempts:
    """The picks that have been tried for one entity. `solve` gives a pick's outcome, or raises to give it up."""

    def __init__(self, solve: Callable[[tuple[int, ...], float, bool], Outcome], wants_margin: bool) -> None:
        self.tried: dict[tuple[int, ...], Outcome | None] = {}  # None for a pick that was given up
        self.outcomes: list[Outcome] = []
        self.limit = inf  # the cost up to which picks matter; with a margin, that of the cheapest different entity
        self.proven = True
        self._solve = solve
        self._wants_margin = wants_margin

    def attempt(self, picks: tuple[int, ...], most: float, is_limited: bool) -> Outcome | None:
        """Try a pick, unless it has been tried. `most` and `is_limited` are as for `SharedWork.start_pick`."""
        if picks not in self.tried:
            self.tried[picks] = None
            try:
                self._add(self._solve(picks, most, is_limited))
            except TooDearError:
                pass
            except OutOfStepsError:
                self.proven = False
        return self.tried[picks]

    def _add(self, outcome: Outcome) -> None:
        self.tried[outcome.picks] = outcome
        self.outcomes.append(outcome)
        self.proven &= outcome.repair.optimal
        if self._wants_margin:
            best = min(self.outcomes, key=lambda each: each[:2])
            self.limit = best.cost + min([PINNED // 2, *margins(best, self.outcomes)])
        else:
            self.limit = min(self.limit, outcome.cost)


class Picker:
    """Finds the cheapest picks of an entity. They share one search budget in each rule set."""

    def __init__(self, spec: Spec, ballots: Ballots, voting: Voting) -> None:
        self._ballots = ballots
        self._voting = voting
        self._wants_margin = spec.margin
        ruled = {at for rule in spec.rules + spec.expectations for at in rule.attributes}
        self._is_ruled = any(ruled.intersection(group.members) for group in spec.groups)
        self._grouped = {at for group in spec.groups for at in group.members}
        self._width = len(spec.attributes)

    def pick(self, key: bytes, ballot: Ballot, records: Sequence[LiveRecord]) -> Picked:
        """Try the first pick, then the last, then the others for as long as they could matter."""
        work = SharedWork(self._grouped) if self._grouped else None
        attempts = _Attempts(partial(self._outcome, key, ballot, records, work), self._wants_margin)
        first, last = (0,) * len(ballot.candidates), tuple([len(each) - 1 for each in ballot.candidates])
        loosest = attempts.attempt(first, FIXED - 1 if first != last else inf, is_limited=False)
        # Groups that take no record's values restrict nothing. So that pick is always valid, and the rest is cheapest.
        has_valid = attempts.limit < FIXED
        if self._is_ruled or not has_valid:
            loosest = attempts.attempt(last, inf, is_limited=has_valid)
        floor = loosest.repair.cost if loosest else 0
        for cost, picks in cheapest_first([[each.cost for each in some] for some in ballot.candidates]):
            if cost + floor > attempts.limit:
                break
            if len(attempts.tried) >= MOST_TRIED:
                attempts.proven = False
                break
            attempts.attempt(picks, self._most(ballot, attempts.limit), is_limited=True)
        valid = sorted([each for each in attempts.outcomes if each.cost < FIXED], key=lambda each: each[:2])
        if not valid:  # the budget ran out, and the repair of last resort knows nothing of which attributes are null
            assert loosest is not None
            valid = [loosest._replace(cost=loosest.cost % FIXED)]
        tied = [each for each in valid if each.cost == valid[0].cost]
        return Picked(tied, valid[len(tied) :], attempts.proven)

    def _outcome(
        self,
        key: bytes,
        ballot: Ballot,
        records: Sequence[LiveRecord],
        work: SharedWork | None,
        picks: tuple[int, ...],
        most: float,
        is_limited: bool,
    ) -> Outcome:
        cost, votes = _cost(ballot.candidates, picks), self._ballots.with_picks(ballot, picks)
        if work:
            work.start_pick(most - cost, is_limited)
        repair = self._voting.repair(key, Tally(0, votes, {}), records, work)
        return Outcome(cost + repair.cost, picks, votes, repair)

    def _most(self, ballot: Ballot, limit: float) -> float:
        """Return the cost above which a pick need not be solved to the end."""
        # A rival that differs only in what is published as null sets no margin, so a dearer one may.
        if self._wants_margin and any(map(is_absent, ballot.given.votes[: self._width])):
            return FIXED - 1
        return min(limit, FIXED - 1)


def margins(best: Outcome, others: Sequence[Outcome]) -> Iterator[int]:
    """Yield, for each outcome, how much more its cheapest entity that differs from the best one costs."""
    for each in others:
        if (each.repair.values, each.repair.rows) != (best.repair.values, best.repair.rows):
            yield each.cost - best.cost
        elif each.repair.margin is not None:
            yield each.cost - best.cost + each.repair.margin


def _cost(candidates: Sequence[Sequence[Candidate]], picks: Sequence[int]) -> int:
    return sum([each[pick].cost for each, pick in zip(candidates, picks)])


def cheapest_first(costs: Sequence[Sequence[int]]) -> Iterator[tuple[int, tuple[int, ...]]]:
    """Yield every pick of one from each ascending list of costs, after its total, cheapest first.

    A pick is reached only by raising its last raised place, so none comes twice.
    """
    pending = [(sum(each[0] for each in costs), (0,) * len(costs), 0)]
    while pending:
        cost, picks, start = heappop(pending)
        yield cost, picks
        for at in range(start, len(picks)):
            if picks[at] + 1 < len(costs[at]):
                raised = (*picks[:at], picks[at] + 1, *picks[at + 1 :])
                heappush(pending, (cost - costs[at][picks[at]] + costs[at][raised[at]], raised, at))
