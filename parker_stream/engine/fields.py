"""Finding the spec's fields in an input whose names differ in case, spacing or nesting."""

from collections.abc import Mapping, Sequence
from operator import itemgetter
from typing import Any, TypeAlias

from parker_stream.engine.memo import Memo
from parker_stream.errors import RecordError, quote
from parker_stream.spec.spec import Spec
from parker_stream.spec.spelling import fold_name

Row: TypeAlias = Sequence[Any]
"""A record's raw values, in the order of `Spec.field_names`."""


def find_name(wanted: str, names: Sequence[str]) -> int | None:
    """Where `wanted` is among the names. An exact match wins over one that is spelled differently."""
    found = [at for at, name in enumerate(names) if name == wanted]
    if not found:
        folded = fold_name(wanted)
        found = [at for at, name in enumerate(names) if fold_name(name) == folded]
    if len(found) > 1:
        rivals = " and ".join(quote(names[at]) for at in found[:2])
        raise RecordError("undecodable", f"both {rivals} could be the field {quote(wanted)}; rename one")
    return found[0] if found else None


class FieldPicker:
    """Turns mappings into rows. An absent field is null."""

    def __init__(
        self, spec: Spec, renames: Mapping[str, str] | None = None, source: str | None = None
    ) -> None:
        paths = {**spec.fields, **(renames or {})}
        self.paths = [paths.get(name, name) for name in spec.field_names]
        self._exact = itemgetter(*self.paths)
        self._plans = Memo(self._plan, capacity=256)
        self._steps = Memo(_step, capacity=4_096)
        self._source = source
        self._source_at = spec.field_names.index(spec.source) if source and spec.source else None

    def row(self, record: Mapping[str, Any]) -> Row:
        try:
            row: Row = self._exact(record)
        except KeyError:
            direct, nested = self._plans[tuple(record)]
            row = values = list(map(record.get, direct))
            for at in nested:
                values[at] = self._descend(record, self.paths[at])
        if self._source_at is not None:
            row = [*row[: self._source_at], self._source, *row[self._source_at + 1 :]]
        return row

    def absent(self, record: Mapping[str, Any]) -> set[str]:
        """The paths that lead nowhere in this record."""
        return {path for path in self.paths if self._descend(record, path, self) is self}

    def _plan(self, names: tuple[str, ...]) -> tuple[list[str], list[int]]:
        steps = [_step((path, names)) for path in self.paths]
        direct = [step[0] if step else path for step, path in zip(steps, self.paths)]
        return direct, [at for at, step in enumerate(steps) if step and step[1]]

    def _descend(self, value: Any, path: str, default: object = None) -> Any:
        while path:
            if value is None:
                return None
            step = self._steps[path, tuple(value)] if isinstance(value, Mapping) else None
            if step is None:
                return default
            value, path = value[step[0]], step[1]
        return value


def _step(wanted: tuple[str, tuple[str, ...]]) -> tuple[str, str] | None:
    """The name that a path starts with, and the rest of the path. A name may itself hold dots."""
    path, keys = wanted
    names = [name for name in keys if isinstance(name, str)]
    parts = path.split(".")
    for length in range(len(parts), 0, -1):
        at = find_name(".".join(parts[:length]), names)
        if at is not None:
            return names[at], ".".join(parts[length:])
    return None
