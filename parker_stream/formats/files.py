"""Records from files. The content says which format a file has, not its name."""

import difflib
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice
from typing import Any, TypeAlias

from parker_stream.engine.batch import Record
from parker_stream.engine.fields import Row
from parker_stream.engine.records import RecordReader
from parker_stream.errors import InputError, RecordError, quote, suggest
from parker_stream.formats.avro_values import container_records
from parker_stream.formats.chunks import CHUNK_ROWS, Chunk
from parker_stream.formats.json_values import json_lines, json_object, json_values
from parker_stream.formats.objects import ObjectReader
from parker_stream.formats.report import Report
from parker_stream.formats.tabular import Table, csv_table, find_columns, spreadsheet_table, table_chunks
from parker_stream.formats.text import open_bytes, text_blocks
from parker_stream.spec.spec import Spec
from parker_stream.spec.stream_settings import Input

Objects: TypeAlias = Iterator[tuple[int, dict[str, Any] | RecordError]]
_ABSENT = object()


@contextmanager
def open_content(
    path: str, wanted: Sequence[str], encoding: str | None, warn: Callable[[str], None]
) -> Iterator[Table | tuple[str, Objects]]:
    """A table, or numbered objects and what their numbers count. Errors gain the file's name."""
    name = "standard input" if path == "-" else path
    try:
        with open_bytes(path) as (head, file):
            if head.startswith(b"Obj\x01"):
                yield "record", container_records(file)
            elif not head and not re.search(r"\.[ct]sv(\.gz)?$", path):
                warn(f"{name}: is empty.")  # a table needs a header, but JSON Lines may have no line
                yield "line", iter(())
            elif head.startswith(b"PK\x03\x04"):
                yield spreadsheet_table(file, wanted)
            elif head.startswith((b"\xd0\xcf\x11\xe0", b"PAR1")):
                raise InputError("is an .xls or Parquet file. Save it as xlsx, CSV, JSON or Avro.")
            else:
                yield _text_content(text_blocks(file, encoding, lambda text: warn(f"{name}: {text}")), wanted)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


class FileReader:
    """Reads files for one spec, and tells `report` of every row and value that it cannot use."""

    def __init__(self, spec: Spec, report: Report, encoding: str | None = None, optional: Iterable[str] = ()) -> None:
        self.absent: set[str] = set()  # the fields that the last file did not have
        self._spec = spec
        self._report = report
        self._encoding = encoding
        self._reader = RecordReader(spec)
        self._objects = ObjectReader(spec, Input("file"))
        names = (spec.deleted, spec.event_time, *optional)
        self._optional = {at for at, name in enumerate(spec.field_names) if name in names}

    def records(self, paths: Sequence[str]) -> Iterator[list[Record]]:
        """Without `raw`, which is most of a record's size."""
        return (records for records, _ in self.batches(paths))

    def batches(self, paths: Sequence[str], with_rows: bool = False) -> Iterator[tuple[list[Record], list[Row]]]:
        """The accepted records, and if asked for, their `raw` and the rows that they were read from."""
        for path in paths:
            before = self._report.records, self._report.refused
            for chunk in self._chunks(path):
                records, refused = self._accept("standard input" if path == "-" else path, chunk, with_rows)
                rows: list[Row] = list(zip(*chunk.columns)) if with_rows else []
                if refused:
                    records = [record for at, record in enumerate(records) if at not in refused]
                    rows = [row for at, row in enumerate(rows) if at not in refused]
                self._report.records += len(records)
                yield records, rows
            if self._report.records == before[0] and self._report.refused > before[1]:
                raise InputError(f"{path}: every row was refused.")

    def _accept(self, name: str, chunk: Chunk, with_raws: bool) -> tuple[list[Record], dict[int, RecordError]]:
        for place, cause in chunk.unreadable:
            self._report.refuse(f"{name} {chunk.unit} {place}", cause)
        if not chunk.places:
            return [], {}
        raws = list(zip(*chunk.columns[len(self._spec.entity_fields) :])) if with_raws else ()
        batch = self._reader.read_columns(chunk.columns, chunk.tombstones, raws=raws)
        for row, error in sorted(batch.refused.items()):
            self._report.refuse(f"{name} {chunk.unit} {chunk.places[row]}", str(error))
        for row, at, null in batch.nulls:
            value = chunk.columns[len(self._spec.entity_fields) + at][row]
            place_name = f"{name} {chunk.unit} {chunk.places[row]}"
            self._report.null(place_name, self._spec.attribute_names[at], value, null.cause, null.is_violation)
        return batch.records, batch.refused

    def _chunks(self, path: str) -> Iterator[Chunk]:
        paths = self._objects.picker.paths
        with open_content(path, list(chain.from_iterable(paths)), self._encoding, self._report.note) as content:
            if isinstance(content, Table):
                positions = find_columns(content.header, paths, self._optional)
                self.absent = {name for name, at in zip(self._spec.field_names, positions) if at is None}
                yield from table_chunks(content, positions)
            else:
                yield from self._object_chunks(path, *content)

    def _object_chunks(self, path: str, unit: str, objects: Objects) -> Iterator[Chunk]:
        unseen = set(range(len(self._spec.field_names)))
        names: dict[str, None] = {}
        while piece := list(islice(objects, CHUNK_ROWS)):
            rows: list[Row] = []
            places, tombstones, unreadable = [], [], []
            for place, content in piece:
                try:
                    if isinstance(content, RecordError):
                        raise content
                    for row, is_deletion in self._objects.rows(content):
                        tombstones += [len(rows)] * is_deletion
                        rows.append(row)
                        places.append(place)
                    if unseen:
                        record = self._objects.record(content)
                        unseen = {at for at in unseen if self._objects.picker.find(record, at, _ABSENT) is _ABSENT}
                        names |= dict.fromkeys(record if len(names) < 2_000 else ())
                except RecordError as error:
                    unreadable.append((place, str(error)))
            yield Chunk(list(zip(*rows)), places, unit, tombstones, unreadable)
        self.absent = {self._spec.field_names[at] for at in unseen}
        if names:
            self._check_unseen(path, sorted(unseen - self._optional), list(names))

    def _check_unseen(self, path: str, unseen: list[int], names: list[str]) -> None:
        """JSON may leave nulls out, so a field that never occurs is an error only if it looks like a mistake."""
        paths = self._objects.picker.paths
        unused = [name for name in names if not any(name in each for each in paths)]
        for at in unseen:
            wanted = paths[at][0]
            problem = f"no record has the field {quote(wanted)}."
            if self._spec.field_names[at] in self._spec.key or difflib.get_close_matches(wanted, unused, cutoff=0.75):
                raise InputError(f"{problem} {suggest(wanted, unused)} [fields] in the spec maps other names.")
            self._report.note(f"{path}: {problem} It is null throughout.")


def _text_content(blocks: Iterator[str], wanted: Sequence[str]) -> Table | tuple[str, Objects]:
    first = next(blocks).lstrip("\ufeff")
    blocks = chain([first], blocks)
    start = first.lstrip()
    if start.startswith("[") and start[1:].lstrip()[:1] in ("{", "]", ""):
        return "record", json_values(blocks)
    # A damaged first line must not hide that the others are JSON Lines.
    lines = start.split("\n", 3)[:3]
    if any(line.startswith("{") and _is_object(line) for line in lines):
        return "line", json_lines(blocks)
    if start.startswith("{"):
        return ("record", json_values(blocks)) if _spans_lines(lines) else ("line", json_lines(blocks))
    return csv_table(blocks, wanted)


def _spans_lines(lines: list[str]) -> bool:
    return len(lines) > 1 and not lines[1].startswith("{") and bool(lines[1].strip())


def _is_object(line: str) -> bool:
    try:
        return json_object(line) is not None
    except RecordError:
        return False
