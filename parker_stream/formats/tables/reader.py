"""From a CSV file, a workbook or typed columns to chunks of one spec's fields."""

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

from parker_stream.errors import InputError, nearest, quote
from parker_stream.formats.chunks import Chunk
from parker_stream.formats.tables.own_csv import as_it_was, is_own
from parker_stream.formats.tables.table import Columns, Table, find_columns, table_chunks, without_first_rows
from parker_stream.formats.tables.totals import Totals
from parker_stream.records.fields import ABSENT, FieldPicker, Row, column_holding, find_name, source_name
from parker_stream.spec.spec import Spec

if TYPE_CHECKING:  # it needs openpyxl, which is an extra
    from parker_stream.formats.tables.workbooks import Workbook

Positions = list[int | None]
"""The column of each of the spec's fields."""


class TableReader:
    """Finds the spec's fields among one file's columns, and yields its rows in chunks.

    Fields in `optional` may lack a column, and so may those in `may_lack`, with a warning.
    """

    def __init__(
        self,
        spec: Spec,
        picker: FieldPicker,
        optional: set[int],
        may_lack: set[int],
        warn: Callable[[str], None],
        skip_rows: int = 0,
    ) -> None:
        self._skip_rows = skip_rows
        self.absent = set(spec.field_names)  # the fields that no table has had so far
        self.unused: list[str] = []  # the columns of the last table that no field takes
        self._spec = spec
        self._picker = picker
        # A source's own column for a field is read as a further field, and then moved into its place.
        self._own = [(source, field) for source, own in picker.own_paths.items() for field in own]
        self._paths = [*picker.paths, *(picker.own_paths[source][field] for source, field in self._own)]
        self._names = [*spec.field_names, *(spec.field_names[field] for _, field in self._own)]
        self._optional = optional | may_lack | ({picker.source_at} if picker.source_at is not None else set())
        self._may_lack = may_lack
        self._warn = warn
        self._told_of: set[int] = set()

    def csv_chunks(self, table: Table, written_with: Spec) -> Iterator[Chunk]:
        """Return the chunks of a CSV file, which may be the output of the spec `written_with`."""
        if not is_own(table, written_with):
            return self._chunks(without_first_rows(table, self._skip_rows), self._find(table.header), "line")
        spec = self._spec
        table = as_it_was(table, written_with, self._warn)
        if spec.source in table.header and any(source.read for source in spec.sources.values()):
            self._warn("looks like parker-stream's own output. If so, the sources' `read` converts it a second time.")
        # Our output has the spec's own names, not those under [fields], and an entity has no source.
        paths = [(name,) if name in table.header else each for name, each in zip(spec.field_names, self._paths)]
        identity = {spec.field_names.index(name) for name in (spec.source, spec.record_id) if name}
        positions = find_columns(table.header, paths, self._optional | identity)
        for at in sorted(identity - self._optional):
            if positions[at] is None:
                self._warn(f"has no column {quote(spec.field_names[at])}. It is null throughout.")
        return self._chunks(table, positions, "line")

    def column_chunks(self, columns: Columns) -> Iterator[Chunk]:
        positions = self._find(columns.header)
        identifying = self._columns(positions, (*self._spec.key, self._spec.record_id))
        return self._with_all_fields(columns.header, positions, columns.chunks(positions, identifying))

    def workbook_chunks(self, book: "Workbook") -> Iterator[Chunk]:
        """Yield the chunks of every visible sheet that has the spec's columns."""
        fitting, misfits = {}, {}
        for sheet in book.sheets:
            try:
                positions = self._find(sheet.header)
            except InputError as error:
                misfits[sheet] = str(error)
                continue
            if any(at is not None for at in positions[len(self._spec.entity_fields) :]):
                fitting[sheet] = positions
            else:
                misfits[sheet] = "has no column for any attribute."
        if not fitting:
            raise InputError(f"{book.likeliest.name}: {misfits[book.likeliest]}")
        for sheet, cause in misfits.items():
            book.leave_out(sheet, cause)
        for sheet, positions in fitting.items():
            table = without_first_rows(sheet.table(self._columns(positions, self._text_fields())), self._skip_rows)
            yield from self._chunks(table, positions, f"{sheet.name} line" if len(fitting) > 1 else "line")

    def _find(self, header: list[str]) -> Positions:
        inner = self._inner_paths(header)
        paths = [(header[inner[at][0]],) if at in inner else each for at, each in enumerate(self._paths)]
        width = len(self._spec.field_names)
        own = find_columns(header, paths[width:], set(range(len(self._own))))
        stood_in_for = {field for (_, field), column in zip(self._own, own) if column is not None}
        return find_columns(header, paths[:width], self._optional | stood_in_for) + own

    def _inner_paths(self, header: list[str]) -> dict[int, tuple[int, str]]:
        """Find the fields that lie inside a column of JSON text. Each has that column, and the path within it."""
        found = {}
        for at, paths in enumerate(self._paths):
            place = next(filter(None, (column_holding(path, header) for path in paths)), None)
            if place and all(find_name(path, header) is None for path in paths):
                found[at] = place
        return found

    def _completed(self, row: Row, inner: dict[int, tuple[int, str]], seen: set[int]) -> Row:
        """Return the row with its fixed source and its inner fields. `seen` gains those whose paths lead somewhere."""
        cells = list(row)
        for at, (_, path) in inner.items():
            value = self._picker.find_in_cell(cells[at], path)
            cells[at] = None if value is ABSENT else value
            if value is not ABSENT:
                seen.add(at)
        if self._picker.source_at is not None:
            cells[self._picker.source_at] = self._picker.source
        return tuple(cells)

    def _chunks(self, table: Table, positions: Positions, unit: str) -> Iterator[Chunk]:
        spec = self._spec
        totals = Totals(
            self._columns(positions, spec.naming_fields), self._columns(positions, (spec.source, spec.record_id))
        )
        return self._with_all_fields(table.header, positions, table_chunks(table, positions, totals, unit, self._warn))

    def _with_all_fields(self, header: list[str], positions: Positions, chunks: Iterator[Chunk]) -> Iterator[Chunk]:
        self.absent -= {name for name, at in zip(self._names, positions) if at is not None}
        self.unused = unused = [name for at, name in enumerate(header) if at not in positions]
        self._warn_of_lacking([self._paths[at][0] for at in sorted(self._may_lack) if positions[at] is None], unused)
        inner = {at: place for at, place in self._inner_paths(header).items() if [place[0]] == positions[at : at + 1]}
        seen: set[int] = set()
        for chunk in chunks:
            if inner or self._picker.source_at is not None:
                chunk.rows = [self._completed(row, inner, seen) for row in chunk.rows]
            if len(positions) > len(self._spec.field_names):
                chunk.rows = self._with_own_columns(chunk.rows, positions)
            yield chunk
        for at in sorted(inner.keys() - seen):
            self._warn(f"no record has the field {quote(self._paths[at][0])}. It is null throughout.")

    def _warn_of_lacking(self, lacking: Sequence[str], unused: Sequence[str]) -> None:
        """Warn of each lacking column that may be misspelled, and once of all the others."""
        others = []
        for wanted in lacking:
            if near := nearest(wanted, unused):
                self._warn(f"has no column {quote(wanted)}, so that is null throughout. Did you mean {quote(near)}?")
            else:
                others.append(quote(wanted))
        if len(others) == 1:
            self._warn(f"has no column {others[0]}, so that is null throughout.")
        elif others:
            self._warn(f"has no columns {', '.join(others)}, so those are null throughout.")

    def _with_own_columns(self, rows: Sequence[Row], positions: Positions) -> list[Row]:
        """Give the rows with each source's own columns in the places of the usual ones."""
        width, source_field = len(self._spec.field_names), self._picker.source_field or 0
        moves: dict[str, dict[int, int]] = {}
        for further, (source, field) in enumerate(self._own, start=width):
            if positions[further] is not None:
                moves.setdefault(source, {})[field] = further
        sources = [source_name(row[source_field]) for row in rows]
        for field in sorted({field for own in moves.values() for field in own if positions[field] is None}):
            if field not in self._told_of and any(field not in moves.get(source, ()) for source in set(sources)):
                self._told_of.add(field)
                self._warn(
                    f"has no column {quote(self._paths[field][0])}, so that is null for sources without their own."
                )
        return [
            tuple([row[own.get(field, field)] for field in range(width)]) if (own := moves.get(source)) else row[:width]
            for row, source in zip(rows, sources)
        ]

    def _columns(self, positions: Positions, names: Sequence[str | None]) -> list[int]:
        return [at for name, at in zip(self._names, positions) if name in names and at is not None]

    def _text_fields(self) -> list[str | None]:
        spec = self._spec
        texts = [attribute.name for attribute in spec.attributes if attribute.domain.kind in ("string", "listed")]
        return [*spec.key, spec.source, spec.record_id, *texts]
