"""An attribute: its domain, how its values are spelled, and what changing them costs."""

from dataclasses import dataclass, field
from typing import NamedTuple

from parker_stream.spec.values.domains import Code, Domain, Listed, Text
from parker_stream.spec.values.sets import Sets
from parker_stream.spec.values.spelling import NULLS, TEXT_NULLS, UNAVAILABLE, UnreadableError, as_text, fold


@dataclass(frozen=True)
class CostSpec:
    kind: str = "constant"
    order: tuple[Code, ...] = ()
    table: tuple[tuple[Code, Code, int], ...] = ()
    penalty: int = 10
    cap: int | None = None


@dataclass(frozen=True)
class Preference:
    criteria: tuple[str, ...]
    priority: tuple[str, ...] = ()  # sources, best first


class Holds(NamedTuple):
    """Whether the set at a position has a member."""

    attribute: int
    member: Code


class IsNull(NamedTuple):
    """Whether no record gives the attribute at a position."""

    attribute: int


class Breaks(NamedTuple):
    """Whether the entity breaks the expectation at a position."""

    rule: int


@dataclass(frozen=True)
class Null:
    """A value that was there but counts as null."""

    cause: str
    is_violation: bool


SPELLED_NULL = Null("a spelling of null; set nulls = [] if it is a value", is_violation=False)
NOT_SENT = Null("a large value that the change event left out, and none is stored; set REPLICA IDENTITY FULL", True)


@dataclass(frozen=True)
class Attribute:
    name: str
    domain: Domain
    weight: int = 1
    cost: CostSpec = CostSpec()
    per_source: bool = False
    missing: str = "deduce"
    nulls: tuple[str, ...] | None = None
    aliases: dict[str, Code] = field(default_factory=dict, hash=False)
    alias_spellings: dict[str, str] = field(default_factory=dict, hash=False)
    prefer: Preference | None = None
    question: Holds | IsNull | Breaks | None = None  # for a variable that is no attribute of the spec

    def read(self, raw: object) -> Code | Null | None:
        """The code of a raw value; None for an empty one."""
        try:
            if type(self.domain) is Sets:
                return self._read_set(raw, self.domain)
            return self._read_one(raw, self.domain)
        except UnreadableError as error:
            return Null(str(error), is_violation=True)

    def spelling(self, raw: object) -> str:
        """Under `ignore`: how a readable value would be published."""
        text = as_text(raw)
        return self.alias_spellings.get(fold(text), text) if self.aliases else text

    def _read_one(self, raw: object, domain: Domain) -> Code | Null | None:
        if raw is None or not (text := as_text(raw)):
            return None
        if text == UNAVAILABLE:
            return NOT_SENT
        folded = text.lower() if text.isascii() and "  " not in text else fold(text)
        if folded in self.aliases:
            return self.aliases[folded]
        return SPELLED_NULL if self._spells_null(text, folded, domain) else domain.code(raw)

    def _read_set(self, raw: object, domain: Sets) -> Code | Null | None:
        if not isinstance(raw, list):
            if raw is None or not (text := as_text(raw)):
                return None
            if text == UNAVAILABLE:
                return NOT_SENT
            if self._spells_null(text, fold(text), domain.member):
                return SPELLED_NULL
        members = [self._read_one(item, domain.member) for item in domain.items(raw)]
        return domain.of(each for each in members if each is not None and type(each) is not Null)

    def _spells_null(self, text: str, folded: str, domain: Domain) -> bool:
        if self.nulls is not None:
            return folded in self.nulls
        if type(domain) is Text:
            return text in TEXT_NULLS and domain.canonical(text) not in domain.constants
        return folded in NULLS and not (isinstance(domain, Listed) and domain.lists(text))
