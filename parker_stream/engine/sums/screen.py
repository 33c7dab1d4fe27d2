"""Ruling picks out under a rule set with sums, for far fewer steps than solving them would take."""

from collections.abc import Callable, Collection, Sequence

from parker_stream.engine.pricing.cells import Cell
from parker_stream.engine.search.meter import Meter
from parker_stream.engine.sums.formula import number
from parker_stream.engine.sums.oracle import Oracle
from parker_stream.engine.sums.terms import TermSolver


class SumScreen:
    """Tells whether a pick's repairs exceed a cost, for one entity and a rule set without free strings.

    One Z3 context serves every pick: its formula leaves the `grouped` attributes free, and a pick is a condition.
    """

    def __init__(
        self,
        grouped: Collection[int],
        terms: TermSolver | None,
        new_oracle: Callable[[Sequence[Cell], Meter], Oracle],
        meter: Meter,
    ) -> None:
        self._grouped = grouped
        self._terms = terms
        self._new_oracle = new_oracle
        self._meter = meter
        self._oracle: Oracle | None = None

    def exceeds(self, cells: Sequence[Cell], most: int) -> bool:
        """Return True only if no valid tuple keeps the picked values and costs at most `most`."""
        if self._oracle is None:
            if self._terms and (verdict := self._terms.exceeds(cells, most, self._meter)) is not None:
                return verdict
            free = [cell._replace(votes={}) if cell.attribute in self._grouped else cell for cell in cells]
            self._oracle = self._new_oracle(free, self._meter)
        formula = self._oracle.formula
        picked = [at for at, cell in enumerate(cells) if cell.attribute in self._grouped and not cell.absent]
        conditions = [formula.among(at, cells[at].given) for at in picked]
        found = self._oracle.find([*conditions, f"(<= {formula.cost} {number(most)})"])
        return found is None and not self._oracle.exhausted
