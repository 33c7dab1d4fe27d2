"""The only code that touches Z3's objects."""

from collections.abc import Sequence
from typing import Any, NamedTuple


class Answer(NamedTuple):
    """Z3's reply to one question."""

    values: list[int] | None  # of the variables, if the condition can be met
    is_decided: bool
    used: int  # Z3's resources, since the session began


class Session:
    """One Z3 context that holds some facts. It must be made, asked and freed with interrupts deferred."""

    def __init__(self, variables: Sequence[str], helpers: Sequence[str], facts: str) -> None:
        import z3

        self._z3 = z3
        self._context = z3.Context()
        self._solver = z3.SimpleSolver(ctx=self._context)
        self._variables = {name: z3.Int(name, self._context) for name in variables}
        self._helpers = [z3.Int(name, self._context) for name in helpers]  # held, so that Z3 keeps their order
        # As text, since z3 takes far longer to pass the same declarations on as objects.
        self._declarations = "".join(f"(declare-const {name} Int)" for name in (*variables, *helpers))
        self._solver.add(self._parsed(facts))

    def ask(self, condition: str, resources: int) -> Answer:
        """Look for values that meet the facts and a condition, with at most so many of Z3's resources."""
        solver = self._solver
        solver.push()
        solver.add(self._parsed(condition))
        # With `ctrl_c`, Z3 takes SIGINT for itself and answers "unknown", as if the budget had run out.
        solver.set(rlimit=min(resources, 2**32 - 1), ctrl_c=False)
        verdict, values = solver.check(), None
        if verdict == self._z3.sat:
            model = solver.model()
            values = [model.eval(each, model_completion=True).as_long() for each in self._variables.values()]
        used = solver.statistics().get_key_value("rlimit count")
        solver.pop()
        return Answer(values, verdict != self._z3.unknown, used)

    def _parsed(self, condition: str) -> Any:
        return self._z3.parse_smt2_string(f"{self._declarations}(assert {condition})", ctx=self._context)
