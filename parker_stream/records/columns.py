"""Reading one field of many rows at a time: as codes, as identifying text, or as a flag."""

from collections.abc import Sequence
from datetime import date
from itertools import compress, count
from operator import itemgetter, ne
from typing import Any

from parker_stream import limits
from parker_stream.errors import RecordError, quote
from parker_stream.memo import Cache
from parker_stream.spec.values.attributes import Attribute, Null
from parker_stream.spec.values.domains import Code
from parker_stream.spec.values.spelling import TRUTHS, UnreadableError, as_text, fold

_CACHED = (bool, int, float, type(None))
_PROBE = 32


def plain(raw: object) -> object:
    """Python's dates as text, and a float that is not a number as null."""
    if isinstance(raw, date):
        return raw.isoformat()
    return None if raw != raw else raw


class Codes(Cache[Any, Code]):
    """One attribute's codes by raw value."""

    def __init__(self, attribute: Attribute, capacity: int) -> None:
        super().__init__(capacity)
        self._attribute = attribute
        self._saw_null = False

    def column(self, raws: Sequence[Any], at: int, nulls: list[tuple[int, int, Null]]) -> list[Code]:
        self._saw_null = False
        try:
            column = list(itemgetter(*raws)(self) if len(raws) > 1 else map(self.__getitem__, raws))
        except TypeError:  # a list or an object cannot be a dict's key
            column = [self[raw] if isinstance(raw, str) else self._read(raw) for raw in raws]
        if self._saw_null:
            for row, code in enumerate(column):
                if type(code) is Null:
                    nulls.append((row, at, code))
                    column[row] = None
        return column

    def __missing__(self, raw: Any) -> Code:
        # True and 1 are one key to a dict but not one value to us, so they go by type as well, unless they read alike.
        alike = raw in (0, 1)
        if alike and (type(raw), raw) in self:
            return self[type(raw), raw]
        code = self._read(raw)
        alike = alike and any(self._attribute.read(kind(raw == 1)) != code for kind in (bool, int, float))
        if type(code) is not Null and (len(raw) <= 100 if type(raw) is str else alike or type(raw) in _CACHED):
            self.remember((type(raw), raw) if alike else raw, code)
        return code

    def _read(self, raw: object) -> Code:
        code = self._attribute.read(plain(raw))
        self._saw_null |= type(code) is Null
        return code


def long_runs(columns: Sequence[Sequence[Any]]) -> list[int]:
    """Where each run of rows with the same texts starts. Nothing unless the rows are sorted into long runs."""
    probe = columns[-1][:_PROBE]
    if len(probe) < _PROBE or 4 * sum(map(ne, probe, probe[1:])) > _PROBE:
        return []
    starts = sorted({0}.union(*(compress(count(1), map(ne, column, column[1:])) for column in columns)))
    # True equals 1, but only the same text equals a text.
    return starts if all(set(map(type, map(column.__getitem__, starts))) == {str} for column in columns) else []


def texts_of(column: Sequence[Any], name: str, refused: dict[int, RecordError]) -> list[str]:
    try:
        distinct = set(column)
        if "".join(distinct).isascii() and max(map(len, distinct), default=0) <= limits.KEY_CHARACTERS:
            if 4 * len(distinct) > len(column) or not column:
                return list(map(str.strip, column))
            # Rows that share a text then share its object too, which is hashed and held once.
            return list(itemgetter(*column)(dict(zip(distinct, map(str.strip, distinct)))))
    except TypeError:
        if set(map(type, column)) == {int} and -(2**64) < min(column) <= max(column) < 2**64:
            return list(map(str, column))
    texts = []
    for row, raw in enumerate(column):
        try:
            text = "" if (raw := plain(raw)) is None else as_text(raw)
            if len(text.encode()) > 4 * limits.KEY_CHARACTERS or len(text) > limits.KEY_CHARACTERS:
                raise UnreadableError(f"longer than {limits.KEY_CHARACTERS:,} characters")
        except ValueError as error:
            text = ""
            cause = error if isinstance(error, UnreadableError) else "not valid text"
            refused.setdefault(row, RecordError("no_key", f"the field {quote(name)} is {cause}"))
        texts.append(text)
    return texts


def true_rows(column: Sequence[Any], name: str, refused: dict[int, RecordError]) -> list[int]:
    rows = []
    for row, raw in enumerate(column):
        if raw is None or raw is False or raw == "":
            continue
        truth = TRUTHS.get(fold(str(raw)))
        if truth is None:
            refused.setdefault(row, RecordError("bad_value", f"{quote(name)} is neither true nor false"))
        elif truth:
            rows.append(row)
    return rows
