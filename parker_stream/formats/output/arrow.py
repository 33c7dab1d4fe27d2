"""Entities as an Arrow table, or a Parquet file. This module needs the extra `parquet`."""

from collections.abc import Iterable, Sequence
from itertools import islice
from typing import IO, Any

import pyarrow as pa
from pyarrow import parquet

from parker_stream.engine.entities import Entity
from parker_stream.formats.output.encoders import avro_value
from parker_stream.formats.output.shapes import ListOf, MapOf, Shape, shaped
from parker_stream.spec.values.domains import DateTime, FixedPoint

_ROWS_IN_A_GROUP = 50_000
_PLAIN = {"long": pa.int64(), "double": pa.float64(), "boolean": pa.bool_()}


def arrow_schema(shape: dict[str, Shape]) -> Any:
    return pa.schema([(name, _arrow_type(inner)) for name, inner in shape.items()])


def arrow_table(shape: dict[str, Shape], contents: Sequence[Entity]) -> Any:
    return pa.Table.from_pylist([shaped(shape, each, avro_value) for each in contents], arrow_schema(shape))


def write_parquet(file: IO[bytes], shape: dict[str, Shape], contents: Iterable[Entity]) -> None:
    left = iter(contents)
    with parquet.ParquetWriter(file, arrow_schema(shape), compression="zstd", write_page_checksum=True) as writer:
        while some := list(islice(left, _ROWS_IN_A_GROUP)):
            writer.write_table(arrow_table(shape, some))


def _arrow_type(shape: Shape) -> Any:
    if isinstance(shape, str):
        return _PLAIN.get(shape, pa.string())
    if isinstance(shape, dict):
        return pa.struct(arrow_schema(shape))
    if isinstance(shape, ListOf):
        return pa.list_(_arrow_type(shape.item))
    if isinstance(shape, MapOf):
        return pa.map_(pa.string(), _arrow_type(shape.value))
    if isinstance(shape, FixedPoint):
        return pa.decimal128(19, shape.places)
    if isinstance(shape, DateTime):
        return pa.timestamp("us", "UTC")
    return pa.date32() if shape.kind == "date" else pa.time64("us")
