"""Attributes that hold a set. A set's code is the sorted tuple of its members, as they are published."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from parker_stream import limits
from parker_stream.spec.values.domains import Code, Domain, Value
from parker_stream.spec.values.spelling import UnreadableError, as_text, read_json

COMBINATIONS = ("union", "majority")


@dataclass(frozen=True)
class Sets(Domain):
    """The domain of sets whose members come from the domain `member`. `combine` says how records' sets are fused."""

    member: Domain
    combine: str = "union"
    separator: str | None = None

    kind = "set"

    @property
    def scale(self) -> tuple[object, ...]:
        return ("set",)

    def position(self, raw: object) -> int:
        raise UnreadableError("compared with a set, which has no order")

    def code(self, raw: object) -> Code:
        return self.of(map(self.member.code, self.items(raw)))

    def value(self, code: Code) -> Value:
        return list(code)

    def of(self, members: Iterable[Code]) -> Code:
        """Return a set's code, given its members' own codes."""
        values: set[Any] = set(map(self.member.value, members))
        return tuple(sorted(values))

    def items(self, raw: object) -> Sequence[object]:
        """Return the members of a raw value, as they are spelled."""
        items = raw if isinstance(raw, list | tuple) else self._split(as_text(raw))
        if len(items) > limits.SET_MEMBERS:
            raise UnreadableError(f"a set of more than {limits.SET_MEMBERS:,} members")
        return items

    def _split(self, text: str) -> Sequence[object]:
        if text.startswith("["):
            items: list[object] = read_json(text)
            return items
        if text.startswith("{") and text.endswith("}"):
            raise UnreadableError("a set in braces; export it as a JSON array, or as text with a separator")
        if self.separator is None:
            raise UnreadableError('neither a list nor a JSON array; for other text, set separator, as in ";"')
        return text.split(self.separator)
