"""Reading a file's bytes as `fuse` does."""

from parker_stream.formats.files.reader import FileReader, RecordFile
from parker_stream.formats.files.report import Report


def read(folder, data, spec):
    """Each record as its key and values, and the warnings."""
    (folder / "data").write_bytes(data.encode() if isinstance(data, str) else data)
    report = Report()
    records = [
        each for records in FileReader(spec, report).records([RecordFile(str(folder / "data"))]) for each in records
    ]
    rows = [
        (
            each.key.decode(),
            *(
                None if code is None else attribute.domain.value(code)
                for attribute, code in zip(spec.attributes, each.values)
            ),
        )
        for each in records
    ]
    return rows, "\n".join(report.lines())


def raw_rows(folder, data, spec):
    (folder / "data").write_bytes(data)
    batches = FileReader(spec, Report()).batches([RecordFile(str(folder / "data"))], with_raws=True)
    return [row for _, _, rows in batches for row in rows]
