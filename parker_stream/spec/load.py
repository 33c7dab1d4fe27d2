"""From TOML to a Spec."""

import codecs
import os
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from parker_stream import limits
from parker_stream.errors import SpecError, quote, suggest
from parker_stream.spec.load_attributes import load_attributes, read_by_source
from parker_stream.spec.load_rules import load_rules
from parker_stream.spec.matching import load_matching
from parker_stream.spec.preferences import load_groups
from parker_stream.spec.spec import DETAILS, OVERRIDE_FIELDS, SELECTIONS, DeletedWhen, FileLayout, Source, Spec
from parker_stream.spec.stream_settings import COLON_IN_SOURCE, read_stream
from parker_stream.spec.tables import SpecTable
from parker_stream.spec.time_formats import doubts_about, load_formats
from parker_stream.spec.values.attributes import Attribute
from parker_stream.spec.values.damage import KEY_TYPES
from parker_stream.spec.values.spelling import fold, tidy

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
    "files",
    "links",
    "match",
    "review",
)
_ROLES = ("source", "record_id", "version", "deleted", "event_time")
_ENTITY_KEYS = ("name", "key", *_ROLES, "key_type", "deleted_when", "version_formats", "event_time_formats")
_SOURCE_KEYS = ("weight", "attributes", "pinned", "fields", "read", "deleted_when", "files", "snapshots", "retired")
_REPAIR_KEYS = ("overrides", "reliability", "selection", "seed", "budget", "cost", "missing", "bad_value", "priority")


def load_spec(path: str | os.PathLike[str]) -> Spec:
    """Read and check a spec file. Raises SpecError."""
    try:
        return parse_spec(spec_text(path), Path(path).parent)
    except SpecError as error:
        raise SpecError(f"{path}: {error}") from None


def spec_text(path: str | os.PathLike[str]) -> str:
    """Return the text of a spec file. Raises SpecError."""
    try:
        with open(path, "rb") as file:
            data = file.read(limits.SPEC_BYTES + 1)
        if len(data) > limits.SPEC_BYTES:
            raise SpecError(f"is larger than the limit of {limits.SPEC_BYTES >> 20} MiB. Is it the spec?")
        wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return data.decode("utf-16" if wide else "utf-8-sig")
    except OSError as error:
        raise SpecError(f"cannot read the spec: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise SpecError("the spec is not UTF-8 text. Save it as UTF-8.") from None


def parse_spec(text: str, folder: str | os.PathLike[str] = ".") -> Spec:
    """Check a spec given as TOML text; files that it names are found from `folder`."""
    try:
        return build_spec(tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n")), Path(folder))
    except RecursionError:
        raise SpecError("is nested too deeply to be a spec.") from None
    except ValueError as error:
        raise SpecError(f"not valid TOML: {error}.") from None


def build_spec(content: Mapping[str, Any], folder: Path = Path()) -> Spec:
    root = SpecTable(content, "", _SECTIONS)
    entity = root.table("entity", _ENTITY_KEYS)
    repair = root.table("repair", _REPAIR_KEYS)
    output = root.table("output", ("detail", "margin", "lineage", "confidence", "reasons", "flatten", "sets_as_text"))
    key = entity.texts("key")
    if not key or len(set(key)) < len(key) or not all(map(str.strip, key)):
        raise entity.error("key", 'must name the fields that identify an entity, each once, as in key = ["id"].')
    attributes, groups = load_groups(root, repair, load_attributes(root, repair))
    attributes, questions, rules = load_rules(root, attributes)
    names = [attribute.name for attribute in attributes]
    roles = {role: entity.name(role) for role in _ROLES}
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
        reasons=output.flag("reasons"),
        flatten=output.flag("flatten"),
        sets_as_text=output.flag("sets_as_text"),
        overrides=repair.flag("overrides"),
        key_types=_key_types(entity, key, [*key, *filter(None, (roles["source"], roles["record_id"]))]),
        deleted_when=_deleted_when(entity) or "true",
        version_formats=_role_formats(entity, "version", names),
        event_time_formats=_role_formats(entity, "event_time", names),
        files=_file_layout(root) or FileLayout(),
        unlinked=root.table("links", ("unlinked",)).choice("unlinked", ("alone", "wait"), "alone")
        if "links" in root
        else None,
        matching=load_matching(root, attributes),
        title=_title(root.table("review", ("title",)), attributes),
    )
    _check_needs(spec)
    _check_links(spec)
    read_stream(content.get("stream", {}), spec.name, spec.field_names, folder, spec.has_links)
    return replace(spec, warnings=tuple(_warnings(spec)))


def _title(review: SpecTable, attributes: Sequence[Attribute]) -> tuple[str, ...]:
    shared = [each.name for each in attributes if not each.per_source]
    for name in review.texts("title"):
        if name not in shared:
            raise review.error("title", f"{quote(name)} is no attribute with one value. {suggest(name, shared)}")
    texts = [each.name for each in attributes if each.domain.kind == "string" and not each.per_source]
    return review.texts("title") if "title" in review else tuple(texts[:2])


def _key_types(entity: SpecTable, key: Sequence[str], identifying: Sequence[str]) -> dict[str, str]:
    """Read `key_type`. One type is for every field of the key, and a table gives one to any identifying field."""
    if isinstance(entity.content.get("key_type"), str):
        return dict.fromkeys(key, entity.choice("key_type", KEY_TYPES, ""))
    table = entity.table("key_type", identifying)
    return {name: table.choice(name, KEY_TYPES, "") for name in table.content}


def _deleted_when(table: SpecTable) -> DeletedWhen | None:
    match table.content.get("deleted_when"):
        case None:
            return None
        case True | "true":
            return "true"
        case "time":
            return "time"
        case [*words] if words and all(type(word) in (str, int) and str(word).strip() for word in words):
            return frozenset(fold(str(word)) for word in words)
    raise table.error("deleted_when", 'must be "true", "time", or the values that mean a deletion, as in ["D"].')


def _role_formats(entity: SpecTable, role: str, attributes: Sequence[str]) -> tuple[str, ...]:
    key = f"{role}_formats"
    if key in entity and role not in entity:
        raise entity.error(key, f'says how to read a field that is not named. Add {role} = "field", or remove it.')
    if key in entity and entity.name(role) in attributes:
        raise entity.error(key, "does not apply, as that field is an attribute. Give the attribute formats.")
    return load_formats(entity, key, "datetime")


def _file_layout(parent: SpecTable) -> FileLayout | None:
    if "files" not in parent:
        return None
    table = parent.table("files", ("columns", "skip_rows", "records"))
    columns = table.texts("columns")
    if len(set(filter(None, columns))) < len(list(filter(None, columns))):
        raise table.error("columns", 'names a column twice. Write "" for one that is not needed.')
    return FileLayout(columns, table.integer("skip_rows", 0, low=0, high=10_000), table.name("records"))


def _warnings(spec: Spec) -> Iterator[str]:
    readings = [(f"attributes.{each.name}", each.domain) for each in spec.attributes]
    for name, source in spec.sources.items():
        readings += [(f"sources.{name}.read.{each.name}", each.domain) for each in source.read.values()]
    for place, domain in readings:
        for doubt in doubts_about(getattr(domain, "formats", ()), domain.kind, getattr(domain, "first_year", None)):
            yield f"{place}: {doubt}."
    for role, formats in (("version", spec.version_formats), ("event_time", spec.event_time_formats)):
        # A record's own time lies in the years that two digits are taken for.
        for doubt in doubts_about(formats, "datetime", first_year=1969):
            yield f"entity.{role}_formats: {doubt}."


def _check_names(entity: SpecTable, key: Sequence[str], roles: Mapping[str, str | None], names: list[str]) -> None:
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
    if not spec.deleted and (spec.deleted_when != "true" or any(each.deleted_when for each in spec.sources.values())):
        raise SpecError('deleted_when: says how to read a field that is not named. Add deleted = "field" to [entity].')
    if spec.ranks_by_time and not (spec.event_time or spec.version):
        raise SpecError('prefer: "newest" and "oldest" need a time. Add event_time or version to [entity].')
    if not spec.source and (spec.lineage or any(each.priority for each in spec.preferences)):
        wanted = "output.lineage" if spec.lineage else 'prefer: "priority"'
        raise SpecError(f'{wanted} needs to know who sent each record. Add source = "field" to [entity].')
    for name in ("margin", "lineage", "confidence", "reasons"):
        if getattr(spec, name) and spec.detail == "values":
            raise SpecError(f'output.{name}: is part of _repair, which detail = "values" drops. Use "summary".')
    for name in (*spec.key, *spec.attribute_names):
        if spec.flatten and name.startswith("_repair_"):
            raise SpecError(
                f"output.flatten: {quote(name)} is named like one of its columns. Rename it, with [fields]."
            )
    if spec.overrides and (clashing := [name for name in spec.key if name in OVERRIDE_FIELDS]):
        raise SpecError(
            f"repair.overrides: an override has a field {quote(clashing[0])} of its own. Rename it, with [fields]."
        )
    for attribute in spec.attributes:
        if isinstance(attribute.clearable, frozenset) and not spec.source:
            raise SpecError(f'attributes.{attribute.name}.clearable: names sources. Add source = "field" to [entity].')
        if attribute.per_source and attribute.name in ("source", "record_id"):
            raise SpecError(f"attributes.{attribute.name}: _per_source uses this name. Rename it, with [fields].")


def _check_links(spec: Spec) -> None:
    if not spec.has_links:
        if spec.matching:
            raise SpecError("match: its result is kept as links. Add a [links] table, which may be empty.")
        return
    if not (spec.source and spec.record_id):
        raise SpecError("links: a record is named by its source and its id. Add source and record_id to [entity].")
    if len(spec.key) > 1 or spec.key[0] in (spec.source, spec.record_id):
        raise SpecError('links: the key must be one field of its own, as in key = ["id"]. Records need not have it.')
    for name in (*spec.sources, *(spec.matching.one_per if spec.matching else ())):
        if ":" in name:
            raise SpecError(f"the source {quote(name)} {COLON_IN_SOURCE}.")


def _sources(root: SpecTable, attributes: Sequence[Attribute], fields: Sequence[str]) -> dict[str, Source]:
    table, declared = root.table("sources"), root.table("attributes")
    names = [attribute.name for attribute in attributes]
    sources = {}
    for name in table.content:
        source = table.table(name, _SOURCE_KEYS)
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
            deleted_when=_deleted_when(source),
            files=_file_layout(source),
            snapshots=source.flag("snapshots"),
            retired=source.flag("retired"),
        )
    return sources
