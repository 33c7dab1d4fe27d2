"""The answers that the review page is drawn from."""

from collections.abc import Sequence
from typing import Any

from parker_stream.engine.explaining.explain import explain
from parker_stream.engine.fused import FusedClass
from parker_stream.engine.repair import Repairer
from parker_stream.records.overrides import Override
from parker_stream.serve.index import AMBIGUOUS, VIOLATES, IndexedEntity
from parker_stream.spec.spec import Spec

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
    return {"key": listed.key.decode(), "confidence": listed.confidence, "doubt": round(listed.doubt, 6), **flags}


def override(repairer: Repairer, shown: Override, overrides: Sequence[Override]) -> dict[str, Any]:
    """Describe an override, and whether it stands among all that its entity has."""
    return shown._asdict() | {"key": shown.key.decode(), "stands": repairer.stands(shown, overrides)}


def review(fused: FusedClass) -> dict[str, Any]:
    """Return all that the page shows of one entity."""
    explanation = explain(fused)
    content = explanation.as_json()
    records = [
        shown
        | {"kept": record.kept, "failing": record.failing, "unreadable": record.unreadable, "claims": record.claims}
        for shown, record in zip(content["records"][:_MOST_RECORDS], explanation.records)
    ]
    return {name: content[name] for name in ("entity", "reasons", "why", "ties", "more_ties")} | {
        "records": records,
        "more_records": len(explanation.records) - len(records),
        "confidence": {name: each.confidence for name, each in explanation.attributes.items()},
        "doubt": {name: each.doubt for name, each in explanation.attributes.items()},
        "overrides": [override(fused.repairer, each, fused.overrides) for each in fused.overrides],
    }
