"""Tables of pandas, Polars and Arrow. The first two are recognised by name, so that neither has to be installed."""

import sys
from collections.abc import Iterator, Sequence
from typing import Any

import pyarrow as pa

from parker_stream.errors import InputError
from parker_stream.formats.columnar.arrays import plain_values
from parker_stream.formats.tables.table import Columns
from parker_stream.records.python_values import plain_python


def frame_columns(frame: Any) -> Columns:
    if _is_of(frame, "pandas"):
        return _of_pandas(frame)
    if not _is_of(frame, "polars") and not isinstance(frame, pa.Table | pa.RecordBatch):
        raise InputError(f"fuse_frame takes a pandas, Polars or Arrow table, not a {type(frame).__name__}.")

    def pieces(wanted: Sequence[str]) -> Iterator[dict[str, list[Any]]]:
        table = frame.to_arrow() if _is_of(frame, "polars") else frame
        for batch in table.to_batches() if isinstance(table, pa.Table) else [table]:
            yield {name: plain_values(batch.column(name)) for name in wanted}

    return Columns(list(frame.columns if _is_of(frame, "polars") else frame.column_names), pieces)


def like(frame: Any, table: Any) -> Any:
    """The Arrow table as the frame's kind of table."""
    if _is_of(frame, "pandas"):
        return table.to_pandas(types_mapper=sys.modules["pandas"].ArrowDtype)
    if _is_of(frame, "polars"):
        return sys.modules["polars"].from_arrow(table)
    if isinstance(frame, pa.RecordBatch):
        return next(iter(table.combine_chunks().to_batches()), pa.RecordBatch.from_pylist([], table.schema))
    return table


def _is_of(frame: Any, library: str) -> bool:
    return library in sys.modules and isinstance(frame, sys.modules[library].DataFrame)


def _of_pandas(frame: Any) -> Columns:
    """An index with a name counts as a column."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(levels) if levels else frame
    names = list(map(str, frame.columns))

    def values(series: Any) -> list[Any]:
        # Arrow would make one type of a mixed column, and take a NaN or 2**70 for an error.
        if str(series.dtype) == "object":
            return [plain_python(each) for each in series]
        column = pa.array(series)
        return plain_values(column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column)

    return Columns(names, lambda wanted: iter([{name: values(frame.iloc[:, names.index(name)]) for name in wanted}]))
