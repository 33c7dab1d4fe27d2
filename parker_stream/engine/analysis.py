"""What `check` says about a satisfiable spec. Every finding is decided by the solver.

Each kind of finding has an allowance of steps. What it does not reach is listed as unchecked, never guessed.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise

from parker_stream.engine.rule_sets.independence import RuleSet, independent_sets
from parker_stream.engine.rule_sets.sufficient import implied_edits
from parker_stream.engine.satisfiability import (
    StepAllowance,
    UndecidedError,
    edits_of,
    find_valid,
    one_record,
    require_satisfiable,
    shortlist_without_records,
    tightened,
)
from parker_stream.spec.rules.edits import Edit, Member, Rule
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.domains import Domain, is_type_limit
from parker_stream.spec.values.intervals import Intervals

_STEPS = 2_000_000
_IMPLIED_STEPS_PER_SET = 200_000
_MOST_TO_MINIMISE = 200


@dataclass
class Analysis:
    """The findings about a spec's rules, and the rules and attributes that were left unchecked.

    `sets` has each independent set's attributes and rules. `impossible` has, by attribute, the codes that no valid
    entity has. `implied` has edits that follow from the rules, and `all_implied` tells whether their generation
    finished.
    """

    sets: list[tuple[tuple[int, ...], list[Rule]]] = field(default_factory=list)
    never_fire: list[Rule] = field(default_factory=list)
    never_met: list[Rule] = field(default_factory=list)  # expectations
    redundant: list[tuple[Rule, list[Rule]]] = field(default_factory=list)  # and the rules that imply it
    impossible: dict[int, Intervals] = field(default_factory=dict)
    implied: list[Edit] = field(default_factory=list)
    all_implied: bool = True
    unchecked_for_firing: list[Rule] = field(default_factory=list)
    unchecked_for_meeting: list[Rule] = field(default_factory=list)
    unchecked_for_redundancy: list[Rule] = field(default_factory=list)
    unchecked_for_values: list[int] = field(default_factory=list)


def analyse(spec: Spec, steps: int = _STEPS) -> Analysis:
    """Find the rules that never fire or are redundant, unmeetable expectations, impossible values and implied edits.

    Raises SpecError if the rules clash. `steps` is the allowance for each kind of finding.
    """
    require_satisfiable(spec)
    analysis = Analysis()
    active = _sort_out_never_firing(analysis, spec, StepAllowance(steps))
    rule_sets = independent_sets(edits_of(active), one_record(spec.variables))
    analysis.sets = _rules_by_set(rule_sets, active)
    # Small sets first, so that one large set does not leave them all unchecked.
    ruled = sorted((each for each in rule_sets if each.edits and not each.has_sums), key=lambda each: len(each.edits))
    analysis.unchecked_for_values = [index for each in rule_sets if each.has_sums for index in each.members]
    analysis.all_implied = not analysis.unchecked_for_values
    _find_implied(analysis, ruled, set(edits_of(active)), steps // 2)
    allowance = StepAllowance(steps)
    for rule_set in ruled:
        _find_impossible(analysis, rule_set, allowance)
    analysis.impossible = {
        index: analysis.impossible[index]
        for rule_set in rule_sets
        for index in rule_set.members
        if index in analysis.impossible
    }
    analysis.unchecked_for_values.sort()
    _find_redundant(analysis, active, spec, StepAllowance(steps))
    _find_never_met(analysis, spec, StepAllowance(steps))
    return analysis


def _find_never_met(analysis: Analysis, spec: Spec, allowance: StepAllowance) -> None:
    for rule in spec.expectations:
        try:
            if find_valid(edits_of((*spec.rules, rule)), spec.variables, allowance) is None:
                analysis.never_met.append(rule)
        except UndecidedError:
            analysis.unchecked_for_meeting.append(rule)


def _sort_out_never_firing(analysis: Analysis, spec: Spec, allowance: StepAllowance) -> list[Rule]:
    """Add the rules that can never fire to the analysis, and return the others."""
    active = []
    for rule in spec.rules:
        try:
            if not _can_fail(rule, [], spec, allowance):
                analysis.never_fire.append(rule)
                continue
        except UndecidedError:
            analysis.unchecked_for_firing.append(rule)
        active.append(rule)
    return active


def _rules_by_set(rule_sets: Sequence[RuleSet], rules: Sequence[Rule]) -> list[tuple[tuple[int, ...], list[Rule]]]:
    sets: list[tuple[tuple[int, ...], list[Rule]]] = [(each.members, []) for each in rule_sets]
    set_of = {index: at for at, each in enumerate(rule_sets) for index in each.members}
    for rule in rules:
        for at in {set_of[min(edit.attributes)] for edit in rule.edits}:
            sets[at][1].append(rule)
    return sets


def _find_implied(analysis: Analysis, rule_sets: Sequence[RuleSet], written: set[Edit], steps: int) -> None:
    by_set = {}
    for rule_set in rule_sets:
        implied = implied_edits(rule_set.edits, rule_set.attributes, min(steps, _IMPLIED_STEPS_PER_SET))
        steps -= implied.steps
        by_set[rule_set.members] = [edit for edit in implied.edits if edit not in written]
        analysis.all_implied &= implied.finished
    analysis.implied = [edit for members in sorted(by_set) for edit in by_set[members]]


def _find_redundant(analysis: Analysis, active: Sequence[Rule], spec: Spec, allowance: StepAllowance) -> None:
    """Add the rules that others imply to the analysis.

    The last rule is tested first, and each against the rules that are kept, so that all can be removed together.
    """
    neighbours: dict[str, list[list[Rule]]] = {}
    for _, rules in analysis.sets:
        for rule in rules:
            neighbours.setdefault(rule.name, []).append(rules)
    removed: set[str] = set()
    for rule in reversed(active):
        try:
            allowance.require_some()
            related = {other.name: other for rules in neighbours.get(rule.name, ()) for other in rules}
            others = [other for other in related.values() if other is not rule and other.name not in removed]
            if not _can_fail(rule, others, spec, allowance):
                removed.add(rule.name)
                analysis.redundant.insert(0, (rule, others))
        except UndecidedError:
            analysis.unchecked_for_redundancy.insert(0, rule)
    # Finding a redundant rule matters more than shortening its reasons, so that gets the steps that are left.
    analysis.redundant = [(rule, _needed_for(rule, others, spec, allowance)) for rule, others in analysis.redundant]


def _can_fail(rule: Rule, others: Sequence[Rule], spec: Spec, allowance: StepAllowance) -> bool:
    """Tell whether a tuple that satisfies the others can fail this rule."""
    attempts = (edits_of(others) + edit.enforced(spec.variables) for edit in rule.edits)
    return any(find_valid(edits, spec.variables, allowance) is not None for edits in attempts)


def _needed_for(rule: Rule, others: list[Rule], spec: Spec, allowance: StepAllowance) -> list[Rule]:
    """Return those of the others that imply the rule. If the steps run out, some that could be spared stay."""
    with suppress(UndecidedError):
        for size in (32, 8, 1) if len(others) <= _MOST_TO_MINIMISE else (64,):
            for start in reversed(range(0, len(others), size)):
                if not _can_fail(rule, fewer := others[:start] + others[start + size :], spec, allowance):
                    others = fewer
    return others


def _find_impossible(analysis: Analysis, rule_set: RuleSet, allowance: StepAllowance) -> None:
    if allowance.steps <= 0:
        analysis.unchecked_for_values += rule_set.members
        return
    attributes = tightened(rule_set.edits, rule_set.attributes)
    assert attributes is not None  # the rules are satisfiable
    narrowed = RuleSet(rule_set.members, rule_set.edits, attributes)
    slots = shortlist_without_records(narrowed)[1].slots
    taken: dict[int, set[int]] = {attribute: set() for attribute in rule_set.members}
    for attribute, candidates in zip(rule_set.members, slots):
        try:
            none = _impossible_codes(narrowed, attribute, candidates.zones, taken, allowance)
        except UndecidedError:
            analysis.unchecked_for_values.append(attribute)
            continue
        domain = rule_set.attributes[attribute].domain
        if none := _without_type_limits(none | domain.codes - attributes[attribute].domain.codes, domain):
            analysis.impossible[attribute] = none


def _impossible_codes(
    rule_set: RuleSet, attribute: int, zones: Sequence[int], taken: dict[int, set[int]], allowance: StepAllowance
) -> Intervals:
    """Return the codes that an attribute has in no valid tuple.

    Between two neighbouring candidates either all values are possible or none, so one test decides. `taken` collects
    each attribute's codes in the valid tuples found so far. They need no test of their own.
    """
    attributes = rule_set.attributes
    codes = attributes[attribute].domain.codes
    cuts = sorted({edge for zone in zones for edge in (zone, zone + 1)})
    pending = [[Intervals.between(low, above - 1) & codes for low, above in pairwise(cuts)]]
    none = Intervals()
    while pending:
        pieces = [piece for piece in pending.pop() if piece]
        if not pieces:
            continue
        together = Intervals.between(pieces[0].low, pieces[-1].high) & codes
        allowance.steps -= len(pieces) + len(taken[attribute])
        if allowance.steps <= 0 or not any(code in together for code in taken[attribute]):
            valid = find_valid([*rule_set.edits, Edit((Member(attribute, codes - together),))], attributes, allowance)
            if valid is None:
                none |= together
                continue
            for other, code in valid.items():
                if attributes[other].domain.kind != "string":  # a string's value is not its zone
                    taken[other].add(code)
        if len(pieces) > 1:
            pending += [pieces[: len(pieces) // 2], pieces[len(pieces) // 2 :]]
    return none


def _without_type_limits(codes: Intervals, domain: Domain) -> Intervals:
    """Drop the short ranges at the limits of the type.

    It is true that the largest integer cannot precede another, but it is not worth reporting.
    """
    for low, high in codes.ranges:
        if (is_type_limit(domain, low) or is_type_limit(domain, high)) and high - low < domain.codes.size // 100:
            codes -= Intervals.between(low, high)
    return codes
