"""The answers that the review page is drawn from."""

from collections.abc import Sequence
from typing import Any

import msgspec

from parker_stream.engine.explaining.explain import explain
from parker_stream.engine.explaining.explanation import Explanation
from parker_stream.engine.fused import FusedClass
from parker_stream.records.overrides import Override, newest_of_each
from parker_stream.records.reader import key_parts
from parker_stream.serve import shapes
from parker_stream.serve.catalog import Catalog
from parker_stream.serve.index import AMBIGUOUS, VIOLATES, IndexedEntity
from parker_stream.serve.versions import Version, attached
from parker_stream.spec.rules.edits import Rule
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.attributes import Attribute
from parker_stream.spec.values.domains import LONGS, FixedPoint, Phone
from parker_stream.spec.values.sets import Sets

_MOST_RECORDS = 200
_MOST_SUGGESTED = 200
_MOST_VALUES = 50
_EXAMPLES = {
    "integer": "a whole number, such as 1200",
    "date": "a date, such as 2024-05-31",
    "datetime": "a date and a time in UTC, such as 2024-05-31T09:30:00Z",
    "time": "a time of day, such as 09:30",
    "boolean": "true or false",
}


def outline(catalog: Catalog, may_write: bool, user: str | None) -> shapes.Outline:
    spec = catalog.repairer.spec
    return {
        "name": spec.name,
        "key": list(spec.key),
        "title": list(spec.title),
        "attributes": [
            {
                "name": each.name,
                "kind": each.domain.kind,
                "per_source": each.per_source,
                "values": _allowed(each),
                "unit": getattr(each.domain, "unit", None),
                "hint": what_to_give(each),
            }
            for each in spec.attributes
        ],
        "rules": list(map(_rule_text, spec.rules + spec.expectations)),
        "violations": list(spec.violation_names),
        "has_links": spec.has_links,
        "writable": catalog.is_writable and may_write,
        "can_pin": catalog.can_pin and may_write,
        "user": user,
    }


def what_to_give(attribute: Attribute) -> str:
    """Say what a value of an attribute must be, for someone who cannot change the spec."""
    domain = attribute.domain
    if isinstance(domain, Sets):
        return "a list of its allowed members" if domain.member.listed else "a list of texts"
    if domain.listed and domain.kind != "boolean":
        allowed = [str(each) for each in _allowed(attribute)]
        return f"one of {', '.join(allowed)}" if 0 < len(allowed) <= 20 else "one of its allowed values"
    if isinstance(domain, Phone):
        return "a phone number with its country code, such as +32 9 123 45 67"
    if pattern := getattr(domain, "pattern", None):
        return f"text of the form {pattern}"
    wanted = _EXAMPLES.get(domain.kind, "some text")
    if isinstance(domain, FixedPoint):
        example = domain.value(1234 * 10**domain.places // 10)
        wanted = f"a number with up to {domain.places} decimals after a point, such as {example}"
    if domain.kind in ("integer", "decimal", "date", "datetime", "time"):
        whole = type(domain).all_codes(domain.unit) if hasattr(domain, "all_codes") else getattr(domain, "ALL", LONGS)  # type: ignore[attr-defined]
        if domain.codes.low > whole.low:
            wanted += f", from {domain.value(domain.codes.low)}"
        if domain.codes.high < whole.high:
            wanted += f", up to {domain.value(domain.codes.high)}"
    return wanted


def summary(spec: Spec, listed: IndexedEntity) -> shapes.Summary:
    def named(kind: str) -> list[str]:
        return [tag.removeprefix(kind) for tag in listed.tags if tag.startswith(kind)]

    return {
        "key": listed.key.decode(),
        "key_parts": key_parts(spec, listed.key),
        "title": _title(listed),
        "confidence": listed.confidence,
        "doubt": round(listed.doubt, 6),
        "cost": listed.cost,
        "reviewed": listed.is_reviewed,
        "violates": named(VIOLATES),
        "ambiguous": named(AMBIGUOUS),
    }


def listed_override(catalog: Catalog, override: Override) -> shapes.ListedOverride:
    key = catalog.entity_of(override.key) or override.record or override.key
    listed = catalog.index.get(key)
    return {
        **_override(catalog, key, override, newest_of_each(attached(catalog, key))),
        "key_parts": key_parts(catalog.repairer.spec, key),
        "title": _title(listed) if listed else [],
        "etag": Version(catalog, key).etag,
    }


def review(catalog: Catalog, fused: FusedClass) -> shapes.Review:
    spec, key, explanation, nested = fused.spec, fused.key, explain(fused), fused.nested_entity()
    content, mark = explanation.as_json(), catalog.mark_of(key, nested)
    records = [
        shown
        | {"kept": record.kept, "failing": record.failing, "unreadable": record.unreadable, "claims": record.claims}
        for shown, record in zip(content["records"][:_MOST_RECORDS], explanation.records)
    ]
    return {
        "entity": content["entity"],
        "key_parts": explanation.key,
        "title": [nested[name] for name in spec.title],
        "attributes": [_attribute(explanation, name) for name in explanation.attributes],
        "reasons": content["reasons"],
        "why": content["why"],
        "ties": content["ties"],
        "tie_texts": [", ".join(tie.differences) for tie in explanation.ties],
        "more_ties": content["more_ties"],
        "records": records,
        "more_records": len(explanation.records) - len(records),
        "members": _members(catalog, fused, explanation) if spec.has_links else [],
        "confidence": {name: each.confidence for name, each in explanation.attributes.items()},
        "doubt": {name: each.doubt for name, each in explanation.attributes.items()},
        "unmet": [_rule_text(spec.expectations[number]) for number in fused.repair.unmet],
        "overrides": [_override(catalog, key, each, fused.overrides) for each in attached(catalog, key)],
        "accepted": {"author": mark.author, "reason": mark.reason, "time": mark.time} if mark else None,
        "publication": catalog.publication(key, list(fused.records)),
        "etag": Version(catalog, key).etag,
    }


def preview(before: FusedClass, after: FusedClass) -> shapes.Preview:
    spec, old, new = before.spec, before.nested_entity(), after.nested_entity()
    changed = [name for name in spec.attribute_names if old.get(name) != new.get(name)]
    return {
        "changes": [{"attribute": name, "old": old[name], "new": new[name]} for name in changed],
        "unmet": [_rule_text(spec.expectations[at]) for at in after.repair.unmet if at not in before.repair.unmet],
    }


def _allowed(attribute: Attribute) -> list[Any]:
    domain = attribute.domain.member if isinstance(attribute.domain, Sets) else attribute.domain
    return (
        [domain.value(code) for code in domain.codes] if domain.listed and domain.codes.size <= _MOST_SUGGESTED else []
    )


def _title(listed: IndexedEntity) -> list[Any]:
    return list(msgspec.json.decode(listed.title, type=list[msgspec.Raw]))


def _rule_text(rule: Rule) -> shapes.RuleText:
    return {"name": rule.name, "section": rule.section, "text": rule.text}


def _override(catalog: Catalog, key: bytes, override: Override, governing: Sequence[Override]) -> shapes.ShownOverride:
    def said(each: Override) -> shapes.EarlierOverride:
        return {"value": each.value, "author": each.author, "reason": each.reason, "time": each.time}

    return {
        "key": key.decode(),
        "record": override.record.decode() if override.record and catalog.repairer.spec.has_links else None,
        "attribute": override.attribute,
        **said(override),
        "stands": catalog.repairer.stands(override, governing),
        "replaced": list(map(said, override.replaced)),
    }


def _attribute(explanation: Explanation, name: str) -> shapes.ReviewedAttribute:
    def given(value: Any, positions: Sequence[int], weight: int | None, is_chosen: bool) -> shapes.GivenValue:
        records = [explanation.records[at] for at in positions]
        sources = list(dict.fromkeys(each.source or each.label for each in records))[:_MOST_RECORDS]
        return {"value": value, "records": len(records), "sources": sources, "weight": weight, "is_chosen": is_chosen}

    attribute, unreadable = explanation.attributes[name], dict[str, list[int]]()
    for position, record in enumerate(explanation.records):
        if name in record.unreadable:
            unreadable.setdefault(record.unreadable[name], []).append(position)
    values = [
        given(each.value, each.records, each.weight, all(name in explanation.records[at].kept for at in each.records))
        for each in attribute.candidates
    ]
    values.sort(key=lambda each: not each["is_chosen"])
    values += [given(text, positions, None, False) for text, positions in unreadable.items()]
    return {
        "name": name,
        "value": attribute.value,
        "given": values[:_MOST_VALUES],
        "more_given": len(values[_MOST_VALUES:]),
    }


def _members(catalog: Catalog, fused: FusedClass, explanation: Explanation) -> list[shapes.Member]:
    members: list[shapes.Member] = []
    for record, explained in zip(fused.records[:_MOST_RECORDS], explanation.records):
        shown: shapes.ShownPin | None = None
        if pin := catalog.pin_of(record.name):
            shown = {
                "key": pin.key,
                "author": pin.author,
                "reason": pin.reason,
                "time": pin.time,
                "replaced": [each.key for each in pin.replaced],
            }
        title = [explained.values[name] for name in fused.spec.title]
        members.append({"source": record.source, "record_id": record.record_id, "title": title, "pin": shown})
    return members
