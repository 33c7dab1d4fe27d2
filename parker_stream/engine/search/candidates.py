"""The finite list of values that the solver has to consider for each cell.

Listed and short domains are taken whole. In a long one the minimal repairs form polytopes, and at
a corner of one, each cell is some cell's break point plus the offsets along a path of variable
rules: under `a + 7 <= b`, the best `b` may be a break point of `a` plus 7. Only those values are
candidates. Free strings are the class's values and the rules' constants, with room between them
for "some other string", which is published as null.

Two things keep the lists short. A value that alone costs more than a known repair is in no minimal
one, so it is dropped and nothing is lost. Past a width, the costliest are cut, and that is recorded.
A list that has been cut proves nothing, so it is not carried to the far ends of a very long chain.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from parker_stream.engine.pricing.cells import SHARED, Cell, instances
from parker_stream.engine.pricing.costs import Cost
from parker_stream.engine.rule_sets.independence import RuleSet, linked_groups
from parker_stream.spec.values.domains import Code, Text

_ANYWHERE = -1
_FEWEST_PRICED = 64
_STEPS_WHEN_CUT, _VALUES_WHEN_CUT = 16, 100_000  # a list that has been cut stops growing past both


class Candidates(NamedTuple):
    """The values that one cell may take, as parallel lists with one entry per slot, in the order of `<`."""

    points: Sequence[int]  # what variable rules compare
    zones: Sequence[int]  # what constant rules test
    values: Sequence[Code]


class SearchLimits(NamedTuple):
    """The limits on how many candidates a `Shortlist` prices and keeps."""

    width: int  # new values for one cell in one step along the rules
    steps: int  # for pricing one such batch of every cell
    slack: float  # how much more than its cheapest a cell's value may cost


class Shortlist:
    """Lists the candidate values of each cell in `slots`. `complete` is False if a limit cut a list short.

    `singled_out` has, by cell, values that the caller will tell from their neighbours, so both are candidates. `valid`
    is a valid tuple, whose numbers are added when the lists are cut.
    """

    def __init__(
        self,
        rule_set: RuleSet,
        cells: Sequence[Cell],
        costs: Sequence[Cost],
        limits: SearchLimits,
        singled_out: Mapping[int, Collection[Code]],
        valid: Mapping[int, Code],
    ) -> None:
        self.complete = True
        self.steps = 0  # taken to price values
        self._rule_set, self._cells, self._costs, self._limits = rule_set, cells, costs, limits
        self._singled_out, self._valid = singled_out, valid
        self._lowest: dict[int, int] = {}
        self._domains = [rule_set.attributes[cell.attribute].domain for cell in cells]
        self._links: list[set[tuple[int, int]]] = [set() for _ in cells]
        for edit, of in instances(rule_set.gapped_edits, cells):
            for left, right, least in edit.gaps:
                self._links[of[right]].add((of[left], least - 1))
                self._links[of[left]].add((of[right], 1 - least))
        found = self._numbers() | self._strings()
        self.slots = [found[at] for at in range(len(cells))]

    def _numbers(self) -> dict[int, Candidates]:
        """Return the candidates of the cells that are not free strings, by carrying corners along variable rules."""
        whole, cells = self._rule_set.whole, self._cells
        numeric = [cell for cell, domain in enumerate(self._domains) if not isinstance(domain, Text)]
        came_from: dict[int, dict[int, int]] = {cell: {} for cell in numeric}
        arriving = {cell: dict.fromkeys(self._corners(cell), _ANYWHERE) for cell in numeric}
        longest_path, held = self._rule_set.longest_path, 0
        for step in range(longest_path + 1):
            leaving: dict[int, dict[int, int]] = {}
            for cell, values in arriving.items():
                known = came_from[cell]
                fresh = self._keep(cell, [value for value in values if value not in known])
                # A value that comes a second way may now go back along the first.
                again = [value for value in values if known.get(value, _ANYWHERE) not in (_ANYWHERE, values[value])]
                known |= {value: values[value] for value in fresh} | dict.fromkeys(again, _ANYWHERE)
                held += len(fresh)
                if step == longest_path:
                    continue
                for other, offset in self._links[cell]:
                    if cells[other].attribute not in whole:
                        for value in (each + offset for each in fresh + again if known[each] != other):
                            onward = leaving.setdefault(other, {})
                            onward[value] = cell if onward.get(value, cell) == cell else _ANYWHERE
            arriving = leaving
            if not arriving or (not self.complete and step >= _STEPS_WHEN_CUT and held > _VALUES_WHEN_CUT):
                break
        found = {}
        for cell in numeric:
            attribute = cells[cell].attribute
            last_resort = [self._valid[attribute]] if attribute in self._valid and not self.complete else []
            points = list(self._domains[cell].codes) if attribute in whole else sorted({*came_from[cell], *last_resort})
            found[cell] = Candidates(points, points, points)
        return found

    def _corners(self, position: int) -> Iterable[int]:
        """Return the values that a cell starts from: the edges of its rules and the break points of its cost."""
        cell = self._cells[position]
        if cell.attribute in self._rule_set.whole:
            linked = any(self._cells[other].attribute not in self._rule_set.whole for other, _ in self._links[position])
            return self._domains[position].codes if linked else ()
        given = () if cell.absent else self._costs[cell.attribute].breakpoints(cell.given)
        return {*self._rule_set.edges[cell.attribute], *given, *Cost().breakpoints(self._singled_out.get(position, ()))}

    def _keep(self, position: int, values: list[Code]) -> list[Code]:
        """Return those of the values that are within the limits. The first batch for a cell must hold its cheapest."""
        cell, (width, steps, slack) = self._cells[position], self._limits
        if not isinstance(domain := self._domains[position], Text):
            low, high = domain.codes.low, domain.codes.high
            values = sorted(value for value in values if low <= value <= high)
        cost = self._costs[cell.attribute]
        if not values or (position in self._lowest and len(values) <= width and slack == float("inf")):
            return values
        peers = len(self._rule_set.shared if cell.group == SHARED else self._cells)
        if len(values) > (affordable := max(_FEWEST_PRICED, steps // peers // cost.steps_per_value(cell.votes))):
            values = sorted(values, key=lambda value: -cell.votes.get(value, 0))[:affordable]
            self.complete = False
        self.steps += len(values) * cost.steps_per_value(cell.votes)
        prices = [0] * len(values) if cell.absent else cost.totals(cell.votes, values)
        lowest = self._lowest.setdefault(position, min(prices))
        kept = sorted((price, value) for price, value in zip(prices, values) if price - lowest <= slack)
        self.complete &= len(kept) <= width
        return [value for _, value in kept[:width]]

    def _strings(self) -> dict[int, Candidates]:
        texts = [cell for cell, domain in enumerate(self._domains) if isinstance(domain, Text)]
        if not texts:
            return {}
        by_attribute: dict[int, list[int]] = {}
        for cell in texts:
            by_attribute.setdefault(self._cells[cell].attribute, []).append(cell)
        links = [*by_attribute.values(), *((cell, other) for cell in texts for other, _ in self._links[cell])]
        found: dict[int, Candidates] = {}
        for group in linked_groups(texts, links):
            found |= self._linked_strings(group)
        return found

    def _linked_strings(self, group: list[int]) -> dict[int, Candidates]:
        cells, domain = self._cells, self._domains[group[0]]
        assert isinstance(domain, Text)
        known = sorted({*domain.constants, *(text for cell in group for text in cells[cell].given)})
        rank = {text: number for number, text in enumerate(known)}
        kept = {cell: self._keep(cell, self._pool(cell, known)) for cell in group}
        room = self._rule_set.longest_path + 1 if any(self._links[cell] for cell in group) else 1
        by_records: dict[int, set[str]] = {}
        for cell in group:
            by_records.setdefault(cells[cell].group, set()).update(kept[cell])
        found = {}
        for cell in group:
            # Other strings need slots beside each string that this cell can be compared with.
            anchors = {*domain.constants, *known[:1]}
            if self._links[cell]:
                near = by_records if cells[cell].group == SHARED else (SHARED, cells[cell].group)
                anchors.update(*(by_records.get(records, ()) for records in near))
            slots: dict[int, tuple[int, str | None]] = dict.fromkeys(range(room), (0, None))
            for text in anchors:
                zone, point = domain.position(text), rank[text] * (room + 1) + room
                slots |= dict.fromkeys(range(point - room, point), (zone - zone % 2, None))
                slots |= dict.fromkeys(range(point + 1, point + room + 1), (zone + zone % 2, None))
            slots |= {rank[text] * (room + 1) + room: (domain.position(text), text) for text in kept[cell]}
            points = sorted(slots)
            found[cell] = Candidates(points, *zip(*map(slots.__getitem__, points)))
        return found

    def _pool(self, position: int, known: list[str]) -> list[str]:
        """Return the known strings that are worth pricing for a cell."""
        cell, domain = self._cells[position], self._domains[position]
        given = cell.given
        if len(given) == 1 and self._limits.slack < cell.votes[given[0]]:
            return given  # any change costs at least its weight
        if isinstance(domain, Text) and domain.pattern:
            known = [text for text in known if text in cell.votes or domain.admits(text)]
        if cell.group == SHARED or len(known) <= self._limits.width:
            return known
        self.complete = False
        return sorted({*given, *known[: self._limits.width], *getattr(domain, "constants", ())})
