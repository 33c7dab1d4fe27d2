"""A gold standard: a file with one row per entity, its key and its true values."""

from collections.abc import Collection, Iterable
from dataclasses import replace

from parker_stream.errors import InputError, nearest, quote
from parker_stream.formats.files.reader import FileReader, RecordFile
from parker_stream.formats.files.report import Report
from parker_stream.learning.scoring import Gold
from parker_stream.records.record import Record, live
from parker_stream.spec.spec import FileLayout, Spec
from parker_stream.spec.values.domains import Code


def read_gold(spec: Spec, path: str, report: Report, encoding: str | None = None, must_be_whole: bool = False) -> Gold:
    """Read a gold standard's file. Raises InputError if it has no true values, or two rows for a key.

    If it `must_be_whole`, so does a row or a value that cannot be read, and a column that looks misspelled.
    """
    reader = FileReader(gold_spec(spec), report, encoding, optional=spec.attribute_names, written_with=spec)
    records = [record for some in reader.records([RecordFile(path)]) for record in some]
    if must_be_whole:
        if report.refused or report.unreadable:
            raise InputError(f"{path}: every row and value of the gold must be readable, or it would go untested.")
        for name in spec.attribute_names:
            if name in reader.absent and (near := nearest(name, reader.unused)):
                raise InputError(
                    f"{path}: {quote(near)} is no attribute, and would go untested. Did you mean {quote(name)}?"
                )
    return gold_of(spec, path, records, reader.absent)


def gold_spec(spec: Spec) -> Spec:
    """Return the spec under which a gold standard is read: one with only the key and the attributes."""
    # The gold may use the spec's own names or, like the data, those under [fields].
    fields = {name: (name, *paths) for name, paths in spec.fields.items()}
    roles = dict.fromkeys(("source", "record_id", "version", "deleted", "event_time", "unlinked"))
    return replace(spec, fields=fields, bad_value="null", sources={}, files=FileLayout(), **roles)  # type: ignore[arg-type]


def gold_of(spec: Spec, name: str, records: Iterable[Record], absent: Collection[str]) -> Gold:
    """Make a gold standard from its records. `absent` are the fields that it lacks, and `name` is for errors."""
    entities: dict[bytes, tuple[Code, ...]] = {}
    for record in live(records):
        if entities.setdefault(record.key, record.values) != record.values:
            raise InputError(f"{name}: has two different rows for {quote(record.key.decode())}. Keep one.")
    present = [at for at, attribute in enumerate(spec.attribute_names) if attribute not in absent]
    if not present or not entities:
        raise InputError(f"{name}: has no true values. It needs the key, at least one attribute, and a row.")
    return Gold(present, entities)
