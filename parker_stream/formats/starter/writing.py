"""The text of a starter spec."""

import textwrap
from collections.abc import Mapping, Sequence

from parker_stream.formats.starter.joining import SourceDifferences
from parker_stream.formats.starter.quoting import toml_key, toml_list, toml_string
from parker_stream.formats.starter.roles import Roles
from parker_stream.formats.starter.sample import DELETED, SAMPLE_ROWS, Column, FileSample
from parker_stream.spec.spec import FileLayout

_RULES = """\
# Values are voted on. To rank them instead, give an attribute criteria, as in prefer = ["newest", "longest"].

# [groups]  # attributes that must all come from one record
# address = { attributes = ["street", "city", "zip"], prefer = ["complete", "newest"] }

[forbid]  # what must never be true of an entity
# example = "status == 'closed' and stock > 0"

[require]  # what must always be true
# example = "start <= end"

[repair]
reliability = 0  # majority voting; try 4 to trust records less for nulls and failed rules"""

_NO_VERSION = """\
# No version: the log's order already orders a row's changes, and a column such as updated_at
# can go backwards, which would make a later change lose."""

_CHANGE_INPUT = """
# For the daemon, name the table's topic. For several tables, also set source = "system" under
# [entity], and give each input its own, as in source = "crm".
# [[stream.input]]
# topic = "prefix.schema.table"
# envelope = "debezium\""""


def spec_text(
    entity: str,
    sample: FileSample,
    roles: Roles,
    declarations: Mapping[str, str],
    warnings: Sequence[str],
    differences: Mapping[str, SourceDifferences],
) -> str:
    """Return the spec as TOML, with the warnings as comments at the top. `declarations` has each attribute's TOML."""
    extent = "a sample" if sample.is_whole_file else f"the first {SAMPLE_ROWS:,} rows"
    lines = [f"# A starter spec. Everything here is inferred from {extent}: check the key first."]
    for warning in warnings:
        lines += textwrap.wrap(f"Warning: {warning}", 118, initial_indent="# ", subsequent_indent="#   ")
    lines += [
        "[entity]",
        f"name = {toml_string(entity)}",
        f"key = {toml_list(column.name for column in roles.key)}  # records with the same key describe one entity",
        _role("source", roles.source, "who sent the record; its newer record replaces its older one"),
    ]
    if sample.is_change_log:
        lines.append(_role("record_id", roles.record_id, "the table's primary key; a row's changes replace each other"))
        if sample.flags_deletions:
            lines.append(f"deleted = {toml_string(DELETED)}  # true on a deleted row")
        lines.append(_NO_VERSION)
    else:
        lines.append(_role("record_id", roles.record_id, "tells apart one source's records for one key"))
        lines.append(_role("version", roles.version, "an integer or a time; the highest wins"))
    if sample.layout != FileLayout():
        lines += ["", "[files]", _layout(sample.layout)]
    known = {*declarations, *(column.name for column in roles.columns)}
    for source, own in differences.items():
        settings = [
            f"fields.{toml_key(name)} = {toml_string(own.fields[name])}" for name in own.fields if name in known
        ]
        if own.layout:
            settings.append(f"files.{_layout(own.layout)}")
        if settings and roles.source:
            lines += ["", f"[sources.{toml_key(source)}]", *settings]
    lines += ["", "[attributes]"]
    lines += [f"{toml_key(name)} = {declaration}" for name, declaration in declarations.items()]
    lines.append(_RULES)
    if sample.is_change_log:
        lines.append(_CHANGE_INPUT)
    return "\n".join(lines) + "\n"


def _layout(layout: FileLayout) -> str:
    return f"records = {toml_string(layout.records)}" if layout.records else f"columns = {toml_list(layout.columns)}"


def _role(role: str, column: Column | None, meaning: str) -> str:
    return f"{role} = {toml_string(column.name)}  # {meaning}" if column else f'# {role} = "column"  # {meaning}'
