"""Doubt: for each attribute, a number from 0 to 1 that says how much its published value deserves a second look.

Under a vote it is 1 - confidence. But confidence counts every other value against one that `prefer` chose, although the
spec expects those to differ, and it is 1 for a null whatever the sources said. Doubt mends these two cases.
"""

from math import prod

from parker_stream.engine.contenders import contenders
from parker_stream.engine.fused import FusedClass

_OVERRULED = 4  # a value that a criterion put out counts for its weight divided by this


def doubts(fused: FusedClass) -> list[float]:
    """Return the doubt in each attribute's published value, to three places."""
    return [round(1 - _certainty(fused, at, confidence), 3) for at, confidence in enumerate(fused.confidence())]


def entity_doubt(fused: FusedClass) -> float:
    """Return the doubt that every one of an entity's values is right."""
    return 1 - prod(1 - doubt for doubt in doubts(fused))


def _certainty(fused: FusedClass, attribute: int, confidence: float) -> float:
    spec, votes, share = fused.spec, fused.tally.votes[attribute], fused.repairer.confidence.share
    if spec.attributes[attribute].per_source or attribute in fused.repair.overridden:
        return confidence
    value, given = fused.repair.values[attribute], [votes[code] for code in votes.keys() - {None}]
    if value is None:
        violation, weights = f"domain:{spec.attribute_names[attribute]}", fused.repairer.weights
        if violation in fused.tally.violations:  # a value that could not be read was given too
            given += [weights.of(record)[attribute] for record in fused.records if violation in record.violations]
        return share(attribute, 0, given) if given else 1.0
    if len(given) < 2 or not (spec.attributes[attribute].prefer or attribute in spec.group_of):
        return confidence
    found, against = contenders(fused, attribute), dict.fromkeys(votes.keys() - {value, None}, 0.0)
    for contender in found.rivals:
        is_overruled = found.put_out_by(contender) not in (None, "votes")
        for record in contender.records:
            if record.values[attribute] in against:
                weight = fused.repairer.weights.of(record)[attribute]
                against[record.values[attribute]] += weight / _OVERRULED if is_overruled else weight
    return share(attribute, votes.get(value, 0), against.values())
