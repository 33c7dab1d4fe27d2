"""From TOML to a Spec."""

import codecs
import os
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from parker_stream import limits
from parker_stream.errors import SpecError, quote
from parker_stream.spec.load_attributes import load_attributes, read_by_source
from parker_stream.spec.load_rules import load_rules
from parker_stream.spec.preferences import load_groups
from parker_stream.spec.spec import DETAILS, OVERRIDE_FIELDS, SELECTIONS, Source, Spec
from parker_stream.spec.stream_settings import read_stream
from parker_stream.spec.tables import Table
from parker_stream.spec.values.attributes import Attribute
from parker_stream.spec.values.spelling import tidy

_SECTIONS = (
    "entity",
    "fields",
    "attributes",
    "groups",
    "forbid",
    "require",
    "expect",
    "repair",
    "sources",
    "output",
    "stream",
)
_ENTITY_KEYS = ("name", "key", "source", "record_id", "version", "deleted", "event_time")
_REPAIR_KEYS = ("overrides", "reliability", "selection", "seed", "budget", "cost", "missing", "bad_value", "priority")


def load_spec(path: str | os.PathLike[str]) -> Spec:
    """Read and check a spec file. Raises SpecError."""
    try:
        with open(path, "rb") as file:
            data = file.read(limits.SPEC_BYTES + 1)
        if len(data) > limits.SPEC_BYTES:
            raise SpecError(f"is larger than the limit of {limits.SPEC_BYTES >> 20} MiB. Is it the spec?")
        wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return parse_spec(data.decode("utf-16" if wide else "utf-8-sig"), Path(path).parent)
    except OSError as error:
        raise SpecError(f"{path}: cannot read the spec: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise SpecError(f"{path}: the spec is not UTF-8 text. Save it as UTF-8.") from None
    except SpecError as error:
        raise SpecError(f"{path}: {error}") from None


def parse_spec(text: str, folder: str | os.PathLike[str] = ".") -> Spec:
    """Check a spec given as TOML text; files that it names are found from `folder`."""
    try:
        return build_spec(tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n")), Path(folder))
    except RecursionError:
        raise SpecError("is nested too deeply to be a spec.") from None
    except ValueError as error:
        raise SpecError(f"not valid TOML: {error}.") from None


def build_spec(content: Mapping[str, Any], folder: Path = Path()) -> Spec:
    root = Table(content, "", _SECTIONS)
    entity = root.table("entity", _ENTITY_KEYS)
    repair = root.table("repair", _REPAIR_KEYS)
    output = root.table("output", ("detail", "margin", "lineage", "confidence", "flatten"))
    key = entity.texts("key")
    if not key or len(set(key)) < len(key) or not all(map(str.strip, key)):
        raise entity.error("key", 'must name the fields that identify an entity, each once, as in key = ["id"].')
    attributes, groups = load_groups(root, repair, load_attributes(root, repair))
    attributes, questions, rules = load_rules(root, attributes)
    names = [attribute.name for attribute in attributes]
    roles = {role: entity.name(role) for role in _ENTITY_KEYS[2:]}
    _check_names(entity, key, roles, names)
    fields = [*key, *filter(None, roles.values()), *names]
    spec = Spec(
        name=entity.name("name") or "entity",
        key=key,
        source=roles["source"],
        record_id=roles["record_id"],
        version=roles["version"],
        deleted=roles["deleted"],
        event_time=roles["event_time"],
        fields=root.renames("fields", fields),
        attributes=tuple(attributes),
        rules=tuple(rule for rule in rules if rule.section != "expect"),
        expectations=tuple(rule for rule in rules if rule.section == "expect"),
        reliability=repair.integer("reliability", 0, low=0, high=16),
        selection=repair.choice("selection", SELECTIONS, "frequency"),
        seed=repair.integer("seed", 0, low=-(2**63), high=2**63 - 1),
        budget=repair.integer("budget", 500_000, low=1, high=10**12),
        bad_value=repair.choice("bad_value", ("null", "reject"), "null"),
        sources=_sources(root, attributes, fields),
        detail=output.choice("detail", DETAILS, "summary"),
        margin=output.flag("margin"),
        content=content,
        folder=folder,
        groups=tuple(groups),
        questions=tuple(questions),
        lineage=output.flag("lineage"),
        confidence=output.flag("confidence"),
        flatten=output.flag("flatten"),
        overrides=repair.flag("overrides"),
    )
    _check_needs(spec)
    read_stream(content.get("stream", {}), spec.name, spec.field_names, folder)
    return spec


def _check_names(entity: Table, key: Sequence[str], roles: Mapping[str, str | None], names: list[str]) -> None:
    for name in (*key, *names):
        if name in ("_repair", "_per_source") or not name.strip():
            raise SpecError(f"{quote(name)} cannot name a field of the entity. Rename it, with [fields].")
    identity = [("key", name) for name in key] + [(role, roles[role]) for role in ("source", "record_id")]
    for role, field_name in identity:
        if field_name in names:
            raise entity.error(role, f"{quote(field_name)} is also an attribute. Remove it from [attributes].")


def _check_needs(spec: Spec) -> None:
    if spec.selection == "newest" and not spec.version:
        raise SpecError('repair.selection: "newest" needs a version. Add version = "field" to [entity].')
    if spec.sources and not spec.source:
        raise SpecError('sources: records do not say who sent them. Add source = "field" to [entity].')
    if spec.deleted and not (spec.source or spec.record_id):
        raise SpecError("entity.deleted: nothing says which record to delete. Add source or record_id.")
    if spec.ranks_by_time and not (spec.event_time or spec.version):
        raise SpecError('prefer: "newest" and "oldest" need a time. Add event_time or version to [entity].')
    if not spec.source and (spec.lineage or any(each.priority for each in spec.preferences)):
        wanted = "output.lineage" if spec.lineage else 'prefer: "priority"'
        raise SpecError(f'{wanted} needs to know who sent each record. Add source = "field" to [entity].')
    for name, is_on in (("margin", spec.margin), ("lineage", spec.lineage), ("confidence", spec.confidence)):
        if is_on and spec.detail == "values":
            raise SpecError(f'output.{name}: is part of _repair, which detail = "values" drops. Use "summary".')
    for name in (*spec.key, *spec.attribute_names):
        if spec.flatten and name.startswith("_repair_"):
            raise SpecError(
                f"output.flatten: {quote(name)} is named like one of its columns. Rename it, with [fields]."
            )
    for name in set(spec.key).intersection(OVERRIDE_FIELDS) if spec.overrides else ():
        raise SpecError(
            f"repair.overrides: an override has a field {quote(name)} of its own. Rename it, with [fields]."
        )
    for attribute in spec.attributes:
        if attribute.per_source and attribute.name in ("source", "record_id"):
            raise SpecError(f"attributes.{attribute.name}: _per_source uses this name. Rename it, with [fields].")


def _sources(root: Table, attributes: Sequence[Attribute], fields: Sequence[str]) -> dict[str, Source]:
    table, declared = root.table("sources"), root.table("attributes")
    names = [attribute.name for attribute in attributes]
    sources = {}
    for name in table.content:
        source = table.table(name, ("weight", "attributes", "pinned", "fields", "read"))
        weights, readings = source.table("attributes", names), source.table("read", names)
        sources[tidy(name)] = Source(
            weight=source.integer("weight", 0, low=1) or None,
            attributes={attribute: weights.integer(attribute, 1, low=1) for attribute in weights.content},
            pinned=source.flag("pinned"),
            fields=source.renames("fields", fields),
            read={
                at: read_by_source(each, declared.table(each.name), readings)
                for at, each in enumerate(attributes)
                if each.name in readings
            },
        )
    return sources
