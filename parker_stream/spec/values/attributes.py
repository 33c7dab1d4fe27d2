"""An attribute: its domain, how its values are spelled, and what changing them costs."""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from parker_stream.spec.values.damage import undamaged, unwrapped, without_padding
from parker_stream.spec.values.domains import Code, Domain, Listed, Text
from parker_stream.spec.values.sets import Sets
from parker_stream.spec.values.spelling import MEMBERS, NULLS, TEXT_NULLS, UNAVAILABLE, UnreadableError, as_text, fold


@dataclass(frozen=True)
class CostSpec:
    """An attribute's `cost` table: the kind of cost function, and the settings that the kinds use."""

    kind: str = "constant"
    order: tuple[Code, ...] = ()
    table: tuple[tuple[Code, Code, int], ...] = ()
    penalty: int = 10
    cap: int | None = None


@dataclass(frozen=True)
class Preference:
    """How `prefer` ranks the given values: by each of the criteria in turn."""

    criteria: tuple[str, ...]
    priority: tuple[str, ...] = ()  # sources, best first


class Holds(NamedTuple):
    """The question whether the set at a position has a member."""

    attribute: int
    member: Code


class IsNull(NamedTuple):
    """The question whether no record gives the attribute at a position."""

    attribute: int


class Breaks(NamedTuple):
    """The question whether the entity breaks the expectation at a position."""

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
    """One attribute of the spec, or the variable for a rule's question. It reads raw values into codes."""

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
    clearable: bool | frozenset[str] = False  # whose null is a claim that there is no value: all sources', or these
    question: Holds | IsNull | Breaks | None = None  # for a variable that is no attribute of the spec

    def is_cleared_by(self, source: str) -> bool:
        """Tell whether a null from this source is a claim that there is no value."""
        return self.clearable if isinstance(self.clearable, bool) else source in self.clearable

    def read(self, raw: object) -> Code | Null | None:
        """Return the code of a raw value, or None for an empty one.

        A value that spells null or is unreadable gives a `Null`.
        """
        try:
            if type(self.domain) is Sets:
                return self._read_set(raw, self.domain)
            return self._read_one(raw, self.domain)
        except UnreadableError as error:
            return Null(str(error), is_violation=True)

    def spelling(self, raw: object) -> str:
        """Return how a readable value of an attribute with `ignore` would be published."""
        text = without_padding(as_text(raw))
        if not self.aliases:
            return text
        return self.alias_spellings.get(fold(text)) or self.alias_spellings.get(fold(undamaged(text)), text)

    @cached_property
    def _null_codes(self) -> frozenset[Code]:
        """The numbers or times that `nulls` lists, which are null however they are spelled."""
        codes = set()
        if self.nulls and not (self.domain.listed or isinstance(self.domain, Text | Sets)):
            for text in self.nulls:
                with suppress(UnreadableError):
                    codes.add(self.domain.code(text.upper()))
        return frozenset(codes)

    def _read_one(self, raw: object, domain: Domain) -> Code | Null | None:
        if raw is None or not (text := as_text(raw)):
            return None
        if text == UNAVAILABLE:
            return NOT_SENT
        folded = text.lower() if text.isascii() and "  " not in text else fold(text)
        if folded in self.aliases:
            return self.aliases[folded]
        if (not text.isascii() or text[0] == "=") and (bare := without_padding(text)) != text:
            return self._read_one(bare, domain)
        if self._spells_null(text, folded, domain):
            return SPELLED_NULL
        if (self.aliases or self.nulls) and not (isinstance(domain, Listed) and domain.lists(text)):
            meant = fold(undamaged(text))
            if meant in self.aliases:
                return self.aliases[meant]
            if meant in (self.nulls or ()):
                return SPELLED_NULL
        try:
            code = domain.code(raw)
        except UnreadableError:
            meant = unwrapped(text)
            if meant == text or isinstance(domain, Text):
                raise
            return self._read_one(meant, domain)
        return SPELLED_NULL if code in self._null_codes else code

    def _read_set(self, raw: object, domain: Sets) -> Code | Null | None:
        if type(raw) is dict and MEMBERS in raw and domain.separator is None:
            raw = as_text(raw).split(",")
        if not isinstance(raw, list):
            if raw is None or not (text := without_padding(as_text(raw))):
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
