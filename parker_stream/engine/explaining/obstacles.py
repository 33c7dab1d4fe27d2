"""Which rules keep an attribute from having another value. The answer is checked by fusing again without them."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from parker_stream.engine.fused import FusedClass
from parker_stream.records.record import LiveRecord
from parker_stream.spec.rules.edits import Rule
from parker_stream.spec.rules.failures import EditTests
from parker_stream.spec.spec import Spec

_MOST_TRIED_ALONE = 16


class Obstacle(NamedTuple):
    """Some rules, and the class as it is fused without them."""

    rules: list[Rule]
    otherwise: FusedClass


def obstacle(fused: FusedClass, attribute: int) -> Obstacle:
    """Find rules without which an attribute would get another value. Its reason code must be "rule".

    It starts with the rules that the entity would fail if it had the value that wins without any rules. If dropping
    those is not enough, as along a chain of rules, it drops more and then takes back what it can.
    """
    spec, free = fused.spec, fused.without_rules()
    binding = [rule for rule in spec.rules + spec.expectations if rule.binds]
    members = set(spec.group_of[attribute].members if attribute in spec.group_of else [attribute])
    direct = _failed_with(fused, free, members, binding)
    near = [rule for rule in binding if not rule.attributes.isdisjoint(members)]
    for rules in filter(None, (direct, near, binding)):
        if otherwise := _if_changed(fused, attribute, rules):
            found = Obstacle(rules, otherwise)
            return found if rules is direct else _fewer(fused, attribute, found)
    # The same rules make the records that fail them lighter, and without them those would win.
    return Obstacle(direct or near, free)


def deducing_rules(fused: FusedClass, attribute: int) -> list[Rule]:
    """Return the rules on an attribute that its deduced value needs, after dropping each one that it can do without."""
    near = [rule for rule in fused.spec.rules + fused.spec.expectations if rule.binds and attribute in rule.attributes]
    spared: list[Rule] = []
    for rule in near[:_MOST_TRIED_ALONE]:
        if not _if_changed(fused, attribute, [*spared, rule]):
            spared.append(rule)
    return [rule for rule in near if rule not in spared]


def _failed_with(fused: FusedClass, other: FusedClass, members: Collection[int], rules: Sequence[Rule]) -> list[Rule]:
    """Return the rules that the entity would newly fail if it took some attributes from another repair."""
    spec, unmet = fused.spec, [fused.spec.expectations[number] for number in fused.repair.unmet]
    rows = {
        tuple(spec.with_answers([theirs[at] if at in members else code for at, code in enumerate(mine)]))
        for mine, theirs in zip(fused.repaired_codes(), other.repaired_codes())
    }
    return [rule for rule in rules if rule not in unmet and any(map(EditTests(rule.edits, spec.variables).fails, rows))]


def _fewer(fused: FusedClass, attribute: int, found: Obstacle) -> Obstacle:
    for spared in found.rules[:_MOST_TRIED_ALONE]:
        rules = [rule for rule in found.rules if rule is not spared]
        if rules and (otherwise := _if_changed(fused, attribute, rules)):
            found = Obstacle(rules, otherwise)
    return found


def _if_changed(fused: FusedClass, attribute: int, dropped: Sequence[Rule]) -> FusedClass | None:
    """Fuse the class as a spec without some rules would, and return it if the attribute's value changes."""
    names = frozenset(rule.name for rule in dropped)
    records = [_without_violations(fused.spec, record, names) for record in fused.records]
    otherwise = FusedClass(fused.repairer.without_rules(names), fused.key, records, fused.standing_overrides())
    return otherwise if otherwise.codes_of(attribute) != fused.codes_of(attribute) else None


def _without_violations(spec: Spec, record: LiveRecord, dropped: frozenset[str]) -> LiveRecord:
    """Return the record with the reliability that it would have if some rules did not exist."""
    if dropped.isdisjoint(record.violations):
        return record
    suspect = {at for at, code in enumerate(record.values) if code is None}
    for rule in spec.rules:
        if rule.name in record.violations and rule.name not in dropped:
            suspect |= rule.attributes
    return replace(record, reliability=spec.reliability_of(len(suspect)))
