"""From a decoded object to rows: a plain record gives one, a change event up to two."""

from collections.abc import Mapping
from typing import Any

from parker_stream.engine.fields import FieldPicker, Row
from parker_stream.errors import RecordError
from parker_stream.formats import debezium
from parker_stream.formats.avro_schemas import avro_name
from parker_stream.formats.avro_values import plain_row
from parker_stream.spec.spec import Spec
from parker_stream.spec.spelling import as_text
from parker_stream.spec.stream_settings import Input
from parker_stream.spec.times import NUMBER_FORMATS


class ObjectReader:
    def __init__(self, spec: Spec, source: Input) -> None:
        stated = {name: (name,) for name in spec.field_names} | {**spec.fields, **source.fields}
        # Avro cannot spell every name, so each field also answers to its Avro spelling.
        paths = {name: tuple(dict.fromkeys((*each, avro_name(each[0])))) for name, each in stated.items()}
        self.picker = FieldPicker(spec, paths, source.source)
        self._spec = spec
        self._declared = source.envelope == "debezium"
        roots = {path.split(".")[0] for paths in self.picker.paths for path in paths}
        # A spec that reaches into the envelope itself wants it left as it is.
        self._unwraps = "payload" not in roots
        self._opens_events = self._declared or not roots & {"before", "after", "op"}
        self._wants_metadata = any(root.startswith("$") for root in roots)
        self._identity = [spec.field_names.index(name) for name in (*spec.key, spec.source, spec.record_id) if name]
        self._moments = [
            (len(spec.entity_fields) + at, attribute.domain.kind)
            for at, attribute in enumerate(spec.attributes)
            if attribute.domain.kind in ("date", "datetime")
            and not set(NUMBER_FORMATS) & set(getattr(attribute.domain, "formats", ()))
        ]

    def rows(self, content: dict[str, Any]) -> list[tuple[Row, bool]]:
        """Each row with whether it is a deletion. None at all when a wrapper holds a tombstone."""
        record = debezium.without_wrapper(content) if self._unwraps else content
        if record is None:
            return []
        if not (self._opens_events and debezium.is_event(record)):
            return [(self._changed_row(record) if self._declared else plain_row(self.picker.row(record)), False)]
        before, after = debezium.event(record, self._wants_metadata)
        old = self._old_row(before) if before else None
        if after is None:
            return [(old or [None] * len(self._spec.field_names), True)]
        new = self._changed_row(after)
        moved = old and all(old[at] not in (None, "") for at in self._identity) and self._key(old) != self._key(new)
        # An update that changes the key or the source leaves its old claim behind, unless it is deleted.
        return [(old, True), (new, False)] if old and moved else [(new, False)]

    def record(self, content: dict[str, Any]) -> Mapping[str, Any]:
        """The object that holds the fields, to name them in a message."""
        record = (debezium.without_wrapper(content) if self._unwraps else content) or {}
        if self._opens_events and debezium.is_event(record):
            before, after = debezium.event(record, self._wants_metadata)
            return after or before or {}
        return record

    def _changed_row(self, record: Mapping[str, Any]) -> Row:
        row = list(plain_row(self.picker.row(record)))
        if debezium.UNAVAILABLE in row:
            raise RecordError("unsupported", "lacks an unchanged large value; set REPLICA IDENTITY FULL on the table")
        for at, kind in self._moments:
            if type(row[at]) is int:
                row[at] = debezium.from_epoch(row[at], kind)
        return row

    def _old_row(self, before: Mapping[str, Any]) -> Row:
        row = list(plain_row(self.picker.row(before)))
        if self._spec.version:
            # Without the full old row, a database fills its other columns with zeros.
            at = self._spec.field_names.index(self._spec.version)
            row[at] = None if not row[at] or str(row[at]).startswith("1970-01-01T00:00:00") else row[at]
        return row

    def _key(self, row: Row) -> list[object]:
        return [as_text(row[at]) if isinstance(row[at], str | int | float) else None for at in self._identity]
