"""Which rules a record fails. A null meets no condition, so only known values can fail a rule."""

from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass

from parker_stream.spec.rules.edits import Edit, Gap, Sum
from parker_stream.spec.values.attributes import Attribute
from parker_stream.spec.values.domains import Code, Text
from parker_stream.spec.values.intervals import Intervals


@dataclass(frozen=True, slots=True)
class _Zones:
    domain: Text
    zones: Intervals

    def __contains__(self, text: object) -> bool:
        return text is not None and self.domain.position(text) in self.zones


@dataclass(frozen=True, slots=True)
class _Range:
    """A range of codes that is quick to test for None. `None in range(..)` would walk the range."""

    low: int
    high: int

    def __contains__(self, code: Code) -> bool:
        return code is not None and bool(self.low <= code <= self.high)


class EditTests:
    """Tests many tuples against the same edits. `order` lists the attributes as the tuples hold them."""

    def __init__(self, edits: Iterable[Edit], attributes: Sequence[Attribute], order: Sequence[int] = ()) -> None:
        at = {attribute: position for position, attribute in enumerate(order or range(len(attributes)))}
        self._edits: list[tuple[list[tuple[int, Container[Code]]], list[Gap], list[Gap], list[Sum]]] = []
        for edit in edits:
            members = [(at[index], lookup(attributes[index], codes)) for index, codes in edit.members]
            numbers: list[Gap] = []
            texts: list[Gap] = []
            for left, right, least in edit.gaps:
                kind = texts if isinstance(attributes[left].domain, Text) else numbers
                kind.append(Gap(at[left], at[right], least))
            sums = [Sum(tuple((at[index], factor) for index, factor in terms), least) for terms, least in edit.sums]
            self._edits.append((members, numbers, texts, sums))

    def fails(self, row: Sequence[Code]) -> bool:
        """Tell whether a tuple fails any of the edits."""
        for members, numbers, texts, sums in self._edits:
            for position, codes in members:
                if row[position] not in codes:
                    break
            else:
                for left, right, least in numbers:
                    if row[left] is None or row[right] is None or row[left] - row[right] < least:
                        break
                else:
                    if sums and not all(_reaches(row, each) for each in sums):
                        continue
                    if not texts or all(_sorts_after(row[a], row[b], least) for a, b, least in texts):
                        return True
        return False

    def failing_rows(self, columns: Sequence[Sequence[Code]]) -> set[int]:
        """Return the positions of the rows that fail any edit. It tests a whole batch, a column at a time."""
        failing: set[int] = set()
        for members, numbers, texts, sums in self._edits:
            rows: Sequence[int] = range(len(columns[0]))
            for position, codes in members:
                column = columns[position]
                rows = [row for row in rows if column[row] in codes]
            for left, right, least in numbers:
                first, second = columns[left], columns[right]
                rows = [
                    row
                    for row in rows
                    if (a := first[row]) is not None and (b := second[row]) is not None and a - b >= least
                ]
            for left, right, least in texts:
                rows = [row for row in rows if _sorts_after(columns[left][row], columns[right][row], least)]
            for each in sums:
                rows = [row for row in rows if _reaches({at: columns[at][row] for at, _ in each.terms}, each)]
            failing.update(rows)
        return failing


def lookup(attribute: Attribute, codes: Intervals) -> Container[Code]:
    """Return a container of an attribute's values that have these codes, which is quick to ask."""
    if isinstance(attribute.domain, Text):
        return _Zones(attribute.domain, codes)
    if codes.size <= 1024:
        return frozenset(codes)
    return _Range(codes.low, codes.high) if len(codes.ranges) == 1 else codes


def _reaches(row: Sequence[Code] | Mapping[int, Code], condition: Sum) -> bool:
    total = 0
    for position, factor in condition.terms:
        if row[position] is None:
            return False
        total += row[position] * factor
    return total >= condition.least


def _sorts_after(left: str | None, right: str | None, least: int) -> bool:
    return left is not None and right is not None and (left > right if least else left >= right)
