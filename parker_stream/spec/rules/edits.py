"""Edit rules: the combinations of values that must not occur together.

A user's rule becomes one or more edits. An edit is a conjunction of conditions, and a record
fails the rule when it meets every condition of some edit. A null meets no condition, which is
exactly SQL's three-valued logic.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from parker_stream.spec.values.attributes import Attribute
from parker_stream.spec.values.intervals import Intervals


class Member(NamedTuple):
    """A constant condition: the attribute's code is in `codes`."""

    attribute: int
    codes: Intervals


class Gap(NamedTuple):
    """A variable condition: `left - right >= least`."""

    left: int
    right: int
    least: int


class Sum(NamedTuple):
    """A linear condition: the attributes' codes, each times its factor, add up to `least` or more."""

    terms: tuple[tuple[int, int], ...]
    least: int

    def negated(self) -> "Sum":
        """Return the condition that holds exactly when this one does not."""
        return Sum(tuple((attribute, -factor) for attribute, factor in self.terms), 1 - self.least)


class Edit(NamedTuple):
    """One combination of values that a rule forbids. A tuple fails the edit if it meets all of its conditions."""

    members: tuple[Member, ...] = ()
    gaps: tuple[Gap, ...] = ()
    sums: tuple[Sum, ...] = ()

    @property
    def attributes(self) -> set[int]:
        named = {member.attribute for member in self.members} | {end for gap in self.gaps for end in gap[:2]}
        return named.union(attribute for each in self.sums for attribute, _ in each.terms) if self.sums else named

    def enforced(self, attributes: Sequence[Attribute]) -> list["Edit"]:
        """Return the edits that a tuple satisfies exactly if it fails this one."""
        return [
            *(Edit(gaps=(Gap(right, left, 1 - least),)) for left, right, least in self.gaps),
            *(Edit((Member(index, attributes[index].domain.codes - codes),)) for index, codes in self.members),
            *(Edit(sums=(each.negated(),)) for each in self.sums),
        ]

    def conjoin(self, other: "Edit") -> "Edit | None":
        """Return an edit with the conditions of both, or None when they plainly exclude each other."""
        codes = dict(self.members)
        for attribute, allowed in other.members:
            codes[attribute] = codes[attribute] & allowed if attribute in codes else allowed
        least: dict[tuple[int, int], int] = {}
        for left, right, amount in self.gaps + other.gaps:
            least[left, right] = max(amount, least.get((left, right), amount))
        if not all(codes.values()) or any(
            (right, left) in least and amount + least[right, left] > 0 for (left, right), amount in least.items()
        ):
            return None
        return Edit(
            tuple(Member(*item) for item in sorted(codes.items())),
            tuple(Gap(*pair, amount) for pair, amount in sorted(least.items())),
            tuple(sorted({*self.sums, *other.sums})),
        )


@dataclass(frozen=True)
class Rule:
    """One rule as the user wrote it, with its edits. `section` is `forbid`, `require` or `expect`."""

    name: str
    section: str
    text: str
    attributes: frozenset[int]
    edits: tuple[Edit, ...]
    cost: int = 0  # of breaking it, in units; only an expectation may be broken

    @property
    def binds(self) -> bool:
        """Whether the rule affects repairs. An expectation without a cost only reports."""
        return self.section != "expect" or self.cost > 0
