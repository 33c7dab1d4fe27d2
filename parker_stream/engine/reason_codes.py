"""Why each attribute has its published value, in one word. Explanations and `_repair.reasons` both start here."""

from typing import TYPE_CHECKING

from parker_stream.engine.contenders import contenders
from parker_stream.engine.entities import ReasonCode
from parker_stream.engine.pricing.costs import Cost
from parker_stream.engine.pricing.tally import is_absent
from parker_stream.engine.survivorship.repairs import charges

if TYPE_CHECKING:
    from parker_stream.engine.fused import FusedClass


def reason_codes(fused: "FusedClass") -> list[ReasonCode]:
    """Return the code of each attribute. The class must have been fused with its records."""
    return [
        _of_per_source(fused, at) if each.per_source else _of_shared(fused, at)
        for at, each in enumerate(fused.spec.attributes)
    ]


def _of_shared(fused: "FusedClass", attribute: int) -> ReasonCode:
    spec, votes, value = fused.spec, fused.candidate_votes(attribute), fused.repair.values[attribute]
    if attribute in fused.repair.overridden:
        return "override"
    if not votes:
        return "missing" if value is None else "deduced"
    if votes.keys() == {value}:
        return "agreed"
    if _is_changed_by_rules(fused, attribute):
        return "rule"
    if attribute in fused.repair.ambiguous:
        return "tie"
    if attribute in spec.sets:
        return "set"
    if attribute in spec.group_of:
        return "group"
    return _of_winner(fused, attribute)


def _of_winner(fused: "FusedClass", attribute: int) -> ReasonCode:
    """Return the code of a contested value that would also win without the rules."""
    found, cost = contenders(fused, attribute), fused.repairer.costs[attribute]
    winner, rivals = found.winner, found.rivals
    if winner is None:
        return "cost"
    has_majority = winner.weight > sum(each.weight for each in rivals)
    # Under a metric, a majority of the weight always wins, so the cost has no say then.
    if type(cost) is not Cost and not (cost.is_metric and has_majority):
        return "pinned" if winner.pinned and not any(each.pinned for each in rivals) else "cost"
    if winner.pinned > max(each.pinned for each in rivals):
        return "pinned"
    rivals = [each for each in rivals if each.pinned == winner.pinned]
    if any(each.rank <= winner.rank for each in rivals):
        return "tie"  # which a rule broke the way that selection would have
    if fused.spec.attributes[attribute].prefer:
        return "prefer"
    return "votes" if all(len(each.records) < len(winner.records) for each in found.rivals) else "weight"


def _is_changed_by_rules(fused: "FusedClass", attribute: int) -> bool:
    if attribute not in fused.spec.ruled_attributes or _is_plainly_first(fused, attribute):
        return False
    free = fused.without_rules()
    if free.codes_of(attribute) == fused.codes_of(attribute):
        return False
    # A set's tied members are drawn differently once no rule names them, so which would win then is not known.
    is_left_to_selection = attribute in fused.repair.ambiguous or attribute in fused.spec.sets
    return not (
        is_left_to_selection
        and attribute in free.repair.ambiguous
        and _own_cost(fused, attribute) == _own_cost(free, attribute)
    )


def _own_cost(fused: "FusedClass", attribute: int) -> int:
    """Return the part of the repair's cost that an attribute bears, or its group."""
    if attribute in fused.spec.survivorship_attributes:
        return sum(cost for members, cost in charges(fused.spec, fused.ballot(), fused.repair) if attribute in members)
    votes = fused.tally.votes[attribute]
    if attribute in fused.repair.cleared:
        return sum(votes.values()) - fused.candidate_votes(attribute)[None]
    return fused.repairer.costs[attribute].total(votes, fused.repair.values[attribute])


def _is_plainly_first(fused: "FusedClass", attribute: int) -> bool:
    """Tell whether the value has the most weight in a plain vote, which spares a second repair."""
    if attribute in fused.spec.survivorship_attributes or type(fused.repairer.costs[attribute]) is not Cost:
        return False
    votes, value = fused.candidate_votes(attribute), fused.repair.values[attribute]
    return value in votes and all(votes[other] < votes[value] for other in votes.keys() - {value})


def _of_per_source(fused: "FusedClass", attribute: int) -> ReasonCode:
    cells = [(record.values[attribute], new) for record, new in zip(fused.records, fused.codes_of(attribute))]
    if any(old is not None and old != new for old, new in cells):
        return "rule"
    if any(old != new for old, new in cells):
        return "deduced"
    return "missing" if is_absent(fused.tally.votes[attribute]) else "agreed"
