"""Reading a file's bytes as `fuse` does."""

from parker_stream.engine.entities import published
from parker_stream.formats.files.reader import FileReader
from parker_stream.formats.files.report import Report


def read(folder, data, spec):
    """Each record as its key and values, and the warnings."""
    (folder / "data").write_bytes(data.encode() if isinstance(data, str) else data)
    report = Report()
    records = [each for records in FileReader(spec, report).records([str(folder / "data")]) for each in records]
    rows = [(each.key.decode(), *(published(spec, *pair) for pair in enumerate(each.values))) for each in records]
    return rows, "\n".join(report.lines())


def raw_rows(folder, data, spec):
    (folder / "data").write_bytes(data)
    batches = FileReader(spec, Report()).batches([str(folder / "data")], with_raws=True)
    return [row for _, rows in batches for row in rows]
