"""Decoding many of Debezium's JSON events a column at a time, if they insert or update rows under one schema."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

import msgspec
from msgspec.structs import astuple

from parker_stream.errors import RecordError
from parker_stream.formats.messages import connect, debezium
from parker_stream.formats.messages.json_values import each_or_none, object_shape, shallow, typed_decoder
from parker_stream.formats.messages.objects import ObjectReader
from parker_stream.formats.messages.unwrapper import KnownSchema, Unwrapper
from parker_stream.memo import Memo
from parker_stream.records.fields import Row
from parker_stream.records.record import Event

_Columns = dict[str, Sequence[Any]]


class _Database(msgspec.Struct, gc=False):
    """Holds the connector's name, from the `source` part of a change event."""

    connector: Any = None


class _Table(NamedTuple):
    """What a schema says of its table."""

    names: list[str]
    typed: list[tuple[str, Any]]  # the columns that need spelling out, each with its schema
    decode: Callable[[bytes], Any]  # an envelope, with its rows as structs


class EventColumns:
    """Gives the rows that `objects` would give for the common events of one topic, and leaves it the others.

    `read_key` decodes a message key.
    """

    def __init__(self, objects: ObjectReader, read_key: Callable[[bytes | None], Any]) -> None:
        self._objects = objects
        self._read_key = read_key
        self._unwrapper = Unwrapper()
        self._tables: Memo[KnownSchema, _Table | None] = Memo(_table_of, capacity=32)

    def are_among(self, values: Sequence[bytes]) -> bool:
        """Tell whether the first value that is no tombstone has a schema of change events."""
        schema = self._unwrapper.schema_of(next(filter(None, values), b""))
        return schema is not None and self._tables[schema] is not None

    def rows(
        self, values: Sequence[bytes], keys: Sequence[bytes | None]
    ) -> tuple[list[Row | None], list[Event | None]]:
        """Return each message's row and event, or None if it is not common. `are_among` must hold for the values."""
        rows: list[Row | None] = [None] * len(values)
        events: list[Event | None] = [None] * len(values)
        schema = self._unwrapper.schema_of(next(filter(None, values)))
        if schema is None or (table := self._tables[schema]) is None or self._objects.watches_defaults(schema.defaults):
            return rows, events
        start, length = schema.start, len(schema.start)
        payloads = [value[length:-1] if value.startswith(start) and value[-1:] == b"}" else b"" for value in values]
        envelopes = each_or_none(table.decode, shallow(payloads))
        common = [(at, each) for at, each in enumerate(envelopes) if each and each.source.connector != "mongodb"]
        try:
            new = self._rows(table, [envelope.after for _, envelope in common])
            old = iter(self._rows(table, [envelope.before for _, envelope in common if envelope.before]))
        except (RecordError, KeyError, TypeError, ValueError, ArithmeticError):
            return rows, events
        for (at, envelope), row in zip(common, new):
            if envelope.before and not self._objects.identity.is_spelled_alike(next(old), row):
                continue
            lacks_old_row = envelope.op == "u" and not envelope.before
            is_from_mysql = envelope.source.connector in debezium.MYSQL_CONNECTORS
            events[at] = self._objects.event_of(
                row, self._read_key(keys[at]), envelope.op, lacks_old_row, is_from_mysql
            )
            rows[at] = row
        return rows, events

    def _rows(self, table: _Table, structs: Sequence[Any]) -> list[Row]:
        """Turn some of a table's rows into the spec's. Raises an error if any value does not fit its schema."""
        if not structs:
            return []
        columns: _Columns = dict(zip(table.names, zip(*map(astuple, structs))))
        for name, schema in table.typed:
            columns[name] = connect.spelled_out_column(columns[name], schema)
        return self._objects.rows_of_columns(columns, len(structs))


def _table_of(schema: KnownSchema) -> _Table | None:
    """Describe the table in a schema of envelopes, or return None for any other schema."""
    parts = {field["field"]: field for field in schema.content.get("fields", ())}
    typed = {name: inner for name, _, inner in schema.fields}
    if schema.defaults is None or not parts.keys() >= {"before", "after", "op"} or typed.keys() - {"before", "after"}:
        return None
    columns = parts["after"].get("fields")
    if type(columns) is not list or columns != parts["before"].get("fields") or not all(typed.values()):
        return None
    names: list[Any] = [column.get("field") if type(column) is dict else None for column in columns]
    if set(map(type, names)) != {str} or (row := object_shape(names, only_those=True)) is None:
        return None
    fields: list[Any] = [("op", Literal["c", "u", "r"]), ("after", row), ("source", _Database), ("before", row | None)]
    decode = typed_decoder(msgspec.defstruct("Envelope", fields, gc=False))

    def envelope(data: bytes) -> Any:
        return decode(data.decode())  # msgspec would pass over bad UTF-8 in the fields that it skips

    return _Table(names, [(name, field) for name, field, _ in typed.get("after", ())], envelope)
