"""Weighted tallies of a class's values.

What a shared attribute's candidates cost depends only on how much weight stands behind each given
value. So an arrival or a retraction updates a tally without reading the class's other records.
"""

from collections.abc import Iterable, Sequence
from itertools import compress
from operator import attrgetter
from typing import Any, TypeAlias

import msgspec

from parker_stream.engine.pricing.model import Trust
from parker_stream.memo import Memo
from parker_stream.records.record import Batch, Record
from parker_stream.spec.spec import Source, Spec
from parker_stream.spec.values.domains import Code

Votes: TypeAlias = dict[Code, int]
"""Weight by value. Null cells weigh in under None."""

PINNED = 1 << 320
"""A pinned value's weight is multiplied by this, which exceeds any sum of ordinary costs."""

_votes = attrgetter("votes")


def reported_cost(cost: int) -> int:
    """A cost with each pinned cell counted like any other."""
    return cost if cost < PINNED else sum(divmod(cost, PINNED))


def most_voted(votes: Votes) -> list[Code]:
    """Empty if no record gives a value."""
    top = 0
    tied: list[Code] = []
    for value, weight in votes.items():
        if weight >= top and value is not None:
            if weight > top:
                top, tied = weight, []
            tied.append(value)
    return tied


class Tally(msgspec.Struct, gc=False):
    records: int
    votes: list[Votes]
    violations: dict[str, int]


class Scales:
    """Weighs records: attribute weight x source weight x reliability."""

    def __init__(self, spec: Spec, trust: Trust) -> None:
        self._spec = spec
        self._trust = trust
        self._pinned = {name for name, source in spec.sources.items() if source.pinned}
        self.by_source = bool(spec.sources or trust.sources)
        self._weights = Memo(self._weigh, capacity=max(100, 200_000 // len(spec.attributes)))

    @property
    def ordinary_weight(self) -> int:
        """What a unit change costs in a clean record from a neutral source, for the lightest attribute."""
        reliability: int = (len(self._spec.attributes) + 1) ** self._spec.reliability
        return min(attribute.weight for attribute in self._spec.attributes) * self._trust.neutral * reliability

    @property
    def heaviest(self) -> int:
        """No cell weighs more."""
        reliability: int = (len(self._spec.attributes) + 1) ** self._spec.reliability
        names = ("", *self._spec.sources, *self._trust.sources)
        return max(max(self._weigh((name, reliability))) for name in names) * (PINNED if self._pinned else 1)

    def empty(self) -> Tally:
        return Tally(0, [{} for _ in self._spec.attributes], {})

    def weights(self, record: Record) -> tuple[int, ...]:
        weights = self._weights[record.source, record.reliability]
        if record.source in self._pinned:
            return tuple(w if value is None else w * PINNED for w, value in zip(weights, record.values or ()))
        return weights

    def tally(self, records: Sequence[Record]) -> Tally:
        tally = Tally(len(records), [], {})
        # Sources often say the very same. Where it matters not who spoke, each saying is added once.
        sayings: dict[Any, int] = {}
        for record in () if self.by_source else records:
            sayings[record.values] = sayings.get(record.values, 0) + record.reliability
        if not sayings or None in sayings:
            tally = self.empty()
            self.add(tally, records)
            return tally
        reliabilities = list(sayings.values())
        for values, unit in zip(zip(*sayings), self._weights["", 1]):
            votes: Votes = {}
            for value, reliability in zip(values, reliabilities):
                votes[value] = votes.get(value, 0) + reliability * unit
            tally.votes.append(votes)
        _count_violations([(tally, record.violations) for record in records if record.violations])
        return tally

    def add(self, tally: Tally, records: Iterable[Record]) -> None:
        all_votes, cached, pinned = tally.votes, self._weights, self._pinned
        for record in records:
            if record.values is None:
                continue
            tally.records += 1
            weights = self.weights(record) if pinned else cached[record.source, record.reliability]
            for votes, value, weight in zip(all_votes, record.values, weights):
                if value in votes:
                    votes[value] += weight
                else:
                    votes[value] = weight
            if record.violations:
                _count_violations([(tally, record.violations)])

    def add_batch(self, tallies: Sequence[Tally], batch: Batch) -> None:
        """`add` for each row and its tally, a column at a time. The batch holds no deletion."""
        all_votes = list(map(_votes, tallies))
        for at, (values, weights) in enumerate(zip(batch.columns, self._weight_columns(batch))):
            for own, value, weight in zip(all_votes, values, weights):
                votes = own[at]
                votes[value] = votes.get(value, 0) + weight
        for tally in tallies:
            tally.records += 1
        _count_violations(compress(zip(tallies, batch.violations), batch.violations))

    def remove(self, tally: Tally, record: Record) -> None:
        if record.values is None:
            return
        tally.records -= 1
        for votes, value, weight in zip(tally.votes, record.values, self.weights(record)):
            _lessen(votes, value, weight)
        for name in record.violations:
            _lessen(tally.violations, name, 1)

    def _weight_columns(self, batch: Batch) -> Iterable[Iterable[int]]:
        if self._pinned:
            return zip(*map(self.weights, batch.records))
        if self.by_source:
            return zip(*map(self._weights.__getitem__, zip(batch.sources, batch.reliabilities)))
        reliabilities = batch.reliabilities
        return (reliabilities if unit == 1 else map(unit.__mul__, reliabilities) for unit in self._weights["", 1])

    def _weigh(self, wanted: tuple[str, int]) -> tuple[int, ...]:
        name, reliability = wanted
        stated = self._spec.sources.get(name, Source())
        learned = self._trust.sources.get(name, {})
        weights = []
        for attribute in self._spec.attributes:
            # The spec's weights win over learned ones, and are multiples of a neutral source's.
            multiple = stated.attributes.get(attribute.name, stated.weight)
            trust = multiple * self._trust.neutral if multiple else learned.get(attribute.name, self._trust.neutral)
            weights.append(attribute.weight * trust * reliability)
        return tuple(weights)


def _count_violations(failed: Iterable[tuple[Tally, Sequence[str]]]) -> None:
    for tally, names in failed:
        for name in names:
            tally.violations[name] = tally.violations.get(name, 0) + 1


def _lessen(counts: dict[Code, int], key: Code, amount: int) -> None:
    counts[key] -= amount
    if not counts[key]:
        del counts[key]
