"""`init`: a starter spec inferred from a sample of one or more files.

The spec reads its own sample without losing a row or a value, or it says how many it loses and why.
"""

import shlex
from collections.abc import Callable, Sequence
from pathlib import Path

from parker_stream import limits
from parker_stream.errors import InputError, quote
from parker_stream.formats.files.folders import files_at
from parker_stream.formats.files.reader import RecordFile
from parker_stream.formats.starter.declarations import declare
from parker_stream.formats.starter.joining import SourceDifferences, joined
from parker_stream.formats.starter.numbers import mark_of_file
from parker_stream.formats.starter.quoting import listing, toml_string
from parker_stream.formats.starter.roles import choose_roles
from parker_stream.formats.starter.sample import FileSample, read_sample
from parker_stream.formats.starter.writing import spec_text


def starter_spec(files: Sequence[RecordFile], encoding: str | None, warn: Callable[[str], None]) -> str:
    """Return the text of a spec for one or more files. Each warning is also a comment in it."""
    path, names = files[0].path, _names(files)
    samples = {name: _sample(each.path, encoding, warn) for name, each in zip(names, files)}
    sample, differences = samples[names[0]], dict[str, SourceDifferences]()
    if len(files) > 1 or files[0].source:
        sample, differences = joined(samples, as_sources=any(each.source for each in files))
    if differences and not all(each.source for each in files):
        flags = " ".join(shlex.quote(f"--source={name}={each.path}") for name, each in zip(names, files))
        sample.warnings.append(
            f"Each file is taken as one source. Give them to other commands as {toml_string(flags)[1:-1]}"
        )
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
    tables = {name: each.toml for name, each in declarations.items()}
    return spec_text(_stem(path) if len(files) == 1 else "entity", sample, roles, tables, warnings, differences)


def _sample(path: str, encoding: str | None, warn: Callable[[str], None]) -> FileSample:
    first, *others = files_at(path)
    sample = read_sample(first, encoding, warn)
    if others:
        sample.is_whole_file = False
        sample.warnings.append(f"Only the first of {1 + len(others):,} files was read.")
    if len(sample.columns) < 2 or not any(any(column.texts) for column in sample.columns):
        raise InputError(f"{path}: needs a header and rows, with a key column and at least one more.")
    return sample


def _names(files: Sequence[RecordFile]) -> list[str]:
    """Return a name for each file: its source's, or else its own. No two are the same."""
    names: list[str] = []
    for each in files:
        name = each.source or _stem(each.path)
        if each.source and name in names:
            raise InputError(f"the source {quote(name)} is given twice. One of its files is sample enough.")
        names.append(f"{name}_{len(names) + 1}" if name in names else name)
    return names


def _stem(path: str) -> str:
    return Path(path).name.split(".")[0].strip(" -") or "entity"
