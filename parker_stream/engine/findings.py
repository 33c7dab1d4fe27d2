"""What `check` finds in a spec, by name and in words."""

from dataclasses import dataclass

from parker_stream.engine.analysis import analyse
from parker_stream.spec.rules.phrasing import phrase_edit, phrase_member
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.attributes import Holds


@dataclass(frozen=True)
class IndependentSet:
    """Attributes that rules link to each other and to no others, with those rules."""

    attributes: list[str]
    rules: list[str]


@dataclass(frozen=True)
class Findings:
    """What can be said of a spec whose rules are satisfiable. The fields are those of `check --json`."""

    never_fire: list[str]  # rules that no record can fail
    never_met: list[str]  # expectations that no valid entity can meet
    redundant: dict[str, list[str]]  # each rule that follows from others, with those
    impossible: dict[str, str]  # by attribute, the values that no valid entity can take
    implied: list[str]  # further things that the rules together forbid
    implied_complete: bool
    independent_sets: list[IndependentSet]
    unchecked: dict[str, list[str]]  # by finding, what the steps did not reach


def findings(spec: Spec) -> Findings:
    """Analyse a spec whose rules are satisfiable."""
    analysis, attributes = analyse(spec), spec.variables
    asked_about = {each.attribute for each in spec.asked(Holds).values()}  # their members stand for them
    return Findings(
        never_fire=[rule.name for rule in analysis.never_fire],
        never_met=[rule.name for rule in analysis.never_met],
        redundant={rule.name: [other.name for other in others] for rule, others in analysis.redundant},
        impossible={
            attributes[at].name: phrase_member(attributes[at], codes) for at, codes in analysis.impossible.items()
        },
        implied=[phrase_edit(edit, attributes) for edit in analysis.implied],
        implied_complete=analysis.all_implied,
        independent_sets=[
            IndependentSet([attributes[at].name for at in members], [rule.name for rule in rules])
            for members, rules in analysis.sets
            if members[0] not in asked_about and (rules or members[0] < len(spec.attributes))
        ],
        unchecked={
            "never_fire": [rule.name for rule in analysis.unchecked_for_firing],
            "never_met": [rule.name for rule in analysis.unchecked_for_meeting],
            "redundant": [rule.name for rule in analysis.unchecked_for_redundancy],
            "impossible": [attributes[at].name for at in analysis.unchecked_for_values],
        },
    )
