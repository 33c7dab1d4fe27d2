"""Classes from records that are given as dicts, for tests and benchmarks that work below the library."""

from collections.abc import Iterable, Mapping
from typing import Any

from parker_stream.library.reading import ArgumentReader
from parker_stream.records.history import Class
from parker_stream.records.reader import RecordReader


def classes_of(reader: RecordReader, records: Iterable[Mapping[str, Any]]) -> list[Class]:
    return ArgumentReader(reader).classes(records)
