"""`init`: a starter spec inferred from a sample of a file.

The spec reads its own sample without losing a row or a value, or it says how many it loses and why.
"""

from collections.abc import Callable
from pathlib import Path

from parker_stream import limits
from parker_stream.errors import InputError
from parker_stream.formats.files.folders import files_at
from parker_stream.formats.starter.declarations import declare
from parker_stream.formats.starter.numbers import mark_of_file
from parker_stream.formats.starter.quoting import listing, toml_string
from parker_stream.formats.starter.roles import choose_roles
from parker_stream.formats.starter.sample import read_sample
from parker_stream.formats.starter.writing import spec_text


def starter_spec(path: str, encoding: str | None, warn: Callable[[str], None]) -> str:
    """Each warning is also a comment in the spec."""
    first, *others = files_at(path)
    sample = read_sample(first, encoding, warn)
    if others:
        sample.is_whole_file = False
        sample.warnings.append(f"Only the first of {1 + len(others):,} files was read.")
    if len(sample.columns) < 2 or not any(any(column.texts) for column in sample.columns):
        raise InputError(f"{path}: needs a header and rows, with a key column and at least one more.")
    roles = choose_roles(sample)
    if roles is None:
        raise InputError(
            f"{path}: no column could be a key, as each is empty or holds measurements. "
            "Add one that says which entity a row describes."
        )
    columns = [column for column in sample.columns if column not in roles.columns]
    warnings = [*sample.warnings, *roles.warnings]
    if excess := [column.name for column in columns[limits.ATTRIBUTES :]]:
        warnings.append(
            f"{len(excess):,} column(s) are left out, as a spec holds {limits.ATTRIBUTES:,} attributes: "
            f"{listing(excess)}. Put them in a second spec."
        )
    mark = mark_of_file(sample.columns)
    declarations = {column.name: declare(column, mark, roles.source) for column in columns[: limits.ATTRIBUTES]}
    for warning in warnings:
        warn(warning)
    for name, declaration in declarations.items():
        if declaration.warns:
            warn(f"{toml_string(name)}: {declaration.comment}.")
    entity = Path(path).name.split(".")[0].strip(" -") or "entity"
    return spec_text(entity, sample, roles, {name: each.toml for name, each in declarations.items()}, warnings)
