"""The layout of a published entity: flat values, then `_per_source` and `_repair`."""

from collections.abc import Mapping
from typing import Any, Literal, NotRequired, TypeAlias, TypedDict

import msgspec

from parker_stream.engine.voting import Repair
from parker_stream.spec.spec import Spec

Entity: TypeAlias = dict[str, Any]
"""A fused entity, shaped like the JSON output."""

ReasonCode: TypeAlias = Literal[
    "agreed",
    "votes",
    "weight",
    "prefer",
    "rule",
    "cost",
    "tie",
    "pinned",
    "override",
    "group",
    "set",
    "deduced",
    "missing",
]
"""Why an attribute has its published value."""

ListedChange = TypedDict(
    "ListedChange",
    {"source": str | None, "record_id": str | None, "attribute": str, "from": Any, "to": Any, "cost": int},
)


class RepairSummary(TypedDict):
    """An entity's `_repair`. The fields from `unmet` on are there only if the spec asks for them."""

    cost: int
    status: Literal["optimal", "feasible"]
    records: int
    violations: dict[str, int]
    ambiguous: list[str]
    imputed: list[str]
    unmet: NotRequired[list[str]]
    overridden: NotRequired[list[str]]
    margin: NotRequired[int | None]
    changes: NotRequired[list[ListedChange]]
    sources: NotRequired[dict[str, list[str]]]
    confidence: NotRequired[dict[str, float]]
    reasons: NotRequired[dict[str, ReasonCode]]
    members: NotRequired[list[str]]


_encode = msgspec.json.Encoder(decimal_format="number").encode


def summary_of(spec: Spec, repair: Repair, records: int, violations: Mapping[str, int]) -> RepairSummary:
    """Return the fields of `_repair` that come before `margin`. If the spec `has_plain_output`, it has no others."""
    names = spec.attribute_names
    content: RepairSummary = {
        "cost": repair.cost,
        "status": "optimal" if repair.optimal else "feasible",
        "records": records,
        "violations": dict(sorted(violations.items())) if violations else {},
        "ambiguous": [names[at] for at in repair.ambiguous] if repair.ambiguous else [],
        "imputed": [names[at] for at in repair.imputed] if repair.imputed else [],
    }
    if spec.expectations:
        content["unmet"] = [spec.expectations[number].name for number in repair.unmet]
    if spec.overrides:
        content["overridden"] = [names[at] for at in repair.overridden]
    return content


def as_published(spec: Spec, nested: Entity) -> Entity:
    """Lay an entity out as `[output]` asks.

    With `flatten`, each part of `_repair` is a field of its own, and whatever nests is JSON text.
    """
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
