"""The Avro schemas that follow from a spec."""

import re
from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache
from typing import Any

from parker_stream.errors import SpecError, quote
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.domains import DateTime, Domain, FixedPoint, Listed, TimeOfDay
from parker_stream.spec.values.sets import Sets

Schema = dict[str, Any]
NAMESPACE = "parker_stream"
_OPTIONAL_TEXT = ["null", "string"]
_NAMES = {"type": "array", "items": "string"}


@lru_cache(maxsize=4_096)
def avro_name(name: str) -> str:
    """Spell a name with only ASCII letters, digits and `_`, as Avro needs. Others become `_`, or their code point."""
    spelled = re.sub(r"[^A-Za-z0-9_]", lambda match: "_" if match[0].isascii() else f"u{ord(match[0]):04x}", name)
    return f"_{spelled}" if spelled[0].isdigit() else spelled


def value_type(domain: Domain) -> str | Schema:
    if isinstance(domain, Listed):
        return "long" if isinstance(domain.values[0], int) else "string"
    if isinstance(domain, FixedPoint):
        return {"type": "bytes", "logicalType": "decimal", "precision": 19, "scale": domain.places}
    if isinstance(domain, DateTime):
        return {"type": "long", "logicalType": f"timestamp-{'micros' if domain.unit == 'microsecond' else 'millis'}"}
    if isinstance(domain, Sets):
        return {"type": "array", "items": value_type(domain.member)}
    if isinstance(domain, TimeOfDay):
        return {"type": "long", "logicalType": "time-micros"}
    if domain.kind == "date":
        return {"type": "int", "logicalType": "date"}
    return {"integer": "long"}.get(domain.kind, domain.kind)


def input_schema(spec: Spec, renames: Mapping[str, tuple[str, ...]] | None = None) -> Schema:
    """Return the schema of input records. Any attribute may be text, so that the daemon gets to count a bad value."""
    fields = [_optional(name, ["null", "string", "long", "boolean"]) for name in spec.entity_fields]
    for attribute in spec.attributes:
        typed = value_type(attribute.domain)
        fields.append(_optional(attribute.name, _OPTIONAL_TEXT + ([] if typed == "string" else [typed])))
    paths = {**spec.fields, **(renames or {})}
    return _record(
        f"{spec.name}_record", (each | {"name": paths.get(each["name"], (each["name"],))[0]} for each in fields)
    )


def key_schema(spec: Spec) -> Schema:
    return _record(f"{spec.name}_key", _key_fields(spec))


def output_schema(spec: Spec) -> Schema:
    fields = _key_fields(spec) + _attribute_fields(spec, per_source=False, sets_as_text=spec.sets_as_text)
    if spec.has_per_source:
        item = _record("PerSource", _identity_fields() + _attribute_fields(spec, per_source=True))
        rows = {"name": "_per_source", "type": {"type": "array", "items": item}, "default": []}
        fields.append(_flat(rows) if spec.flatten else rows)
    repair = repair_fields(spec)
    fields += repair if spec.flatten or not repair else [{"name": "_repair", "type": _record("Repair", repair)}]
    return _record(f"{spec.name}_entity", fields)


def repair_fields(spec: Spec) -> list[Schema]:
    """Return the fields of `_repair`, or with `flatten` those that take its place."""
    if spec.detail == "values":
        return []
    asked = {"unmet": spec.expectations, "margin": spec.margin, "changes": spec.detail == "full"}
    asked |= {
        "sources": spec.lineage,
        "confidence": spec.confidence,
        "overridden": spec.overrides,
        "reasons": spec.reasons,
        "members": spec.has_links,
    }
    fields: list[Schema] = repair_schema({name for name, is_on in asked.items() if is_on}, bool(spec.sets))["fields"]
    return [_flat(each) | {"name": f"_repair_{each['name']}"} for each in fields] if spec.flatten else fields


def _flat(field: Schema) -> Schema:
    return _optional(field["name"], _OPTIONAL_TEXT) if isinstance(field["type"], dict) else field


def row_schema(spec: Spec) -> Schema:
    """Return the schema of what `fuse --rows` writes."""
    identity = [name for name in dict.fromkeys((spec.source, spec.record_id)) if name and name not in spec.key]
    fields = _key_fields(spec) + [_optional(name, _OPTIONAL_TEXT) for name in identity]
    return _record(f"{spec.name}_row", fields + _attribute_fields(spec, per_source=None))


def repair_schema(asked: Collection[str] | None = None, has_sets: bool = True) -> Schema:
    """Return the schema of `_repair`. `asked` names the optional fields that it has; by default it has all."""
    always: list[Schema] = [
        {"name": "cost", "type": "long"},
        {"name": "status", "type": "string"},
        {"name": "records", "type": "long"},
        {"name": "violations", "type": {"type": "map", "values": "long"}},
        {"name": "ambiguous", "type": _NAMES},
        {"name": "imputed", "type": _NAMES},
    ]
    value: list[Any] = ["null", "string", "long", "boolean"]
    if has_sets:
        value.append({"type": "array", "items": ["string", "long"]})
    change = [{"name": "attribute", "type": "string"}, _optional("from", value), _optional("to", value)]
    item = _record("Change", [*_identity_fields(), *change, {"name": "cost", "type": "long"}])
    optional: list[Schema] = [
        {"name": "unmet", "type": _NAMES, "default": []},
        {"name": "overridden", "type": _NAMES, "default": []},
        _optional("margin", ["null", "long"]),
        {"name": "changes", "type": {"type": "array", "items": item}, "default": []},
        {"name": "sources", "type": {"type": "map", "values": _NAMES}, "default": {}},
        {"name": "confidence", "type": {"type": "map", "values": "double"}, "default": {}},
        {"name": "reasons", "type": {"type": "map", "values": "string"}, "default": {}},
        {"name": "members", "type": _NAMES, "default": []},
    ]
    return _record("Repair", always + [each for each in optional if asked is None or each["name"] in asked])


def dead_letter_schema() -> Schema:
    """Return the schema of the file that `dead-letters` saves. On the topic these are the key, value and headers."""
    header = _record("Header", [{"name": "name", "type": "string"}, _optional("value", ["null", "bytes"])])
    texts = [{"name": name, "type": "string"} for name in ("reason", "error", "topic")]
    numbers = [{"name": name, "type": "long"} for name in ("partition", "offset", "timestamp")]
    content = [_optional(name, ["null", "bytes"]) for name in ("key", "value")]
    headers = {"name": "headers", "type": {"type": "array", "items": header}}
    return _record("DeadLetter", [*texts, *numbers, *content, headers, {"name": "truncated", "type": "boolean"}])


def _record(name: str, fields: Iterable[Schema]) -> Schema:
    renamed: dict[str, Schema] = {}
    for field in fields:
        spelled = avro_name(field["name"])
        if spelled in renamed:
            raise SpecError(f"{quote(field['name'])} and another field are both {spelled} in Avro. Rename one.")
        renamed[spelled] = field | {"name": spelled}
    return {"type": "record", "name": avro_name(name), "namespace": NAMESPACE, "fields": list(renamed.values())}


def _optional(name: str, branches: list[Any]) -> Schema:
    return {"name": name, "type": branches, "default": None}


def _key_fields(spec: Spec) -> list[Schema]:
    return [{"name": name, "type": "string"} for name in spec.key]


def _identity_fields() -> list[Schema]:
    return [_optional("source", _OPTIONAL_TEXT), _optional("record_id", _OPTIONAL_TEXT)]


def _attribute_fields(spec: Spec, per_source: bool | None, sets_as_text: bool = False) -> list[Schema]:
    chosen = (each for each in spec.attributes if per_source in (None, each.per_source))
    types = {
        each.name: "string" if sets_as_text and each.domain.kind == "set" else value_type(each.domain)
        for each in chosen
    }
    return [_optional(name, ["null", kind]) for name, kind in types.items()]
