"""The types of a published entity, for the formats that have no unions: Parquet, data frames and Connect's JSON."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

from parker_stream.engine.entities import json_text
from parker_stream.formats.avro.schemas import repair_fields, value_type
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.domains import Domain
from parker_stream.spec.values.sets import Sets

LARGEST_LONG = 2**63 - 1
ANY_AS_JSON = "json"


class ListOf(NamedTuple):
    """The shape of a list."""

    item: "Shape"


class MapOf(NamedTuple):
    """The shape of a map whose keys are text."""

    value: "Shape"


Shape: TypeAlias = "str | Domain | ListOf | MapOf | dict[str, Shape]"
"""A text is Avro's name of a plain type, or ANY_AS_JSON. A domain is that of a decimal, a date or a time."""


def entity_shape(spec: Spec) -> dict[str, Shape]:
    shape = key_shape(spec) | _attributes(spec, per_source=False)
    if spec.has_per_source:
        row: dict[str, Shape] = {"source": "string", "record_id": "string", **_attributes(spec, per_source=True)}
        shape["_per_source"] = "string" if spec.flatten else ListOf(row)
    repair = {each["name"]: _of_avro(each["type"]) for each in repair_fields(spec)}
    return shape | (repair if spec.flatten or not repair else {"_repair": repair})


def row_shape(spec: Spec) -> dict[str, Shape]:
    identity: dict[str, Shape] = dict.fromkeys(filter(None, (spec.source, spec.record_id)), "string")
    return key_shape(spec) | identity | {each.name: _of_domain(each.domain) for each in spec.attributes}


def key_shape(spec: Spec) -> dict[str, Shape]:
    return dict.fromkeys(spec.key, "string")


def shaped(shape: Shape, value: Any, typed: Callable[[Domain, Any], Any]) -> Any:
    """Convert a value to its shape. `typed` gives a decimal, a date or a time as the format has it."""
    if value is None:
        return None
    if isinstance(shape, str):
        return json_text(value) if shape == ANY_AS_JSON else min(value, LARGEST_LONG) if shape == "long" else value
    if isinstance(shape, dict):
        return {name: shaped(inner, value[name], typed) for name, inner in shape.items()}
    if isinstance(shape, ListOf):
        return [shaped(shape.item, each, typed) for each in value]
    if isinstance(shape, MapOf):
        return {name: shaped(shape.value, each, typed) for name, each in value.items()}
    return typed(shape, value)


def _attributes(spec: Spec, per_source: bool) -> dict[str, Shape]:
    shapes = {each.name: _of_domain(each.domain) for each in spec.attributes if each.per_source == per_source}
    if spec.sets_as_text:
        return {name: "string" if isinstance(shape, ListOf) else shape for name, shape in shapes.items()}
    return shapes


def _of_domain(domain: Domain) -> Shape:
    if isinstance(domain, Sets):
        return ListOf(_of_domain(domain.member))
    return plain if isinstance(plain := value_type(domain), str) else domain


def _of_avro(kind: Any) -> Shape:
    if isinstance(kind, list):
        return _of_avro(kind[1]) if len(kind) == 2 else ANY_AS_JSON
    if isinstance(kind, str):
        return kind
    if kind["type"] == "record":
        return {each["name"]: _of_avro(each["type"]) for each in kind["fields"]}
    return ListOf(_of_avro(kind["items"])) if kind["type"] == "array" else MapOf(_of_avro(kind["values"]))
