"""Reading the fields that put records in order: the version and the event time.

A bare number does not say whether it counts days, seconds or nothing at all, or spells a date. Numbers of one kind are
in the right order whichever it is. A mix of kinds is not, so the kinds that occur are watched.
"""

from collections.abc import Collection, Sequence
from datetime import datetime
from typing import Any

from parker_stream.errors import RecordError, quote
from parker_stream.records.identifiers import Doubts
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.attributes import SPELLED_NULL
from parker_stream.spec.values.damage import unwrapped
from parker_stream.spec.values.spelling import NULLS, UnreadableError, fold, read_number
from parker_stream.spec.values.times import read_moment, to_microseconds

_TIMES, _COUNTS = "times", "plain numbers"
_DIGITS_OF_OTHER_UNITS = (8, 9, 10, 14)  # 20240105, seconds since 1970, and 20240105093000
_SPREADSHEET_DAYS = range(32_874, 54_789)  # the years 1990 to 2049
_EPOCH_SECONDS = range(946_684_800, 2_208_988_800)  # the years 2000 to 2039
_EPOCH_UNITS = {"seconds": 1, "milliseconds": 10**3, "microseconds": 10**6, "nanoseconds": 10**9}
_DIGITS_OF_DATES = (8, 10, 12, 14, 17)  # from 20240105 to 20240105093000123
_MOST_SOURCES_WATCHED = 1_000


class VersionReader:
    """Reads the version of many rows: an integer as it is, and a time as microseconds since 1970."""

    def __init__(self, spec: Spec, name: str, doubts: Doubts) -> None:
        self._name = name
        self._times = _TimeField(spec, name, spec.version_formats)
        # Versions of different sources meet only where they stand in for times.
        across_sources = spec.selection == "newest" or (spec.ranks_by_time and not spec.event_time)
        self._kinds = _Kinds(name, "version", across_sources, doubts)

    def versions(
        self, column: Sequence[Any], sources: Sequence[str], may_lack: Collection[int], refused: dict[int, RecordError]
    ) -> list[int | None]:
        """Give each row's version. Those without one are added to `refused`, unless they are in `may_lack`."""
        versions: list[int | None]
        if not self._times.is_declared and set(map(type, column)) == {int}:
            versions, examples = list(column), dict(zip(zip(sources, map(int.bit_length, column)), column))
        else:
            versions, examples = self._one_by_one(column, sources, may_lack, refused)
        for (source, bits), version in examples.items():
            kind = _TIMES if bits < 0 else _kind_of(version)
            self._kinds.note(source, _TIMES if kind == "microseconds" else kind, version)
        return versions

    def _one_by_one(
        self, column: Sequence[Any], sources: Sequence[str], may_lack: Collection[int], refused: dict[int, RecordError]
    ) -> tuple[list[int | None], dict[tuple[str, int], int]]:
        """Return the versions, and an example for each source and number of bits, which is -1 for a time."""
        versions: list[int | None] = [None] * len(column)
        examples = {}
        for row, (raw, source) in enumerate(zip(column, sources)):
            try:
                if type(raw) is int and not self._times.is_declared:
                    versions[row] = examples[source, raw.bit_length()] = raw
                elif _is_null(raw):
                    if row not in may_lack:
                        raise UnreadableError("missing; every record needs a version")
                elif self._times.is_declared:
                    versions[row] = to_microseconds(self._times.moment(raw, source))
                else:
                    version, is_time = _version_and_whether_time(raw)
                    versions[row] = examples[source, -1 if is_time else version.bit_length()] = version
            except UnreadableError as error:
                refused.setdefault(row, RecordError("bad_version", f"{quote(self._name)} is {error}"))
        return versions, examples


class EventTimeReader:
    """Reads the event time of many rows, as milliseconds since 1970. Without formats, that is a number's unit too."""

    def __init__(self, spec: Spec, name: str, doubts: Doubts) -> None:
        self._name = name
        self._ranks = spec.ranks_by_time
        self._times = _TimeField(spec, name, spec.event_time_formats)
        self._kinds = _Kinds(name, "event_time", True, doubts)

    def times(self, column: Sequence[Any], sources: Sequence[str], refused: dict[int, RecordError]) -> list[int | None]:
        """Give each row's time, or None where it has none. Rows whose time cannot be read are added to `refused`."""
        times: list[int | None] = [None] * len(column)
        for row, (raw, source) in enumerate(zip(column, sources)):
            try:
                if _is_null(raw) or self._times.is_null(raw, source):
                    continue
                is_stated = self._times.is_declared or self._times.is_attribute
                moment = self._times.moment(raw, source) if is_stated else self._undeclared(raw)
                times[row] = to_microseconds(moment) // 1000
            except UnreadableError as error:
                refused.setdefault(row, RecordError("bad_value", f"{quote(self._name)} is {error}"))
        return times

    def _undeclared(self, raw: object) -> datetime:
        if type(raw) is str:
            raw = raw if raw.isascii() else unwrapped(raw)
        try:
            number = int(read_number(raw, "."))
        except UnreadableError:
            self._kinds.note("", _TIMES, 0)
            return read_moment(raw)
        kind = _kind_of(number)
        is_unlikely = (
            len(str(number)) in _DIGITS_OF_OTHER_UNITS or number in _SPREADSHEET_DAYS or kind.startswith("dates")
        )
        if self._ranks and is_unlikely:
            raise UnreadableError(
                "an unlikely number of milliseconds; say what it is in [entity], as in event_time_formats = "
                '["epoch_seconds"], ["spreadsheet_days"] or ["%Y%m%d%H%M"]'
            )
        self._kinds.note("", _TIMES if kind == "milliseconds" else kind, number)
        return read_moment(raw, ("epoch_milliseconds",))


class _TimeField:
    """How the spec says that a field's times are spelled: in `[entity]`, or as the attribute that the field also is."""

    def __init__(self, spec: Spec, name: str, formats: Sequence[str]) -> None:
        self._spec = spec
        self._formats = formats
        self._attribute = spec.attribute_names.index(name) if name in spec.attribute_names else None
        self.is_attribute = self._attribute is not None
        kind = None if self._attribute is None else spec.attributes[self._attribute].domain.kind
        self.is_declared = bool(formats) or kind in ("date", "datetime")

    def is_null(self, raw: object, source: str) -> bool:
        if self._attribute is None:
            return False
        return self._spec.attribute_of(source, self._attribute).read(raw) is SPELLED_NULL

    def moment(self, raw: object, source: str) -> datetime:
        if self._attribute is None:
            return read_moment(raw, self._formats)
        domain = self._spec.attribute_of(source, self._attribute).domain
        return read_moment(raw, getattr(domain, "formats", ()), getattr(domain, "first_year", None))


class _Kinds:
    """Notes in `doubts` when values that are compared with each other are of different kinds."""

    def __init__(self, name: str, role: str, across_sources: bool, doubts: Doubts) -> None:
        self._name = name
        self._role = role
        self._across_sources = across_sources
        self._doubts = doubts
        self._seen: dict[str, dict[str, int]] = {}  # by source, an example of each kind

    def note(self, source: str, kind: str, number: int) -> None:
        scope = "" if self._across_sources else source
        if scope not in self._seen and len(self._seen) >= _MOST_SOURCES_WATCHED:
            return
        seen = self._seen.setdefault(scope, {})
        if kind not in seen:
            for other, example in seen.items():
                if not _may_be_one_counter({kind: number, other: example}):
                    self._doubts.setdefault(self._warning(sorted((kind, other))), "")
        seen[kind] = max(number, seen.get(kind, number))

    def _warning(self, kinds: Sequence[str]) -> str:
        return (
            f"{quote(self._name)} mixes {kinds[0]} with {kinds[1]}, so an older record may count as the newer. Say "
            f'what its numbers are in [entity], as in {self._role}_formats = ["epoch_seconds"].'
        )


def _may_be_one_counter(examples: dict[str, int]) -> bool:
    """Tell whether the versions may come from one counter, which can grow through numbers that look like times."""
    low, high = sorted(map(abs, examples.values()))
    return _COUNTS in examples and _TIMES not in examples and high < 100 * low


def _kind_of(number: int) -> str:
    digits = str(number) if number < 10**20 else ""
    if len(digits) in _DIGITS_OF_DATES and digits[:2] in ("19", "20"):
        month, day, hour = digits[4:6], digits[6:8], digits[8:10]
        if "01" <= month <= "12" and "01" <= day <= "31" and hour < "24":
            return f"dates of {len(digits)} digits"
    return next((unit for unit, size in _EPOCH_UNITS.items() if number // size in _EPOCH_SECONDS), _COUNTS)


def _is_null(raw: object) -> bool:
    if type(raw) is not str or len(raw) >= 8 or raw.isdecimal():
        return raw is None
    word = fold(unwrapped(raw))
    return not word or word in NULLS


def read_version(raw: object) -> int:
    """Read an integer as it is, and a time as microseconds since 1970. Raises UnreadableError."""
    return _version_and_whether_time(raw)[0]


def _version_and_whether_time(raw: object) -> tuple[int, bool]:
    if type(raw) is str and len(raw) < 19 and raw.isascii() and raw.isdigit():
        return int(raw), False
    try:
        number = read_number(raw, ".")
    except UnreadableError:
        try:
            return to_microseconds(read_moment(raw)), True
        except UnreadableError:
            raise UnreadableError(
                "neither an integer nor a time with one reading; use ISO 8601, or set version_formats in [entity]"
            ) from None
    if number != int(number):
        raise UnreadableError(
            'not a whole number; if it is a time, say so in [entity], as in version_formats = ["spreadsheet_days"]'
        )
    return int(number), False
