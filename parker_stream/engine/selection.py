"""Repair selection: which of the equally cheap repairs is published.

Each step narrows the ties and leaves the rest to the next. The spec's `selection` goes first. Then
come values that a source gave, then numbers and times nearest to a given one, then domain order.
Within a step, attributes go in the spec's order. Draws are hashes of the key, never a generator's.
"""

from bisect import bisect_left
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from decimal import Context, Decimal
from hashlib import blake2b
from math import inf
from typing import Any, TypeVar

from parker_stream.engine.frequencies import FrequencyIndex
from parker_stream.engine.pricing.cells import SHARED, Cell
from parker_stream.engine.search.ties import Ties
from parker_stream.records.record import LiveRecord
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.domains import Code

T = TypeVar("T")
_PRECISION = Context(prec=12)


class Open:
    """One rule set's ties, and the published positions that are still to be decided."""

    def __init__(self, ties: Ties, positions: Sequence[int]) -> None:
        self.ties = ties
        self.positions = positions

    def undecided(self) -> Iterator[tuple[int, Cell, Collection[Code]]]:
        """Yield each position that still has several options, with its cell and those options."""
        for position in self.positions:
            options = self.ties.options(position)
            if len(options) > 1:
                yield position, self.ties.cells[position], options

    def prefer(self, position: int, values: Collection[Code]) -> bool:
        """Keep only the repairs that have one of the values at a position, if any has. Tell whether one has."""
        narrowed = self.ties.keeping({position: values})
        self.ties = narrowed or self.ties
        return narrowed is not None


class Selector:
    """Chooses among equally cheap repairs, by the spec's `selection` and the model's frequencies.

    `counted` tells whether frequencies are used, and `draws` whether the choice depends on the key.
    """

    def __init__(self, spec: Spec, frequencies: FrequencyIndex) -> None:
        self._spec = spec
        self._frequencies = frequencies
        self._seed = spec.seed.to_bytes(8, "big", signed=True)
        self.counted = spec.selection in ("frequency", "sample") and bool(frequencies.values)
        self.draws = spec.selection == "random" or (spec.selection == "sample" and self.counted)

    def select(self, tied: Sequence[Open], key: bytes, settled: Sequence[Code], records: Sequence[LiveRecord]) -> None:
        """Narrow each of `tied` to one repair, in place.

        `settled` holds the shared values on which all repairs agree.
        """
        if self.counted:
            known = {at: (settled[at],) for at in self._frequencies.columns if settled[at] is not None}
            if not self._by_combination(tied, key, known):
                for choice in tied:
                    own = {cell.attribute for cell in choice.ties.cells}
                    self._by_combination([choice], key, {at: known[at] for at in known.keys() & own})
        for choice in tied:
            if self.counted:
                self._by_value_count(choice, key)
            elif self._spec.selection == "random":
                self._at_random(choice, key)
            elif self._spec.selection == "newest":
                self._newest(choice, records)
            self.break_ties(choice)

    def one_of(self, key: bytes, attribute: int, given: Sequence[Code]) -> Code:
        """Return the value that `select` would take of a shared attribute's freely tied values.

        This does not hold if selection goes by counts or by version.
        """
        if self._spec.selection != "random":
            return min(given)
        label = self._spec.variables[attribute].name
        return min([(self._draw(key, label, value), value) for value in given])[1]

    def puts_in(self, key: bytes, attribute: int, member: Code) -> bool:
        """Tell whether to include a set's member that is tied and that no rule names."""
        label = self._spec.attribute_names[attribute]
        return self._spec.selection == "random" and self._draw(key, label, member)[0] % 2 == 1

    def place_of_tuple(self, key: bytes, group: str, values: Sequence[Code], records: Sequence[LiveRecord]) -> Any:
        """Return a sort key for one of a group's tied candidates. The one with the least key is taken."""
        if self._spec.selection == "random":
            return self._draw(key, group, values)
        newest = max([each.version or 0 for each in records], default=-inf) if self._spec.selection == "newest" else 0
        return -newest, [(value is None, value) for value in values]

    def break_ties(self, choice: Open) -> None:
        """Decide the positions that are left: prefer given values, then the nearest to one, then domain order."""
        for position, cell, _ in choice.undecided():
            choice.prefer(position, set(cell.given))
        for position, cell, options in choice.undecided():
            choice.ties = choice.ties.first_of(position, sorted(options, key=self._nearness(cell)))

    def _by_combination(self, tied: Sequence[Open], key: bytes, known: Mapping[int, Collection[Code]]) -> bool:
        """Narrow the ties to a combination that the model has counted. Return False if one is needed and none fits.

        The model's combinations are looked up among the ties, since the ties may be too many to look up.
        """
        places = [
            (choice, position, cell, options)
            for choice in tied
            for position, cell, options in choice.undecided()
            if cell.group == SHARED and cell.attribute in self._frequencies.columns
        ]
        if not places:
            return True
        allowed = {**known, **{cell.attribute: options for _, _, cell, options in places}}
        counts = self._frequencies.combinations(allowed, [cell.attribute for _, _, cell, _ in places])
        votes = [cell.votes for _, _, cell, _ in places]
        ordered = sorted(counts, key=lambda row: ([value not in given for value, given in zip(row, votes)], row))
        for row in self._by_count({row: counts[row] for row in ordered}, key, str(sorted(allowed))):
            narrowed = [
                choice.ties.keeping({place[1]: (value,) for place, value in zip(places, row) if place[0] is choice})
                for choice in tied
            ]
            if all(narrowed):
                for choice, ties in zip(tied, narrowed):
                    choice.ties = ties or choice.ties
                return True
        return False

    def _by_value_count(self, choice: Open, key: bytes) -> None:
        for position, cell, options in choice.undecided():
            seen = self._frequencies.values.get(cell.attribute, {})
            eligible = sorted(self._eligible(cell, options), key=lambda value: (value not in cell.votes, value))
            counts = {value: seen[value] for value in eligible if value in seen}
            for value in self._by_count(counts, key, self._label(cell)):
                if choice.prefer(position, (value,)):
                    break

    def _by_count(self, counts: Mapping[T, int], key: bytes, label: str) -> Iterator[T]:
        """Iterate over the items commonest first, or in an order drawn in proportion to the counts."""
        if self._spec.selection == "frequency":
            return iter(sorted(counts, key=lambda item: -counts[item]))
        # Each item waits an exponential time at its own rate; the order of arrival is a weighted draw.
        return iter(sorted(counts, key=lambda item: _wait(self._draw(key, label, item)) / counts[item]))

    def _at_random(self, choice: Open, key: bytes) -> None:
        for position, cell, options in choice.undecided():
            label = self._label(cell)
            for _, value in sorted([(self._draw(key, label, value), value) for value in self._eligible(cell, options)]):
                if choice.prefer(position, (value,)):
                    break

    def _newest(self, choice: Open, records: Sequence[LiveRecord]) -> None:
        for position, cell, options in choice.undecided():
            by_version: dict[int, set[Code]] = {}
            for record in records:
                value = self._spec.with_answers(record.values)[cell.attribute] if record.values else None
                if value is not None and value in options:
                    by_version.setdefault(record.version or 0, set()).add(value)
            if cell.group == SHARED:
                for version in sorted(by_version, reverse=True):
                    if choice.prefer(position, by_version[version]):
                        break

    def _eligible(self, cell: Cell, options: Collection[Code]) -> list[Code]:
        """Return the options that may be drawn: any listed value, but of a long domain only what a source gave."""
        if self._spec.variables[cell.attribute].domain.listed:
            return list(options)
        return [value for value in options if value is not None and value in cell.votes]

    def _nearness(self, cell: Cell) -> Callable[[Code], Any]:
        domain = self._spec.variables[cell.attribute].domain
        if domain.scale[0] not in ("number", "date", "datetime", "time"):
            return lambda value: (value is None, value)
        given = sorted(cell.given)

        def distance(value: int) -> tuple[int, int]:
            at = bisect_left(given, value)
            return min((abs(value - near) for near in given[max(0, at - 1) : at + 1]), default=0), value

        return distance

    def _label(self, cell: Cell) -> str:
        name = self._spec.variables[cell.attribute].name
        return name if cell.group == SHARED else f"{name}/{cell.group}"

    def _draw(self, key: bytes, label: str, item: object) -> bytes:
        return blake2b(self._seed + key + f"\0{label}\0{item!a}".encode(), digest_size=8).digest()


def _wait(draw: bytes) -> Decimal:
    """Turn a draw into an exponential waiting time. Decimal's logarithm is the same on every machine; libm's is not."""
    return -_PRECISION.ln(_PRECISION.divide(int.from_bytes(draw) + 1, 1 << 64))
