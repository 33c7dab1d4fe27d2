"""The sufficient set: the rules that the user's rules imply, by Fellegi and Holt's method.

When some edits between them forbid every value of one field, their other conditions must never
hold together: that is an implied edit without the field. The field code forest arranges this so
that each set of fields is eliminated once. For variable rules, an upper and a lower bound on the
field combine as in Fourier-Motzkin elimination.

The set can be exponential. The solver is exact without it and only prunes with it, so generation
stops at a budget. A field that an edit names in several conditions is not eliminated from it.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from parker_stream.spec.rules.edits import Edit, Gap, Member
from parker_stream.spec.values.attributes import Attribute
from parker_stream.spec.values.domains import Text, is_type_limit
from parker_stream.spec.values.intervals import Intervals

CONTRADICTION = Edit()


class Implied(NamedTuple):
    """The implied edits that were found, and whether generation finished within its budget."""

    edits: list[Edit]
    finished: bool
    steps: int  # that it took


class _Bound(NamedTuple):
    """An edit that forbids the field from `other + offset` on, up or down. No `other` means zero."""

    rest: Edit
    other: int | None
    offset: int


def implied_edits(edits: Sequence[Edit], attributes: Sequence[Attribute], budget: int) -> Implied:
    """Derive the edits that the given ones imply, for about `budget` steps at most. The given ones are left out."""
    forest = _Forest(edits, attributes, budget)
    forest.visit(sorted({field for edit in edits for field in edit.attributes}), set())
    given = set(edits)
    return Implied([edit for edit in forest.known if edit not in given], forest.steps > 0, budget - forest.steps)


def dominates(general: Edit, special: Edit) -> bool:
    """Tell whether every tuple that fails `special` also fails `general`."""
    codes = dict(special.members)
    least = {gap[:2]: gap.least for gap in special.gaps}
    return all(field in codes and not codes[field] - wider for field, wider in general.members) and all(
        gap[:2] in least and least[gap[:2]] >= gap.least for gap in general.gaps
    )


class _Forest:
    def __init__(self, edits: Sequence[Edit], attributes: Sequence[Attribute], budget: int) -> None:
        self.known = {edit: edit.attributes for edit in edits}
        self.steps = budget
        self._attributes = attributes

    def visit(self, fields: Sequence[int], eliminated: set[int]) -> None:
        for position, field in enumerate(fields):
            if self.steps <= 0 or CONTRADICTION in self.known or len(eliminated) > 200:
                return
            self.steps -= 1 + len(self.known) // 16
            usable = [edit for edit, named in self.known.items() if field in named and not named & eliminated]
            # A node that adds nothing has nothing below it that its later siblings will not find.
            added = False
            for edit in self._eliminate(field, usable):
                added |= self._add(edit)
            if added:
                self.visit(fields[position + 1 :], eliminated | {field})

    def _add(self, edit: Edit) -> bool:
        """Add an edit unless a known one dominates it, and drop those that it dominates. Tell whether it was added."""
        members = (member for member in edit.members if self._codes(member.attribute) - member.codes)
        edit = Edit(tuple(members), edit.gaps)
        named = edit.attributes
        self.steps -= 1 + len(self.known) // 16
        if any(theirs <= named and dominates(other, edit) for other, theirs in self.known.items()):
            return False
        self.known = {
            other: theirs for other, theirs in self.known.items() if not (named <= theirs and dominates(edit, other))
        }
        self.known[edit] = named
        return True

    def _codes(self, field: int) -> Intervals:
        return self._attributes[field].domain.codes

    def _eliminate(self, field: int, edits: Sequence[Edit]) -> Iterator[Edit]:
        constant: list[tuple[Intervals, Edit]] = []
        upward: list[_Bound] = []
        downward: list[_Bound] = []
        for edit in edits:
            members = [member for member in edit.members if member.attribute == field]
            gaps = [gap for gap in edit.gaps if field in gap[:2]]
            if len(members) + len(gaps) > 1:
                continue
            rest = Edit(
                tuple(member for member in edit.members if member not in members),
                tuple(gap for gap in edit.gaps if gap not in gaps),
            )
            if members:
                constant.append((members[0].codes, rest))
            elif gaps[0].left == field:
                upward.append(_Bound(rest, gaps[0].right, gaps[0].least))
            else:
                downward.append(_Bound(rest, gaps[0].left, -gaps[0].least))
        yield from self._covers(self._codes(field), constant, CONTRADICTION)
        if (upward or downward) and not isinstance(self._attributes[field].domain, Text):
            self._add_constant_bounds(field, constant, upward, downward)
            for above, below in ((above, below) for above in upward for below in downward):
                self.steps -= 1
                if self.steps <= 0:
                    return
                yield from self._meet(above, below)

    def _covers(self, uncovered: Intervals, edits: list[tuple[Intervals, Edit]], joint: Edit) -> Iterator[Edit]:
        pending = [(uncovered, joint)]
        while pending and self.steps > 0:
            uncovered, joint = pending.pop()
            if not uncovered:
                yield joint
                continue
            for codes, rest in edits:
                if uncovered.low in codes:
                    self.steps -= 1
                    if (both := joint.conjoin(rest)) is not None:
                        pending.append((uncovered - codes, both))

    def _add_constant_bounds(
        self, field: int, constant: list[tuple[Intervals, Edit]], upward: list[_Bound], downward: list[_Bound]
    ) -> None:
        domain = self._attributes[field].domain
        for codes, rest in [(Intervals(), CONTRADICTION), *constant]:
            if allowed := domain.codes - codes:
                if not is_type_limit(domain, allowed.high):
                    upward.append(_Bound(rest, None, allowed.high + 1))
                if not is_type_limit(domain, allowed.low):
                    downward.append(_Bound(rest, None, allowed.low - 1))

    def _meet(self, above: _Bound, below: _Bound) -> Iterator[Edit]:
        """Yield the edit, if there is one, under which the two forbidden half-lines touch and so leave no value."""
        least = above.offset - below.offset - 1  # they do when below.other - above.other >= least
        if above.other == below.other:
            if above.other is None or least > 0:
                return
            condition = CONTRADICTION
        elif above.other is not None and below.other is not None:
            condition = Edit((), (Gap(below.other, above.other, least),))
        else:
            other = below.other if above.other is None else above.other
            assert other is not None
            codes = self._codes(other)
            half = Intervals.between(least, codes.high) if above.other is None else Intervals.between(codes.low, -least)
            condition = Edit((Member(other, codes & half),))
        rest = above.rest.conjoin(below.rest)
        if rest is not None and (edit := rest.conjoin(condition)) is not None:
            yield edit
