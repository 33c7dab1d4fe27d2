"""Writing entities to a file, which appears whole or not at all."""

import csv
import io
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from itertools import chain
from pathlib import Path
from typing import IO, Any

import fastavro

from parker_stream.engine.entities import Entity, entity, in_fixed_order, repaired_rows
from parker_stream.engine.pricing.tally import Tally
from parker_stream.engine.repair import Repairer
from parker_stream.engine.voting import Repair
from parker_stream.errors import UsageError, quote
from parker_stream.extras import require_extra
from parker_stream.formats.avro.schemas import output_schema, row_schema
from parker_stream.formats.output.encoders import avro_entity, to_json
from parker_stream.formats.output.shapes import entity_shape, row_shape
from parker_stream.formats.tables.own_csv import guarded, output_columns
from parker_stream.records.record import Record

Repaired = tuple[bytes, Repair, Tally, list[Record]]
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


def require_writable(path: str) -> None:
    """For a file that is written only after long work."""
    if path != "-" and not os.access(Path(path).resolve().parent, os.W_OK):
        raise UsageError(f"{path}: cannot be written. Check that its folder exists.")


@contextmanager
def whole_file(path: str | os.PathLike[str] | None, keep_on_error: bool = False) -> Iterator[IO[bytes]]:
    """Standard output for None or `-`. Otherwise an earlier file is replaced only on success."""
    if path is None or path == "-":
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    target = Path(path)
    in_place = keep_on_error or (target.exists() and not target.is_file())  # a pipe must not be replaced
    target = target if in_place else target.resolve()
    partial = target if in_place else target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        file = partial.open("wb")
    except OSError as error:
        raise UsageError(f"{path}: cannot be written: {error.strerror}.") from None
    try:
        with file:
            yield file
        if not in_place:
            partial.replace(target)
    finally:
        if not in_place:
            partial.unlink(missing_ok=True)


def repair_all(
    repairer: Repairer, classes: Iterable[tuple[bytes, list[Record]]], ordered: bool = False
) -> Iterator[Repaired]:
    for key, records in classes:
        if ordered or repairer.needs_records:
            records = in_fixed_order(records)
        yield key, *repairer.repair_class(key, records), records


def write_entities(
    file: IO[bytes], format_name: str, repairer: Repairer, repaired: Iterable[Repaired], rows: bool = False
) -> None:
    """With `rows`, each record is written with its repaired values in place of the entity."""
    spec = repairer.spec
    contents: Iterable[Entity] = (entity(repairer, *each) for each in repaired)
    if rows:
        contents = chain.from_iterable(
            repaired_rows(repairer, key, repair, records) for key, repair, _, records in repaired
        )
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
    """Text that a spreadsheet would run as a formula gets a leading apostrophe, which keeps it text."""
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
