"""Opening a file as a table, typed columns, a workbook or objects. Its content says which it is, not its name."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import chain
from typing import IO, TYPE_CHECKING, Any, TypeAlias, cast

from parker_stream.errors import InputError, RecordError
from parker_stream.extras import require_extra
from parker_stream.formats.avro.values import with_old_names
from parker_stream.formats.files.avro_files import read_container
from parker_stream.formats.messages import connect
from parker_stream.formats.messages.json_values import json_lines, json_object, json_values
from parker_stream.formats.tables.csv_files import csv_table
from parker_stream.formats.tables.own_csv import as_it_was, is_own
from parker_stream.formats.tables.table import Columns, Table
from parker_stream.formats.text import open_bytes, text_blocks
from parker_stream.spec.spec import FileLayout
from parker_stream.spec.values.spelling import unmarked

if TYPE_CHECKING:
    from parker_stream.formats.tables.workbooks import Workbook

Objects: TypeAlias = Iterator[tuple[int, dict[str, Any] | RecordError]]
_PLAIN = FileLayout()


@contextmanager
def open_content(
    path: str, wanted: Sequence[str], encoding: str | None, warn: Callable[[str], None], layout: FileLayout = _PLAIN
) -> Iterator[Table | tuple[str, Objects]]:
    """Open a file for a reader that has no spec yet.

    It yields a table, or else what the objects' numbers count and the numbered objects. Unreadable values are blank.
    Errors and warnings gain the file's name.
    """
    with open_file(path, wanted, encoding, warn, layout) as content:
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
def open_file(
    path: str, wanted: Sequence[str], encoding: str | None, warn: Callable[[str], None], layout: FileLayout = _PLAIN
) -> Iterator["Table | Columns | Workbook | tuple[str, Objects]"]:
    """Open a file for a reader that looks for the `wanted` names. Errors and warnings gain the file's name."""
    warn = naming_file(path, warn)
    try:
        with open_bytes(path) as (head, file), ExitStack() as stack:
            if head.startswith(b"Obj\x01"):
                yield "record", _avro_objects(file)
            elif not head and not re.search(r"\.[ct]sv(\.gz)?$", path):
                warn("is empty.")  # a table needs a header, but JSON Lines may have no line
                yield "line", iter(())
            elif head.startswith(b"PK\x03\x04"):
                yield _workbook(file, wanted, warn, layout)
            elif head.startswith(b"PAR1\x15") or (head.startswith(b"PAR1") and ".parquet" in path):
                require_extra("parquet", f"{file_name(path)}: Parquet", "pyarrow")
                from parker_stream.formats.columnar.parquet import read_parquet

                yield read_parquet(path, file, stack)
            elif head.startswith(b"PARE") and min(head) < ord("\t"):
                raise InputError("is an encrypted Parquet file. Decrypt it first, with the tool that holds its keys.")
            elif head.startswith(b"\xd0\xcf\x11\xe0"):
                raise InputError(
                    "is an .xls file, or a workbook with a password. Save it as xlsx without one, or as CSV."
                )
            else:
                yield _text_content(text_blocks(file, encoding, warn), wanted, warn, stack, layout)
    except InputError as error:
        raise InputError(f"{file_name(path)}: {error}") from None


def file_name(path: str) -> str:
    return "standard input" if path == "-" else path


def naming_file(path: str, warn: Callable[[str], None]) -> Callable[[str], None]:
    """Return a `warn` that starts each warning with the file's name."""
    return lambda text: warn(f"{file_name(path)}: {text}")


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


def _workbook(file: IO[bytes], wanted: Sequence[str], warn: Callable[[str], None], layout: FileLayout) -> "Workbook":
    require_extra("xlsx", "a spreadsheet", "openpyxl")
    from parker_stream.formats.tables.workbooks import Workbook

    return Workbook(file, wanted, warn, layout.columns)


def _text_content(
    blocks: Iterator[str], wanted: Sequence[str], warn: Callable[[str], None], stack: ExitStack, layout: FileLayout
) -> Table | tuple[str, Objects]:
    first = next(blocks).lstrip("\ufeff")
    blocks = chain([first], blocks)
    start = first.lstrip()
    if layout.records and start.startswith("{"):
        return "record", json_values(blocks, layout.records)
    if start.startswith("[") and start[1:].lstrip()[:1] in ("{", "]", ""):
        return "record", json_values(blocks, layout.records)
    # A damaged first line must not hide that the others are JSON Lines.
    lines = start.split("\n", 3)[:3]
    if any(line.startswith("{") and _is_object(line) for line in lines):
        return "line", json_lines(blocks)
    if start.startswith("{"):
        return ("record", json_values(blocks)) if _spans_lines(lines) else ("line", json_lines(blocks))
    return csv_table(blocks, wanted, warn, stack, layout.columns)


def _spans_lines(lines: list[str]) -> bool:
    return len(lines) > 1 and not lines[1].startswith("{") and bool(lines[1].strip())


def _is_object(line: str) -> bool:
    try:
        return json_object(line) is not None
    except RecordError:
        return False
