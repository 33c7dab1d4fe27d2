"""A spec's rules as one Python function, which tests a row several times as fast as `EditTests` does.

Its source is made of positions and integers alone. Names, texts and sets of values are handed to it as variables, so
nothing that a user wrote ever becomes code.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

from parker_stream.spec.rules.edits import Edit, Gap, Member
from parker_stream.spec.rules.failures import lookup
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.attributes import Holds, IsNull
from parker_stream.spec.values.domains import Code, Listed, Text

RuleFunction: TypeAlias = Callable[[Sequence[Any]], tuple[str, ...]]
"""Gives the names of the rules, and then the expectations, that a row of the attributes' values fails."""
CodeFunctions: TypeAlias = Mapping[int, Callable[[Any], Code]]
"""By attribute, the function from a value in a row to its code. Values of the other attributes are codes."""


def rule_function(spec: Spec, code_of: CodeFunctions) -> RuleFunction:
    writer = _Writer(spec, code_of)
    lines = ["def failed(row):", "    names = ()"]
    for rule in spec.rules + spec.expectations:
        if rule.edits:
            condition = " or ".join(f"({writer.edit(edit)})" for edit in rule.edits)
            lines.append(f"    if {condition}: names += {writer.variable((rule.name,))}")
    exec("\n".join([*lines, "    return names"]), writer.variables)
    failed: RuleFunction = writer.variables["failed"]
    return failed


class _Writer:
    """Writes conditions as Python expressions over `row`, and gathers the variables that they use."""

    def __init__(self, spec: Spec, code_of: CodeFunctions) -> None:
        self.variables: dict[str, Any] = {"__builtins__": {}}
        self._spec = spec
        self._code_of = code_of

    def variable(self, value: object) -> str:
        name = f"given{len(self.variables)}"
        self.variables[name] = value
        return name

    def edit(self, edit: Edit) -> str:
        """Return an expression that is true if a row fails the edit. A null meets no condition."""
        conditions = [self._is_known(at) for at in sorted(edit.attributes)]
        conditions += [*map(self._member, edit.members), *map(self._gap, edit.gaps)]
        for terms, least in edit.sums:
            total = ", ".join(f"{factor:d} * {self._code(at)}" for at, factor in terms)
            conditions.append(f"{self.variable(sum)}([{total}]) >= {least:d}")
        return " and ".join(conditions) or "True"

    def _is_known(self, at: int) -> str:
        question = self._spec.variables[at].question
        if isinstance(question, IsNull):
            return "True"
        return f"row[{question.attribute if isinstance(question, Holds) else at:d}] is not None"

    def _code(self, at: int) -> str:
        question = self._spec.variables[at].question
        if isinstance(question, Holds):
            return f"({self.variable(question.member)} in row[{question.attribute:d}])"
        if isinstance(question, IsNull):
            return f"(row[{question.attribute:d}] is None)"
        return f"{self.variable(self._code_of[at])}(row[{at:d}])" if at in self._code_of else f"row[{at:d}]"

    def _member(self, member: Member) -> str:
        at, codes = member
        attribute = self._spec.variables[at]
        if attribute.domain.listed and at in self._code_of:
            return f"row[{at:d}] in {self.variable(frozenset(map(attribute.domain.value, codes)))}"
        if len(codes.ranges) == 1 and not isinstance(attribute.domain, Text):
            return f"{codes.low:d} <= {self._code(at)} <= {codes.high:d}"
        return f"{self._code(at)} in {self.variable(lookup(attribute, codes))}"

    def _gap(self, gap: Gap) -> str:
        left, right, least = gap
        sides = [self._spec.variables[at] for at in (left, right)]
        sort_as_codes = not any(each.question or isinstance(each.domain, Listed) for each in sides)
        if isinstance(sides[0].domain, Text) or (sort_as_codes and least in (0, 1)):
            return f"row[{left:d}] {'>' if least else '>='} row[{right:d}]"
        return f"{self._code(left)} - {self._code(right)} >= {least:d}"
