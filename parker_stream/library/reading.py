"""From a program's records and frames to classes, by the code with which the commands read files."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from parker_stream.errors import InputError, ParkerWarning, RecordError
from parker_stream.extras import require_extra
from parker_stream.formats.chunks import Chunk
from parker_stream.formats.files.input_reader import InputReader
from parker_stream.formats.files.report import Report
from parker_stream.formats.messages.objects import ObjectReader
from parker_stream.formats.tables.body import is_ruling, names_column
from parker_stream.library.arguments import GivenRecords, OnRefused, Records, inputs_of, is_frame, type_name
from parker_stream.records.fields import FieldPicker, Row
from parker_stream.records.history import Class
from parker_stream.records.links import Links
from parker_stream.records.reader import RecordReader
from parker_stream.records.record import Record


class ArgumentReader:
    """Reads the `records` of library calls, and issues the commands' warnings as ParkerWarning.

    The arguments of one call are taken as whole inputs. With `in_pieces`, all calls together are, so a field that one
    call lacks, or a record that replaces another, is not worth a warning.
    """

    def __init__(self, reader: RecordReader, optional: Iterable[str] = (), in_pieces: bool = False) -> None:
        self.absent: set[str] = set()  # the fields that the last input did not have
        self._reader = reader
        self._optional = optional
        self._inputs = InputReader(reader, Report(), optional)
        self._in_pieces = in_pieces
        self._object_readers: dict[str | None, ObjectReader] = {}

    def classes(
        self,
        records: Records,
        source: str | None = None,
        on_refused: OnRefused | None = None,
        links: Links | None = None,
    ) -> list[Class]:
        """Return each class that has a live record, in the order of the keys.

        Under a spec with links, each record is left in a class of its own name unless `links` are given.
        """
        accepted = self._read(records, source, on_refused)
        classes = self._inputs.history.classes(accepted)
        if self._inputs.spec.has_links and links is not None:
            classes = self._inputs.history.classes(links.place(self._inputs.spec, classes))
            self._inputs.report.notes += links.warnings()
        self._inputs.report.history = self._inputs.history
        self._warn()
        return classes

    def records(self, records: Records, source: str | None = None, on_refused: OnRefused | None = None) -> list[Record]:
        """Return the accepted records and deletions, in their order."""
        accepted = self._read(records, source, on_refused)
        self._warn()
        return accepted

    def _read(self, records: Records, source: str | None, on_refused: OnRefused | None) -> list[Record]:
        if on_refused is not None and not callable(on_refused):
            raise TypeError(f"on_refused must be a function of a position and an error, not {type_name(on_refused)}.")
        self._start_call()
        inputs, accepted = self._inputs, []
        for each in inputs_of(inputs.spec, records, source):
            name = each.source or ""
            for chunk in self._chunks(each):
                some, _, refused = inputs.accept(name, chunk, with_raws=True)
                accepted += some
                for place, cause in sorted(refused.items()):
                    error = RecordError(cause.reason, f"{name} record {place}: {cause}".lstrip(), each.source)
                    if on_refused is None:
                        self._note_missing_fields(each.source)  # a misspelled key field is the likeliest cause
                        raise self._with_notes(error)
                    on_refused(place - 1, error)
            inputs.note_doubts(name)
        inputs.finish()
        return accepted

    def _start_call(self) -> None:
        if self._in_pieces:
            self._inputs.report = Report()
            return
        self._reader.doubts.clear()
        self._inputs = InputReader(self._reader, Report(), self._optional)
        for reader in self._object_readers.values():  # they are slow to make, and many programs call once for each key
            reader.start_input()

    def _chunks(self, given: GivenRecords) -> Iterator[Chunk]:
        chunks = self._frame_chunks(given) if is_frame(given.content) else self._object_chunks(given)
        picker = self._object_reader(given.source).picker
        return (_only_data(chunk, picker) for chunk in chunks)

    def _object_chunks(self, given: GivenRecords) -> Iterator[Chunk]:
        reader = self._object_reader(given.source)
        yield from self._inputs.object_chunks(reader, "record", enumerate(map(_as_object, given.content), 1))
        self.absent = reader.absent
        self._note_missing_fields(given.source)

    def _frame_chunks(self, given: GivenRecords) -> Iterator[Chunk]:
        require_extra("parquet", "a data frame", "pyarrow")
        from parker_stream.formats.columnar.frames import frame_columns

        tables = self._inputs.table_reader(
            self._object_reader(given.source), lambda text: self._note(given.source, text)
        )
        self._inputs.sources_of_input.clear()
        try:
            yield from tables.column_chunks(frame_columns(given.content))
            self._inputs.require_claimed_fields(tables.absent, self._object_reader(given.source).picker)
        except InputError as error:
            raise InputError(f"the frame{f' of {given.source}' if given.source else ''}: {error}") from None
        self.absent = tables.absent

    def _object_reader(self, source: str | None) -> ObjectReader:
        if source not in self._object_readers:
            spec = self._inputs.spec
            self._object_readers[source] = ObjectReader(
                spec, lambda text: self._note(source, f"{text}."), source, spec.fields_of(source), from_python=True
            )
        return self._object_readers[source]

    def _note_missing_fields(self, source: str | None) -> None:
        for problem, hint in self._inputs.missing_fields(self._object_reader(source)):
            if hint or not self._in_pieces:
                self._note(source, f"{problem} {hint}" if hint else problem)

    def _note(self, source: str | None, text: str) -> None:
        self._inputs.note_once(f"{source}: {text}" if source else text)

    def _with_notes(self, error: RecordError) -> RecordError:
        for note in self._inputs.report.notes:
            error.add_note(note)
        return error

    def _warn(self) -> None:
        for line in self._inputs.report.lines(where_all_are=""):
            # The level is that of the program which called the library.
            warnings.warn(line, ParkerWarning, stacklevel=4)


def _only_data(chunk: Chunk, picker: FieldPicker) -> Chunk:
    """Leave out repeated headers and ruled lines, as the commands do. Other readers of CSV pass those on as rows."""
    keys = {row[0] for row in chunk.rows if type(row[0]) is str and not row[0][-1:].isdigit()}
    suspects = {key for key in keys if is_ruling(key) or names_column(key, picker.paths[0])}
    if suspects and not (chunk.events or chunk.deletions):
        kept = [at for at, row in enumerate(chunk.rows) if not _is_no_data(row, picker)]
        chunk.rows, chunk.places = [chunk.rows[at] for at in kept], [chunk.places[at] for at in kept]
    return chunk


def _is_no_data(row: Row, picker: FieldPicker) -> bool:
    """Tell whether a row has several cells, and either all are rulings or each is its own column's name."""
    cells = [(cell, picker.paths[at]) for at, cell in enumerate(row) if cell is not None and at != picker.source_at]
    if len(cells) < 2 or not all(type(cell) is str for cell, _ in cells):
        return False
    return all(is_ruling(cell) for cell, _ in cells) or all(names_column(cell, paths) for cell, paths in cells)


def _as_object(record: object) -> dict[str, Any] | RecordError:
    if isinstance(record, Mapping):
        return record if type(record) is dict else dict(record)
    return RecordError("undecodable", f"is not a mapping of field names to values, but {type_name(record)}")
