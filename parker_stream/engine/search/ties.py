"""The minimal repairs of one rule set, held so that they can be questioned without being walked.

Their number doubles with each tied attribute. A few are simply listed. Otherwise only one is kept,
with the search that found it, and each question is one more search at the known lowest cost.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from copy import copy
from functools import cached_property
from math import inf

from parker_stream.engine.pricing.cells import Cell
from parker_stream.engine.search.covers import Search
from parker_stream.engine.search.problem import Problem, bits
from parker_stream.spec.values.domains import Code


class Ties(ABC):
    """The equally cheap repairs of one rule set, which selection narrows down to one.

    There is always at least one, and `example` is one of them. Positions refer to `cells`.
    """

    cells: Sequence[Cell]
    example: Sequence[Code]

    @property
    @abstractmethod
    def varying(self) -> Collection[int]:
        """The positions at which the repairs disagree."""

    @property
    @abstractmethod
    def proven(self) -> bool:
        """Whether every answer so far is exact. It is False once the budget has cut one short."""

    @abstractmethod
    def options(self, position: int) -> Collection[Code]:
        """Return every value that a repair has at this position, and perhaps some that none has."""

    @abstractmethod
    def keeping(self, wanted: Mapping[int, Collection[Code]]) -> "Ties | None":
        """Return the repairs that have one of the wanted values at each given position, or None if none has."""

    def first_of(self, position: int, ranked: Sequence[Code]) -> "Ties":
        """Return the repairs whose value at `position` comes earliest in `ranked`, which must hold the example's."""
        ties = self
        ruled_out, probe = 0, 1
        while (reached := ranked.index(ties.example[position])) > ruled_out:
            if better := ties.keeping({position: set(ranked[ruled_out:probe])}):
                ties = better
                reached = ranked.index(ties.example[position])
            else:
                ruled_out = probe
            probe = (ruled_out + reached + 1) // 2
        return ties.keeping({position: (ranked[reached],)}) or ties


class ListedTies(Ties):
    """Ties that are few enough to be listed, with one row for each repair."""

    def __init__(self, cells: Sequence[Cell], rows: Sequence[Sequence[Code]], proven: bool = True) -> None:
        self.cells = cells
        self.rows = rows
        self.example = rows[0]
        self._proven = proven

    @property
    def varying(self) -> Collection[int]:
        if len(self.rows) == 1:
            return ()
        return [at for at, column in enumerate(zip(*self.rows)) if column.count(column[0]) < len(column)]

    @property
    def proven(self) -> bool:
        return self._proven

    def options(self, position: int) -> Collection[Code]:
        return {row[position] for row in self.rows}

    def keeping(self, wanted: Mapping[int, Collection[Code]]) -> Ties | None:
        rows = self.rows
        for position, values in wanted.items():
            rows = [row for row in rows if row[position] in values]
        return ListedTies(self.cells, rows, self._proven) if rows else None


class SearchedTies(Ties):
    """Ties held as one repair and the search that found it. A question about the others may search again."""

    def __init__(self, problem: Problem, search: Search, domains: list[int], cost: int, slots: list[int]) -> None:
        self.cells = problem.cells
        self.example = problem.values(slots)
        self.slack = (cost - sum(levels[0][0] for levels in problem.levels)) // problem.scale
        """What the repairs cost over the cheapest tuple."""
        self._problem = problem
        self._search = search
        self._domains = search.narrowed(domains, cost + 1)
        self._slots = slots
        self._parts = search.parts(self._domains)

    @property
    def proven(self) -> bool:
        return not self._search.exhausted

    @cached_property
    def varying(self) -> Collection[int]:
        structure = self._problem.structure
        varying: set[int] = set()
        for position, value in enumerate(self.example):
            if structure.hubs and position == len(structure.hubs):
                # With the shared cells settled, each record is usually a part of its own.
                self._domains = self._search.narrowed(self._domains, inf)
                self._parts = self._search.parts(self._domains)
            domains = self._domains
            same = structure.mask_of(position, (None,)) if value is None else 1 << self._slots[position]
            others = domains[position] & ~same
            if position in varying or not others:
                continue
            if self._swaps_freely(position, others):
                varying.add(position)
            elif slots := self._find([*domains[:position], others, *domains[position + 1 :]], [position]):
                moved = (each for each in self._parts[position].variables if each < len(self.cells))
                varying.update(
                    each for each in moved if structure.slots[each].values[slots[each]] != self.example[each]
                )
            elif self._search.exhausted:
                varying.add(position)  # not proven unique, so nothing may be deduced from it
            else:
                domains[position] &= same
        return sorted(varying)

    def options(self, position: int) -> Collection[Code]:
        values = self._problem.structure.slots[position].values
        return {values[slot] for slot in bits(self._domains[position])}

    def keeping(self, wanted: Mapping[int, Collection[Code]]) -> Ties | None:
        domains = self._domains.copy()
        for position, values in wanted.items():
            domains[position] &= self._problem.structure.mask_of(position, values)
        slots = self._find(domains, wanted)
        if slots is None:
            return None
        kept = copy(self)
        kept._domains, kept._slots = domains, slots
        kept.example = self.example if slots is self._slots else self._problem.values(slots)
        return kept

    def _find(self, domains: list[int], narrowed: Collection[int]) -> list[int] | None:
        slots: list[int] | None = self._slots if all(domains[position] for position in narrowed) else None
        for position in narrowed:
            if slots and not domains[position] >> slots[position] & 1:
                slots = self._search.equally_cheap(self._parts[position], domains, slots)
        return slots

    def _swaps_freely(self, position: int, others: int) -> bool:
        """Tell whether the example stays minimal with this cell alone changed, which needs no search."""
        structure, slots, costs = self._problem.structure, self._slots, self._problem.costs[position]
        points = structure.points
        kept = [structure.switches[number] for number in structure.switches_on.get(position, ()) if not slots[number]]
        for slot in bits(others):
            if costs[slot] == costs[slots[position]]:
                trial = [*slots[:position], slot, *slots[position + 1 :]]
                lost = structure.views[position][1 << slots[position]][0] & ~structure.views[position][1 << slot][0]
                if all(points[a][trial[a]] - points[b][trial[b]] < least for a, b, least in kept) and all(
                    any(not mask >> trial[each] & 1 for each, mask in structure.edits[number]) for number in bits(lost)
                ):
                    return True
        return False
