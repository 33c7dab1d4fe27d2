"""How far sources depend on each other, so that a block of copies counts as one voice.

Agreement alone proves little, since good sources agree too. Shared errors prove more, but need a
guess at the truth, and a block can capture that guess. So the first guess discounts sources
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
    digits = bytearray(b"0" * (size + 1))
    for number in numbers:
        digits[size - number] = ord("1")
    return int(digits, 2)


class Errors(NamedTuple):
    """For a pair of sources, in the items that both answered."""

    shared: float  # the same wrong value, beyond what chance explains
    either: float


class Overlap:
    """For one attribute: in which items each of the commonest sources speaks, and where two agree."""

    def __init__(self, items: Sequence[Item], sources: int, size: int) -> None:
        self.size = size
        by_camp: list[dict[int, list[int]]] = [{} for _ in range(min(sources, MOST_COMPARED))]
        self.spoke = [0] * sources
        for item in items:
            for rank, backers in enumerate(item.supporters):
                for source, _ in backers:
                    self.spoke[source] += 1
                    if source < len(by_camp):
                        by_camp[source].setdefault(rank, []).append(item.number)
        supporters = [{rank: as_bits(numbers, size) for rank, numbers in each.items()} for each in by_camp]
        self.present = [sum(each.values()) for each in supporters]
        self.agreeing = {
            (a, b): sum(
                supporters[a][rank] & supporters[b][rank] for rank in supporters[a].keys() & supporters[b].keys()
            )
            for a, b in combinations(range(len(supporters)), 2)
            if self.together(a, b) >= _FEWEST_TOGETHER
        }

    def together(self, a: int, b: int) -> int:
        return (self.present[a] & self.present[b]).bit_count()

    def errors(self, wrong: Sequence[int], alternatives: float) -> dict[Pair, Errors]:
        """`wrong` has the items in which each source is taken to be wrong."""
        found = {}
        for (a, b), agreeing in self.agreeing.items():
            first, second = wrong[a] & self.present[b], wrong[b] & self.present[a]
            chance = first.bit_count() * second.bit_count() / self.together(a, b) / alternatives
            shared = (first & second & agreeing).bit_count()
            found[a, b] = Errors(max(0.0, shared - chance), (first | second).bit_count() - chance)
        return found

    def alternatives(self, wrong: Sequence[int]) -> float | None:
        """How many wrong values there are in effect: one over the chance that two unrelated errors coincide."""
        both = {(a, b): (wrong[a] & wrong[b]).bit_count() for a, b in self.agreeing}
        rates = [
            ((wrong[a] & wrong[b] & self.agreeing[a, b]).bit_count() + 1) / (count + 1)
            for (a, b), count in both.items()
            if count >= _FEWEST_TOGETHER
        ]
        return 1 / fmean(rates) if rates else None

    def shares(self, dependence: Mapping[Pair, float]) -> list[float]:
        """Each source's part of a voice: 1 if it stands alone, 1/n if it always comes with n - 1 copies."""
        voices = [1.0] * len(self.spoke)
        for a, b in self.agreeing:
            echo = dependence.get((a, b), 0.0) * self.together(a, b)
            voices[a] += echo / self.spoke[a]
            voices[b] += echo / self.spoke[b]
        return [1 / each for each in voices]


def likeness(overlaps: Sequence[Overlap], present: Sequence[int]) -> dict[Pair, float]:
    """1 for sources with the same values and the same gaps, down to 0 for those as unlike as is usual.

    `present` has the classes in which each source has a record.
    """
    distance = {}
    for a, b in sorted({pair for overlap in overlaps for pair in overlap.agreeing}):
        both = present[a] & present[b]
        said = [(overlap.present[a] | overlap.present[b]) & both for overlap in overlaps]
        agreed = sum(overlap.agreeing.get((a, b), 0).bit_count() for overlap in overlaps)
        distance[a, b] = 1 - agreed / sum(cells.bit_count() for cells in said)
    usual = sorted(distance.values())[len(distance) * 9 // 10] if distance else 0
    return {pair: max(0.0, 1 - each / usual) if usual else 1.0 for pair, each in distance.items()}


def copier_blocks(errors: Sequence[Mapping[Pair, Errors]], sources: Sequence[str]) -> list[list[str]]:
    """Groups whose members share most of their errors, over all attributes."""
    links = []
    for pair in {pair for each in errors for pair in each}:
        shared, either = map(sum, zip(*(each[pair] for each in errors if pair in each)))
        if shared >= _FEWEST_SHARED_ERRORS and shared >= _COPYING * either:
            links.append(pair)
    groups = linked_groups(range(len(sources)), links)
    return sorted(sorted(sources[at] for at in group) for group in groups if len(group) > 1)
