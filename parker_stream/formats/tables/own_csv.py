"""The CSV that parker-stream writes, and how it is read back as it was.

Text that a spreadsheet would run as a formula is guarded by a leading apostrophe. So is text that
already looks guarded, which makes the step reversible. It is reversed only in our own files: in any
other, an apostrophe is part of the value.
"""

import re
from collections.abc import Callable, Iterator

from parker_stream.formats.avro.schemas import repair_fields
from parker_stream.formats.tables.table import Piece, Table
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.domains import FixedPoint

_NEEDS_GUARD = re.compile(r"'* *[=+\-@\t\r\n＝＋－＠]")
_OUR_COLUMNS = {"_repair.status", "_repair_status", "_per_source"}


def guarded(text: str) -> str:
    """Return the text with a leading apostrophe if a spreadsheet would run it as a formula, or it looks guarded."""
    return f"'{text}" if _NEEDS_GUARD.match(text) else text


def output_columns(spec: Spec, rows: bool) -> list[str]:
    """Return the header of the CSV that is written: of repaired records with `rows`, and otherwise of entities."""
    if rows:
        return list(dict.fromkeys(filter(None, (*spec.key, spec.source, spec.record_id, *spec.attribute_names))))
    columns = _value_columns(spec) + (["_per_source"] if spec.has_per_source else [])
    return columns + [("" if spec.flatten else "_repair.") + field["name"] for field in repair_fields(spec)]


def is_own(table: Table, spec: Spec | None) -> bool:
    """Tell whether parker-stream wrote a table.

    It did if the table has a column that only we write, or starts byte for byte as we would start it for this spec.
    """
    if not table.first_line:
        return False
    if not _OUR_COLUMNS.isdisjoint(table.header):
        return True
    headers = (output_columns(spec, rows=True), _value_columns(spec)) if spec else ()
    return any(table.first_line == _header_line(columns) for columns in headers)


def as_it_was(table: Table, spec: Spec | None, warn: Callable[[str], None]) -> Table:
    """Return one of our own tables with its values as they were before they were written."""
    header = [_unguarded(name) for name in table.header]
    # We write 1.234 with a point, which such an attribute would take for 1234. A spreadsheet may have changed it.
    as_written = table.first_line == _header_line(header)
    with_commas = [at for at, name in enumerate(header) if spec and as_written and _has_decimal_comma(spec, name)]

    def pieces() -> Iterator[Piece]:
        in_doubt = _OUR_COLUMNS.isdisjoint(header)
        for rows, places in table.pieces:
            restored = [[_unguarded(cell) if cell[:1] == "'" else cell for cell in row] for row in rows]
            if in_doubt and restored != rows:
                in_doubt = False
                warn("looks like parker-stream's own output, so an apostrophe before =, +, - or @ is taken off.")
            for column in with_commas:
                for row in restored:
                    if column < len(row) and "," not in row[column]:
                        row[column] = row[column].replace(".", ",")
            yield restored, places

    return table._replace(header=header, pieces=pieces())


def _unguarded(text: str) -> str:
    return text[1:] if text.startswith("'") and _NEEDS_GUARD.match(text) else text


def _value_columns(spec: Spec) -> list[str]:
    return [*spec.key, *(attribute.name for attribute in spec.attributes if not attribute.per_source)]


def _header_line(columns: list[str]) -> str:
    return ",".join('"' + guarded(name).replace('"', '""') + '"' for name in columns) + "\r\n"


def _has_decimal_comma(spec: Spec, name: str) -> bool:
    domain = next((attribute.domain for attribute in spec.attributes if attribute.name == name), None)
    return isinstance(domain, FixedPoint) and domain.decimal_mark == ","
