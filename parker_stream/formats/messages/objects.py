"""From a decoded object to rows: a plain record gives one, a change event up to two."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from parker_stream.errors import nearest, quote
from parker_stream.formats.avro.schemas import avro_name
from parker_stream.formats.avro.values import plain_row
from parker_stream.formats.messages import connect, debezium, mongodb
from parker_stream.formats.messages.connect import Defaults
from parker_stream.formats.messages.row_identity import RowIdentity
from parker_stream.records.fields import ABSENT, FieldPicker, Row
from parker_stream.records.python_values import plain_python
from parker_stream.records.record import Event, LogPosition
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.attributes import Null
from parker_stream.spec.values.spelling import UNAVAILABLE, binary
from parker_stream.spec.values.times import NUMBER_FORMATS

_MOST_NAMES = 2_000


class Decoded(NamedTuple):
    """One row of a message, whether it only identifies a record to delete, and its Event if it is from a log."""

    row: Row
    deleted: bool = False
    event: Event | None = None


class ObjectReader:
    """Turns the decoded objects of one file or topic into rows. `warn` hears once of each hazard in change events.

    `source` is the source of all its records, if they do not say. `fields` are its own names for the spec's fields.
    `has_envelope` says that every object is a change event, even if it has been flattened. `from_python` is for a
    program's own dicts, which hold Python's values, and which are plain records wherever they have the key.
    """

    def __init__(
        self,
        spec: Spec,
        warn: Callable[[str], None],
        source: str | None,
        fields: Mapping[str, tuple[str, ...]],
        has_envelope: bool = False,
        from_python: bool = False,
    ) -> None:
        stated = {name: (name,) for name in spec.field_names} | {**spec.fields, **fields}
        # Avro cannot spell every name, so each field also answers to its Avro spelling.
        paths = {name: tuple(dict.fromkeys((*each, avro_name(each[0])))) for name, each in stated.items()}
        self.picker = FieldPicker(spec, stated if from_python else paths, source, settled=fields)
        self.identity = RowIdentity(spec, self.picker)
        self._spec = spec
        self.start_input()
        self._warn = warn
        self._from_python = from_python
        self._declared = has_envelope
        self._keeps_log_positions = source in spec.snapshot_sources
        roots = {path.split(".")[0] for paths in self.picker.paths for path in paths}
        # A spec that reaches into the envelope itself wants it left as it is.
        self.unwraps = "payload" not in roots
        self._opens_events = self._declared or not roots & {"before", "after", "op"}
        self._wants_metadata = any(root.startswith("$") for root in roots)
        self.identifying = [spec.field_names.index(name) for name in (*spec.key, spec.record_id) if name]
        self.naming_field = spec.field_names.index(spec.naming_fields[0])
        self._version = spec.field_names.index(spec.version) if spec.version else None
        self._column_version = self._version is not None and not self.picker.is_metadata(self._version)
        first = len(spec.entity_fields)
        kinds = {first + at: spec.attribute_of(source or "", at).domain for at in range(len(spec.attributes))}
        self._numbers = [at for at, domain in kinds.items() if domain.kind in ("integer", "decimal")]
        self._moments = {at: domain.kind for at, domain in kinds.items() if domain.kind in ("date", "datetime")}
        self._stated_units = {
            at
            for at in self._moments
            for name in ([source] if source else ["", *spec.sources])
            if set(NUMBER_FORMATS) & set(getattr(spec.attribute_of(name, at - first).domain, "formats", ()))
        }
        if spec.event_time in spec.entity_fields:
            self._moments[spec.field_names.index(spec.event_time or "")] = "datetime"

    def start_input(self) -> None:
        """Forget which fields the objects so far have had, and what has been warned of."""
        self.unseen = set(range(len(self._spec.field_names)))
        """The fields that no record has had so far."""
        self._names: dict[str, None] = {}
        self._warned: set[str] = set()
        self._keeps_nulls = False

    def rows(
        self, content: dict[str, Any], key: Callable[[], Any] | None, defaults: Defaults | None = None
    ) -> list[Decoded]:
        """Return an object's rows, or none if it is a wrapper around a tombstone.

        `key` decodes the message key, which only change events need. Raises RecordError for a malformed event.
        """
        if self.unwraps and connect.is_wrapped(content):
            defaults, payload = connect.column_defaults(content["schema"]), connect.without_wrapper(content)
            if payload is None:
                return []
            content = payload
        metadata = {}
        if is_envelope := self._opens_events and debezium.is_event(content) and not self._is_plain(content):
            change = debezium.opened(content)
            metadata = {f"${name}": value for name, value in content.items()} if self._wants_metadata else {}
        elif self._declared or (content.get(debezium.REWRITTEN) in ("true", "false") and not self._is_plain(content)):
            change = debezium.flattened(content)
        else:
            self._note_fields(content)
            return [Decoded(self.plain(self.picker.row(content)))]
        message_key = key() if key else None
        if is_envelope and mongodb.is_its_event(content):
            message_key = mongodb.key_columns(message_key)
        log = debezium.log_position(content) if is_envelope and self._keeps_log_positions else None
        if change.after is None:
            return [self._deletion(change.before or {}, metadata, message_key, defaults, log)]
        new = self._new_row(change, metadata, defaults)
        if not is_envelope:
            self._warn_if_outside_key(new, message_key, ", and add the column to the connector's message.key.columns")
        lacks_old_row = is_envelope and change.operation == "u" and not change.before
        is_from_mysql = is_envelope and debezium.is_from_mysql(content)
        if defaults:
            self._watch_defaults(change.after, defaults)
        event = self.event_of(new, message_key, change.operation, lacks_old_row, is_from_mysql, log)
        found = [Decoded(new, False, event)]
        # An update that changes the key or the source leaves its old record behind, unless that is deleted.
        if change.before and self.identity.has_moved({**change.before, **metadata}, new):
            found.insert(0, self._deletion(change.before, metadata, message_key, defaults, log))
        return found

    def event_of(
        self,
        row: Row,
        message_key: Any,
        operation: str | None,
        lacks_old_row: bool,
        is_from_mysql: bool,
        log: LogPosition | None = None,
    ) -> Event:
        """Return the Event of a row that was inserted or updated, and warn of the hazards that it shows."""
        if lacks_old_row:
            self._warn_if_outside_key(row, message_key)
        if is_from_mysql:
            self._watch_for_mysql_hazards(row)
        overrules = self._column_version and operation in ("c", None)
        return Event(self.identity.fingerprint(row, message_key), overrules, self._column_version, log=log)

    def rows_of_columns(self, columns: Mapping[str, Sequence[Any]], count: int) -> list[Row]:
        """Return the rows of events that came with a schema, given their columns with Connect's types spelled out.

        Raises ValueError if a field lies within a column, or has another name for some source.
        """
        marked = {name: debezium.with_unavailable_marked(values) for name, values in columns.items()}
        if (found := self.picker.columns(marked, count)) is None:
            raise ValueError("each row must be looked into")
        self._note_fields(dict.fromkeys(columns))
        for at in self._moments:
            found[at] = [self._moment(at, value) if type(value) is int else value for value in found[at]]
        return list(zip(*found))

    def watches_defaults(self, defaults: Defaults | None) -> bool:
        """Tell whether a row may yet show that a column's default stands in for a NULL, or that none does."""
        if defaults is None or self._keeps_nulls:
            return False
        return any(self.picker.reads(name) and _default_warning(name) not in self._warned for name in defaults.nullable)

    @property
    def reads_only_columns(self) -> bool:
        """Whether an envelope's rows say all that the spec wants of it."""
        return self.unwraps and self._opens_events and not (self._wants_metadata or self._keeps_log_positions)

    @property
    def absent(self) -> set[str]:
        """The names of the fields that no record has had so far."""
        return {self._spec.field_names[at] for at in self.unseen}

    def missing_fields(self) -> dict[int, str | None]:
        """Return each field that no record has had so far, with the nearest name that records do have.

        Fields go by position. An optional one is left out, unless a record has a name near to it.
        """
        unused = self.unused_names() if self.unseen else []
        missing = {at: nearest(self.picker.paths[at][0], unused) for at in sorted(self.unseen)} if self._names else {}
        optional = self._spec.optional_fields
        return {at: near for at, near in missing.items() if near or self._spec.field_names[at] not in optional}

    def unused_names(self) -> list[str]:
        """Return the field names that records have had and that the spec does not read."""
        return [name for name in self._names if not any(name in each for each in self.picker.paths)]

    def _is_plain(self, content: Mapping[str, Any]) -> bool:
        """Tell whether a program's dict is a plain record, although it has fields that change events have."""
        if not self._from_python or self.picker.find(content, self.naming_field, ABSENT) is ABSENT:
            return False
        spec = self._spec
        can_delete = (spec.source or spec.record_id) and not self.picker.reads(debezium.REWRITTEN)
        return not (can_delete and content.get(debezium.REWRITTEN) == "true")

    def _new_row(
        self, change: debezium.ChangeEvent, metadata: Mapping[str, Any], defaults: Defaults | None
    ) -> list[Any]:
        after = change.after or {}
        columns = {name: UNAVAILABLE if debezium.is_unavailable(value) else value for name, value in after.items()}
        columns.update(metadata)
        self._note_fields(columns)
        row = self._row(columns, has_schema=defaults is not None)
        if defaults is None:
            for at in self._numbers:
                row[at] = debezium.schemaless_number(row[at])
        return row

    def _row(self, columns: Mapping[str, Any], has_schema: bool) -> list[Any]:
        row = list(self.plain(self.picker.row(columns)))
        for at in self._moments:
            if type(row[at]) is int:
                row[at] = self._moment(at, row[at])
        return row if has_schema else [connect.scaled_decimal(value) for value in row]

    def _moment(self, field: int, count: int) -> Any:
        """Spell out a date or a time that came as a bare number, unless the spec says what its unit is."""
        is_stated = field in self._stated_units and abs(count) < connect.INFINITY
        return count if is_stated else debezium.schemaless_moment(count, self._moments[field])

    def _deletion(
        self,
        before: Mapping[str, Any],
        metadata: Mapping[str, Any],
        message_key: Any,
        defaults: Defaults | None,
        log: LogPosition | None,
    ) -> Decoded:
        columns = before or (message_key if isinstance(message_key, dict) else {})
        row = self._row({**columns, **metadata}, has_schema=defaults is not None)
        if self._version is not None and debezium.is_blank(row[self._version]):
            row[self._version] = None
        risk = self.identity.risk(row, columns, message_key, defaults and defaults.values)
        # The old row's version may be a placeholder, and cannot say that the delete came after it.
        event = Event(self.identity.fingerprint(row, message_key), self._column_version, risk=risk, log=log)
        return Decoded(row, True, event)

    def _note_fields(self, record: Mapping[str, Any]) -> None:
        if self.unseen:
            self.unseen = set(self.picker.lacking(record, list(self.unseen - {self.picker.source_at})))
            if len(self._names) < _MOST_NAMES:
                self._names.update(dict.fromkeys(name for name in record if isinstance(name, str)))

    def _warn_if_outside_key(self, row: Row, message_key: Any, further_remedy: str = "") -> None:
        if message_key is not None and (name := self.identity.outside_key(row, message_key)):
            self._once(
                f"{quote(name)} is not in the message key, and events do not give the old row. So a change of it "
                "leaves the old record behind, and a delete may be dead-lettered. Set REPLICA IDENTITY FULL on the "
                f"table{further_remedy}"
            )

    def _watch_defaults(self, after: Mapping[str, Any], defaults: Defaults) -> None:
        for name in defaults.nullable:
            value = after.get(name, ABSENT)
            self._keeps_nulls |= value is None
            if value == defaults.values[name] and not self._keeps_nulls and self.picker.reads(name):
                self._once(_default_warning(name))

    def _watch_for_mysql_hazards(self, row: Row) -> None:
        spec, first = self._spec, len(self._spec.entity_fields)
        for field in self.identifying:
            if type(row[field]) is int and row[field] < 0:
                self._once(
                    f"{quote(spec.field_names[field])} is negative. If it is a BIGINT UNSIGNED, it has wrapped around: "
                    "set bigint.unsigned.handling.mode=precise on the connector"
                )
        for field in self._moments:
            if field >= first and debezium.may_be_zero_date(row[field]):
                attribute = spec.attribute_of(self.picker.source or "", field - first)
                if not isinstance(code := attribute.read(row[field]), Null):
                    self._once(
                        f"{quote(attribute.name)} is 1970-01-01, which Debezium also sends for a zero date in a "
                        f'NOT NULL column. If it means no date, give it nulls = ["{attribute.domain.value(code)}"]'
                    )

    def plain(self, row: Row) -> Row:
        """Give a row with plain values. The bytes of a binary key are kept beside its text."""
        if self._from_python:
            return tuple([value if type(value) is str else plain_python(value) for value in row])
        plain = plain_row(row)
        if plain is not row:
            for field in self.identifying:
                if type(row[field]) is bytes:
                    plain = [*plain[:field], binary(row[field], plain[field]), *plain[field + 1 :]]
        return plain

    def _once(self, warning: str) -> None:
        if warning not in self._warned:
            self._warned.add(warning)
            self._warn(warning)


def _default_warning(column: str) -> str:
    return (
        f"the column {quote(column)} has a default, which Connect writes in place of a NULL unless "
        "replace.null.with.default=false is set on the converter and on any transform"
    )
