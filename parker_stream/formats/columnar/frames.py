"""Tables of pandas, Polars and Arrow. The first two are recognised by name, so that neither has to be installed."""

import sys
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any

import pyarrow as pa

from parker_stream.formats.columnar.arrays import Meaning, plain_values
from parker_stream.formats.tables.table import Columns
from parker_stream.records.python_values import plain_python


def frame_columns(frame: Any) -> Columns:
    """Return a frame's columns, whose values are read when they are asked for."""
    if _is_of(frame, "pandas"):
        return _of_pandas(frame)
    if _is_of(frame, "polars"):
        return _of_polars(frame)

    def pieces(wanted: Sequence[str], identifying: Collection[str]) -> Iterator[dict[str, list[Any]]]:
        for batch in frame.to_batches() if isinstance(frame, pa.Table) else [frame]:
            yield {name: _of_array(batch.column(name), name in identifying) for name in wanted}

    return Columns(list(frame.column_names), pieces)


def like(frame: Any, table: Any) -> Any:
    """Convert an Arrow table to the same kind of table as the frame."""
    if _is_of(frame, "pandas"):
        return table.to_pandas(types_mapper=sys.modules["pandas"].ArrowDtype)
    if _is_of(frame, "polars"):
        return sys.modules["polars"].from_arrow(table)
    if isinstance(frame, pa.RecordBatch):
        return next(iter(table.combine_chunks().to_batches()), pa.RecordBatch.from_pylist([], table.schema))
    return table


def integer_type(frame: Any, column: str) -> Any:
    """Return a column's Arrow type if it holds integers, and otherwise None."""
    if _is_of(frame, "pandas"):
        dtype = (frame[column] if column in frame.columns else frame.index.get_level_values(column)).dtype
        return pa.from_numpy_dtype(getattr(dtype, "numpy_dtype", dtype)) if dtype.kind in "iu" else None
    if _is_of(frame, "polars"):
        return frame[column].head(0).to_arrow().type if frame[column].dtype.is_integer() else None
    return kind if pa.types.is_integer(kind := frame.schema.field(column).type) else None


def _is_of(frame: Any, library: str) -> bool:
    return library in sys.modules and isinstance(frame, sys.modules[library].DataFrame)


def _of_polars(frame: Any) -> Columns:
    def values(name: str, identifies: bool) -> list[Any]:
        if frame[name].dtype == sys.modules["polars"].Object:  # Arrow would be given their addresses
            return [plain_python(each) for each in frame[name].to_list()]
        return _of_array(frame[name].to_arrow(), identifies)

    return _in_one_piece(list(frame.columns), values)


def _of_pandas(frame: Any) -> Columns:
    """Return a pandas frame's columns. An index with a name counts as one."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(levels) if levels else frame
    names = list(map(str, frame.columns))

    def values(name: str, identifies: bool) -> list[Any]:
        series = frame.iloc[:, names.index(name)]
        # Arrow would make one type of a mixed column, and take a NaN or 2**70 for an error.
        if str(series.dtype).startswith(("object", "period")):
            return [plain_python(each) for each in series]
        return _of_array(pa.array(series), identifies)

    return _in_one_piece(names, values)


def _in_one_piece(names: list[str], values: Callable[[str, bool], list[Any]]) -> Columns:
    return Columns(
        names, lambda wanted, identifying: iter([{name: values(name, name in identifying) for name in wanted}])
    )


def _of_array(column: Any, identifies: bool) -> list[Any]:
    whole = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    return plain_values(whole, Meaning(identifies=identifies))
