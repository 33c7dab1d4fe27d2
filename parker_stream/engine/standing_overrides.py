"""Which of an entity's overrides stand. They beat every record, so only the rules and other overrides have a say."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

from parker_stream.engine.pricing.tally import FIXED, Tally, Votes
from parker_stream.engine.voting import Voting
from parker_stream.errors import InputError, quote
from parker_stream.plain_text import shortened
from parker_stream.records.overrides import Override
from parker_stream.records.record import LiveRecord
from parker_stream.spec.rules.failures import EditTests
from parker_stream.spec.values.attributes import Holds
from parker_stream.spec.values.domains import Code


def standing(voting: Voting, overrides: Sequence[Override]) -> dict[int, Code]:
    """Return the values of the overrides that stand, by attribute. Of two that conflict, the newer stands."""
    fixed: dict[int, Code] = {}
    for override in sorted(overrides, key=lambda each: (-each.microseconds, each.attribute)):
        with suppress(InputError):  # made under another spec
            at, code = override.read(voting.spec)
            if _is_possible(voting, fixed | {at: code}):
                fixed[at] = code
    return fixed


def require_allowed(voting: Voting, new: Sequence[Override], earlier: Sequence[Override]) -> None:
    """Raise InputError unless the new overrides would all stand, and would leave the earlier ones standing."""
    spec, wanted = voting.spec, dict(each.read(voting.spec) for each in new)
    others = standing(voting, [each for each in earlier if each.attribute not in {one.attribute for one in new}])
    if _is_possible(voting, others | wanted):
        return
    for attribute in sorted(others):  # only those that it cannot do without are to blame
        if not _is_possible(voting, (fewer := {at: code for at, code in others.items() if at != attribute}) | wanted):
            others = fewer
    fixed = others | wanted
    row = spec.with_answers([fixed.get(at) for at in range(len(spec.attributes))])
    near = [rule for rule in spec.rules if not rule.attributes.isdisjoint(wanted)]
    rules = [rule for rule in near if EditTests(rule.edits, spec.variables).fails(row)] or near
    named = [f"{quote(rule.name)} ({rule.section} {shortened(' '.join(rule.text.split()), 200)})" for rule in rules[:3]]
    problem = f"this is forbidden by the rule {' and '.join(named)}"
    if beside := [quote(spec.attribute_names[at]) for at in sorted(others)]:
        problem += f", beside the override of {', '.join(beside)}"
    raise InputError(f"{problem}.")


def _is_possible(voting: Voting, fixed: Mapping[int, Code]) -> bool:
    spec, nothing = voting.spec, (None,) * len(voting.spec.attributes)
    row = spec.with_answers([fixed.get(at) for at in range(len(nothing))])
    votes: list[Votes] = [
        {} if code is None or (each.question and not isinstance(each.question, Holds)) else {code: FIXED}
        for each, code in zip(spec.variables, row)
    ]
    for at in spec.sets:
        votes[at] = {(): 1}
    # One record without values, so that rules on per-source attributes count too.
    blank = LiveRecord(b"", "", "", None, None, nothing)
    return voting.repair(b"", Tally(0, votes, {}), [blank]).cost < FIXED
