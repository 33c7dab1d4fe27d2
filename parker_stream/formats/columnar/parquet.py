"""Reading Parquet files, a row group at a time."""

import os
import re
import shutil
import tempfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import count, islice, repeat
from pathlib import Path
from typing import IO, Any
from urllib.parse import unquote

import pyarrow as pa
from pyarrow import compute, parquet

from parker_stream.errors import InputError, quote
from parker_stream.formats.columnar.arrays import Meaning, plain_values
from parker_stream.formats.columnar.periods import PERIOD, periods
from parker_stream.formats.tables.table import Columns
from parker_stream.limits import FIELD_CHARACTERS

_ROWS_READ_AT_ONCE = 16_384
_LARGE_DICTIONARY = 32 << 10
_SWOLLEN, _MOST_COMPRESSION = 64 << 20, 2_000  # bytes of one column in one row group, and a ratio
_NULL_FOLDERS = ("__HIVE_DEFAULT_PARTITION__", "NULL")


def read_parquet(path: str, content: IO[bytes], stack: ExitStack) -> Columns:
    """Open a Parquet file. It also has a column for each folder named `column=value`, and for pandas's index."""
    with _damage():
        source = _seekable(path, content, stack)
        metadata = parquet.read_metadata(source)
        file = parquet.ParquetFile(
            source,
            metadata=metadata,
            read_dictionary=_with_large_dictionaries(metadata),
            coerce_int96_timestamp_unit="us",  # nanoseconds would wrap around outside 1677 to 2262
            page_checksum_verification=True,
            pre_buffer=False,
        )
        names = file.schema_arrow.names
    implied = {name: values for name, values in _implied_columns(path, file).items() if name not in names}

    def pieces(wanted: Sequence[str], identifying: Collection[str]) -> Iterator[dict[str, list[Any]]]:
        stored = [name for name in wanted if name in names]
        _refuse_swollen(metadata, stored)
        meanings = {name: _meaning(metadata, name, name in identifying) for name in stored}
        with _damage():
            for batch in file.iter_batches(_ROWS_READ_AT_ONCE, columns=stored):
                piece = {name: _values(batch, name, meanings[name]) for name in stored}
                yield piece | {name: list(islice(implied[name], len(batch))) for name in wanted if name in implied}

    return Columns([*names, *implied], pieces)


def _implied_columns(path: str, file: Any) -> dict[str, Iterator[Any]]:
    """Return the endless values of the columns that are not stored as such."""
    folders = dict(each.split("=", 1) for each in Path(path).parent.parts if "=" in each[1:])
    found: dict[str, Iterator[Any]] = {
        name: repeat(None if text in _NULL_FOLDERS else unquote(text)) for name, text in folders.items()
    }
    with suppress(LookupError, TypeError, ValueError):  # the metadata is not pandas's, or not as expected
        for index in file.schema_arrow.pandas_metadata["index_columns"]:
            if isinstance(index, dict) and index["kind"] == "range" and index["name"] is not None:
                found[str(index["name"])] = count(int(index["start"]), int(index["step"]))
    return found


def _values(batch: Any, name: str, meaning: Meaning) -> list[Any]:
    column, notes = batch.column(name), batch.schema.field(name).metadata or {}
    if notes.get(b"ARROW:extension:name") == PERIOD.encode():  # Arrow knows the type only where pandas is imported
        return periods(column.to_pylist(), notes.get(b"ARROW:extension:metadata", b""))
    texts = column.dictionary if pa.types.is_dictionary(column.type) else column
    if texts.type in (pa.string(), pa.large_string()) and texts.nbytes > FIELD_CHARACTERS:
        longest = compute.max(compute.utf8_length(texts)).as_py()
        if longest and longest > FIELD_CHARACTERS:
            raise _too_long(name)
    return plain_values(column, meaning)


def _meaning(metadata: Any, name: str, identifies: bool) -> Meaning:
    """Return what Parquet's own types say of a column, which some releases of Arrow leave out."""
    leaves = [each for each in map(metadata.schema.column, range(metadata.num_columns)) if _is_within(each.path, name)]
    is_int96 = any(each.physical_type == "INT96" for each in leaves)
    return Meaning(is_int96, any(each.logical_type.type == "UUID" for each in leaves), identifies)


def _column_chunks(metadata: Any) -> Iterator[Any]:
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        yield from map(group.column, range(group.num_columns))


def _with_large_dictionaries(metadata: Any) -> list[str]:
    """Return the columns in which many rows may share one long value, which must not be copied for each of them."""
    chunks = [each for each in _column_chunks(metadata) if each.physical_type == "BYTE_ARRAY"]
    large = [each for each in chunks if each.has_dictionary_page and each.total_uncompressed_size > _LARGE_DICTIONARY]
    return sorted({each.path_in_schema for each in large})


def _refuse_swollen(metadata: Any, names: Sequence[str]) -> None:
    """Raise InputError, before anything is unpacked, for a column that would swell far past any real one."""
    for chunk in _column_chunks(metadata):
        size = chunk.total_uncompressed_size
        plausible = min(FIELD_CHARACTERS * chunk.num_values, _MOST_COMPRESSION * chunk.total_compressed_size)
        if size > max(_SWOLLEN, plausible):
            for name in names:
                if _is_within(chunk.path_in_schema, name):
                    raise _too_long(name)


def _is_within(path: str, column: str) -> bool:
    return path == column or path.startswith(f"{column}.")


def _too_long(name: str) -> InputError:
    return InputError(
        f"the column {quote(name)} is too large to read: a cell may have {FIELD_CHARACTERS:,} characters. "
        "Shorten its cells, or leave it out of the spec."
    )


def _seekable(path: str, content: IO[bytes], stack: ExitStack) -> IO[bytes]:
    """Return a file that can seek. Parquet is read from its end, so a pipe or a gzipped file is copied first."""
    if os.path.isfile(path) and path != "-":
        file = stack.enter_context(open(path, "rb"))  # noqa: SIM115
        if file.read(4) == b"PAR1":
            return file
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    shutil.copyfileobj(content, copy)
    return copy


@contextmanager
def _damage() -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeError) as error:
        if re.search("(en|de)crypt", str(error), re.IGNORECASE):
            raise InputError("has encrypted columns. Decrypt it first, with the tool that holds its keys.") from None
        raise InputError(f"the Parquet file is damaged or cut short: {quote(str(error).strip(), 200)}.") from None
