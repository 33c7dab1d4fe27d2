"""The table that rules are mined from: for a sample of the entities, the value that most of their records give."""

import heapq
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from hashlib import blake2b

from parker_stream.records.history import Class
from parker_stream.records.record import in_fixed_order
from parker_stream.spec.rules.syntax import spell_name
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.attributes import Attribute
from parker_stream.spec.values.domains import Code

_MOST_ENTITIES, _MOST_CELLS = 20_000, 2_000_000


@dataclass(frozen=True, eq=False)
class Column:
    """One attribute's majority value in each entity. It is None where no record gives one."""

    attribute: Attribute
    codes: Sequence[Code]

    @property
    def name(self) -> str:
        return self.attribute.name

    @property
    def spelled(self) -> str:
        """The attribute's name as a rule writes it."""
        return spell_name(self.name)

    @cached_property
    def counts(self) -> Counter[Code]:
        return Counter(code for code in self.codes if code is not None)

    @cached_property
    def known(self) -> int:
        """The rows that have a value."""
        return rows_where(code is not None for code in self.codes)


@dataclass(frozen=True)
class Majorities:
    """The sampled entities' keys and columns. `entities` counts all that there were."""

    keys: list[bytes]
    columns: list[Column]
    entities: int


def rows_where(truths: Iterable[bool]) -> int:
    """Return a set of rows as the bits of an integer, so that two sets are intersected in one operation."""
    return int("".join(["1" if each else "0" for each in truths])[::-1] or "0", 2)


def majorities(spec: Spec, classes: Iterable[Class]) -> Majorities:
    """Sample the classes whose keys hash lowest, and take a plain vote on each attribute that has a single value."""
    entities = 0

    def rank(each: Class) -> bytes:
        nonlocal entities
        entities += 1
        return blake2b(each[0], digest_size=8).digest()

    sample = heapq.nsmallest(min(_MOST_ENTITIES, _MOST_CELLS // len(spec.attributes)), classes, key=rank)
    rows = [list(map(_majority, zip(*(each.values for each in in_fixed_order(records))))) for _, records in sample]
    columns = [
        Column(attribute, codes)
        for attribute, codes in zip(spec.attributes, zip(*rows))
        if not attribute.per_source and attribute.domain.kind != "set"
    ]
    return Majorities([key for key, _ in sample], columns, entities)


def _majority(given: tuple[Code, ...]) -> Code:
    """Return the commonest value. A tie goes to the first record, since leaving ties out would hide the hard cases."""
    if given[0] is not None and 2 * given.count(given[0]) >= len(given):
        return given[0]
    counts = Counter(code for code in given if code is not None)
    return counts.most_common(1)[0][0] if counts else None
