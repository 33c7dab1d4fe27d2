"""`check`: report rules that clash, never fire or are redundant, and those that are implied."""

import sys
from argparse import Namespace
from dataclasses import asdict

from parker_stream.cli.inputs import load_and_warn
from parker_stream.cli.terminal import print_json, say
from parker_stream.engine.findings import findings
from parker_stream.engine.satisfiability import require_satisfiable
from parker_stream.errors import SpecError

_IMPLIED_SHOWN = 40
_UNCHECKED_SHOWN = 5
_QUESTIONS = {
    "never_fire": "rule(s) can fire",
    "never_met": "expectation(s) can be met",
    "redundant": "rule(s) are redundant",
    "impossible": "attribute(s) have values that no valid entity can take",
}


def main(arguments: Namespace) -> None:
    spec = load_and_warn(arguments.spec)
    try:
        require_satisfiable(spec)
    except SpecError as error:
        raise SpecError(f"{arguments.spec}: {error}") from None
    if arguments.json:
        print_json(asdict(findings(spec)))
        return
    counts = f"{len(spec.attributes)} attribute(s), {len(spec.rules)} rule(s)"
    if spec.expectations:
        counts += f", {len(spec.expectations)} expectation(s)"
    say(f"{spec.name}: {counts}. The rules are satisfiable.")
    sys.stdout.flush()  # the verdict must not wait in a pipe for the rest
    found = findings(spec)
    _section("Rules that never fire", found.never_fire)
    _section("Expectations that can never be met", found.never_met)
    redundant = found.redundant.items()
    _section(
        "Redundant rules", [f"{name}: follows from {', '.join(others) or 'the domains'}" for name, others in redundant]
    )
    _section("Values that no valid entity can take", list(found.impossible.values()))
    implied = [f"forbid {text}" for text in found.implied[:_IMPLIED_SHOWN]]
    if len(found.implied) > _IMPLIED_SHOWN:
        implied.append(f"and {len(found.implied) - _IMPLIED_SHOWN:,} more, which --json lists")
    _section("Implied rules" + ("" if found.implied_complete else " (there may be more)"), implied)
    ruled = [each for each in found.independent_sets if each.rules]
    _section("Independent sets", [f"{', '.join(each.attributes)}: {', '.join(each.rules)}" for each in ruled])
    free = [each.attributes[0] for each in found.independent_sets if not each.rules]
    expected = {spec.attribute_names[at] for rule in spec.expectations for at in rule.attributes}
    free = [name for name in free if name not in expected]
    _section("In no rule", [", ".join(free)] if free else [])
    unchecked = [_unchecked(_QUESTIONS[finding], names) for finding, names in found.unchecked.items() if names]
    if not found.implied_complete:
        unchecked.append("whether more rules are implied")
    has_sums = any(edit.sums for rule in spec.rules for edit in rule.edits)
    cause = "sums are involved or the steps ran out" if has_sums else "the steps ran out"
    _section(f"Left unchecked, as {cause}", unchecked)


def _unchecked(question: str, names: list[str]) -> str:
    more = " and more, which --json lists" if len(names) > _UNCHECKED_SHOWN else ""
    return f"whether {len(names):,} {question}: {', '.join(names[:_UNCHECKED_SHOWN])}{more}"


def _section(title: str, lines: list[str]) -> None:
    if lines:
        say()
        say(f"{title}:")
        for line in lines:
            say(f"  {line}")
