"""The values that an attribute can take, and their codes.

The engine sees only codes: an integer whose order is the order of `<`, or the text itself for a
free string. Every integer domain is bounded, if only by what the output formats can hold.
"""

from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime, timedelta, tzinfo
from decimal import ROUND_DOWN, ROUND_HALF_EVEN, ROUND_HALF_UP, Context, Decimal
from fractions import Fraction
from functools import cached_property
from typing import Any, ClassVar, TypeAlias

from parker_stream import limits
from parker_stream.spec.values.intervals import Intervals
from parker_stream.spec.values.spelling import (
    TRUTHS,
    UnreadableError,
    as_text,
    bare_amount,
    fold,
    read_number,
    read_scaled,
)
from parker_stream.spec.values.texts import in_e164, matches, without
from parker_stream.spec.values.times import (
    EPOCH,
    EPOCH_DAY,
    FIRST_MICROSECOND,
    LAST_MICROSECOND,
    MICROSECOND,
    NAIVE_EPOCH,
    UNITS,
    iso_text,
    read_moment,
    read_time_of_day,
    to_microseconds,
    within_calendar,
)

Code: TypeAlias = Any  # int or str, by domain; a union would only add casts to every loop
Value: TypeAlias = str | int | bool | Decimal | list[Any]

ROUNDINGS = {"half_up": ROUND_HALF_UP, "half_even": ROUND_HALF_EVEN, "down": ROUND_DOWN}
LONGS = Intervals.between(-(2**63), 2**63 - 1)
_DIGITS_OF_NOISE = 12
_EXACT = Context(prec=1_000)


@dataclass(frozen=True)
class Domain(ABC):
    """The values that an attribute can take. It turns raw values into codes, and codes into published values.

    `codes` holds the codes that are allowed. `listed` tells whether the values are a fixed list.
    """

    codes: Intervals

    kind: ClassVar[str]
    listed: ClassVar[bool] = False

    @abstractmethod
    def position(self, raw: object) -> Fraction | int:
        """Return where a value lies among the codes, even between two of them or outside their bounds."""

    @abstractmethod
    def value(self, code: Code) -> Value:
        """Return a code as it is published."""

    @property
    @abstractmethod
    def scale(self) -> tuple[object, ...]:
        """The kind and unit of the codes. Two attributes' codes can be compared when their scales are equal."""

    def code(self, raw: object) -> Code:
        """Return the code of a raw value. Raises UnreadableError if the value is not in the domain."""
        position = self.position(raw)
        if position.denominator != 1:
            problem = (
                "not a whole number" if self.kind == "integer" else "too many decimal places; set round to round it"
            )
            raise UnreadableError(problem)
        return self._within_range(position.numerator)

    def _within_range(self, code: int) -> int:
        if code not in self.codes:
            low, high = self.value(self.codes.low), self.value(self.codes.high)
            raise UnreadableError(f"outside the range from {low} to {high}")
        return code


@dataclass(frozen=True)
class Listed(Domain):
    """Listed values. Ascending integers are their own codes; other values go by rank."""

    values: tuple[str, ...] | tuple[int, ...]

    kind = "listed"
    listed = True

    @staticmethod
    def of(values: tuple[Any, ...]) -> "Listed":
        numeric = isinstance(values[0], int) and list(values) == sorted(values)
        return Listed(Intervals.of(values) if numeric else Intervals.between(0, len(values) - 1), values)

    @cached_property
    def numeric(self) -> bool:
        return tuple(self.codes) == self.values

    @cached_property
    def _by_code(self) -> dict[int, str | int]:
        return dict(zip(self.codes, self.values))

    @cached_property
    def _by_spelling(self) -> dict[str, int | None]:
        """The codes by folded spelling, with None where two values fold to the same text."""
        spellings: dict[str, int | None] = {}
        for code, value in self._by_code.items():
            folded = fold(str(value))
            spellings[folded] = None if folded in spellings else code
        return spellings

    @cached_property
    def _exact(self) -> dict[str, int]:
        return {str(value): code for code, value in self._by_code.items()}

    @cached_property
    def _by_truth(self) -> dict[bool, int]:
        """The codes of true and false in a list such as No and Yes, which `true` and `N` also spell."""
        truths = {TRUTHS.get(fold(str(value))): code for code, value in self._by_code.items()}
        return {True: truths[True], False: truths[False]} if truths.keys() == {True, False} else {}

    @property
    def scale(self) -> tuple[object, ...]:
        return ("number", 0) if self.numeric else ("listed", self.values)

    def lists(self, text: str) -> bool:
        """Tell whether a text spells one of the values, apart from case, spacing and Unicode form."""
        return fold(text) in self._by_spelling

    def position(self, raw: object) -> int:
        text = as_text(raw)
        code = self._exact.get(text, self._by_spelling.get(fold(text)))
        if code is None and len(self.values) == 2 and fold(text) in TRUTHS:
            code = self._by_truth.get(TRUTHS[fold(text)])
        if code is None and (isinstance(self.values[0], int) or "." in text):
            try:
                number = read_number(raw, whole=True)
                code = self._exact.get(str(int(number))) if number == int(number) else None
            except UnreadableError:
                pass
        if code is None:
            raise UnreadableError("not one of the listed values; add it to values or aliases")
        return code

    def value(self, code: Code) -> Value:
        return self._by_code[code]


@dataclass(frozen=True)
class Boolean(Domain):
    """False and true, with the codes 0 and 1."""

    kind = "boolean"
    listed = True

    @property
    def scale(self) -> tuple[object, ...]:
        return ("boolean",)

    def position(self, raw: object) -> int:
        truth = TRUTHS.get(fold(as_text(raw)))
        if truth is None:
            raise UnreadableError("neither true nor false; add it to aliases")
        return int(truth)

    def value(self, code: Code) -> Value:
        return bool(code)


@dataclass(frozen=True, kw_only=True)
class Number(Domain):
    """The base of integers and decimals, which holds how their values may be spelled."""

    decimal_mark: str | None = None
    factor: Fraction | int = 1  # a source's `scale`
    currencies: tuple[str, ...] = ()
    accounting: bool = False  # whether parentheses and a trailing minus make a number negative

    def _read(self, raw: object, whole: bool) -> Decimal:
        if type(raw) is str and (self.currencies or self.accounting):
            raw = bare_amount(as_text(raw), self.currencies, self.accounting)
        return read_number(raw, self.decimal_mark, whole) if self.factor == 1 else read_scaled(raw, self.decimal_mark)


@dataclass(frozen=True)
class Integer(Number):
    """Whole numbers, which are their own codes."""

    kind = "integer"

    @property
    def scale(self) -> tuple[object, ...]:
        return ("number", 0)

    def position(self, raw: object) -> Fraction | int:
        if type(raw) is int:
            return raw * self.factor
        if type(raw) is str and len(raw) < 19 and raw.isascii() and raw.isdigit():
            return int(raw) * self.factor
        return Fraction(self._read(raw, whole=True)) * self.factor

    def value(self, code: Code) -> Value:
        return int(code)


@dataclass(frozen=True)
class FixedPoint(Number):
    """Decimals with a fixed number of `places`. The code of 12.34 with two places is 1234."""

    places: int
    rounding: str | None = None  # one of ROUNDINGS

    kind = "decimal"

    @property
    def scale(self) -> tuple[object, ...]:
        return ("number", self.places)

    def position(self, raw: object) -> Fraction | int:
        number = self._read(raw, whole=False)
        numerator, denominator = number.as_integer_ratio()
        numerator *= 10**self.places * self.factor.numerator
        denominator *= self.factor.denominator
        if numerator % denominator == 0:
            return int(numerator // denominator)
        scaled = Fraction(numerator, denominator)
        if self.factor != 1 and type(raw) is not float:
            return scaled
        nearest = round(scaled)
        # Binary floats print 0.3 as 0.30000000000000004: noise, not a further decimal place.
        is_last_bit = abs(scaled - nearest) * 10**15 <= min(abs(nearest), 10**12)
        # A difference keeps the noise of its larger terms, so that 1210.10 - 1200.00 is 10.099999999999909.
        is_left_over = len(number.as_tuple().digits) >= _DIGITS_OF_NOISE and abs(scaled - nearest) * 10**6 <= 1
        return nearest if is_last_bit or is_left_over else scaled

    def code(self, raw: object) -> Code:
        if self.rounding is None:
            return super().code(raw)
        position = self.position(raw)
        exact = _EXACT.divide(position.numerator, position.denominator)
        return self._within_range(int(exact.to_integral_value(ROUNDINGS[self.rounding])))

    def value(self, code: Code) -> Value:
        return Decimal(code).scaleb(-self.places)


@dataclass(frozen=True)
class Date(Domain):
    """Calendar days. A code counts the days since 1970-01-01."""

    formats: tuple[str, ...] = ()
    first_year: int | None = None  # of the hundred that a year of two digits can mean

    kind = "date"
    ALL: ClassVar[Intervals] = Intervals.between(1 - EPOCH_DAY, date.max.toordinal() - EPOCH_DAY)

    @property
    def scale(self) -> tuple[object, ...]:
        return ("date",)

    def position(self, raw: object) -> int:
        return read_moment(raw, self.formats, self.first_year).toordinal() - EPOCH_DAY

    def moment(self, code: int) -> datetime:
        return datetime.fromordinal(code + EPOCH_DAY)

    def value(self, code: Code) -> Value:
        return iso_text(date.fromordinal(code + EPOCH_DAY))


@dataclass(frozen=True)
class DateTime(Domain):
    """Instants. A code counts whole `unit`s since 1970 in UTC, and a time without an offset is read in `zone`."""

    unit: str = "second"
    zone: tzinfo = UTC
    formats: tuple[str, ...] = ()
    repeated_hour: str | None = None
    first_year: int | None = None

    kind = "datetime"

    @staticmethod
    def all_codes(unit: str) -> Intervals:
        return Intervals.between(FIRST_MICROSECOND // UNITS[unit], LAST_MICROSECOND // UNITS[unit])

    @property
    def scale(self) -> tuple[object, ...]:
        return ("datetime", self.unit)

    def position(self, raw: object) -> Fraction:
        return Fraction(self._microseconds(raw), UNITS[self.unit])

    def code(self, raw: object) -> Code:
        return self._within_range(self._microseconds(raw) // UNITS[self.unit])

    def _microseconds(self, raw: object) -> int:
        moment = read_moment(raw, self.formats, self.first_year)
        return within_calendar(to_microseconds(moment, self.zone, self.repeated_hour))

    def moment(self, code: int) -> datetime:
        return EPOCH + MICROSECOND * (code * UNITS[self.unit])

    def value(self, code: Code) -> Value:
        if self.unit in ("millisecond", "microsecond"):  # these keep their zeros
            return _spelled(code, self.unit) + "Z"
        return iso_text(EPOCH + timedelta(0, code * UNITS[self.unit] // UNITS["second"]))


@dataclass(frozen=True)
class TimeOfDay(Domain):
    """Times without a date. A code counts whole `unit`s since midnight."""

    unit: str = "second"
    formats: tuple[str, ...] = ()

    kind = "time"

    @staticmethod
    def all_codes(unit: str) -> Intervals:
        return Intervals.between(0, UNITS["day"] // UNITS[unit] - 1)

    @property
    def scale(self) -> tuple[object, ...]:
        return ("time", self.unit)

    def position(self, raw: object) -> Fraction:
        return Fraction(read_time_of_day(raw, self.formats), UNITS[self.unit])

    def code(self, raw: object) -> Code:
        return self._within_range(int(self.position(raw)))

    def value(self, code: Code) -> Value:
        return _spelled(code, self.unit).partition("T")[2]


@dataclass(frozen=True)
class Text(Domain):
    """Free strings. Rules can tell them apart only by where they sort among the rules' constants.

    Such a place is a zone: 2i + 1 for constant i, and 2i for the strings just before it. `codes`
    holds the zones, so that conditions on strings are sets of integers like all others.
    """

    constants: tuple[str, ...] = ()
    ignore: frozenset[str] = frozenset()
    pattern: str | None = None
    written: Mapping[str, str] = field(default_factory=dict, compare=False)  # the constants as rules spell them

    kind = "string"

    def among(self, written: Mapping[str, str]) -> "Text":
        """Return this domain with these constants. `written` maps each one's code to its spelling."""
        zones = Intervals.between(0, 2 * len(written))
        return replace(self, codes=zones, constants=tuple(sorted(written)), written=written if self.ignore else {})

    @property
    def scale(self) -> tuple[object, ...]:
        return ("string", self.ignore)

    def position(self, raw: object) -> int:
        """Return the zone of a code."""
        text = as_text(raw)
        rank = bisect_left(self.constants, text)
        return 2 * rank + (self.constants[rank : rank + 1] == (text,))

    def code(self, raw: object) -> Code:
        text = as_text(raw)
        if len(text) > limits.FIELD_CHARACTERS:
            raise UnreadableError(f"longer than {limits.FIELD_CHARACTERS:,} characters")
        if self.pattern and not matches(self.pattern, text):
            raise UnreadableError("not a match of the attribute's pattern")
        return self.canonical(text)

    def canonical(self, text: str) -> str:
        """Return the code that all spellings of one value share."""
        return without(self.ignore, text) if self.ignore else text

    def admits(self, code: str) -> bool:
        """Tell whether a repair may take this string from a rule or from another attribute."""
        if self.ignore and code not in self.written:
            return True  # its spelling met the other attribute's pattern, which has to be the same
        return not self.pattern or matches(self.pattern, self.written.get(code, code))

    def value(self, code: Code) -> Value:
        return self.written.get(code) or str(code)


@dataclass(frozen=True)
class Phone(Text):
    """Phone numbers, as strings in E.164 form. One without a country code is read as from `region`."""

    region: str | None = None

    @property
    def scale(self) -> tuple[object, ...]:
        return ("phone",)

    def canonical(self, text: str) -> str:
        return in_e164(text, self.region)


ANY_TEXT = Text(Intervals.between(0, 0))
TRUTH = Boolean(Intervals.between(0, 1))


def _spelled(code: int, unit: str) -> str:
    step = UNITS[unit]
    moment: datetime = NAIVE_EPOCH + MICROSECOND * (code * step)
    return moment.isoformat("T", f"{unit}s" if step < UNITS["second"] else "seconds")


def is_type_limit(domain: Domain, code: int) -> bool:
    """Tell whether a code is an end that the attribute's type imposes, not one that the user chose."""
    if isinstance(domain, DateTime | TimeOfDay):
        return code in domain.all_codes(domain.unit).edges()
    return code in (Date.ALL if isinstance(domain, Date) else LONGS).edges()
