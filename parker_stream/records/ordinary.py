"""Reading a whole column of ordinary values as codes, with no call of ours for each value."""

import unicodedata
from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime
from functools import partial
from itertools import chain
from typing import Any, TypeAlias

import msgspec

from parker_stream import limits
from parker_stream.spec.values.attributes import Attribute
from parker_stream.spec.values.domains import Code, Date, DateTime, Domain, FixedPoint, Integer, Text
from parker_stream.spec.values.sets import Sets
from parker_stream.spec.values.spelling import TEXT_NULLS, UNAVAILABLE
from parker_stream.spec.values.times import EPOCH, EPOCH_DAY, MICROSECOND, NAIVE_EPOCH, UNITS

ColumnReader: TypeAlias = Callable[[Sequence[Any]], Sequence[Code] | None]
"""Gives what `Attribute.read` gives for each raw value, or None if any of them is spelled oddly or is unreadable."""
_Converter: TypeAlias = Callable[[list[Any]], list[Code]]
"""Does the same for values that are not empty, and raises one of _ODD in place of giving None."""

_ODD = (ValueError, TypeError, OverflowError)
_NO_TEXT = TEXT_NULLS | {"", UNAVAILABLE}
_EMPTY = frozenset({None, ""})
_LONG = 1_000  # characters, which is below every limit
_EXACT_DIGITS = 15  # that a float holds
_INTEGERS, _FLOATS, _DATES = list[int], list[float], list[date]


def column_reader(attribute: Attribute) -> ColumnReader | None:
    """Return a reader for an attribute's columns, or None if the spec gives its values spellings of their own."""
    domain = attribute.domain
    if attribute.aliases or attribute.nulls is not None:
        return None
    if _is_free_text(domain):
        return _texts
    if isinstance(domain, Sets):
        return _sets if _is_free_text(domain.member) else None
    convert = _converter(domain)
    return convert and partial(_converted, convert)


def are_plain_texts(texts: list[Any]) -> bool:
    """Tell whether all the values are short strings that need no tidying, and have no marks of damage around them."""
    try:
        joined = " ".join(texts)
    except TypeError:
        return False
    if not (joined.isascii() or (joined.isprintable() and unicodedata.is_normalized("NFC", joined))):
        return False
    if '="' in joined:  # a spreadsheet keeps digits as ="007"
        return False
    return list(map(str.strip, texts)) == texts and (len(joined) < _LONG or max(map(len, texts)) < _LONG)


def _converter(domain: Domain) -> _Converter | None:
    convert: _Converter
    if isinstance(domain, Integer) and domain.factor == 1 and not domain.currencies:
        convert = _integers
    elif isinstance(domain, FixedPoint) and domain.factor == 1 and not domain.currencies:
        convert = partial(_decimals, domain)
    elif isinstance(domain, Date) and not domain.formats:
        convert = _days
    elif isinstance(domain, DateTime) and not domain.formats:
        convert = partial(_instants, domain)
    else:
        return None
    return partial(_within, domain.codes.low, domain.codes.high, convert) if len(domain.codes.ranges) == 1 else None


def _is_free_text(domain: Domain) -> bool:
    return type(domain) is Text and not domain.ignore and not domain.pattern


def _texts(raws: Sequence[Any]) -> Sequence[Code] | None:
    try:
        given = set(raws)
    except TypeError:
        return None
    has_blanks = "" in given
    given -= _EMPTY
    if not _are_own_codes(given):
        return None
    return [raw or None for raw in raws] if has_blanks else raws


def _are_own_codes(texts: set[Any]) -> bool:
    return texts.isdisjoint(_NO_TEXT) and are_plain_texts(list(texts))


def _converted(convert: _Converter, raws: Sequence[Any]) -> Sequence[Code] | None:
    """Convert each distinct value once. To a set, True is the same as 1, so no truth value may be among them."""
    try:
        given = list(set(raws) - _EMPTY)
        codes = dict(zip(given, convert(given))) if given else {}
    except _ODD:
        return None
    if (0 in codes or 1 in codes) and bool in map(type, raws):
        return None
    return list(map(codes.get, raws))


def _within(low: int, high: int, convert: _Converter, raws: list[Any]) -> list[Code]:
    codes = convert(raws)
    if min(codes) < low or max(codes) > high:
        raise ValueError("out of range")
    return codes


def _integers(raws: list[Any]) -> list[Code]:
    return list(map(int, _numerals(raws, b"-"))) if type(raws[0]) is str else msgspec.convert(raws, _INTEGERS)


def _decimals(domain: FixedPoint, raws: list[Any]) -> list[Code]:
    if type(raws[0]) is str:
        numbers = list(map(float, _numerals(raws, b"-" if domain.decimal_mark == "," else b"-.")))
    else:
        numbers = msgspec.convert(raws, _FLOATS)
    scale = 10**domain.places
    codes = [round(number * scale) for number in numbers]
    if max(map(abs, codes)) >= 10**_EXACT_DIGITS or [code / scale for code in codes] != numbers:
        raise ValueError("too many digits")
    return codes


def _numerals(texts: list[str], marks: bytes) -> list[str]:
    """Return the texts if they are short and have only digits and these marks. Python would read far more."""
    if "".join(texts).encode().translate(None, b"0123456789" + marks) or max(map(len, texts)) > _EXACT_DIGITS:
        raise ValueError("not plain numbers")
    return texts


def _days(raws: list[Any]) -> list[Code]:
    return [day.toordinal() - EPOCH_DAY for day in msgspec.convert(raws, _DATES)]


def _instants(domain: DateTime, raws: list[Any]) -> list[Code]:
    if {raw[4:8:3] for raw in raws} != {"--"}:  # `read_moment` gives only these to Python as they are
        raise ValueError("not ISO 8601")
    moments = list(map(datetime.fromisoformat, raws))
    # Subtracting refuses a mix of times with and without an offset.
    epoch = NAIVE_EPOCH if moments[0].tzinfo is None and domain.zone is UTC else EPOCH
    if domain.unit == "second":
        return [(since := moment - epoch).days * 86_400 + since.seconds for moment in moments]
    unit = MICROSECOND * UNITS[domain.unit]
    return [(moment - epoch) // unit for moment in moments]


def _sets(raws: Sequence[Any]) -> Sequence[Code] | None:
    given = [raw for raw in raws if raw is not None]
    try:
        if set(map(type, given)) - {list} or not _are_own_codes(set(chain.from_iterable(given))):
            return None
    except TypeError:
        return None
    if max(map(len, given), default=0) > limits.SET_MEMBERS:
        return None
    return [None if raw is None else tuple(sorted(set(raw))) for raw in raws]
