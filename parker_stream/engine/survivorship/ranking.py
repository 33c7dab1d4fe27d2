"""Ranking the values that a class's records give for an attribute or a group, by the criteria of `prefer`."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import pairwise
from math import inf
from operator import attrgetter, itemgetter
from typing import Any, TypeAlias

import msgspec

from parker_stream.engine.pricing.tally import PINNED, RecordWeights
from parker_stream.records.record import LiveRecord
from parker_stream.spec.preferences import CRITERIA, Group
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.attributes import Preference
from parker_stream.spec.values.domains import Code, Domain, Listed

_CodeFunction: TypeAlias = Callable[[Any], Code]


class GivenValue(msgspec.Struct, gc=False):
    """A value, or a group's tuple of values, with the records that give it."""

    value: Code
    records: list[LiveRecord] = []
    weight: int = 0
    pinned: int = 0  # the part of the weight that pinned sources give
    sort_key: tuple[Any, ...] = ()  # whether it is unpinned, then its key by each criterion; the least is the best
    rank: int = 0

    def add(self, record: LiveRecord, weight: int) -> None:
        self.records.append(record)
        self.weight += weight
        if weight >= PINNED:
            self.pinned += weight


class _Context(msgspec.Struct, gc=False):
    """What a criterion may need beside the value that it ranks."""

    priority: Sequence[str]
    domain: Domain | None  # None for a group
    time_of: Callable[[LiveRecord], int | None]


class Ranking:
    """Ranks the values that records give, best first. Values that no criterion tells apart share a rank."""

    def __init__(self, spec: Spec, weights: RecordWeights) -> None:
        self._spec = spec
        self._weights = weights
        time_field = spec.event_time or spec.version or ""
        # An attribute's code has the time as its source means it, zone and all.
        self.time_attribute = spec.attribute_names.index(time_field) if time_field in spec.attribute_names else None
        if self.time_attribute is not None and spec.attributes[self.time_attribute].domain.kind not in (
            "date",
            "datetime",
        ):
            self.time_attribute = None

    def of_attribute(self, attribute: int, prefer: Preference, records: Sequence[LiveRecord]) -> list[GivenValue]:
        """Rank the values that the records give for one attribute. A null counts only as a claim."""
        by_value: dict[Code, GivenValue] = {}
        is_clearable = attribute in self._spec.clearable
        for record in records:
            value = record.values[attribute]
            if value is not None or (is_clearable and self._weights.is_claim(record, attribute)):
                if value not in by_value:
                    by_value[value] = GivenValue(value)
                by_value[value].add(record, self._weights.of(record)[attribute])
        return self._ranked(list(by_value.values()), prefer, self._spec.attributes[attribute].domain)

    def of_group(self, group: Group, records: Sequence[LiveRecord]) -> list[GivenValue]:
        """Rank the tuples that the records give for a group."""
        by_tuple = given_tuples(group, records, self._weights.of_each(records))
        return self._ranked(list(by_tuple.values()), group.prefer, None)

    def best(
        self, values: list[GivenValue], prefer: Preference, domain: Domain | None, code_of: Mapping[int, _CodeFunction]
    ) -> list[GivenValue]:
        """Return those of some unpinned values that would have the first rank, without ranking the others.

        `code_of` is for records whose values are not codes, and gives the function to its codes for each attribute.
        """
        time_of = self.time_of
        if self.time_attribute is not None and self.time_attribute in code_of:
            time_of = partial(_decoded_time, self.time_attribute, code_of[self.time_attribute])
        context = _Context(prefer.priority, domain, time_of)
        for name in prefer.criteria:
            if len(values) < 2:
                break
            keys = [_SORT_KEYS[name](given, context) for given in values]
            least = min(keys)
            values = [given for given, key in zip(values, keys) if key == least]
        return values

    def time_of(self, record: LiveRecord) -> int | None:
        """Return what `newest` and `oldest` compare: a record's event time, or its version if the spec has none."""
        if self.time_attribute is not None:
            time: int | None = record.values[self.time_attribute]
            return time
        return record.event_time if self._spec.event_time else record.version

    def _ranked(self, values: list[GivenValue], prefer: Preference, domain: Domain | None) -> list[GivenValue]:
        if len(values) > 1:
            context = _Context(prefer.priority, domain, self.time_of)
            for given in values:
                given.sort_key = (not given.pinned, *[_SORT_KEYS[name](given, context) for name in prefer.criteria])
            values.sort(key=attrgetter("sort_key"))
            for better, given in pairwise(values):
                given.rank = better.rank if given.sort_key == better.sort_key else better.rank + 1
        return values


def given_tuples(
    group: Group, records: Sequence[LiveRecord], weights: Sequence[Sequence[int]]
) -> dict[Code, GivenValue]:
    """Return the tuples that the records give for a group. A record weighs what its lightest given member does."""
    by_tuple: dict[Code, GivenValue] = {}
    members = itemgetter(*group.members)
    for record, of_record in zip(records, weights):
        value, given = members(record.values), members(of_record)
        if None in value:
            given = [weight for weight, member in zip(given, value) if member is not None]
        if given:
            if value not in by_tuple:
                by_tuple[value] = GivenValue(value)
            by_tuple[value].add(record, min(given))
    return by_tuple


def _decoded_time(attribute: int, code_of: _CodeFunction, record: LiveRecord) -> int | None:
    value = record.values[attribute]
    return None if value is None else int(code_of(value))


def _by_most_weight(given: GivenValue, context: _Context) -> int:
    return -given.weight


def _by_priority(given: GivenValue, context: _Context) -> int:
    sources = [record.source for record in given.records]
    return next((at for at, name in enumerate(context.priority) if name in sources), len(context.priority))


def _by_latest_time(given: GivenValue, context: _Context) -> tuple[bool, int]:
    times = [time for time in map(context.time_of, given.records) if time is not None]
    return not times, -max(times, default=0)


def _by_earliest_time(given: GivenValue, context: _Context) -> tuple[bool, int]:
    times = [time for time in map(context.time_of, given.records) if time is not None]
    return not times, min(times, default=0)


def _by_fewest_nulls(given: GivenValue, context: _Context) -> int:
    """Count the nulls among a group's members, or for an attribute those in the fullest record that gives it."""
    rows = [given.value] if context.domain is None else [record.values for record in given.records]
    return min([row.count(None) for row in rows])


def _by_value(measure: Callable[[GivenValue, _Context], int], sign: int) -> Callable[[GivenValue, _Context], float]:
    """Return a sort key by some measure of the value itself. A claimed null has none, and comes last."""
    return lambda given, context: inf if given.value is None else sign * measure(given, context)


def _length(given: GivenValue, context: _Context) -> int:
    return len(str(context.domain.value(given.value) if isinstance(context.domain, Listed) else given.value))


def _size(given: GivenValue, context: _Context) -> int:
    """Return a listed integer's value, and otherwise the code. So listed words go by their order in the spec."""
    value = context.domain.value(given.value) if isinstance(context.domain, Listed) else given.value
    size: int = value if isinstance(value, int) else given.value
    return size


_SORT_KEYS: dict[str, Callable[[GivenValue, _Context], Any]] = {
    "votes": _by_most_weight,
    "priority": _by_priority,
    "newest": _by_latest_time,
    "oldest": _by_earliest_time,
    "complete": _by_fewest_nulls,
    "longest": _by_value(_length, -1),
    "shortest": _by_value(_length, 1),
    "largest": _by_value(_size, -1),
    "smallest": _by_value(_size, 1),
}
assert _SORT_KEYS.keys() == CRITERIA.keys()
