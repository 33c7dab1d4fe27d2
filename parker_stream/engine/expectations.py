"""`[expect]`: rules that an entity may break, at a cost.

One with a cost has a variable that says whether it is broken. Its edits hold while that is false, and the only votes
are for false. So the search weighs breaking it against every other change.
"""

from collections.abc import Sequence

from parker_stream.engine.pricing.tally import Tally, is_absent
from parker_stream.engine.satisfiability import edits_of
from parker_stream.spec.rules.edits import Edit, Member
from parker_stream.spec.rules.failures import EditTests
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.attributes import Breaks, IsNull
from parker_stream.spec.values.domains import Code
from parker_stream.spec.values.intervals import Intervals


def binding_edits(spec: Spec) -> list[Edit]:
    """Return every edit that the search must avoid: those of the rules, and those of unbroken expectations."""
    edits = edits_of(spec.rules)
    for at, question in spec.asked(Breaks).items():
        unbroken = Member(at, Intervals.of([0]))
        edits += [edit._replace(members=(*edit.members, unbroken)) for edit in spec.expectations[question.rule].edits]
    return edits


class Expectations:
    """Tells which expectations a repair leaves unmet."""

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        self._tests = [EditTests(rule.edits, spec.variables) for rule in spec.expectations]
        self._broken_at = {question.rule: at for at, question in spec.asked(Breaks).items()}
        self._nulls = spec.asked(IsNull)

    def unmet(self, tally: Tally, rows: Sequence[Sequence[Code]], variables: Sequence[Code]) -> tuple[int, ...]:
        """Return the numbers of the expectations that the published rows fail.

        One also counts if it was paid for because no value of a null could meet it.
        """
        answered = [list(self._spec.with_answers(row)) for row in rows]
        for row in answered:
            for at, question in self._nulls.items():
                row[at] = int(is_absent(tally.votes[question.attribute]))
        return tuple(
            number
            for number, tests in enumerate(self._tests)
            if any(map(tests.fails, answered)) or (number in self._broken_at and variables[self._broken_at[number]])
        )
