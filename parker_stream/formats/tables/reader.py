"""From a CSV file or a workbook to chunks of one spec's fields."""

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

from parker_stream.errors import InputError, quote
from parker_stream.formats.chunks import Chunk
from parker_stream.formats.tables.own_csv import as_it_was, is_own
from parker_stream.formats.tables.table import Table, find_columns, table_chunks
from parker_stream.formats.tables.totals import Totals
from parker_stream.spec.spec import Spec

if TYPE_CHECKING:  # it needs openpyxl, which is an extra
    from parker_stream.formats.tables.workbooks import Workbook

Positions = list[int | None]
"""The column of each of the spec's fields."""


class TableReader:
    """For one file. `paths` are each field's possible column names. Fields in `optional` may lack a column."""

    def __init__(
        self, spec: Spec, paths: Sequence[Sequence[str]], optional: set[int], warn: Callable[[str], None]
    ) -> None:
        self.absent = set(spec.field_names)  # the fields that no table has had so far
        self._spec = spec
        self._paths = paths
        self._optional = optional
        self._warn = warn

    def csv_chunks(self, table: Table, written_with: Spec) -> Iterator[Chunk]:
        """`written_with` is the spec whose output the file might be."""
        if not is_own(table, written_with):
            return self._chunks(table, find_columns(table.header, self._paths, self._optional), "line")
        spec = self._spec
        table = as_it_was(table, written_with, self._warn)
        # Our output has the spec's own names, not those under [fields], and an entity has no source.
        paths = [(name,) if name in table.header else each for name, each in zip(spec.field_names, self._paths)]
        identity = {spec.field_names.index(name) for name in (spec.source, spec.record_id) if name}
        positions = find_columns(table.header, paths, self._optional | identity)
        for at in sorted(identity - self._optional):
            if positions[at] is None:
                self._warn(f"has no column {quote(spec.field_names[at])}. It is null throughout.")
        return self._chunks(table, positions, "line")

    def workbook_chunks(self, book: "Workbook") -> Iterator[Chunk]:
        """Those of every visible sheet that has the spec's columns."""
        fitting, misfits = {}, {}
        for sheet in book.sheets:
            try:
                positions = find_columns(sheet.header, self._paths, self._optional)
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
            table = sheet.table(self._columns(positions, self._text_fields()))
            yield from self._chunks(table, positions, f"{sheet.name} line" if len(fitting) > 1 else "line")

    def _chunks(self, table: Table, positions: Positions, unit: str) -> Iterator[Chunk]:
        spec = self._spec
        self.absent -= {name for name, at in zip(spec.field_names, positions) if at is not None}
        totals = Totals(self._columns(positions, spec.key), self._columns(positions, (spec.source, spec.record_id)))
        return table_chunks(table, positions, totals, unit, self._warn)

    def _columns(self, positions: Positions, names: Sequence[str | None]) -> list[int]:
        return [at for name, at in zip(self._spec.field_names, positions) if name in names and at is not None]

    def _text_fields(self) -> list[str | None]:
        spec = self._spec
        texts = [attribute.name for attribute in spec.attributes if attribute.domain.kind in ("string", "listed")]
        return [*spec.key, spec.source, spec.record_id, *texts]
