"""From files to records, with a report of every row and value that cannot be used."""

import os
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from typing import Any, NamedTuple

from parker_stream.errors import InputError, RecordError, quote
from parker_stream.formats.chunks import Chunk
from parker_stream.formats.files.folders import TABLE_KINDS, files_at, table_around
from parker_stream.formats.files.input_reader import InputReader
from parker_stream.formats.files.opening import Objects, file_name, naming_file, open_file
from parker_stream.formats.files.report import Report
from parker_stream.formats.messages import connect, debezium
from parker_stream.formats.messages.json_values import list_of_records
from parker_stream.formats.messages.objects import ObjectReader
from parker_stream.formats.output.encoders import to_json
from parker_stream.formats.tables.table import Columns, Table
from parker_stream.records.fields import ABSENT, Row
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
    `shows_event_times` and `with_event_times` are as for RecordReader.
    """

    def __init__(
        self,
        spec: Spec,
        report: Report,
        encoding: str | None = None,
        optional: Iterable[str] = (),
        written_with: Spec | None = None,
        shows_event_times: bool = False,
        with_event_times: bool = False,
    ) -> None:
        self.absent: set[str] = set()  # the fields that the last file did not have
        self.unused: Collection[str] = ()  # the names that it had besides
        self._spec = spec
        self._written_with = written_with or spec
        self._report = report
        self._encoding = encoding
        self._inputs = InputReader(RecordReader(spec, with_event_times, shows_event_times), report, optional)
        self.history = self._inputs.history

    def records(self, files: Sequence[RecordFile], with_raws: bool = False) -> Iterator[list[Record]]:
        """Yield the files' accepted records, some at a time."""
        return (records for _, records, _ in self.batches(files, with_raws))

    def batches(
        self, files: Sequence[RecordFile], with_raws: bool = False
    ) -> Iterator[tuple[RecordFile, list[Record], Sequence[Row]]]:
        """Yield the accepted records, some at a time, between their file and the rows that they were read from.

        They keep their `raw` only if `with_raws`. Raises InputError for a file that cannot be read at all.
        """
        inputs, report = self._inputs, self._report
        for file, paths in [(each, files_at(each.path)) for each in files]:
            accepted, refused = report.records, report.refused
            if file.path != "-" and paths == [file.path] and (table := table_around(os.path.dirname(file.path))):
                inputs.note_once(f"{table} is a {TABLE_KINDS}, so files of it may hold deleted and replaced rows.")
            for path in paths:
                for chunk in self._chunks(path, file.source):
                    records, rows, _ = inputs.accept(file_name(path), chunk, with_raws)
                    yield file, records, rows
                inputs.note_doubts(file_name(path))
            # One file of a folder may well be refused whole, as is a partition for a null key.
            if report.records == accepted and report.refused > refused:
                raise InputError(f"{file.path}: every row was refused.")
        inputs.finish()

    def _chunks(self, path: str, source: str | None) -> Iterator[Chunk]:
        spec, warn = self._spec, naming_file(path, self._report.note)
        self._inputs.sources_of_input.clear()
        objects = ObjectReader(spec, lambda text: warn(f"{text}."), source, spec.fields_of(source))
        tables, wanted = self._inputs.table_reader(objects, warn), list(chain.from_iterable(objects.picker.paths))
        with open_file(path, wanted, self._encoding, self._report.note, spec.layout_of(source)) as content:
            if isinstance(content, Table):
                yield from tables.csv_chunks(content, self._written_with)
            elif isinstance(content, Columns):
                yield from tables.column_chunks(content)
            elif isinstance(content, tuple):
                unit, numbered = content
                yield from self._inputs.object_chunks(objects, unit, _refusing_wrapper(objects, numbered))
                self.absent, self.unused = objects.absent, objects.unused_names()
                self._inputs.require_claimed_fields(objects.absent, objects.picker)
                for problem, hint in self._inputs.missing_fields(objects):
                    if hint:
                        raise InputError(f"{problem} {hint}")
                    warn(problem)
                return
            else:
                yield from tables.workbook_chunks(content)
            self.absent, self.unused = tables.absent, tables.unused
            self._inputs.require_claimed_fields(tables.absent, objects.picker)


def _refusing_wrapper(reader: ObjectReader, objects: Objects) -> Objects:
    """Pass the objects on, but raise InputError if the first has no key, and holds the records in a list."""
    first = list(islice(objects, 1))
    for place, content in first:
        if place == 1 and isinstance(content, dict) and (path := _path_to_records(reader, content)):
            remedy = f"Set records = {to_json(path).decode()} in [files]."
            raise InputError(f"its records are in a list under {quote(path)}. {remedy}")
    return chain(first, objects)


def _path_to_records(reader: ObjectReader, content: dict[str, Any]) -> str | None:
    if debezium.is_event(content) or connect.is_wrapped(content):
        return None
    path, records = list_of_records(content)
    with suppress(RecordError):  # reading the object reports that
        if (
            records
            and reader.picker.find(content, reader.naming_field) is None
            and reader.picker.find(records[0], reader.naming_field, ABSENT) is not ABSENT
        ):
            return path
    return None
