"""How far sources depend on each other, so that a block of copies counts as one source.

Agreement alone proves little, since good sources agree too. Shared errors prove more, but need a
guess at the truth, and a block can dominate that guess. So the first guess discounts sources
for mere likeness, and the later ones discount by the errors that they share.

Sets of items are the bits of integers, which makes comparing two sources a few operations.
"""

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from statistics import fmean
from typing import NamedTuple

from parker_stream.engine.rule_sets.independence import linked_groups
from parker_stream.learning.sample import Item

Pair = tuple[int, int]
MOST_COMPARED = 100
_FEWEST_TOGETHER = 20
_FEWEST_SHARED_ERRORS = 10
_COPYING = 0.7


def as_bits(numbers: Iterable[int], size: int) -> int:
    """Return an integer in which the bits at these positions are set. No position may exceed `size`."""
    digits = bytearray(b"0" * (size + 1))
    for number in numbers:
        digits[size - number] = ord("1")
    return int(digits, 2)


class Errors(NamedTuple):
    """The errors of a pair of sources, counted over the items that both gave a value for."""

    shared: float  # the same wrong value, beyond what chance explains
    either: float


class Overlap:
    """Records, for one attribute, in which items each of the commonest sources gives a value, and where two agree.

    `sources` is the number of sources and `size` the number of classes. `item_counts` has each source's number of
    items. `present` holds a set of items for each compared source, and `agreeing` one for each pair that shares enough
    items.
    """

    def __init__(self, items: Sequence[Item], sources: int, size: int) -> None:
        self.size = size
        by_value: list[dict[int, list[int]]] = [{} for _ in range(min(sources, MOST_COMPARED))]
        self.item_counts = [0] * sources
        for item in items:
            for rank, group in enumerate(item.supporters):
                for source, _ in group:
                    self.item_counts[source] += 1
                    if source < len(by_value):
                        by_value[source].setdefault(rank, []).append(item.number)
        supporters = [{rank: as_bits(numbers, size) for rank, numbers in each.items()} for each in by_value]
        self.present = [sum(each.values()) for each in supporters]
        self.agreeing = {
            (a, b): sum(
                supporters[a][rank] & supporters[b][rank] for rank in supporters[a].keys() & supporters[b].keys()
            )
            for a, b in combinations(range(len(supporters)), 2)
            if self.together(a, b) >= _FEWEST_TOGETHER
        }

    def together(self, a: int, b: int) -> int:
        """Return the number of items in which both sources give a value."""
        return (self.present[a] & self.present[b]).bit_count()

    def errors(self, wrong: Sequence[int], alternatives: float) -> dict[Pair, Errors]:
        """Count the errors of each pair of sources, less those that they would share by chance.

        `wrong` has the items in which each source is taken to be wrong.
        """
        found = {}
        for (a, b), agreeing in self.agreeing.items():
            first, second = wrong[a] & self.present[b], wrong[b] & self.present[a]
            chance = first.bit_count() * second.bit_count() / self.together(a, b) / alternatives
            shared = (first & second & agreeing).bit_count()
            found[a, b] = Errors(max(0.0, shared - chance), (first | second).bit_count() - chance)
        return found

    def alternatives(self, wrong: Sequence[int]) -> float | None:
        """Estimate the effective number of wrong values: one over the chance that two unrelated errors coincide.

        Return None if no pair of sources is wrong together often enough.
        """
        both = {(a, b): (wrong[a] & wrong[b]).bit_count() for a, b in self.agreeing}
        rates = [
            ((wrong[a] & wrong[b] & self.agreeing[a, b]).bit_count() + 1) / (count + 1)
            for (a, b), count in both.items()
            if count >= _FEWEST_TOGETHER
        ]
        return 1 / fmean(rates) if rates else None

    def shares(self, dependence: Mapping[Pair, float]) -> list[float]:
        """Return each source's share of a vote: 1 if it is independent, 1/n if it always comes with n - 1 copies."""
        copies = [1.0] * len(self.item_counts)
        for a, b in self.agreeing:
            copied = dependence.get((a, b), 0.0) * self.together(a, b)
            copies[a] += copied / self.item_counts[a]
            copies[b] += copied / self.item_counts[b]
        return [1 / each for each in copies]


def likeness(overlaps: Sequence[Overlap], present: Sequence[int]) -> dict[Pair, float]:
    """Return how alike each pair of sources is, over all attributes.

    The result is 1 for sources with the same values and the same gaps, down to 0 for those as unlike as is usual.
    `present` has the classes in which each source has a record.
    """
    distance = {}
    for a, b in sorted({pair for overlap in overlaps for pair in overlap.agreeing}):
        both = present[a] & present[b]
        given = [(overlap.present[a] | overlap.present[b]) & both for overlap in overlaps]
        agreed = sum(overlap.agreeing.get((a, b), 0).bit_count() for overlap in overlaps)
        distance[a, b] = 1 - agreed / sum(cells.bit_count() for cells in given)
    usual = sorted(distance.values())[len(distance) * 9 // 10] if distance else 0
    return {pair: max(0.0, 1 - each / usual) if usual else 1.0 for pair, each in distance.items()}


def copier_blocks(errors: Sequence[Mapping[Pair, Errors]], sources: Sequence[str]) -> list[list[str]]:
    """Return the groups of sources whose members share most of their errors, over all attributes."""
    links = []
    for pair in {pair for each in errors for pair in each}:
        shared, either = map(sum, zip(*(each[pair] for each in errors if pair in each)))
        if shared >= _FEWEST_SHARED_ERRORS and shared >= _COPYING * either:
            links.append(pair)
    groups = linked_groups(range(len(sources)), links)
    return sorted(sorted(sources[at] for at in group) for group in groups if len(group) > 1)
