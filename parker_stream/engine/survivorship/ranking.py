"""Ranking what a class's records offer for an attribute or a group, by the criteria of `prefer`."""

from collections.abc import Sequence
from itertools import pairwise
from operator import attrgetter
from typing import Any

import msgspec

from parker_stream.engine.pricing.tally import PINNED, Scales
from parker_stream.records.record import Record
from parker_stream.spec.preferences import Group
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.attributes import Preference
from parker_stream.spec.values.domains import Code, Domain, Listed


class Offer(msgspec.Struct, gc=False):
    """A value, or a group's tuple of values, and the records that give it."""

    value: Code
    records: list[Record] = []
    weight: int = 0
    pinned: int = 0  # the part of the weight that pinned sources give
    standing: tuple[Any, ...] = ()  # whether it is unpinned, then its place by each criterion; the least is the best
    rank: int = 0

    def add(self, record: Record, weight: int) -> None:
        self.records.append(record)
        self.weight += weight
        if weight >= PINNED:
            self.pinned += weight


class Ranking:
    """Offers come best first."""

    def __init__(self, spec: Spec, scales: Scales) -> None:
        self._spec = spec
        self._scales = scales
        time_field = spec.event_time or spec.version or ""
        # An attribute's code has the time as its source means it, zone and all.
        self._time_at = spec.attribute_names.index(time_field) if time_field in spec.attribute_names else None
        if self._time_at is not None and spec.attributes[self._time_at].domain.kind not in ("date", "datetime"):
            self._time_at = None

    def of_attribute(self, at: int, prefer: Preference, records: Sequence[Record]) -> list[Offer]:
        offers: dict[Code, Offer] = {}
        for record in records:
            if record.values and (value := record.values[at]) is not None:
                if value not in offers:
                    offers[value] = Offer(value)
                offers[value].add(record, self._scales.weights(record)[at])
        return self._ranked(list(offers.values()), prefer, self._spec.attributes[at].domain)

    def of_group(self, group: Group, records: Sequence[Record]) -> list[Offer]:
        """A record weighs what the lightest of the members that it gives does."""
        offers: dict[Code, Offer] = {}
        for record in records:
            values, weights = record.values or (), self._scales.weights(record)
            if given := [weights[at] for at in group.members if values[at] is not None]:
                value = tuple([values[at] for at in group.members])
                if value not in offers:
                    offers[value] = Offer(value)
                offers[value].add(record, min(given))
        return self._ranked(list(offers.values()), group.prefer, None)

    def _ranked(self, offers: list[Offer], prefer: Preference, domain: Domain | None) -> list[Offer]:
        if len(offers) > 1:
            for offer in offers:
                places = [self._place(criterion, offer, prefer, domain) for criterion in prefer.criteria]
                offer.standing = (not offer.pinned, *places)
            offers.sort(key=attrgetter("standing"))
            for better, offer in pairwise(offers):
                offer.rank = better.rank + (offer.standing != better.standing)
        return offers

    def _place(self, criterion: str, offer: Offer, prefer: Preference, domain: Domain | None) -> Any:
        sign = -1 if criterion in ("newest", "longest", "largest") else 1
        match criterion:
            case "votes":
                return -offer.weight
            case "priority":
                sources = [record.source for record in offer.records]
                return next((at for at, name in enumerate(prefer.priority) if name in sources), len(prefer.priority))
            case "newest" | "oldest":
                times = [sign * time for time in map(self._time, offer.records) if time is not None]
                return not times, min(times, default=0)
            case "complete" if domain is None:
                return offer.value.count(None)
            case "complete":
                return min([(record.values or ()).count(None) for record in offer.records])
        value = domain.value(offer.value) if isinstance(domain, Listed) else offer.value
        if criterion in ("longest", "shortest"):
            return sign * len(str(value))
        return sign * (value if isinstance(value, int) else offer.value)  # listed words go by their order

    def _time(self, record: Record) -> int | None:
        if self._time_at is not None and record.values:
            time: int | None = record.values[self._time_at]
            return time
        return record.event_time if self._spec.event_time else record.version
