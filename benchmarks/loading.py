"""A data set's classes, read by the product's own path."""

import sys

from devtools import datasets
from parker_stream.formats.files.reader import FileReader, RecordFile
from parker_stream.formats.files.report import Report
from parker_stream.formats.files.spill import gather
from parker_stream.records.history import Class
from parker_stream.spec.spec import Spec


def require_data() -> None:
    if not datasets.available():
        sys.exit("This needs the paper's data sets. Set PARKER_DATA as docs/development.md describes.")


def classes_of(spec: Spec, name: str) -> list[Class]:
    reader = FileReader(spec, Report())
    return list(gather(reader.records([RecordFile(str(datasets.records(name)))]), reader.history))
