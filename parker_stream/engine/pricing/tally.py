"""Weighted tallies of a class's values.

What a shared attribute's candidates cost depends only on how much weight stands behind each given
value. So an arrival or a retraction updates a tally without reading the class's other records.
"""

from collections.abc import Iterable, Sequence
from typing import TypeAlias

import msgspec

from parker_stream.engine.pricing.model import ALWAYS, Trust
from parker_stream.memo import Memo
from parker_stream.records.record import Record
from parker_stream.spec.spec import Source, Spec
from parker_stream.spec.values.domains import Code

Votes: TypeAlias = dict[Code, int]
"""Weight by value. Null cells weigh in under None."""

PINNED = 1 << 320
"""A pinned value's weight is multiplied by this, which exceeds any sum of ordinary costs."""
FIXED = PINNED * PINNED
"""The vote for a fact, such as an override or a member of a group's candidate. A repair that overrules it is none."""
HIDDEN: Votes = {None: 0}
"""The votes of an attribute that is fixed to null. The rules give it some value, which is never published."""


def reported_cost(cost: int) -> int:
    """Return a cost as it is published, with each pinned cell counted like any other."""
    return cost if cost < PINNED else sum(divmod(cost, PINNED))


def is_absent(votes: Votes) -> bool:
    """Tell whether no record gives a value."""
    return len(votes) == (None in votes)


def among_candidates(votes: Votes, claimed: int) -> Votes:
    """Return the votes without silent nulls. None is then a candidate with the `claimed` weight, if that is not 0."""
    candidates = {value: weight for value, weight in votes.items() if value is not None}
    return candidates | {None: claimed} if claimed else candidates


def most_voted(votes: Votes) -> list[Code]:
    """Return the values that have the most weight. There are none if no record gives a value."""
    top = 0
    tied: list[Code] = []
    for value, weight in votes.items():
        if weight >= top and value is not None:
            if weight > top:
                top, tied = weight, []
            tied.append(value)
    return tied


def violations_of(records: Iterable[Record]) -> dict[str, int]:
    """Return how many of the records fail each rule, as their tally has it."""
    violations: dict[str, int] = {}
    for record in records:
        for name in record.violations:
            violations[name] = violations.get(name, 0) + 1
    return violations


class Tally(msgspec.Struct, gc=False):
    """A summary of a class: its number of records, each attribute's votes, and how many records fail each rule."""

    records: int
    votes: list[Votes]
    violations: dict[str, int]


class RecordWeights:
    """Weighs records and keeps tallies of them. A cell weighs attribute weight x source weight x reliability."""

    def __init__(self, spec: Spec, trust: Trust) -> None:
        self._spec = spec
        self._trust = trust
        self._pinned = {name for name, source in spec.sources.items() if source.pinned}
        self.by_source = bool(spec.sources or trust.sources or spec.clearable)
        self._by_source_and_reliability = Memo(self._weigh, capacity=max(100, 200_000 // len(spec.attributes)))

    @property
    def unit(self) -> int:
        """The cost of changing a cell of weight 1 in a clean record from a neutral source."""
        return self._trust.neutral * self._spec.reliability_of(0)

    @property
    def ordinary_weight(self) -> int:
        return min(attribute.weight for attribute in self._spec.attributes) * self.unit

    @property
    def heaviest(self) -> int:
        """The most that any cell can weigh."""
        reliability = self._spec.reliability_of(0)
        names = ("", *self._spec.sources, *self._trust.sources)
        return max(max(self._weigh((name, reliability))) for name in names) * (PINNED if self._pinned else 1)

    def empty(self) -> Tally:
        return Tally(0, [{} for _ in self._spec.attributes], {})

    def of(self, record: Record) -> tuple[int, ...]:
        """Return the weight of each of a record's cells."""
        weights = self._by_source_and_reliability[record.source, record.reliability]
        if record.source in self._pinned:
            weights = tuple(w if value is None else w * PINNED for w, value in zip(weights, record.values))
        if self._spec.clearable and None in record.values:
            return tuple(
                self._of_claim(record, at, w) if self.is_claim(record, at) else w for at, w in enumerate(weights)
            )
        return weights

    def of_each(self, records: Sequence[Record]) -> list[tuple[int, ...]]:
        """Return the weights of each record's cells."""
        if self._pinned or self._spec.clearable:
            return list(map(self.of, records))
        known = self._by_source_and_reliability
        if not (self.by_source or self._spec.reliability):
            return [known["", 1]] * len(records)
        return [known[record.source, record.reliability] for record in records]

    def is_claim(self, record: Record, attribute: int) -> bool:
        """Tell whether a record's null says that a clearable attribute has no value. An unreadable value does not."""
        declared = self._spec.attributes[attribute]
        return (
            record.values[attribute] is None
            and declared.is_cleared_by(record.source)
            and f"domain:{declared.name}" not in record.violations
            and self._trust.share_given(record.source, declared.name) > 0
        )

    def claims(self, records: Iterable[Record]) -> dict[int, int]:
        """Return the weight behind null for each attribute in which some record claims it."""
        claims: dict[int, int] = {}
        for record in records:
            for attribute in self._spec.clearable:
                if self.is_claim(record, attribute):
                    claims[attribute] = claims.get(attribute, 0) + self.of(record)[attribute]
        return claims

    def tally(self, records: Iterable[Record]) -> Tally:
        """Return a new tally of the records."""
        return self.add(self.empty(), records)

    def add(self, tally: Tally, records: Iterable[Record]) -> Tally:
        """Add records to a tally in place, and return it. A deletion adds nothing."""
        for record in records:
            if record.values:
                tally.records += 1
                for votes, value, weight in zip(tally.votes, record.values, self.of(record)):
                    votes[value] = votes.get(value, 0) + weight
                for name in record.violations:
                    tally.violations[name] = tally.violations.get(name, 0) + 1
        return tally

    def remove(self, tally: Tally, records: Iterable[Record]) -> Tally:
        """Take records that were added out of a tally in place, and return it."""
        for record in records:
            if record.values:
                tally.records -= 1
                for votes, value, weight in zip(tally.votes, record.values, self.of(record)):
                    _lessen(votes, value, weight)
                for name in record.violations:
                    _lessen(tally.violations, name, 1)
        return tally

    def of_source(self, source: str, attribute: int) -> float:
        """Return what a source's word on an attribute weighs, where a neutral source's weighs 1."""
        return self._weigh((source, 1))[attribute] / (self._spec.attributes[attribute].weight * self._trust.neutral)

    def _of_claim(self, record: Record, attribute: int, weight: int) -> int:
        share = self._trust.share_given(record.source, self._spec.attribute_names[attribute])
        weight = max(1, (weight * share + ALWAYS // 2) // ALWAYS)
        return weight * PINNED if record.source in self._pinned else weight

    def _weigh(self, wanted: tuple[str, int]) -> tuple[int, ...]:
        name, reliability = wanted
        stated = self._spec.sources.get(name, Source())
        weights = []
        for attribute in self._spec.attributes:
            # The spec's weights win over learned ones, and are multiples of a neutral source's.
            multiple = stated.attributes.get(attribute.name, stated.weight)
            trust = multiple * self._trust.neutral if multiple else self._trust.weight(name, attribute.name)
            weights.append(attribute.weight * trust * reliability)
        return tuple(weights)


def _lessen(counts: dict[Code, int], key: Code, amount: int) -> None:
    counts[key] -= amount
    if not counts[key]:
        del counts[key]
