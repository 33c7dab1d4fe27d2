"""The answers that the review page is drawn from."""

from collections.abc import Sequence
from typing import Any

from parker_stream.engine.explanations import explanation, failing_attributes, unreadable_attributes
from parker_stream.engine.fused import FusedClass
from parker_stream.engine.repair import Repairer
from parker_stream.records.overrides import Override
from parker_stream.serve.index import AMBIGUOUS, VIOLATES, IndexedEntity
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


def summary(listed: IndexedEntity) -> dict[str, Any]:
    def named(kind: str) -> list[str]:
        return [tag.removeprefix(kind) for tag in listed.tags if tag.startswith(kind)]

    flags = {"violates": named(VIOLATES), "ambiguous": named(AMBIGUOUS)}
    return {"key": listed.key.decode(), "confidence": listed.confidence, **flags}


def override(repairer: Repairer, shown: Override, overrides: Sequence[Override]) -> dict[str, Any]:
    """Describe an override, and whether it stands among all that its entity has."""
    return shown._asdict() | {"key": shown.key.decode(), "stands": repairer.stands(shown, overrides)}


def review(fused: FusedClass) -> dict[str, Any]:
    """Return all that the page shows of one entity."""
    spec, records, content = fused.spec, fused.records, explanation(fused)
    names = spec.attribute_names
    for shown, record, row in zip(content["records"][:_MOST_RECORDS], records, fused.repaired_codes()):
        unreadable = unreadable_attributes(spec, record)
        shown["kept"] = [name for name, given, code in zip(names, record.values, row) if _is_kept(given, code)]
        shown["failing"] = [names[at] for at in sorted(failing_attributes(spec, record))]
        shown["unreadable"] = {names[at]: str(record.raw[at]) if record.raw else "" for at in unreadable}
    return {name: content[name] for name in ("entity", "reasons", "ties", "more_ties")} | {
        "records": content["records"][:_MOST_RECORDS],
        "more_records": max(0, len(records) - _MOST_RECORDS),
        "confidence": dict(zip(names, fused.confidence())),
        "overrides": [override(fused.repairer, each, fused.overrides) for each in fused.overrides],
    }


def _is_kept(given: Code, fused: Code) -> bool:
    return set(given) <= set(fused) if type(given) is type(fused) is tuple else bool(given == fused)
