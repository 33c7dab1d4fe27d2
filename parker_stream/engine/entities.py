"""The layout of a published entity: flat values, then `_per_source` and `_repair`."""

from typing import Any, TypeAlias

import msgspec

from parker_stream.spec.spec import Spec

Entity: TypeAlias = dict[str, Any]
"""A fused entity, shaped like the JSON output."""

_encode = msgspec.json.Encoder(decimal_format="number").encode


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
