"""Asking Z3 about a formula. It computes with integers of any size, so nothing is rounded and nothing overflows.

Z3 only says whether a tuple exists, and gives one. Minimising and choosing among ties happen on this side, so a proven
result does not depend on its version. Its effort is counted in its own steps, not in time.
"""

from collections.abc import Sequence
from importlib.util import find_spec
from typing import Any, NamedTuple

from parker_stream.engine.search.meter import Meter
from parker_stream.engine.sums.formula import Formula, all_of, number
from parker_stream.errors import SpecError

_RESOURCES_PER_STEP = 8  # of Z3's, which are finer than those of the search
# Z3 leaves these out of its own count.
_STEPS_TO_START = 2_000
_STEPS_TO_ASK = 100
_CHARACTERS_PER_STEP = 50  # to parse


def require_solver() -> None:
    if find_spec("z3") is None:
        raise SpecError(
            "a rule that has a sum, or compares numbers with different places, needs an extra. "
            "Install it with: pip install 'parker-stream[sums]'"
        )


class Found(NamedTuple):
    points: list[int]
    measure: int


class Oracle:
    """It starts afresh for each class, as what Z3 was asked before can sway its course."""

    def __init__(self, formula: Formula, budget: int, meter: Meter | None = None) -> None:
        import z3

        self.formula = formula
        self.exhausted = not formula.complete
        self._z3 = z3
        self._context = z3.Context()
        self._solver = z3.SimpleSolver(ctx=self._context)
        self._resources = budget * _RESOURCES_PER_STEP
        self._used = 0
        self._meter = meter or Meter()
        self._meter.spent += _STEPS_TO_START + formula.steps
        self._variables = {name: z3.Int(name, self._context) for name in (*formula.names, "measure")}
        self._declared = self._variables | {name: z3.Int(name, self._context) for name in formula.helpers}
        self._solver.add(self._parsed(formula.facts))

    @property
    def steps(self) -> int:
        return self._used // _RESOURCES_PER_STEP

    @property
    def _resources_left(self) -> int:
        return int(min(self._resources - self._used, self._meter.left * _RESOURCES_PER_STEP))

    def find(self, conditions: Sequence[str], measure: str = "0") -> Found | None:
        """Any valid tuple that meets the conditions, with its value of `measure`."""
        if (resources := self._resources_left) <= 0:
            self.exhausted = True
            return None
        solver = self._solver
        solver.push()
        solver.add(self._parsed(all_of([f"(= measure {measure})", *conditions])))
        solver.set("rlimit", min(resources, 2**32 - 1))
        verdict, found = solver.check(), None
        if verdict == self._z3.sat:
            model = solver.model()
            *points, value = [model.eval(each, model_completion=True).as_long() for each in self._variables.values()]
            found = Found(points, value)
        self.exhausted |= verdict == self._z3.unknown
        before, self._used = self.steps, solver.statistics().get_key_value("rlimit count")
        self._meter.spent += _STEPS_TO_ASK + self.steps - before
        solver.pop()
        return found

    def least(self, conditions: Sequence[str], measure: str, floor: int) -> Found | None:
        """A tuple with the least `measure`, which is at least `floor`.

        It asks in turn for any improvement, which ends the quest, and for half the way, which bounds it.
        """
        best, by_half = self.find(conditions, measure), True
        while best and best.measure > floor and self._resources_left > 0:
            bound = (floor + best.measure - 1) // 2 if by_half else best.measure - 1
            better = self.find([*conditions, f"(<= measure {number(bound)})"], measure)
            best, floor, by_half = better or best, floor if better else bound + 1, not by_half
        self.exhausted |= best is not None and best.measure > floor
        return best

    def _parsed(self, condition: str) -> Any:
        self._meter.spent += len(condition) // _CHARACTERS_PER_STEP
        return self._z3.parse_smt2_string(f"(assert {condition})", decls=self._declared, ctx=self._context)
