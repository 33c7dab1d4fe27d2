"""The fused entity as it is published: flat values, then `_per_source` and `_repair`."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import msgspec

from parker_stream.engine.pricing.tally import Tally, reported_cost
from parker_stream.engine.repair import Repairer
from parker_stream.engine.survivorship.contest import charges
from parker_stream.engine.voting import Repair
from parker_stream.records.reader import key_parts
from parker_stream.records.record import Record
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.domains import Code, Value

Entity: TypeAlias = dict[str, Any]
_encode = msgspec.json.Encoder(decimal_format="number").encode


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


class Spellings:
    """Turns the codes of one class into the values that are published.

    Under `ignore` that takes all of its records and overrides, which are read once, when they are first needed.
    """

    def __init__(self, repairer: Repairer, key: bytes, records: Sequence[Record]) -> None:
        self._repairer, self._spec, self._key, self._records = repairer, repairer.spec, key, records
        self._chosen: dict[tuple[int, Code], Value] = {}

    def published(self, at: int, code: Code) -> Value | None:
        """Return the records' spelling with the most weight; then one in mixed case; then the first in order."""
        if code is None:
            return None
        if at not in self._spec.spelled:
            return self._spec.attributes[at].domain.value(code)
        if (at, code) not in self._chosen:
            self._chosen[at, code] = self._choose(at, code)
        return self._chosen[at, code]

    def decided(self, at: int, code: Code) -> Value | None:
        """Return a repaired value as it is published. An override keeps its own spelling."""
        if at in self._spec.spelled and code is not None and self._fixed.get(at) == code:
            attribute, overrides = self._spec.attributes[at], self._repairer.overrides.of(self._key)
            return next(attribute.spelling(each.value) for each in overrides if each.attribute == attribute.name)
        return self.published(at, code)

    def given(self, at: int, record: Record) -> Value | None:
        """Return a record's own value, as it spells it."""
        code = (record.values or ())[at]
        if code is None:
            return None
        if at in self._spec.spelled and record.spellings:
            return record.spellings[self._spec.spelled.index(at)]
        return self._spec.attributes[at].domain.value(code)

    def per_source(self, at: int, code: Code, record: Record) -> Value | None:
        """Return a repaired per-source value, which keeps its record's spelling if it is unchanged."""
        if record.values and record.values[at] == code:
            return self.given(at, record)
        return self.published(at, code)

    @cached_property
    def _fixed(self) -> dict[int, Code]:
        return self._repairer.fixed(self._key)

    @cached_property
    def _weights(self) -> dict[tuple[int, Code], dict[str, int]]:
        """The weight behind each spelling, by attribute and code."""
        found: dict[tuple[int, Code], dict[str, int]] = {}
        for record in self._records:
            if record.values:
                weights = self._repairer.scales.weights(record)
                for at, text in zip(self._spec.spelled, record.spellings):
                    by_text = found.setdefault((at, record.values[at]), {})
                    by_text[text] = by_text.get(text, 0) + weights[at]
        return found

    def _choose(self, at: int, code: Code) -> Value:
        domain = self._spec.attributes[at].domain
        weights = self._weights.get((at, code), {})
        if not weights:  # a rule may have brought the value from another attribute
            for other in self._spec.spelled:
                if self._spec.attributes[other].domain.scale == domain.scale:
                    for text, weight in self._weights.get((other, code), {}).items():
                        weights[text] = weights.get(text, 0) + weight
        if not weights:
            return domain.value(code)
        return min(weights, key=lambda text: (-weights[text], text.isupper() or text.islower(), text))


def changes(repairer: Repairer, key: bytes, repair: Repair, records: Sequence[Record]) -> Iterator[Change]:
    """Every changed cell. Their costs and those of the unmet expectations add up to the repair's.

    A preference, a set or a group has one cost for the whole class, which its first changed cell bears.
    """
    spec = repairer.spec
    given = {at for record in records for at, old in enumerate(record.values or ()) if old is not None}
    given.update(repair.overridden)
    unpaid = []
    if spec.priced_apart:
        unpaid = charges(spec, repairer.ballot(key, repairer.scales.tally(records), records), repair)
    for number, record in enumerate(records):
        row = repair.rows[number] if repair.rows else repair.values
        for at, (old, new, weight) in enumerate(zip(record.values or (), row, repairer.scales.weights(record))):
            if old == new:
                continue
            if at in spec.priced_apart:
                cost = sum(amount for members, amount in unpaid if at in members)
                unpaid = [charge for charge in unpaid if at not in charge[0]]
            else:
                is_free = old is None and (spec.attributes[at].per_source or at not in given)
                is_free |= new is None and at in repair.overridden
                cost = 0 if is_free else weight * repairer.costs[at].cell(old, new)
            yield Change(number, at, old, new, reported_cost(cost))


def lineage(spec: Spec, repair: Repair, records: Sequence[Record]) -> dict[str, list[str]]:
    """For each shared attribute, the sources that gave its published value, or for a set any published member."""

    def gave(record: Record, at: int) -> bool:
        given, value = (record.values or ())[at], repair.values[at]
        if given is None or value is None:
            return False
        return given == value or (at in spec.sets and not set(given).isdisjoint(value))

    return {
        attribute.name: sorted({record.source for record in records if record.source and gave(record, at)})
        for at, attribute in enumerate(spec.attributes)
        if not attribute.per_source
    }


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
    if spec.expectations:
        content["unmet"] = [spec.expectations[number].name for number in repair.unmet]
    if spec.overrides:
        content["overridden"] = [names[at] for at in repair.overridden]
    return content | {"margin": repair.margin} if spec.margin else content


def entity(repairer: Repairer, key: bytes, repair: Repair, tally: Tally, records: Sequence[Record]) -> Entity:
    return as_published(repairer.spec, nested_entity(repairer, key, repair, tally, records))


def as_published(spec: Spec, nested: Entity) -> Entity:
    """With `flatten`, each part of `_repair` is a field of its own, and whatever nests is JSON text."""
    if spec.sets_as_text:
        sets = [spec.attribute_names[attribute] for attribute in spec.sets]
        nested = nested | {name: json_text(nested[name]) for name in sets if nested[name] is not None}
    if not spec.flatten:
        return nested
    flat = {name: value for name, value in nested.items() if name != "_repair"}
    if "_per_source" in flat:
        flat["_per_source"] = json_text(flat["_per_source"])
    for name, value in nested.get("_repair", {}).items():
        flat[f"_repair_{name}"] = json_text(value) if isinstance(value, list | dict) else value
    return flat


def json_text(value: object) -> str:
    return _encode(value).decode()


def nested_entity(repairer: Repairer, key: bytes, repair: Repair, tally: Tally, records: Sequence[Record]) -> Entity:
    spec = repairer.spec
    spellings = Spellings(repairer, key, records)
    content: Entity = dict(zip(spec.key, key_parts(spec, key)))
    for attribute, code in zip(spec.attributes, repair.values):
        if not attribute.per_source:
            content[attribute.name] = None if code is None else attribute.domain.value(code)
    for at in spec.spelled:
        if not spec.attributes[at].per_source:
            content[spec.attribute_names[at]] = spellings.decided(at, repair.values[at])
    if repair.rows is not None:
        own = [(at, attribute.name) for at, attribute in enumerate(spec.attributes) if attribute.per_source]
        content["_per_source"] = [
            _identity(record) | {name: spellings.per_source(at, row[at], record) for at, name in own}
            for record, row in zip(records, repair.rows)
        ]
    if spec.detail != "values":
        content["_repair"] = summary(spec, repair, tally)
    if spec.detail == "full":
        content["_repair"]["changes"] = listed_changes(repairer, key, repair, records)
    if spec.lineage:
        content["_repair"]["sources"] = lineage(spec, repair, records)
    if spec.confidence:
        content["_repair"]["confidence"] = dict(
            zip(spec.attribute_names, repairer.confidence.of(repair, tally, records))
        )
    return content


def listed_changes(repairer: Repairer, key: bytes, repair: Repair, records: Sequence[Record]) -> list[Entity]:
    spellings = Spellings(repairer, key, records)
    return [
        _identity(records[change.record])
        | {
            "attribute": repairer.spec.attribute_names[change.attribute],
            "from": spellings.given(change.attribute, records[change.record]),
            "to": spellings.decided(change.attribute, change.new),
            "cost": change.cost,
        }
        for change in changes(repairer, key, repair, records)
    ]


def repaired_rows(repairer: Repairer, key: bytes, repair: Repair, records: Sequence[Record]) -> Iterator[Entity]:
    """Each record with its repaired values."""
    spec = repairer.spec
    spellings = Spellings(repairer, key, records)
    shared = [spellings.decided(at, code) for at, code in enumerate(repair.values)]
    for number, record in enumerate(records):
        row: Entity = dict(zip(spec.key, key_parts(spec, key)))
        for name, text in ((spec.source, record.source), (spec.record_id, record.record_id)):
            if name:
                row[name] = text or None
        for at, attribute in enumerate(spec.attributes):
            rows = repair.rows if attribute.per_source else None
            row[attribute.name] = spellings.per_source(at, rows[number][at], record) if rows else shared[at]
        yield row


def _identity(record: Record) -> Entity:
    return {"source": record.source or None, "record_id": record.record_id or None}
