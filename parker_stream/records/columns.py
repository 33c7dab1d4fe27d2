"""Reading one attribute of many rows at a time, as codes."""

from collections.abc import Hashable, Sequence
from typing import Any

from parker_stream.memo import Cache
from parker_stream.records.ordinary import column_reader
from parker_stream.spec.values.attributes import Attribute, Null
from parker_stream.spec.values.domains import Code
from parker_stream.spec.values.spelling import TEXT_NULLS, UNAVAILABLE

_NO_TEXT = TEXT_NULLS | {"", UNAVAILABLE}
_SKIPPED_AFTER_A_FAILURE = 7  # columns, since an odd spelling seldom comes alone
_CACHED = (bool, int, float, type(None))
_HASHABLE = frozenset({str, *_CACHED})


class Codes(Cache[Any, Code]):
    """Reads one attribute's raw values as codes: a whole column at once if it can, and else one by one through a cache.

    Without the cache, EudraCT takes twice as long. `shortcuts=False` turns the first off.
    """

    def __init__(self, attribute: Attribute, capacity: int, shortcuts: bool = True) -> None:
        super().__init__(capacity)
        self._attribute = attribute
        self._saw_null = False
        self._columns_to_skip = 0
        self._at_once = column_reader(attribute) if shortcuts else None
        self._code_of = self._of_text if self._at_once and attribute.domain.kind == "string" else self.__getitem__

    def column(self, raws: Sequence[Any], at: int, nulls: list[tuple[int, int, Null]]) -> Sequence[Code]:
        """Return the code of each raw value. Those that count as null are None, and are added to `nulls`."""
        self._columns_to_skip -= 1
        if self._at_once and self._columns_to_skip < 0:
            if (codes := self._at_once(raws)) is not None:
                return codes
            self._columns_to_skip = _SKIPPED_AFTER_A_FAILURE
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

    def one(self, raw: Any) -> Code | Null:
        """Return one raw value's code, or its Null."""
        return self._code_of(raw) if type(raw) in _HASHABLE else self._read(raw)

    def is_cached(self, raw: Any) -> bool:
        """Tell whether a raw value is in the cache. If so, it is short and reads like every value that it equals."""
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
        """Read a free string without the cache, since such strings seldom recur and most are their own codes."""
        if type(raw) is str and len(raw) < 1_000 and raw.isascii():
            text = raw.strip()
            if text not in _NO_TEXT and text[0] != "=":
                return text
        return self._read(raw)

    def _read(self, raw: object) -> Code:
        code = self._attribute.read(raw)
        self._saw_null |= type(code) is Null
        return code
