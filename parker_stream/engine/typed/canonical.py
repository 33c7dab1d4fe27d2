"""Canonical values: each value in the one form that JSON would usually give it, such as "2024-01-05" or 10.5.

Like codes, two canonical values are equal exactly if they mean the same, and they sort in the same order, apart from
listed words. Unlike codes, most values arrive, are stored and are published in that form. So a column of them needs
only a check, and no conversion either way.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date, datetime
from functools import partial
from typing import Any

import msgspec

from parker_stream.memo import Memo
from parker_stream.records.ordinary import column_reader
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.attributes import Attribute, Null
from parker_stream.spec.values.domains import (
    Boolean,
    Code,
    Date,
    DateTime,
    Domain,
    FixedPoint,
    Integer,
    Listed,
    TimeOfDay,
)

_UNREADABLE = object()
_LARGEST_EXACT = 10**15  # among the codes of decimals that a float holds
_REMEMBERED_CELLS = 200_000
_DATES, _MOMENTS = list[date], list[datetime]


class CanonicalValues:
    """Reads raw values as canonical ones. `code_of` gives their codes, for the attributes in which the two differ."""

    def __init__(self, spec: Spec) -> None:
        capacity = max(500, _REMEMBERED_CELLS // len(spec.attributes))
        self._columns = [_Column(each, capacity) for each in spec.attributes]
        self.code_of = {at: code for at, each in enumerate(spec.attributes) if (code := _code_function(each.domain))}
        domains = list(enumerate(each.domain for each in spec.attributes))
        self._decimals = [(at, domain.value) for at, domain in domains if isinstance(domain, FixedPoint)]
        self._sets = spec.sets

    def rows(self, raws: Sequence[Sequence[Any]]) -> tuple[Sequence[Any], set[int]]:
        """Return the rows as canonical values, and the positions of the rows that have an unreadable value.

        Such a value becomes None. The result may be `raws` itself.
        """
        unreadable: set[int] = set()
        given = list(zip(*raws))
        columns = [reader.read(column, unreadable) for reader, column in zip(self._columns, given)]
        is_unchanged = len(columns) == len(given) and all(new is old for new, old in zip(columns, given))
        return raws if is_unchanged else list(zip(*columns)), unreadable

    def published(self, values: list[Any]) -> list[Any]:
        """Return a copy of an entity's values, in which decimals have all their places and sets are lists."""
        values = values.copy()
        for at, value_of in self._decimals:
            if values[at] is not None:
                values[at] = value_of(self.code_of[at](values[at]))
        for at in self._sets:
            if values[at] is not None:
                values[at] = list(values[at])
        return values


class _Column:
    """Reads one attribute's columns: by a check if they are canonical, and else through their codes."""

    def __init__(self, attribute: Attribute, capacity: int) -> None:
        self._attribute = attribute
        self._domain = domain = attribute.domain
        self._codes = column_reader(attribute)
        self._are_codes = _code_function(domain) is None
        self._check = _check(attribute) if self._codes or domain.listed else None
        self._holds_strings = self._check is not None and isinstance(domain.value(domain.codes.low), str)
        self._of_text = Memo(self._of_raw, capacity)

    def read(self, raws: Sequence[Any], unreadable: set[int]) -> Sequence[Any]:
        """Return the canonical values, which may be `raws` itself. Rows that have none are added to `unreadable`."""
        if self._check and self._are_canonical(raws, self._check):
            return raws
        if self._codes and self._are_codes and (codes := self._codes(raws)) is not None:
            return codes
        known, read = self._of_text, self._of_raw
        values = [known[raw] if type(raw) is str else raw if raw is None else read(raw) for raw in raws]
        if _UNREADABLE in values:
            unreadable.update(row for row, value in enumerate(values) if value is _UNREADABLE)
            return [None if value is _UNREADABLE else value for value in values]
        return values

    def _are_canonical(self, raws: Sequence[Any], check: Callable[[list[Any]], bool]) -> bool:
        try:
            # A set would let 1 hide 1.0 and True, so only strings are checked once each.
            given = [raw for raw in (set(raws) if self._holds_strings else raws) if raw is not None]
            return not given or check(given)
        except (TypeError, ValueError, OverflowError):
            return False

    def _of_raw(self, raw: object) -> Any:
        code = self._attribute.read(raw)
        if isinstance(code, Null):
            return _UNREADABLE if code.is_violation else None
        if code is None or self._are_codes:
            return code
        if isinstance(self._domain, FixedPoint):
            return code / 10**self._domain.places if abs(code) < _LARGEST_EXACT else _UNREADABLE
        return self._domain.value(code)


def _code_function(domain: Domain) -> Callable[[Any], Code] | None:
    """Return the function from a canonical value to its code, or None if they are the same."""
    if isinstance(domain, FixedPoint):
        return partial(_scaled, 10**domain.places)
    if isinstance(domain, Listed | Boolean):
        return Memo(domain.code).__getitem__
    if isinstance(domain, Date | DateTime | TimeOfDay):
        return replace(domain, formats=()).code
    return None


def _scaled(scale: int, number: float) -> int:
    return round(number * scale)


def _check(attribute: Attribute) -> Callable[[list[Any]], bool] | None:
    """Return a test of whether some raw values are all canonical and allowed.

    It may raise an error in place of False.
    """
    domain = attribute.domain
    if domain.listed:
        allowed = {domain.value(code) for code in domain.codes if attribute.read(domain.value(code)) == code}
        return partial(_are_among, allowed, {type(domain.value(domain.codes.low))})
    if isinstance(domain, Integer):
        return partial(_are_integers, domain.codes.low, domain.codes.high)
    if isinstance(domain, FixedPoint):
        low, high = max(domain.codes.low, 1 - _LARGEST_EXACT), min(domain.codes.high, _LARGEST_EXACT - 1)
        return partial(_are_decimals, low, high, 10**domain.places)
    if isinstance(domain, Date) or (isinstance(domain, DateTime) and domain.unit == "second"):
        first, last = str(domain.value(domain.codes.low)), str(domain.value(domain.codes.high))
        return partial(_are_dates if isinstance(domain, Date) else _are_seconds_in_utc, first, last)
    return None


def _are_among(allowed: set[Any], types: set[type], raws: list[Any]) -> bool:
    return allowed.issuperset(raws) and set(map(type, raws)) == types


def _are_integers(low: int, high: int, raws: list[Any]) -> bool:
    return set(map(type, raws)) == {int} and low <= min(raws) and max(raws) <= high


def _are_decimals(low: int, high: int, scale: int, raws: list[Any]) -> bool:
    if not set(map(type, raws)) <= {int, float} or [round(raw * scale) / scale for raw in raws] != raws:
        return False
    return low <= _scaled(scale, min(raws)) and _scaled(scale, max(raws)) <= high


def _are_dates(first: str, last: str, raws: list[Any]) -> bool:
    msgspec.convert(raws, _DATES)
    return bool(first <= min(raws) and max(raws) <= last)


def _are_seconds_in_utc(first: str, last: str, raws: list[Any]) -> bool:
    msgspec.convert(raws, _MOMENTS)
    joined, count, width = "".join(raws), len(raws), len(first)
    is_shaped = len(joined) == count * width and joined[10::width] + joined[19::width] == "T" * count + "Z" * count
    return is_shaped and bool(first <= min(raws) and max(raws) <= last)
