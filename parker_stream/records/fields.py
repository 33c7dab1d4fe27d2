"""Finding the spec's fields in an input whose names differ in case, spacing or nesting."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, TypeAlias

from parker_stream.errors import RecordError, quote
from parker_stream.memo import Memo
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.spelling import (
    TEXT_NULLS,
    UNAVAILABLE,
    UnreadableError,
    as_text,
    fold_name,
    read_json,
    unreadable,
)

Row: TypeAlias = Sequence[Any]
"""A record's raw values, in the order of `Spec.field_names`."""
ABSENT = object()
_NO_OBJECT = unreadable("in text that is not a JSON object, so its dotted path leads nowhere")


def find_name(wanted: str, names: Sequence[str]) -> int | None:
    """Return the position of `wanted` among the names. An exact match wins over one that is spelled differently."""
    found = [at for at, name in enumerate(names) if name == wanted]
    if not found:
        folded = fold_name(wanted)
        found = [at for at, name in enumerate(names) if fold_name(name) == folded]
    if len(found) > 1:
        rivals = " and ".join(quote(names[at]) for at in found[:2])
        raise RecordError("undecodable", f"both {rivals} could be the field {quote(wanted)}; rename one")
    return found[0] if found else None


class FieldPicker:
    """Turns mappings into rows. An absent field is null; a fixed `source` replaces the record's.

    Without a fixed source, a record that names its source is read by that source's own names where it has them. Fields
    in `settled` have been renamed for this very input, which no source's names overrule.
    """

    def __init__(
        self,
        spec: Spec,
        renames: Mapping[str, tuple[str, ...]] | None = None,
        source: str | None = None,
        settled: Collection[str] = (),
    ) -> None:
        paths = {**spec.fields, **(renames or {})}
        self.paths = [paths.get(name, (name,)) for name in spec.field_names]
        self.source = source
        self.source_at = spec.field_names.index(spec.source) if source and spec.source else None
        self.exact_names = [paths[0] for at, paths in enumerate(self.paths) if at != self.source_at]
        """What a record that spells every field as the spec does has."""
        self._plans = Memo(self._plan, capacity=256)
        self._steps = Memo(_step, capacity=4_096)
        self.source_field = spec.field_names.index(spec.source) if spec.source else None
        self.own_paths = {} if source else _own_paths(spec, settled)
        """By source, the paths of the fields that it names its own way."""
        self._of_source = {}
        for name, own in self.own_paths.items():
            both = {spec.field_names[field]: (*each, *self.paths[field]) for field, each in own.items()}
            self._of_source[name] = FieldPicker(spec, paths | both, name)

    @property
    def names_clash(self) -> bool:
        """Whether a source's own name for one field is the usual name of another."""
        usual = {fold_name(path): field for field, paths in enumerate(self.paths) for path in paths}
        own = [(field, path) for each in self.own_paths.values() for field, paths in each.items() for path in paths]
        return any(usual.get(fold_name(path), field) != field for field, path in own)

    def row(self, record: Mapping[str, Any]) -> Row:
        """Return a record's raw values, in the order of the spec's fields."""
        if self._of_source and (picker := self._picker_for(record)):
            return picker.row(record)
        direct, nested = self._plans[tuple(record)]
        row = list(map(record.get, direct))
        for at in nested:
            row[at] = self.find(record, at)
        if self.source_at is not None:
            row[self.source_at] = self.source
        return tuple(row)

    def with_source(self, rows: Sequence[Row | None]) -> Sequence[Row | None]:
        """Make whole rows from the values of `exact_names`, by adding the fixed source."""
        at = self.source_at
        return rows if at is None else [row and (*row[:at], self.source, *row[at:]) for row in rows]

    def columns(self, columns: Mapping[str, Sequence[Any]], count: int) -> list[Sequence[Any]] | None:
        """Return each field's column, as `row` would find it in `count` records, or None if it must look into them."""
        direct, nested = self._plans[tuple(columns)]
        if nested or self._of_source:
            return None
        found = [columns.get(name) or [None] * count for name in direct]
        if self.source_at is not None:
            found[self.source_at] = [self.source] * count
        return found

    def find(self, record: Mapping[str, Any], field: int, default: object = None) -> Any:
        """Return the value of the field at a position, or `default` if no path leads to it."""
        if field == self.source_at:
            return self.source
        if self._of_source and field != self.source_field and (picker := self._picker_for(record)):
            return picker.find(record, field, default)
        for opens_text in (False, True):
            for path in self.paths[field]:
                if (value := self._follow(record, path, opens_text)) is not ABSENT:
                    return value
        return default

    def lacking(self, record: Mapping[str, Any], fields: Sequence[int]) -> list[int]:
        """Return those of the fields that no path leads to. None of them may be a fixed source."""
        if self._of_source and self._picker_for(record):
            return [at for at in fields if self.find(record, at, ABSENT) is ABSENT]
        direct, nested = self._plans[tuple(record)]
        return [
            at
            for at in fields
            if (self.find(record, at, ABSENT) is ABSENT if at in nested else direct[at] not in record)
        ]

    def find_in_cell(self, cell: Any, path: str) -> Any:
        """Return what a dotted path leads to in a table's cell that should hold a JSON object, or ABSENT."""
        if not str(cell or "").strip() or str(cell).strip() in TEXT_NULLS:
            return ABSENT
        try:
            return self._follow(cell, path, opens_text=True) if str(cell).lstrip().startswith("{") else _NO_OBJECT
        except RecordError as error:
            return unreadable(f"in an object where {error}")

    def _picker_for(self, record: Mapping[str, Any]) -> "FieldPicker | None":
        assert self.source_field is not None
        return self._of_source.get(source_name(self.find(record, self.source_field)))

    def _follow(self, value: Any, path: str, opens_text: bool) -> Any:
        while path:
            if opens_text and type(value) is str and value.lstrip().startswith("{"):
                try:
                    value = read_json(value)
                except UnreadableError:
                    return _NO_OBJECT
            if value is None or (type(value) is str and value == UNAVAILABLE):
                break
            if not (isinstance(value, Mapping) and (step := self._steps[path, tuple(value)])):
                return ABSENT
            value, path = value[step[0]], step[1]
        return value

    def is_metadata(self, field: int) -> bool:
        """Tell whether a field is no column of a table, but a fixed source or a fact about a change event."""
        return field == self.source_at or self.paths[field][0].startswith(("$", "__"))

    def reads(self, name: str) -> bool:
        return any(_step((path, (name,))) for paths in self.paths for path in paths)

    def _plan(self, names: tuple[str, ...]) -> tuple[list[str], list[int]]:
        steps = [next(filter(None, (_step((path, names)) for path in paths)), None) for paths in self.paths]
        direct = [step[0] if step else paths[0] for step, paths in zip(steps, self.paths)]
        return direct, [at for at, step in enumerate(steps) if step and step[1]]


def source_name(raw: object) -> str:
    """Give the source that a raw value names, or nothing if it is no plain value."""
    return as_text(raw) if isinstance(raw, str | int | float) else ""


def _own_paths(spec: Spec, settled: Collection[str]) -> dict[str, dict[int, tuple[str, ...]]]:
    found = {}
    for name, source in spec.sources.items():
        own = {field: paths for field, paths in source.fields.items() if field not in (*settled, spec.source)}
        if own:
            found[name] = {spec.field_names.index(field): paths for field, paths in own.items()}
    return found


def column_holding(path: str, names: Sequence[str]) -> tuple[int, str] | None:
    """Return the position of the name that a path starts with, and the rest of the path."""
    step = _step((path, tuple(names)))
    return (names.index(step[0]), step[1]) if step else None


def _step(wanted: tuple[str, tuple[str, ...]]) -> tuple[str, str] | None:
    """Return the name that a path starts with, and the rest of the path. A name may itself hold dots."""
    path, keys = wanted
    names = [name for name in keys if isinstance(name, str)]
    parts = path.split(".")
    for length in range(len(parts), 0, -1):
        at = find_name(".".join(parts[:length]), names)
        if at is not None:
            return names[at], ".".join(parts[length:])
    return None
