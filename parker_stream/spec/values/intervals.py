"""Sets of integers held as ranges, so that no domain is ever walked value by value."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from math import inf


@dataclass(frozen=True, order=True, slots=True)
class Intervals:
    """An immutable set of integers, as inclusive ranges that are sorted and neither overlap nor touch."""

    ranges: tuple[tuple[int, int], ...] = ()

    @staticmethod
    def between(low: int, high: int) -> "Intervals":
        return Intervals(((low, high),) if low <= high else ())

    @staticmethod
    def of(values: Iterable[int]) -> "Intervals":
        return _merge((value, value) for value in values)

    @property
    def low(self) -> int:
        return self.ranges[0][0]

    @property
    def high(self) -> int:
        return self.ranges[-1][1]

    @property
    def size(self) -> int:
        return sum(high - low + 1 for low, high in self.ranges)

    def edges(self) -> list[int]:
        """Return both ends of every range, in order."""
        return [edge for pair in self.ranges for edge in pair]

    def __bool__(self) -> bool:
        return bool(self.ranges)

    def __iter__(self) -> Iterator[int]:
        for low, high in self.ranges:
            yield from range(low, high + 1)

    def __contains__(self, value: object) -> bool:
        if not isinstance(value, int):
            return False
        position = bisect_right(self.ranges, (value, inf))
        return position > 0 and value <= self.ranges[position - 1][1]

    def __or__(self, other: "Intervals") -> "Intervals":
        return _merge(self.ranges + other.ranges)

    def __and__(self, other: "Intervals") -> "Intervals":
        return self - (self - other)

    def sums_with(self, other: "Intervals") -> "Intervals":
        """Return every sum of a member of this and a member of the other."""
        return _merge((low + least, high + most) for low, high in self.ranges for least, most in other.ranges)

    def negated(self) -> "Intervals":
        """Return the negative of each member."""
        return Intervals(tuple((-high, -low) for low, high in reversed(self.ranges)))

    def __sub__(self, other: "Intervals") -> "Intervals":
        kept = []
        cuts, position = other.ranges, 0
        for low, high in self.ranges:
            while position < len(cuts) and cuts[position][0] <= high:
                cut_low, cut_high = cuts[position]
                if cut_low > low:
                    kept.append((low, cut_low - 1))
                low = max(low, cut_high + 1)
                if cut_high > high:
                    break
                position += 1
            if low <= high:
                kept.append((low, high))
        return Intervals(tuple(kept))


def _merge(ranges: Iterable[tuple[int, int]]) -> Intervals:
    merged: list[tuple[int, int]] = []
    for low, high in sorted(ranges):
        if merged and low <= merged[-1][1] + 1:
            merged[-1] = (merged[-1][0], max(high, merged[-1][1]))
        else:
            merged.append((low, high))
    return Intervals(tuple(merged))
