"""Reading the fields that identify a record: its key, its source and its record id."""

from collections.abc import Sequence
from typing import Any, TypeAlias

from parker_stream import limits
from parker_stream.errors import RecordError, quote
from parker_stream.records.ordinary import are_plain_texts
from parker_stream.spec.values.damage import as_key_type, damage_of, may_hold_damage
from parker_stream.spec.values.spelling import TEXT_NULLS, UNAVAILABLE, UnreadableError, as_text

Doubts: TypeAlias = dict[str, str]
"""Warnings about input that was read but may be misread. Each has no value in its text, and one example beside it."""

NULL_IDENTIFIERS = TEXT_NULLS | {"", "NaT", "(null)"}
NO_KEYS = NULL_IDENTIFIERS | {UNAVAILABLE}
_LONG = 1 << 64
_MOST_REMEMBERED = 20_000
_PLAIN_TYPES = {str, int, type(None)}


class IdentifierReader:
    """Reads one identifying field of many rows as text. Without a `key_type`, it notes damaged ones in `doubts`."""

    def __init__(self, name: str, key_type: str | None, doubts: Doubts) -> None:
        self._name = name
        self._key_type = key_type
        self._doubts = doubts
        # Some of the numbers that have been seen, to notice one that comes both with and without leading zeros.
        self._plain: set[str] = set()
        self._padded: dict[str, str] = {}

    def texts(self, column: Sequence[Any], refused: dict[int, RecordError]) -> list[str]:
        """Give each row's text, which is empty for a null. Rows whose value cannot be read are added to `refused`."""
        distinct = _if_plain(column) if self._key_type in (None, "text") else None
        texts = list(column) if distinct else texts_of(column, self._name, refused, self._key_type)
        if self._key_type is None:
            has_odd_types = not distinct and not _PLAIN_TYPES.issuperset(map(type, column))
            distinct = distinct or set(texts)
            joined = " ".join(distinct)
            if has_odd_types or may_hold_damage(joined):
                self._note_damage(column, texts)
            if self._padded or len(self._plain) < _MOST_REMEMBERED or " 0" in f" {joined}":
                self._note_leading_zeros(distinct)
        return texts

    def _note_damage(self, column: Sequence[Any], texts: Sequence[str]) -> None:
        for text, raw in dict(zip(texts, column)).items():
            if text and (damage := damage_of(raw, text)):
                self._doubt(damage, quote(text))

    def _note_leading_zeros(self, texts: set[str]) -> None:
        numbers = set(filter(str.isdecimal, texts))
        padded = {text.lstrip("0") or "0": text for text in numbers if text[0] == "0" and len(text) > 1}
        if len(self._plain) < _MOST_REMEMBERED:
            self._plain |= numbers
        if len(self._padded) < _MOST_REMEMBERED:
            self._padded |= padded
        both = (self._padded.keys() & numbers) | (padded.keys() & self._plain) | (padded.keys() & numbers)
        if both:
            number = min(both)
            self._doubt(
                'comes with and without leading zeros. To join those, set key_type = "integer" in [entity]',
                f"{quote(padded.get(number) or self._padded[number])} and {quote(number)}",
            )

    def _doubt(self, problem: str, example: str) -> None:
        warning = f'a value of {quote(self._name)} {problem}. If it is right as it is, set key_type = "text".'
        self._doubts.setdefault(warning, example)


def _if_plain(column: Sequence[Any]) -> set[str] | None:
    """Return a column's distinct values if each is its own text."""
    try:
        distinct = set(column)
    except TypeError:
        return None
    return distinct if are_plain_texts(list(distinct)) else None


def texts_of(
    column: Sequence[Any], name: str, refused: dict[int, RecordError], key_type: str | None = None
) -> list[str]:
    """Give each value's text under the `key_type`. Rows whose value cannot be read are added to `refused`."""
    as_it_is = key_type in (None, "text")
    if as_it_is and column and type(column[0]) is int and all(type(raw) is int and abs(raw) < _LONG for raw in column):
        return list(map(str, column))  # without this, Flight from Parquet takes a quarter longer
    texts = []
    for row, raw in enumerate(column):
        try:
            is_plain = as_it_is and type(raw) is str and raw.isascii() and len(raw) < 1_000
            texts.append(raw.strip() if is_plain else _text(raw, key_type))
        except ValueError as error:
            cause = error if isinstance(error, UnreadableError) else "not valid text"
            refused.setdefault(row, RecordError("no_key", f"the field {quote(name)} is {cause}"))
            texts.append("")
    return texts


def _text(raw: object, key_type: str | None) -> str:
    text = "" if raw is None else as_text(raw)
    if len(text.encode()) > 4 * limits.KEY_CHARACTERS or len(text) > limits.KEY_CHARACTERS:
        raise UnreadableError(f"longer than {limits.KEY_CHARACTERS:,} characters")
    is_null = text in NO_KEYS and type(raw) is not dict  # bytes may spell anything
    return as_key_type(key_type, raw) if key_type and not is_null else text
