"""Asking Z3 about a formula. It computes with integers of any size, so nothing is rounded and nothing overflows.

Z3 only says whether a tuple exists, and gives one. Minimising and choosing among ties happen on this side, so a proven
result does not depend on its version. Its effort is counted in its own steps, not in time.
"""

from collections.abc import Sequence
from importlib.util import find_spec
from typing import NamedTuple

from parker_stream.engine.search.meter import Meter
from parker_stream.engine.sums.formula import Formula, all_of, number
from parker_stream.engine.sums.interrupts import deferred_interrupts, kept_for
from parker_stream.engine.sums.session import Session
from parker_stream.errors import SpecError

_RESOURCES_PER_STEP = 8  # of Z3's, which are finer than those of the search
# Z3 leaves these out of its own count.
_STEPS_TO_START = 2_000
_STEPS_TO_ASK = 100
_CHARACTERS_PER_STEP = 50  # to parse


def require_solver() -> None:
    """Raise SpecError, saying what to install, if Z3 is missing."""
    if find_spec("z3") is None:
        raise SpecError(
            "a rule that has a sum, or compares numbers with different places, needs an extra. "
            "Install it with: pip install 'parker-stream[sums]'"
        )


class Found(NamedTuple):
    """A valid tuple, as an integer for each cell, and its value of the measure that was asked for."""

    points: list[int]
    measure: int


class Oracle:
    """Finds valid tuples of one formula with Z3, within `budget` steps, which also go on the `meter`.

    `exhausted` is set once an answer is not proven. Each class gets a new oracle, as what Z3 was asked before can sway
    its course.
    """

    def __init__(self, formula: Formula, budget: int, meter: Meter | None = None) -> None:
        self.formula = formula
        self.exhausted = not formula.complete
        self._resources = budget * _RESOURCES_PER_STEP
        self._used = 0
        self._meter = meter or Meter()
        self._meter.spent += _STEPS_TO_START + formula.steps + len(formula.facts) // _CHARACTERS_PER_STEP
        with deferred_interrupts():
            self._session = kept_for(self, Session((*formula.names, "measure"), formula.helpers, formula.facts))

    @property
    def steps(self) -> int:
        return self._used // _RESOURCES_PER_STEP

    @property
    def _resources_left(self) -> int:
        return int(min(self._resources - self._used, self._meter.left * _RESOURCES_PER_STEP))

    def find(self, conditions: Sequence[str], measure: str = "0") -> Found | None:
        """Return any valid tuple that meets the conditions, with its value of `measure`, or None if none is found."""
        if (resources := self._resources_left) <= 0:
            self.exhausted = True
            return None
        condition = all_of([f"(= measure {measure})", *conditions])
        with deferred_interrupts():
            answer = self._session.ask(condition, resources)
        self.exhausted |= not answer.is_decided
        before, self._used = self.steps, answer.used
        self._meter.spent += _STEPS_TO_ASK + len(condition) // _CHARACTERS_PER_STEP + self.steps - before
        return Found(answer.values[:-1], answer.values[-1]) if answer.values else None

    def least(self, conditions: Sequence[str], measure: str, floor: int) -> Found | None:
        """Return a tuple with the least `measure`, which is known to be at least `floor`, or None if none is found.

        It alternates two questions. Asking for half the way to `floor` bounds the number of rounds. Asking for any
        improvement ends the search as soon as there is none.
        """
        best, by_half = self.find(conditions, measure), True
        while best and best.measure > floor and self._resources_left > 0:
            bound = (floor + best.measure - 1) // 2 if by_half else best.measure - 1
            better = self.find([*conditions, f"(<= measure {number(bound)})"], measure)
            best, floor, by_half = better or best, floor if better else bound + 1, not by_half
        self.exhausted |= best is not None and best.measure > floor
        return best
