"""A gold standard: a file with one row per entity, its key and its true values."""

from dataclasses import replace

from parker_stream.errors import InputError, quote
from parker_stream.formats.files.reader import FileReader, RecordFile
from parker_stream.formats.files.report import Report
from parker_stream.learning.scoring import Gold
from parker_stream.spec.spec import FileLayout, Spec
from parker_stream.spec.values.domains import Code


def read_gold(spec: Spec, path: str, report: Report, encoding: str | None = None) -> Gold:
    """Read a gold standard's file. Raises InputError if it has no true values, or two rows for a key."""
    # The gold may use the spec's own names or, like the data, those under [fields].
    fields = {name: (name, *paths) for name, paths in spec.fields.items()}
    roles = dict.fromkeys(("source", "record_id", "version", "deleted", "event_time"))
    bare = replace(spec, fields=fields, bad_value="null", sources={}, files=FileLayout(), **roles)  # type: ignore[arg-type]
    reader = FileReader(bare, report, encoding, optional=spec.attribute_names, written_with=spec)
    entities: dict[bytes, tuple[Code, ...]] = {}
    for record in (record for records in reader.records([RecordFile(path)]) for record in records):
        if record.values and entities.setdefault(record.key, record.values) != record.values:
            raise InputError(f"{path}: has two different rows for {quote(record.key.decode())}. Keep one.")
    present = [at for at, name in enumerate(spec.attribute_names) if name not in reader.absent]
    if not present or not entities:
        raise InputError(f"{path}: has no true values. It needs the key, at least one attribute, and a row.")
    return Gold(present, entities)
