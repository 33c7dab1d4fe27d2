"""Decides whether a pattern is news: whether it fits the rules so far, and does not already follow from them."""

from collections.abc import Sequence
from contextlib import suppress

from parker_stream.engine.rule_sets.independence import grouped_edits
from parker_stream.engine.satisfiability import StepAllowance, UndecidedError, find_valid
from parker_stream.errors import SpecError
from parker_stream.spec.rules.compiler import RuleCompiler, with_string_constants
from parker_stream.spec.rules.edits import Edit
from parker_stream.spec.rules.syntax import Expression, parse_rule
from parker_stream.spec.spec import Spec
from parker_stream.suggesting.patterns import Pattern

_STEPS_FOR_A_QUESTION = 200_000


class Premises:
    """The spec's rules and the patterns that have been admitted, which can always be satisfied together.

    It is made with all the `patterns` that it will be shown, because rules are compiled with each other's constants.
    """

    def __init__(self, spec: Spec, patterns: Sequence[Pattern]) -> None:
        expressions: dict[str, Expression] = {}
        for text in [rule.text for rule in spec.rules + spec.expectations] + [each.rule for each in patterns]:
            with suppress(SpecError):  # such as for a name with a backtick, which no rule can spell
                expressions[text] = parse_rule(text)
        attributes = with_string_constants(list(spec.attributes), expressions.values())
        compiler = RuleCompiler(attributes)
        self._hard = [
            edit for rule in spec.rules for edit in compiler.edits(expressions[rule.text], rule.section == "forbid")
        ]
        expected = [compiler.edits(expressions[rule.text], truth=False) for rule in spec.expectations]
        self._edits_of: dict[str, list[Edit]] = {}
        for each in patterns:
            with suppress(KeyError, SpecError):  # such as for a sum of dates in different units
                self._edits_of[each.rule] = list(compiler.edits(expressions[each.rule], truth=each.forbids))
        self._variables = [*attributes, *compiler.questions]
        self._soft: list[Edit] = []
        # What the user merely expects is not suggested again as a hard rule.
        for edits in expected:
            if self._can_hold(edits, self._hard):
                self._hard += edits

    def admit(self, pattern: Pattern) -> bool:
        """Add a pattern to the premises if it is news, and tell whether it was."""
        edits, everything = self._edits_of.get(pattern.rule, []), self._hard + self._soft
        if not any(self._can_fail(edit, self._hard if pattern.is_hard else everything) for edit in edits):
            return False
        if not self._can_hold(edits, everything):
            return False
        (self._hard if pattern.is_hard else self._soft).extend(edits)
        return True

    def _can_fail(self, edit: Edit, premises: Sequence[Edit]) -> bool:
        # `a < b` is too little news where `a <= b` already follows.
        edit = edit._replace(gaps=tuple(gap._replace(least=gap.least or 1) for gap in edit.gaps))
        return self._can_hold(edit.enforced(self._variables), premises)

    def _can_hold(self, edits: Sequence[Edit], premises: Sequence[Edit]) -> bool:
        """Tell whether some entity is sure to satisfy both. Only the premises that are linked to the edits matter."""
        together = [*premises, *edits]
        named = {index for edit in edits for index in edit.attributes}
        groups = grouped_edits(together, {index for edit in together for index in edit.attributes})
        linked = [edit for members, own in groups if named.intersection(members) for edit in own]
        try:
            return find_valid(linked, self._variables, StepAllowance(_STEPS_FOR_A_QUESTION)) is not None
        except UndecidedError:
            return False
