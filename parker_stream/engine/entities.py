"""The fused entity as it is published: flat values, then `_per_source` and `_repair`."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

from parker_stream.engine.pricing.tally import Tally, reported_cost
from parker_stream.engine.repair import Repair, Repairer
from parker_stream.records.reader import key_parts
from parker_stream.records.record import Record
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.domains import Code, Value

Entity: TypeAlias = dict[str, Any]


class Change(NamedTuple):
    record: int
    attribute: int
    old: Code
    new: Code
    cost: int


def in_fixed_order(records: Iterable[Record]) -> list[Record]:
    """The live records, in an order that does not depend on how they arrived."""
    live = (record for record in records if record.values is not None)
    return sorted(live, key=lambda record: (record.source, record.record_id, record.content_order()))


def published(spec: Spec, index: int, code: Code) -> Value | None:
    return None if code is None else spec.attributes[index].domain.value(code)


def changes(repairer: Repairer, repair: Repair, records: Sequence[Record]) -> Iterator[Change]:
    """Every changed cell. Their costs add up to the repair's."""
    attributes = repairer.spec.attributes
    given = {at for record in records for at, old in enumerate(record.values or ()) if old is not None}
    for number, record in enumerate(records):
        row = repair.rows[number] if repair.rows else repair.values
        for at, (old, new, weight) in enumerate(zip(record.values or (), row, repairer.scales.weights(record))):
            if old != new:
                free = old is None and (attributes[at].per_source or at not in given)
                yield Change(
                    number, at, old, new, 0 if free else reported_cost(weight * repairer.costs[at].cell(old, new))
                )


def summary(spec: Spec, repair: Repair, tally: Tally) -> dict[str, Any]:
    names, violations = spec.attribute_names, tally.violations
    content = {
        "cost": repair.cost,
        "status": "optimal" if repair.optimal else "feasible",
        "records": tally.records,
        "violations": {name: violations[name] for name in sorted(violations)},
        "ambiguous": [names[at] for at in repair.ambiguous],
        "imputed": [names[at] for at in repair.imputed],
    }
    return content | {"margin": repair.margin} if spec.margin else content


def entity(repairer: Repairer, key: bytes, repair: Repair, tally: Tally, records: Sequence[Record]) -> Entity:
    spec = repairer.spec
    content: Entity = dict(zip(spec.key, key_parts(spec, key)))
    for attribute, code in zip(spec.attributes, repair.values):
        if not attribute.per_source:
            content[attribute.name] = None if code is None else attribute.domain.value(code)
    if repair.rows is not None:
        own = [(at, attribute.name) for at, attribute in enumerate(spec.attributes) if attribute.per_source]
        content["_per_source"] = [
            _identity(record) | {name: published(spec, at, row[at]) for at, name in own}
            for record, row in zip(records, repair.rows)
        ]
    if spec.detail != "values":
        content["_repair"] = summary(spec, repair, tally)
    if spec.detail == "full":
        content["_repair"]["changes"] = [
            _identity(records[change.record])
            | {
                "attribute": spec.attribute_names[change.attribute],
                "from": published(spec, change.attribute, change.old),
                "to": published(spec, change.attribute, change.new),
                "cost": change.cost,
            }
            for change in changes(repairer, repair, records)
        ]
    return content


def repaired_rows(spec: Spec, key: bytes, repair: Repair, records: Sequence[Record]) -> Iterator[Entity]:
    """Each record with its repaired values."""
    for number, record in enumerate(records):
        row: Entity = dict(zip(spec.key, key_parts(spec, key)))
        for name, text in ((spec.source, record.source), (spec.record_id, record.record_id)):
            if name:
                row[name] = text or None
        codes = repair.rows[number] if repair.rows else repair.values
        yield row | {name: published(spec, at, codes[at]) for at, name in enumerate(spec.attribute_names)}


def _identity(record: Record) -> Entity:
    return {"source": record.source or None, "record_id": record.record_id or None}
