"""Reading Parquet files, a row group at a time."""

import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any
from urllib.parse import unquote

import pyarrow as pa
from pyarrow import parquet

from parker_stream.errors import InputError, quote
from parker_stream.formats.columnar.arrays import plain_values
from parker_stream.formats.tables.table import Columns

_ROWS_READ_AT_ONCE = 16_384
_NULL_FOLDERS = ("__HIVE_DEFAULT_PARTITION__", "NULL")


def read_parquet(path: str, content: IO[bytes], stack: ExitStack) -> Columns:
    """A folder named `column=value` gives a column that the file lacks, as Hive, Spark and DuckDB write them."""
    with _damage():
        file = parquet.ParquetFile(_seekable(path, content, stack), page_checksum_verification=True, pre_buffer=False)
        names = file.schema_arrow.names
    folders = dict(each.split("=", 1) for each in Path(path).parent.parts if "=" in each[1:])
    constants = {
        name: None if text in _NULL_FOLDERS else unquote(text) for name, text in folders.items() if name not in names
    }

    def pieces(wanted: Sequence[str]) -> Iterator[dict[str, list[Any]]]:
        with _damage():
            for batch in file.iter_batches(_ROWS_READ_AT_ONCE, columns=[name for name in wanted if name in names]):
                yield {
                    name: [constants[name]] * len(batch) if name in constants else plain_values(batch.column(name))
                    for name in wanted
                }

    return Columns([*names, *constants], pieces)


def _seekable(path: str, content: IO[bytes], stack: ExitStack) -> IO[bytes]:
    """Parquet is read from its end, so a pipe or a gzipped file is copied first."""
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
        raise InputError(f"the Parquet file is damaged or cut short: {quote(str(error).strip(), 200)}.") from None
