"""Reading one field of many rows at a time: as codes, as identifying text, or as a flag."""

from collections.abc import Hashable, Sequence
from typing import Any

from parker_stream import limits
from parker_stream.errors import RecordError, quote
from parker_stream.memo import Cache
from parker_stream.spec.values.attributes import Attribute, Null
from parker_stream.spec.values.domains import Code, Domain, Text
from parker_stream.spec.values.spelling import TEXT_NULLS, TRUTHS, UNAVAILABLE, UnreadableError, as_text, fold

_NO_TEXT = TEXT_NULLS | {"", UNAVAILABLE}
_LONG = 1 << 64
_CACHED = (bool, int, float, type(None))


class Codes(Cache[Any, Code]):
    """One attribute's codes by raw value. Without this cache, EudraCT takes twice as long."""

    def __init__(self, attribute: Attribute, capacity: int) -> None:
        super().__init__(capacity)
        self._attribute = attribute
        self._saw_null = False
        is_plain_text = _is_plain(attribute.domain) and not attribute.aliases and attribute.nulls is None
        self._code_of = self._of_text if is_plain_text else self.__getitem__

    def column(self, raws: Sequence[Any], at: int, nulls: list[tuple[int, int, Null]]) -> list[Code]:
        self._saw_null = False
        try:
            column = list(map(self._code_of, raws))
        except TypeError:  # a list or an object cannot be a dict's key
            column = [self[raw] if isinstance(raw, str) else self._read(raw) for raw in raws]
        if self._saw_null:
            for row, code in enumerate(column):
                if type(code) is Null:
                    nulls.append((row, at, code))
                    column[row] = None
        return column

    def is_cached(self, raw: Any) -> bool:
        """If so, it is short and reads like every value that it equals."""
        return isinstance(raw, Hashable) and raw in self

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

    def _of_text(self, raw: Any) -> Code:
        """Free strings seldom recur, and most are their own codes."""
        if type(raw) is str and len(raw) < 1_000 and raw.isascii() and (text := raw.strip()) not in _NO_TEXT:
            return text
        return self._read(raw)

    def _read(self, raw: object) -> Code:
        code = self._attribute.read(raw)
        self._saw_null |= type(code) is Null
        return code


def _is_plain(domain: Domain) -> bool:
    return type(domain) is Text and not domain.ignore and not domain.pattern


def texts_of(column: Sequence[Any], name: str, refused: dict[int, RecordError]) -> list[str]:
    if type(column[0] if column else None) is int and all(type(raw) is int and abs(raw) < _LONG for raw in column):
        return list(map(str, column))  # without this, Flight from Parquet takes a quarter longer
    texts = []
    for row, raw in enumerate(column):
        try:
            texts.append(raw.strip() if type(raw) is str and raw.isascii() and len(raw) < 1_000 else _text(raw))
        except ValueError as error:
            cause = error if isinstance(error, UnreadableError) else "not valid text"
            refused.setdefault(row, RecordError("no_key", f"the field {quote(name)} is {cause}"))
            texts.append("")
    return texts


def _text(raw: object) -> str:
    text = "" if raw is None else as_text(raw)
    if len(text.encode()) > 4 * limits.KEY_CHARACTERS or len(text) > limits.KEY_CHARACTERS:
        raise UnreadableError(f"longer than {limits.KEY_CHARACTERS:,} characters")
    return text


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
