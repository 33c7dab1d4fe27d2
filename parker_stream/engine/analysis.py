"""What `check` says about a satisfiable spec. Every finding is decided by the solver."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from parker_stream.engine.independence import RuleSet, independent_sets
from parker_stream.engine.satisfiability import (
    edits_of,
    find_valid,
    one_record,
    require_satisfiable,
    shortlist_without_records,
)
from parker_stream.engine.sufficient import implied_edits
from parker_stream.spec.domains import is_type_limit
from parker_stream.spec.intervals import Intervals
from parker_stream.spec.rules import Edit, Gap, Member, Rule
from parker_stream.spec.spec import Spec

_IMPLIED_STEPS = 200_000
_MOST_TO_MINIMISE = 200


@dataclass
class Analysis:
    sets: list[tuple[tuple[int, ...], list[Rule]]] = field(default_factory=list)
    never_fire: list[Rule] = field(default_factory=list)
    redundant: list[tuple[Rule, list[Rule]]] = field(default_factory=list)  # and the rules that imply it
    impossible: dict[int, Intervals] = field(default_factory=dict)
    implied: list[Edit] = field(default_factory=list)
    all_implied: bool = True


def analyse(spec: Spec) -> Analysis:
    """Raises SpecError if the rules clash."""
    require_satisfiable(spec)
    analysis = Analysis()
    analysis.never_fire = [rule for rule in spec.rules if not _can_fail(rule, [], spec)]
    active = [rule for rule in spec.rules if rule not in analysis.never_fire]
    for rule_set in independent_sets(edits_of(active), one_record(spec.attributes)):
        members = set(rule_set.members)
        analysis.sets.append((rule_set.members, [r for r in active if any(e.attributes <= members for e in r.edits)]))
        if rule_set.edits:
            implied = implied_edits(rule_set.edits, spec.attributes, _IMPLIED_STEPS)
            written = set(edits_of(active))
            analysis.implied += [edit for edit in implied.edits if edit not in written]
            analysis.all_implied &= implied.finished
            analysis.impossible |= _impossible(rule_set)
    # Last first, and each against the rules that are kept, so that all can be removed together.
    for rule in reversed(active.copy()):
        related = {other.name: other for _, rules in analysis.sets if rule in rules for other in rules}
        others = [other for other in related.values() if other is not rule and other in active]
        if not _can_fail(rule, others, spec):
            active.remove(rule)
            analysis.redundant.insert(0, (rule, _needed_for(rule, others, spec)))
    return analysis


def _can_fail(rule: Rule, others: Sequence[Rule], spec: Spec) -> bool:
    """Whether a tuple that satisfies the others can fail this rule."""
    for edit in rule.edits:
        forced = [Edit((), (Gap(right, left, 1 - least),)) for left, right, least in edit.gaps]
        forced += [Edit((Member(index, spec.attributes[index].domain.codes - codes),)) for index, codes in edit.members]
        if find_valid(edits_of(others) + forced, spec.attributes) is not None:
            return True
    return False


def _needed_for(rule: Rule, others: list[Rule], spec: Spec) -> list[Rule]:
    for size in (32, 8, 1) if len(others) <= _MOST_TO_MINIMISE else (64,):
        for start in reversed(range(0, len(others), size)):
            if not _can_fail(rule, fewer := others[:start] + others[start + size :], spec):
                others = fewer
    return others


def _impossible(rule_set: RuleSet) -> dict[int, Intervals]:
    """Between two neighbouring candidates either all values are possible or none, so one test decides."""
    attributes = rule_set.attributes
    slots = dict(zip(rule_set.members, shortlist_without_records(rule_set)[1].slots))
    impossible = {}
    for index in rule_set.members:
        domain = attributes[index].domain
        cuts = sorted({edge for zone in slots[index].zones for edge in (zone, zone + 1)})
        pending = [[Intervals.between(low, above - 1) & domain.codes for low, above in pairwise(cuts)]]
        none = Intervals()
        while pending:
            pieces = [piece for piece in pending.pop() if piece]
            together = Intervals.between(pieces[0].low, pieces[-1].high) & domain.codes if pieces else Intervals()
            if not together:
                continue
            valid = find_valid([*rule_set.edits, Edit((Member(index, domain.codes - together),))], attributes)
            if valid is None:
                none |= together
            elif len(pieces) > 1:
                pending += [pieces[: len(pieces) // 2], pieces[len(pieces) // 2 :]]
        # That the last of all integers cannot precede another is true, but no news.
        for low, high in none.ranges:
            if (is_type_limit(domain, low) or is_type_limit(domain, high)) and high - low < domain.codes.size // 100:
                none -= Intervals.between(low, high)
        if none:
            impossible[index] = none
    return impossible
