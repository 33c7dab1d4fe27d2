"""Writing entities to a file, as JSON Lines, CSV, Avro or Parquet."""

import csv
import io
from collections.abc import Iterable
from decimal import Decimal
from itertools import chain
from pathlib import Path
from typing import IO, Any

import fastavro

from parker_stream.engine.entities import Entity
from parker_stream.engine.fused import FusedClass
from parker_stream.errors import UsageError, quote
from parker_stream.extras import require_extra
from parker_stream.formats.avro.schemas import output_schema, row_schema
from parker_stream.formats.output.encoders import avro_entity, to_json
from parker_stream.formats.output.shapes import entity_shape, row_shape
from parker_stream.formats.tables.own_csv import guarded, output_columns
from parker_stream.spec.spec import Spec

_FORMATS = {".jsonl": "json", ".ndjson": "json", ".csv": "csv", ".avro": "avro", ".parquet": "parquet"}


def output_format(path: str | None) -> str:
    if path is None or path == "-":
        return "json"
    if Path(path).suffix.lower() not in _FORMATS:
        raise UsageError(
            f"cannot tell the format of {quote(path, 200)}. End its name with .jsonl, .csv, .avro or .parquet."
        )
    if Path(path).suffix.lower() == ".parquet":
        require_extra("parquet", "Parquet", "pyarrow")
    return _FORMATS[Path(path).suffix.lower()]


def write_entities(
    file: IO[bytes], format_name: str, spec: Spec, classes: Iterable[FusedClass], rows: bool = False
) -> None:
    """Write each class's entity, or with `rows` each of its records with the repaired values."""
    contents: Iterable[Entity]
    if rows:
        contents = chain.from_iterable(each.repaired_rows() for each in classes)
    else:
        contents = (each.entity() for each in classes)
    write_contents(file, format_name, spec, contents, rows)


def write_contents(
    file: IO[bytes], format_name: str, spec: Spec, contents: Iterable[Entity], rows: bool = False
) -> None:
    """Write objects that are shaped like the spec's entities, or with `rows` like its repaired records."""
    if format_name == "json":
        file.writelines(to_json(content) + b"\n" for content in contents)
    elif format_name == "avro":
        schema = row_schema(spec) if rows else output_schema(spec)
        fastavro.writer(file, schema, (avro_entity(spec, content) for content in contents), codec="deflate")
    elif format_name == "parquet":
        from parker_stream.formats.output.arrow import write_parquet

        write_parquet(file, row_shape(spec) if rows else entity_shape(spec), contents)
    else:
        _write_csv(file, output_columns(spec, rows), contents)


def csv_cell(value: Any) -> str:
    """Return a value's cell. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if isinstance(value, str):
        return guarded(value)
    return "" if value is None else format(value, "f") if isinstance(value, Decimal) else to_json(value).decode()


def _write_csv(file: IO[bytes], columns: list[str], contents: Iterable[Entity]) -> None:
    text = io.TextIOWrapper(file, encoding="utf-8", newline="")
    # Text is always quoted: where `;` separates columns, an unquoted one would start a new cell.
    writer = csv.writer(text, quoting=csv.QUOTE_ALL)
    writer.writerow(map(csv_cell, columns))
    for content in contents:
        flat = content | {f"_repair.{name}": value for name, value in content.get("_repair", {}).items()}
        writer.writerow(csv_cell(flat[column]) for column in columns)
    text.detach()
