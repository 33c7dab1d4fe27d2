"""An attribute: its domain, how its values are spelled, and what changing them costs."""

from dataclasses import dataclass, field

from parker_stream.spec.values.domains import Code, Domain, Listed, Text
from parker_stream.spec.values.spelling import NULLS, TEXT_NULLS, UNAVAILABLE, UnreadableError, as_text, fold


@dataclass(frozen=True)
class CostSpec:
    kind: str = "constant"
    order: tuple[Code, ...] = ()
    table: tuple[tuple[Code, Code, int], ...] = ()
    penalty: int = 10
    cap: int | None = None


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

    def read(self, raw: object) -> Code | Null | None:
        """The code of a raw value; None for an empty one."""
        if raw is None:
            return None
        try:
            text = as_text(raw)
            if not text:
                return None
            if text == UNAVAILABLE:
                return NOT_SENT
            folded = text.lower() if text.isascii() and "  " not in text else fold(text)
            if folded in self.aliases:
                return self.aliases[folded]
            return SPELLED_NULL if self._spells_null(text, folded) else self.domain.code(raw)
        except UnreadableError as error:
            return Null(str(error), is_violation=True)

    def _spells_null(self, text: str, folded: str) -> bool:
        if self.nulls is not None:
            return folded in self.nulls
        if isinstance(self.domain, Text):
            return text in TEXT_NULLS and text not in self.domain.constants
        return folded in NULLS and not (isinstance(self.domain, Listed) and self.domain.lists(text))
