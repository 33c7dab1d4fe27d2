"""One sample from those of several files, each of which is one source unless a column names the sources."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from parker_stream.formats.starter import signs
from parker_stream.formats.starter.quoting import toml_string
from parker_stream.formats.starter.sample import Column, FileSample
from parker_stream.spec.spec import FileLayout
from parker_stream.spec.values.spelling import fold_name

SOURCE = "source"
_FEWEST_SHARED = 3


@dataclass
class SourceDifferences:
    """How one source's file differs from the others: its names for their columns, and its layout."""

    fields: dict[str, str] = field(default_factory=dict)
    layout: FileLayout | None = None


def joined(samples: Mapping[str, FileSample], as_sources: bool) -> tuple[FileSample, dict[str, SourceDifferences]]:
    """Put the samples, which are given by name, one below the other.

    With `as_sources`, or if no column names the sources, each name is a source, and has its differences in the result.
    """
    as_sources |= not all(any(map(signs.is_named_source, each.columns)) for each in samples.values())
    whole, differences, rows = FileSample(), {}, 0
    columns: dict[str, list[Any]] = {SOURCE: []} if as_sources else {}
    for name, sample in samples.items():
        own, size = SourceDifferences(), len(sample.columns[0].raws)
        found: dict[str, list[Any]] = {SOURCE: [name] * size} if as_sources else {}
        earlier = {fold_name(each): each for each in columns}
        lacking = earlier.keys() - {fold_name(column.name) for column in sample.columns} - {SOURCE}
        for column in sample.columns:
            usual = earlier.get(fold_name(column.name))
            if usual is None and as_sources:
                rivals = [Column(earlier[each], columns[earlier[each]]) for each in sorted(lacking)]
                if usual := _with_same_values(column, [each for each in rivals if each.name not in found]):
                    own.fields[usual] = column.name
                    whole.warnings.append(
                        f"{toml_string(column.name)} of {toml_string(name)} is taken for {toml_string(usual)}, as "
                        "they have many values in common."
                    )
            found.setdefault(usual or column.name, column.raws)
        for each in dict.fromkeys([*columns, *found]):
            columns.setdefault(each, [None] * rows).extend(found.get(each, [None] * size))
        rows += size
        whole.warnings += [f"{toml_string(name)}: {warning}" for warning in sample.warnings]
        whole.is_whole_file &= sample.is_whole_file
        whole.is_change_log |= sample.is_change_log
        whole.flags_deletions |= sample.flags_deletions
        if as_sources:
            own.layout, differences[name] = sample.layout if sample.layout != FileLayout() else None, own
        elif sample.layout != FileLayout():
            whole.layout = sample.layout
    whole.columns = [Column(name, raws) for name, raws in columns.items()]
    return whole, differences


def _with_same_values(column: Column, others: list[Column]) -> str | None:
    """Return the name of the column that shares most values with this one, or None.

    It must share over half of the smaller column's values, and this column's values must be mostly distinct.
    """
    if 2 * len(column.counts) < column.counts.total():
        return None
    shared = {each.name: len(column.counts.keys() & each.counts.keys()) for each in others}
    sizes = {each.name: min(len(column.counts), len(each.counts)) for each in others}
    fitting = [name for name, count in shared.items() if count >= _FEWEST_SHARED and 2 * count > sizes[name]]
    return max(fitting, key=shared.__getitem__, default=None)
