"""The answers that the review page is drawn from."""

from collections.abc import Sequence
from typing import Any

from parker_stream.engine.entities import Entity, entity
from parker_stream.engine.explanations import explanation, failing_attributes, unreadable_attributes
from parker_stream.engine.repair import Repairer
from parker_stream.records.overrides import Override
from parker_stream.records.record import Record
from parker_stream.serve.index import AMBIGUOUS, VIOLATES, Listed
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.domains import Code

_MOST_RECORDS = 200
_MOST_SUGGESTED = 200


def outline(spec: Spec) -> dict[str, Any]:
    def suggested(at: int) -> list[Any]:
        domain = spec.attributes[at].domain
        return (
            [domain.value(code) for code in domain.codes]
            if domain.listed and domain.codes.size <= _MOST_SUGGESTED
            else []
        )

    return {
        "name": spec.name,
        "attributes": [
            {"name": each.name, "kind": each.domain.kind, "per_source": each.per_source, "values": suggested(at)}
            for at, each in enumerate(spec.attributes)
        ],
        "rules": [
            {"name": rule.name, "section": rule.section, "text": rule.text} for rule in spec.rules + spec.expectations
        ],
        "violations": spec.violation_names,
    }


def summary(listed: Listed) -> dict[str, Any]:
    def named(kind: str) -> list[str]:
        return [tag.removeprefix(kind) for tag in listed.tags if tag.startswith(kind)]

    flags = {"violates": named(VIOLATES), "ambiguous": named(AMBIGUOUS)}
    return {"key": listed.key.decode(), "confidence": listed.confidence, **flags}


def override(repairer: Repairer, shown: Override) -> dict[str, Any]:
    return shown._asdict() | {"key": shown.key.decode(), "stands": repairer.stands(shown)}


def review(repairer: Repairer, key: bytes, records: Sequence[Record]) -> dict[str, Any]:
    names, content = repairer.spec.attribute_names, explanation(repairer, key, records)
    repair, tally = repairer.repair_class(key, records)
    for number, (shown, record) in enumerate(zip(content["records"][:_MOST_RECORDS], records)):
        row, unreadable = (
            repair.rows[number] if repair.rows else repair.values,
            unreadable_attributes(repairer.spec, record),
        )
        shown["kept"] = [name for name, given, fused in zip(names, record.values or (), row) if _is_kept(given, fused)]
        shown["failing"] = [names[at] for at in sorted(failing_attributes(repairer.spec, record))]
        shown["unreadable"] = {names[at]: str(record.raw[at]) if record.raw else "" for at in unreadable}
    return {name: content[name] for name in ("entity", "reasons", "ties", "more_ties")} | {
        "records": content["records"][:_MOST_RECORDS],
        "more_records": max(0, len(records) - _MOST_RECORDS),
        "confidence": dict(zip(names, repairer.confidence.of(repair, tally, records))),
        "overrides": [override(repairer, each) for each in repairer.overrides.of(key)],
    }


def _is_kept(given: Code, fused: Code) -> bool:
    return set(given) <= set(fused) if type(given) is type(fused) is tuple else bool(given == fused)


def entity_with(repairer: Repairer, tried: Override, records: Sequence[Record]) -> Entity:
    """As it would be under one more override."""
    before = next((each for each in repairer.overrides.of(tried.key) if each.subject == tried.subject), None)
    repairer.overrides.set(tried.subject, tried)
    try:
        return entity(repairer, tried.key, *repairer.repair_class(tried.key, records), records)
    finally:
        repairer.overrides.set(tried.subject, before)
