"""Doubt: for each attribute, a number from 0 to 1 that says how much its published value deserves a second look.

Under a vote it is 1 - confidence. But confidence counts every other value against one that `prefer` chose, although the
spec expects those to differ, and it is 1 for a null whatever the sources said. Doubt mends these two cases.
"""

from collections.abc import Sequence
from math import prod

from parker_stream.engine.contenders import contenders
from parker_stream.engine.fused import FusedClass

_OVERRULED = 4  # a value that a criterion put out counts for its weight divided by this


def doubts(fused: FusedClass, confidences: Sequence[float]) -> list[float]:
    """Return the doubt in each attribute's published value, to three places, given the confidence in each."""
    spec, certainties = fused.spec, list(confidences)
    for attribute, value in enumerate(fused.repair.values):
        if spec.attributes[attribute].per_source or attribute in fused.repair.overridden:
            continue
        if value is None and attribute not in fused.repair.cleared:
            certainties[attribute] = _of_null(fused, attribute)
        elif (spec.attributes[attribute].prefer or attribute in spec.group_of) and _has_rivals(fused, attribute):
            certainties[attribute] = _of_preferred(fused, attribute)
    return [round(1 - certainty, 3) for certainty in certainties]


def entity_doubt(fused: FusedClass, confidences: Sequence[float]) -> float:
    """Return the doubt that every one of an entity's values is right."""
    return 1 - prod([1 - doubt for doubt in doubts(fused, confidences)])


def _has_rivals(fused: FusedClass, attribute: int) -> bool:
    return bool(fused.candidate_votes(attribute).keys() - {fused.repair.values[attribute]})


def _of_null(fused: FusedClass, attribute: int) -> float:
    given = [weight for code, weight in fused.tally.votes[attribute].items() if code is not None]
    violation, weights = f"domain:{fused.spec.attribute_names[attribute]}", fused.repairer.weights
    if violation in fused.tally.violations:  # a value that could not be read was given too
        given += [weights.of(record)[attribute] for record in fused.records if violation in record.violations]
    return fused.repairer.confidence.share(attribute, 0, given) if given else 1.0


def _of_preferred(fused: FusedClass, attribute: int) -> float:
    votes, value, found = fused.candidate_votes(attribute), fused.repair.values[attribute], contenders(fused, attribute)
    against = dict.fromkeys(votes.keys() - {value}, 0.0)
    for contender in found.rivals:
        is_overruled = found.put_out_by(contender) not in (None, "votes")
        for record in contender.records:
            if record.values[attribute] in against:
                weight = fused.repairer.weights.of(record)[attribute]
                against[record.values[attribute]] += weight / _OVERRULED if is_overruled else weight
    return fused.repairer.confidence.share(attribute, votes.get(value, 0), against.values())
