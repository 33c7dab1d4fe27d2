"""From the opened content of inputs to records. The commands read files through it, and the library its arguments."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple

from parker_stream.errors import InputError, RecordError, quote, suggest
from parker_stream.formats.chunks import CHUNK_ROWS, Chunk
from parker_stream.formats.files.report import Report
from parker_stream.formats.messages.objects import Decoded, ObjectReader
from parker_stream.formats.messages.source_names import SourceNames
from parker_stream.formats.tables.reader import TableReader
from parker_stream.records.fields import FieldPicker, Row
from parker_stream.records.history import History
from parker_stream.records.reader import RecordReader
from parker_stream.records.record import Record


class Accepted(NamedTuple):
    """The records of one chunk with the rows that they were read from, and the errors of the others by place."""

    records: list[Record]
    rows: Sequence[Row]
    refused: dict[int, RecordError]


class MissingField(NamedTuple):
    """One or more fields that no object of an input has. `hint` is set if that looks like a mistake."""

    problem: str
    hint: str | None


class InputReader:
    """Reads any number of inputs for one spec, and tells `report` of every row and value that it cannot use.

    Inputs may lack the `optional` fields without a word. Call `finish` after the last one.
    """

    def __init__(self, reader: RecordReader, report: Report, optional: Iterable[str] = ()) -> None:
        self.spec = spec = reader.spec
        self.report = report
        self.history = History(reader)
        self.sources_of_input: set[str] = set()
        """The sources of the records so far, if the spec has `clearable`. Clear it before each input."""
        self._reader = reader
        self._sources = SourceNames(spec)
        self._told: set[str] = set()
        names = (*spec.optional_fields, *optional)
        self._optional = {at for at, name in enumerate(spec.field_names) if name in names}

    def table_reader(self, objects: ObjectReader, warn: Callable[[str], None]) -> TableReader:
        """Return a reader for one input that is a table. It finds fields as `objects` would."""
        source = objects.picker.source
        skip_rows = self.spec.layout_of(source).skip_rows
        return TableReader(self.spec, objects.picker, self._optional, self._may_lack(source), warn, skip_rows)

    def object_chunks(
        self, reader: ObjectReader, unit: str, objects: Iterator[tuple[int, dict[str, Any] | RecordError]]
    ) -> Iterator[Chunk]:
        """Yield the rows of numbered objects, which may be change events. `unit` is what their numbers count."""
        # Each object is read before the next is asked for, since a program's generator may reuse one dict.
        for first in objects:
            found: list[Decoded] = []
            places, refused = [], {}
            for place, content in chain([first], islice(objects, CHUNK_ROWS - 1)):
                try:
                    if isinstance(content, RecordError):
                        raise content
                    if not (rows := reader.rows(content, None)):
                        raise RecordError("no_key", "is a tombstone, and a file has no message key to say whose")
                    found += rows
                    places += [place] * len(rows)
                except RecordError as error:
                    refused[place] = error
            deletions = [at for at, each in enumerate(found) if each.deleted]
            events = {at: each.event for at, each in enumerate(found) if each.event}
            yield Chunk([each.row for each in found], places, unit, deletions, refused=refused, events=events)

    def missing_fields(self, reader: ObjectReader) -> Iterator[MissingField]:
        """Describe the fields that none of an input's objects had. That need be no mistake, as JSON may omit nulls."""
        lacking, may_lack = [], self._may_lack(reader.picker.source)
        for field, near in reader.missing_fields().items():
            wanted = reader.picker.paths[field][0]
            if field in self._optional:
                continue
            if (near and field not in may_lack) or self.spec.field_names[field] in self.spec.naming_fields:
                hint = f"{suggest(wanted, reader.unused_names())} [fields] in the spec maps other names."
                yield MissingField(f"no record has the field {quote(wanted)}.", hint)
            else:
                lacking.append(wanted)
        if len(lacking) == 1:
            yield MissingField(f"no record has the field {quote(lacking[0])}. It is null throughout.", None)
        elif lacking:
            yield MissingField(
                f"no record has the fields {', '.join(map(quote, lacking))}. They are null throughout.", None
            )

    def require_claimed_fields(self, absent: Collection[str], picker: FieldPicker) -> None:
        """Raise InputError if an input wholly lacks a field in which one of its sources' nulls would be claims."""
        for attribute in (self.spec.attributes[at] for at in self.spec.clearable):
            if self.spec.field_names.index(attribute.name) in self._optional:
                continue
            claimants = sorted(filter(attribute.is_cleared_by, self.sources_of_input - self.spec.retired_sources))
            if claimants and attribute.name in absent:
                wanted = picker.paths[self.spec.field_names.index(attribute.name)][0]
                whose = f" of {quote(claimants[0])}" if claimants[0] else ""
                raise InputError(
                    f"has no {quote(wanted)} at all, so every record{whose} would claim that there is none. Add it, "
                    "map its name in [fields], or take the source out of its clearable."
                )

    def accept(self, name: str, chunk: Chunk, with_raws: bool) -> Accepted:
        """Read a chunk of the input with this name. The records keep their `raw` only if `with_raws`."""
        spec, report, places = self.spec, self.report, chunk.places
        start = f"{name} {chunk.unit}".lstrip()
        records, refused_rows, nulls = self._reader.read(chunk.rows, chunk.deletions, chunk.events)
        refused = {place: RecordError("undecodable", cause) for place, cause in chunk.unreadable} | chunk.refused
        refused.update((places[row], error) for row, error in sorted(refused_rows.items()))
        for place, error in refused.items():
            report.refuse(f"{start} {place}", str(error))
        for row, attribute, null in nulls:
            value = chunk.rows[row][len(spec.entity_fields) + attribute]
            report.null(f"{start} {places[row]}", spec.attribute_names[attribute], value, null.cause, null.is_violation)
        rows = chunk.rows
        if refused_rows:
            kept = [at for at in range(len(records)) if at not in refused_rows]
            records, rows = [records[at] for at in kept], [rows[at] for at in kept]
        if not (with_raws or chunk.events):  # they are most of a record's size
            for record in records:
                record.raw = None
        report.records += len(records)
        self._sources.note(record.source for record in records)
        if spec.clearable:
            self.sources_of_input.update(record.source for record in records if not record.is_deletion)
        return Accepted(records, rows, refused)

    def note_doubts(self, name: str) -> None:
        """Report what has looked damaged or mixed in the identifiers, versions and times so far."""
        for doubt, example in self._reader.doubts.items():
            self.note_once(doubt, f"{name}: " if name else "", f" For example: {example}." if example else "")

    def note_once(self, warning: str, before: str = "", after: str = "") -> None:
        if warning not in self._told:
            self._told.add(warning)
            self.report.note(before + warning + after)

    def finish(self) -> None:
        """Report the sources that the spec names one way and the records another."""
        for listed in self._sources.misspelled:
            self.note_once(self._sources.warning(listed))

    def _may_lack(self, source: str | None) -> set[int]:
        """Return the attributes that a source's input may lack, since one source seldom has every one."""
        if not source:
            return set()
        own_fields = self.spec.fields_of(source)
        return {self.spec.field_names.index(name) for name in self.spec.attribute_names if name not in own_fields}
