"""From files to records, with a report of every row and value that cannot be used."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple

from parker_stream.errors import InputError, RecordError, quote, suggest
from parker_stream.formats.chunks import CHUNK_ROWS, Chunk
from parker_stream.formats.files.folders import TABLE_KINDS, files_at, table_around
from parker_stream.formats.files.opening import Objects, file_name, naming_file, open_file
from parker_stream.formats.files.report import Report
from parker_stream.formats.messages.json_values import list_of_records
from parker_stream.formats.messages.objects import Decoded, ObjectReader
from parker_stream.formats.messages.source_names import SourceNames
from parker_stream.formats.output.encoders import to_json
from parker_stream.formats.tables.reader import TableReader
from parker_stream.formats.tables.table import Columns, Table
from parker_stream.records.fields import ABSENT, Row
from parker_stream.records.history import History
from parker_stream.records.reader import RecordReader
from parker_stream.records.record import Record
from parker_stream.spec.spec import Spec


class RecordFile(NamedTuple):
    """A file, folder or pattern to read records from."""

    path: str
    source: str | None = None  # of all its records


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
        self._told: set[str] = set()
        self._reader = RecordReader(spec)
        self.history = History(self._reader)
        names = (*spec.optional_fields, *optional)
        self._optional = {at for at, name in enumerate(spec.field_names) if name in names}

    def records(self, files: Sequence[RecordFile], with_raws: bool = False) -> Iterator[list[Record]]:
        """Yield the files' accepted records, some at a time."""
        return (records for records, _ in self.batches(files, with_raws))

    def batches(
        self, files: Sequence[RecordFile], with_raws: bool = False
    ) -> Iterator[tuple[list[Record], Sequence[Row]]]:
        """Yield the accepted records, some at a time, with the rows that they were read from.

        They keep their `raw` only if `with_raws`. Raises InputError for a file that cannot be read at all.
        """
        sources, report = SourceNames(self._spec), self._report
        for file, paths in [(each, files_at(each.path)) for each in files]:
            accepted, refused = report.records, report.refused
            if file.path != "-" and paths == [file.path] and (table := table_around(os.path.dirname(file.path))):
                self._tell_once(f"{table} is a {TABLE_KINDS}, so files of it may hold deleted and replaced rows.")
            for path in paths:
                for chunk in self._chunks(path, file.source):
                    records, rows = self._accept(file_name(path), chunk)
                    if not (with_raws or chunk.events):  # they are most of a record's size
                        for record in records:
                            record.raw = None
                    report.records += len(records)
                    sources.note(record.source for record in records)
                    yield records, rows
                for doubt, example in self._reader.doubts.items():
                    self._tell_once(doubt, f"{file_name(path)}: ", f" For example: {example}." if example else "")
            # One file of a folder may well be refused whole, as is a partition for a null key.
            if report.records == accepted and report.refused > refused:
                raise InputError(f"{file.path}: every row was refused.")
        for listed in sources.misspelled:
            report.note(sources.warning(listed))

    def _tell_once(self, warning: str, before: str = "", after: str = "") -> None:
        if warning not in self._told:
            self._told.add(warning)
            self._report.note(before + warning + after)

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
        spec, warn = self._spec, naming_file(path, self._report.note)
        own_fields = spec.fields_of(source)
        objects = ObjectReader(spec, lambda text: warn(f"{text}."), source, own_fields)
        # One source's table seldom has every attribute.
        may_lack = {spec.field_names.index(name) for name in spec.attribute_names if source and name not in own_fields}
        layout, wanted = spec.layout_of(source), list(chain.from_iterable(objects.picker.paths))
        tables = TableReader(spec, objects.picker, self._optional, may_lack, warn, layout.skip_rows)
        with open_file(path, wanted, self._encoding, self._report.note, layout) as content:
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
                    if place == 1 and rows[0].row[0] is None:
                        _refuse_wrapper(reader, content)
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


def _refuse_wrapper(reader: ObjectReader, content: dict[str, Any]) -> None:
    """Raise InputError if an object without a key is no record, but holds the records in a list."""
    path, records = list_of_records(content)
    if records and reader.picker.find(records[0], 0, ABSENT) is not ABSENT:
        remedy = f"Set records = {to_json(path).decode()} in [files]."
        raise InputError(f"its records are in a list under {quote(path)}. {remedy}")
