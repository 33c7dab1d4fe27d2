"""Records from files. The content says which format a file has, not its name."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import chain, islice
from typing import IO, TYPE_CHECKING, Any, NamedTuple, TypeAlias, cast

from parker_stream.errors import InputError, RecordError, quote, suggest
from parker_stream.extras import require_extra
from parker_stream.formats.avro.values import with_old_names
from parker_stream.formats.chunks import CHUNK_ROWS, Chunk
from parker_stream.formats.files.avro_files import read_container
from parker_stream.formats.files.folders import files_at
from parker_stream.formats.files.report import Report
from parker_stream.formats.messages import connect
from parker_stream.formats.messages.json_values import json_lines, json_object, json_values
from parker_stream.formats.messages.objects import Decoded, ObjectReader
from parker_stream.formats.messages.source_names import SourceNames, misspelled_source
from parker_stream.formats.tables.csv_files import csv_table
from parker_stream.formats.tables.own_csv import as_it_was, is_own
from parker_stream.formats.tables.reader import TableReader
from parker_stream.formats.tables.table import Columns, Table
from parker_stream.formats.text import open_bytes, text_blocks
from parker_stream.records.fields import Row
from parker_stream.records.history import History
from parker_stream.records.reader import RecordReader
from parker_stream.records.record import Record
from parker_stream.spec.spec import Spec
from parker_stream.spec.stream_settings import Input
from parker_stream.spec.values.spelling import unmarked

if TYPE_CHECKING:
    from parker_stream.formats.tables.workbooks import Workbook

Objects: TypeAlias = Iterator[tuple[int, dict[str, Any] | RecordError]]


class RecordFile(NamedTuple):
    path: str
    source: str | None = None  # of all its records


@contextmanager
def open_content(
    path: str, wanted: Sequence[str], encoding: str | None, warn: Callable[[str], None]
) -> Iterator[Table | tuple[str, Objects]]:
    """A table, or numbered objects and what their numbers count, for a reader that has no spec yet.

    Unreadable values are blank. Errors and warnings gain the file's name.
    """
    with _open(path, wanted, encoding, warn) as content:
        if isinstance(content, Table):
            yield as_it_was(content, None, warn) if is_own(content, None) else content
        elif isinstance(content, Columns):
            rows = (row for chunk in content.chunks(range(len(content.header))) for row in chunk.rows)
            yield "row", enumerate((cast(Any, unmarked(dict(zip(content.header, row)))) for row in rows), 1)
        elif isinstance(content, tuple):
            yield content[0], ((number, cast(Any, unmarked(each) or {})) for number, each in content[1])
        else:
            yield content.sample()


@contextmanager
def _open(
    path: str, wanted: Sequence[str], encoding: str | None, warn: Callable[[str], None]
) -> Iterator["Table | Columns | Workbook | tuple[str, Objects]"]:
    warn = _naming_file(path, warn)
    try:
        with open_bytes(path) as (head, file), ExitStack() as stack:
            if head.startswith(b"Obj\x01"):
                yield "record", _avro_objects(file)
            elif not head and not re.search(r"\.[ct]sv(\.gz)?$", path):
                warn("is empty.")  # a table needs a header, but JSON Lines may have no line
                yield "line", iter(())
            elif head.startswith(b"PK\x03\x04"):
                yield _workbook(file, wanted, warn)
            elif head.startswith(b"PAR1\x15") or (head.startswith(b"PAR1") and ".parquet" in path):
                require_extra("parquet", f"{_file_name(path)}: Parquet", "pyarrow")
                from parker_stream.formats.columnar.parquet import read_parquet

                yield read_parquet(path, file, stack)
            elif head.startswith(b"\xd0\xcf\x11\xe0"):
                raise InputError("is an .xls file. Save it as xlsx, CSV or JSON.")
            else:
                yield _text_content(text_blocks(file, encoding, warn), wanted, warn, stack)
    except InputError as error:
        raise InputError(f"{_file_name(path)}: {error}") from None


class FileReader:
    """Reads files for one spec, and tells `report` of every row and value that it cannot use.

    If `spec` is cut down from another, `written_with` is that one, so that its CSV output is recognised.
    """

    def __init__(
        self,
        spec: Spec,
        report: Report,
        encoding: str | None = None,
        optional: Iterable[str] = (),
        written_with: Spec | None = None,
    ) -> None:
        self.absent: set[str] = set()  # the fields that the last file did not have
        self._spec = spec
        self._written_with = written_with or spec
        self._report = report
        self._encoding = encoding
        self._reader = RecordReader(spec)
        self.history = History(self._reader)
        names = (*spec.optional_fields, *optional)
        self._optional = {at for at, name in enumerate(spec.field_names) if name in names}

    def records(self, files: Sequence[RecordFile], with_raws: bool = False) -> Iterator[list[Record]]:
        return (records for records, _ in self.batches(files, with_raws))

    def batches(
        self, files: Sequence[RecordFile], with_raws: bool = False
    ) -> Iterator[tuple[list[Record], Sequence[Row]]]:
        """The accepted records, with their `raw` if asked for, and the rows that they were read from."""
        sources = SourceNames(self._spec)
        for path, source in [(path, each.source) for each in files for path in files_at(each.path)]:
            before = self._report.records, self._report.refused
            for chunk in self._chunks(path, source):
                records, rows = self._accept(_file_name(path), chunk)
                if not (with_raws or chunk.events):  # they are most of a record's size
                    for record in records:
                        record.raw = None
                self._report.records += len(records)
                sources.note(record.source for record in records)
                yield records, rows
            if self._report.records == before[0] and self._report.refused > before[1]:
                raise InputError(f"{path}: every row was refused.")
        for listed, near in sources.misspelled.items():
            self._report.note(misspelled_source(listed, near))

    def _accept(self, name: str, chunk: Chunk) -> tuple[list[Record], Sequence[Row]]:
        for place, cause in chunk.unreadable:
            self._report.refuse(f"{name} {chunk.unit} {place}", cause)
        records, refused, nulls = self._reader.read(chunk.rows, chunk.deletions, chunk.events)
        for row, error in sorted(refused.items()):
            self._report.refuse(f"{name} {chunk.unit} {chunk.places[row]}", str(error))
        for row, at, null in nulls:
            value = chunk.rows[row][len(self._spec.entity_fields) + at]
            place_name = f"{name} {chunk.unit} {chunk.places[row]}"
            self._report.null(place_name, self._spec.attribute_names[at], value, null.cause, null.is_violation)
        if not refused:
            return records, chunk.rows
        kept = [at for at in range(len(records)) if at not in refused]
        return [records[at] for at in kept], [chunk.rows[at] for at in kept]

    def _chunks(self, path: str, source: str | None) -> Iterator[Chunk]:
        spec, warn = self._spec, _naming_file(path, self._report.note)
        own_fields = spec.fields_of(source)
        objects = ObjectReader(spec, Input("file", source=source, fields=own_fields), lambda text: warn(f"{text}."))
        # One source's table seldom has every attribute.
        may_lack = {spec.field_names.index(name) for name in spec.attribute_names if source and name not in own_fields}
        tables = TableReader(spec, objects.picker, self._optional, may_lack, warn)
        with _open(path, list(chain.from_iterable(objects.picker.paths)), self._encoding, self._report.note) as content:
            if isinstance(content, Table):
                yield from tables.csv_chunks(content, self._written_with)
            elif isinstance(content, Columns):
                yield from tables.column_chunks(content)
            elif isinstance(content, tuple):
                yield from self._object_chunks(objects, *content)
                self._check_fields(objects, may_lack, warn)
                return
            else:
                yield from tables.workbook_chunks(content)
        self.absent = tables.absent

    def _object_chunks(self, reader: ObjectReader, unit: str, objects: Objects) -> Iterator[Chunk]:
        while piece := list(islice(objects, CHUNK_ROWS)):
            found: list[Decoded] = []
            places, unreadable = [], []
            for place, content in piece:
                try:
                    if isinstance(content, RecordError):
                        raise content
                    if not (rows := reader.rows(content, None)):
                        raise RecordError("no_key", "is a tombstone, and a file has no message key to say whose")
                    found += rows
                    places += [place] * len(rows)
                except RecordError as error:
                    unreadable.append((place, str(error)))
            deletions = [at for at, each in enumerate(found) if each.deleted]
            events = {at: each.event for at, each in enumerate(found) if each.event}
            yield Chunk([each.row for each in found], places, unit, deletions, unreadable, events)

    def _check_fields(self, reader: ObjectReader, may_lack: set[int], warn: Callable[[str], None]) -> None:
        self.absent = {self._spec.field_names[at] for at in reader.unseen}
        # JSON may leave nulls out, so a field that never occurs is an error only if it looks like a mistake.
        for at, near in reader.missing_fields().items():
            wanted = reader.picker.paths[at][0]
            problem = f"no record has the field {quote(wanted)}."
            if at in self._optional:
                continue
            if (near and at not in may_lack) or self._spec.field_names[at] in self._spec.key:
                hint = suggest(wanted, reader.unused_names())
                raise InputError(f"{problem} {hint} [fields] in the spec maps other names.")
            warn(f"{problem} It is null throughout.")


def _file_name(path: str) -> str:
    return "standard input" if path == "-" else path


def _naming_file(path: str, warn: Callable[[str], None]) -> Callable[[str], None]:
    return lambda text: warn(f"{_file_name(path)}: {text}")


def _avro_objects(file: IO[bytes]) -> Objects:
    schema, records = read_container(file)
    for number, record in records:
        try:
            if schema.connect_typed:
                record = connect.with_connect_types(record, schema.parsed, schema.named)
        except RecordError as error:
            yield number, error
        else:
            yield number, with_old_names(record, schema.aliases)


def _workbook(file: IO[bytes], wanted: Sequence[str], warn: Callable[[str], None]) -> "Workbook":
    require_extra("xlsx", "a spreadsheet", "openpyxl")
    from parker_stream.formats.tables.workbooks import Workbook

    return Workbook(file, wanted, warn)


def _text_content(
    blocks: Iterator[str], wanted: Sequence[str], warn: Callable[[str], None], stack: ExitStack
) -> Table | tuple[str, Objects]:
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
    return csv_table(blocks, wanted, warn, stack)


def _spans_lines(lines: list[str]) -> bool:
    return len(lines) > 1 and not lines[1].startswith("{") and bool(lines[1].strip())


def _is_object(line: str) -> bool:
    try:
        return json_object(line) is not None
    except RecordError:
        return False
