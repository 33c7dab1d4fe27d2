"""From a fused class to its explanation."""

from collections.abc import Sequence
from itertools import islice

from parker_stream.engine.explaining.doubt import doubts
from parker_stream.engine.explaining.explanation import (
    Candidate,
    Change,
    ExplainedAttribute,
    ExplainedRecord,
    Explanation,
    FailedRule,
    Tie,
)
from parker_stream.engine.explaining.phrases import iso_time, rule_text
from parker_stream.engine.explaining.reasons import Reasons
from parker_stream.engine.fused import FusedClass
from parker_stream.engine.pricing.tally import reported_cost
from parker_stream.plain_text import shown
from parker_stream.records.reader import key_parts
from parker_stream.spec.rules.edits import Rule
from parker_stream.spec.rules.syntax import with_values
from parker_stream.spec.values.domains import Code
from parker_stream.spec.values.spelling import unmarked

_TIES_SHOWN = 8


def explain(fused: FusedClass) -> Explanation:
    """Explain a class that was fused with all of its records. Unreadable values show if these have their `raw`."""
    spec, repair, spellings, names = fused.spec, fused.repair, fused.spellings, fused.spec.attribute_names
    records = [_record(fused, position, row) for position, row in enumerate(fused.repaired_codes())]
    labels, ties = [record.label for record in records], list(islice(fused.ties(), _TIES_SHOWN + 1))
    unmet = [spec.expectations[number] for number in repair.unmet]
    return Explanation(
        name=spec.name,
        key=key_parts(spec, fused.key),
        entity=fused.entity(),
        records=records,
        attributes=_attributes(fused),
        failed_rules=[
            _failed_rule(fused, rule, labels)
            for rule in spec.rules + spec.expectations
            if rule.name in fused.tally.violations
        ],
        changes=[
            Change(
                record,
                names[at],
                spellings.given_value(at, fused.records[record]),
                spellings.entity_value(at, new),
                cost,
            )
            for record, at, _, new, cost in fused.changes()
        ],
        cost=repair.cost,
        is_optimal=repair.optimal,
        margin=repair.margin,
        unmet={rule.name: rule.cost * fused.repairer.weights.unit for rule in unmet},
        imputed=[names[at] for at in repair.imputed],
        selection=spec.selection,
        ties=[Tie(tie.entity(), _differences(fused, tie, labels)) for tie in ties[:_TIES_SHOWN]],
        more_ties=len(ties) > _TIES_SHOWN,
    )


def _attributes(fused: FusedClass) -> dict[str, ExplainedAttribute]:
    spec, reasons, confidences = fused.spec, Reasons(fused), fused.confidence()
    return {
        attribute.name: ExplainedAttribute(
            value=None if attribute.per_source else fused.spellings.entity_value(at, fused.repair.values[at]),
            per_source=attribute.per_source,
            group=spec.group_of[at].name if at in spec.group_of else None,
            candidates=_candidates(fused, at),
            reason=reasons.of(at),
            is_notable=reasons.is_notable(at),
            confidence=confidence,
            doubt=doubt,
        )
        for at, (attribute, confidence, doubt) in enumerate(
            zip(spec.attributes, confidences, doubts(fused, confidences))
        )
    }


def _candidates(fused: FusedClass, attribute: int) -> list[Candidate]:
    votes, published = fused.candidate_votes(attribute), set(fused.codes_of(attribute))
    givers: dict[Code, list[int]] = {}
    for position, record in enumerate(fused.records):
        if fused.gives(record, attribute, record.values[attribute]):
            givers.setdefault(record.values[attribute], []).append(position)
    return [
        Candidate(
            fused.spellings.output_value(attribute, code), givers[code], reported_cost(votes[code]), code in published
        )
        for code in sorted(givers, key=lambda code: -votes[code])
    ]


def _record(fused: FusedClass, position: int, repaired: Sequence[Code]) -> ExplainedRecord:
    spec, record, names = fused.spec, fused.records[position], fused.spec.attribute_names
    unreadable = [at for at, name in enumerate(names) if f"domain:{name}" in record.violations]
    failed = [rule for rule in spec.rules + spec.expectations if rule.name in record.violations]
    return ExplainedRecord(
        label="/".join(filter(None, (record.source, record.record_id))) or f"#{position + 1}",
        source=record.source or None,
        record_id=record.record_id or None,
        version=record.version,
        event_time=None if record.event_time is None else iso_time(1000 * record.event_time),
        arrival=iso_time(1000 * record.arrived) if record.arrived > 0 else None,
        values={name: fused.spellings.given_value(at, record) for at, name in enumerate(names)},
        violations=list(record.violations),
        unreadable={names[at]: shown(unmarked(record.raw[at])) if record.raw else "" for at in unreadable},
        failing=[names[at] for at in sorted(set(unreadable).union(*(rule.attributes for rule in failed)))],
        claims=[names[at] for at in spec.clearable if fused.gives(record, at, None)],
        kept=[name for name, given, code in zip(names, record.values, repaired) if _is_kept(given, code)],
        repaired={
            attribute.name: fused.spellings.output_value(at, repaired[at])
            for at, attribute in enumerate(spec.attributes)
            if attribute.per_source and repaired[at] != record.values[at]
        },
    )


def _is_kept(given: Code, published: Code) -> bool:
    return set(given) <= set(published) if type(given) is type(published) is tuple else bool(given == published)


def _failed_rule(fused: FusedClass, rule: Rule, labels: Sequence[str]) -> FailedRule:
    failing = [position for position, record in enumerate(fused.records) if rule.name in record.violations]
    rows: list[tuple[str, Sequence[Code]]] = []
    if any(edit.sums for edit in rule.edits):
        rows += [(labels[position], fused.records[position].values) for position in failing]
        if not fused.repair.rows:
            rows.append(("repair", fused.repair.values))
    names, value = fused.spec.attribute_names, fused.spellings.output_value
    in_numbers = [
        (label, with_values(rule.text, {names[at]: shown(value(at, codes[at])) for at in rule.attributes}))
        for label, codes in rows
    ]
    return FailedRule(rule.name, rule.section, rule_text(rule), failing, in_numbers)


def _differences(fused: FusedClass, tie: FusedClass, labels: Sequence[str]) -> list[str]:
    value = fused.spellings.output_value
    found = [
        f"{name} = {shown(value(at, tie.repair.values[at]))}"
        for at, name in enumerate(fused.spec.attribute_names)
        if tie.repair.values[at] != fused.repair.values[at]
    ]
    for label, mine, theirs in zip(labels, fused.repaired_codes(), tie.repaired_codes()):
        found += [
            f"{each.name} of {label} = {shown(value(at, theirs[at]))}"
            for at, each in enumerate(fused.spec.attributes)
            if each.per_source and mine[at] != theirs[at]
        ]
    return found
