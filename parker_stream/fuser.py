"""The library's way into the engine."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from typing import Any, TypeVar, cast

from parker_stream.engine.entities import Entity
from parker_stream.engine.fused import fuse_classes
from parker_stream.engine.pricing.costs import CostFunction
from parker_stream.engine.pricing.model import Model
from parker_stream.engine.repair import Repairer
from parker_stream.errors import InputError, RecordError
from parker_stream.extras import require_extra
from parker_stream.formats.output.shapes import entity_shape
from parker_stream.formats.tables.reader import TableReader
from parker_stream.records.fields import FieldPicker, Row
from parker_stream.records.history import Class, History
from parker_stream.records.overrides import Overrides, parse_override, require_overrides
from parker_stream.records.python_values import plain_python
from parker_stream.records.reader import RecordReader
from parker_stream.spec.spec import Spec

Frame = TypeVar("Frame")


class Fuser:
    """Repairs records under one spec. Use one Fuser per thread.

    `costs` maps attribute names to cost functions of your own, which replace the spec's. `overrides` are shaped like
    the lines of an overrides file.
    Raises SpecError if no entity can satisfy the rules, and ModelError if the model does not fit.
    """

    def __init__(
        self,
        spec: Spec,
        model: Model | None = None,
        *,
        costs: Mapping[str, CostFunction] | None = None,
        overrides: Iterable[Mapping[str, Any]] = (),
    ) -> None:
        self._repairer = Repairer(spec, model, costs)
        self._reader = RecordReader(spec)
        self._overrides = Overrides()
        for content in overrides:
            require_overrides(spec)
            override = parse_override(spec, content)
            override.read(spec)
            self._overrides.set(override.subject, override)

    def fuse(self, records: Iterable[Mapping[str, Any]]) -> list[Entity]:
        """Return one entity for each key, in the order of the keys, shaped like the JSON output.

        Raises RecordError for a record that the daemon would dead-letter.
        """
        return self._entities(classes_of(self._reader, records))

    def fuse_frame(self, frame: Frame) -> Frame:
        """Fuse a pandas, Polars or Arrow table of records into one of the same kind, with a row for each entity.

        Raises InputError for a missing column, and RecordError as `fuse` does.
        """
        require_extra("parquet", "fuse_frame", "pyarrow")
        from parker_stream.formats.columnar.frames import frame_columns, like
        from parker_stream.formats.output.arrow import arrow_table

        spec, columns = self._reader.spec, frame_columns(frame)
        optional = {at for at, name in enumerate(spec.field_names) if name in spec.optional_fields}
        try:
            chunks = TableReader(spec, FieldPicker(spec), optional, set(), warnings.warn).column_chunks(columns)
        except InputError as error:
            raise InputError(f"the frame: {error}") from None
        classes = _classes_of_rows(self._reader, [row for chunk in chunks for row in chunk.rows])
        return cast(Frame, like(frame, arrow_table(entity_shape(spec), self._entities(classes))))

    def minimal_repairs(self, records: Iterable[Mapping[str, Any]]) -> Iterator[Entity]:
        """Yield every cheapest entity for the records of one key, starting with the one that `fuse` gives.

        On an unbounded attribute there may be no end to them: take what you need with `islice`.
        """
        found = classes_of(self._reader, records)
        if len(found) > 1:
            raise InputError(f"minimal_repairs takes the records of one key, and these have {len(found)}.")
        if not found:
            return iter(())
        [fused] = fuse_classes(self._repairer, found, self._overrides)
        return (each.entity() for each in chain([fused], fused.ties()))

    def _entities(self, classes: list[Class]) -> list[Entity]:
        return [fused.entity() for fused in fuse_classes(self._repairer, classes, self._overrides)]


def classes_of(reader: RecordReader, records: Iterable[Mapping[str, Any]]) -> list[Class]:
    picker = FieldPicker(reader.spec)
    rows = []
    for record in records:
        if not isinstance(record, Mapping):
            raise RecordError("undecodable", f"record {len(rows) + 1} is not a mapping of field names to values")
        rows.append(tuple([plain_python(value) for value in picker.row(record)]))
    return _classes_of_rows(reader, rows)


def _classes_of_rows(reader: RecordReader, rows: Sequence[Row]) -> list[Class]:
    reading = reader.read(rows)
    if reading.refused:
        position, error = min(reading.refused.items())
        raise RecordError(error.reason, f"record {position + 1}: {error}")
    return History(reader).classes(reading.records)
