"""From a Kafka message's bytes to rows. Nothing here knows Kafka: a schema source is passed in."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from parker_stream import limits
from parker_stream.errors import RecordError, SpecError, quote
from parker_stream.formats.messages import connect, debezium
from parker_stream.formats.messages.event_columns import EventColumns
from parker_stream.formats.messages.framing import is_framed
from parker_stream.formats.messages.json_values import parse_json
from parker_stream.formats.messages.message_formats import MESSAGE_FORMATS, Headers, SchemaSource
from parker_stream.formats.messages.objects import Decoded, ObjectReader
from parker_stream.formats.messages.unwrapper import Unwrapper
from parker_stream.memo import Cache
from parker_stream.records.fields import ABSENT, Row
from parker_stream.records.record import Event
from parker_stream.spec.spec import Spec
from parker_stream.spec.stream_settings import Input

_REMEMBERED_DELETES = 50_000
_WIDEN_THE_KEY = (
    "set REPLICA IDENTITY FULL on the table, and add that column to the connector's message.key.columns. "
    "It is harmless if a delete event came just before"
)


class MessageDecoder:
    """Decodes one input's messages. Raises RecordError for those that must be dead-lettered."""

    def __init__(self, spec: Spec, source: Input, registry: SchemaSource | None, warn: Callable[[str], None]) -> None:
        if source.source and not spec.source:
            raise SpecError('stream.input.source: the entity has no source field. Add source = "source" to [entity].')
        self._spec = spec
        self._source = source
        self._registry = registry if not source.schema else None
        self.objects = ObjectReader(spec, warn, source.source, source.fields, has_envelope=bool(source.envelope))
        self._format = MESSAGE_FORMATS[source.format](spec, source, self._registry, self.objects)
        self._deleted_keys: Cache[bytes | None, None] = Cache(_REMEMBERED_DELETES)
        self._key_unwrapper = Unwrapper()
        self._events = None
        if source.format == "json" and not self._registry and self.objects.reads_only_columns:
            self._events = EventColumns(self.objects, partial(self._event_key, headers={}))

    def ordinary_rows(
        self, values: Sequence[bytes | None], keys: Sequence[bytes | None]
    ) -> tuple[Sequence[Row | None], Sequence[Event | None]]:
        """Decode many messages at once, and return the row and the event of each.

        This is a fast path for plain records with the spec's own field names, and for change events that insert or
        update a row. Any other message has None for its row, and must be given to `rows`, in their order. Without it,
        the customer stream takes half as long again, and Debezium's JSON twice as long.
        """
        nothing = [None] * len(values)
        if self.objects.picker.names_clash:
            return nothing, nothing
        sized = [value if value and len(value) <= limits.MESSAGE_BYTES else b"" for value in values]
        if self._events and self._events.are_among(sized):
            rows, events = self._events.rows(sized, keys)
            # A message with the key of a delete decides whether a later tombstone counts, so it must keep its place.
            unusual = {key for key, row in zip(keys, rows) if row is None}
            return [
                None if key in unusual or key in self._deleted_keys else row for key, row in zip(keys, rows)
            ], events
        return nothing if self._source.envelope else self._plain_rows(sized), nothing

    def _plain_rows(self, values: list[bytes]) -> Sequence[Row | None]:
        """Decode the values that are plain records, and note which of the spec's fields have now been seen."""
        rows = self._format.plain_rows(values)
        if any(rows):
            if self._spec.has_links and all(row[0] is None for row in rows if row):
                # The key, which is the first field, stays unseen so that a later misspelling of it is noticed.
                self.objects.unseen &= {0}
            else:
                self.objects.unseen.clear()
        return self.objects.picker.with_source(rows)

    def rows(self, value: bytes | None, key: bytes | None, headers: Headers) -> list[Decoded]:
        """Decode one message into rows: one for a record or a tombstone, or two for a moved row.

        It remembers the keys of delete events, and the tombstone that follows one may give no row.
        """
        content, defaults = self._content(value, headers) if value is not None else (None, None)
        if content is not None:
            if debezium.is_delete(content):
                self._deleted_keys.remember(key, None)
            else:
                self._deleted_keys.pop(key, None)
            if rows := self.objects.rows(content, partial(self._event_key, key, headers), defaults):
                return rows
        try:
            tombstone = self._tombstone(key, headers)
        except RecordError:
            if key not in self._deleted_keys:
                raise
            return []  # the delete event before it did the work, or was dead-lettered itself
        return [] if key in self._deleted_keys and tombstone.event and tombstone.event.row else [tombstone]

    def _content(self, value: bytes, headers: Headers) -> tuple[dict[str, Any] | None, connect.Defaults | None]:
        """Decode a message's value. The content is None for the null that a flattened delete leaves."""
        if len(value) > limits.MESSAGE_BYTES:
            raise RecordError("too_large", f"is larger than the limit of {limits.MESSAGE_BYTES >> 20} MiB")
        content, defaults = self._format.value(value, headers)
        if content is None and not self._source.envelope:
            raise RecordError("undecodable", 'is null; if that is a flattened delete, set envelope = "debezium"')
        return content, defaults

    def _tombstone(self, key: bytes | None, headers: Headers) -> Decoded:
        """Return a tombstone's deletion. Its key, its headers and the input's source must identify the record."""
        spec, picker = self._spec, self.objects.picker
        named = {name: (value or b"").decode(errors="replace") for name, value in headers.items()}
        message_key, is_row = self._key_content(key, headers) if key else (None, False)
        is_row |= bool(self._source.envelope)
        columns = message_key if isinstance(message_key, dict) else {}
        if message_key is not None and not columns:
            named |= self._fields_in(message_key if isinstance(message_key, list) else [message_key])
        row: list[Any] = [None] * len(spec.field_names)
        for name in filter(None, (*spec.naming_fields, spec.source, spec.record_id, spec.version)):
            field = spec.field_names.index(name)
            # A table's own `id` is not the spec's `id` if that is mapped to another column.
            found = [picker.find(columns, field, ABSENT), ABSENT if is_row else columns.get(name, ABSENT)]
            found += (picker.find(named, field, ABSENT), named.get(name, ABSENT))
            row[field] = next((value for value in found if value is not ABSENT), None)
            if name != spec.version and all(value is ABSENT for value in found):
                raise RecordError(
                    "no_key" if name in spec.key else "no_identity",
                    f"is a tombstone that does not give {quote(name)}; "
                    + (_WIDEN_THE_KEY if is_row else "put it in the message key or in a header"),
                )
        row = [connect.scaled_decimal(value) for value in self.objects.plain(row)]
        return Decoded(row, True, self.objects.identity.of_tombstone(row, message_key) if is_row else None)

    def _fields_in(self, parts: Sequence[Any]) -> dict[str, Any]:
        """Return the fields that a message key without names gives: the key's, or under links the record's name."""
        spec, own = self._spec, self._source.source
        if not (spec.has_links and spec.source and spec.record_id):
            return dict(zip(spec.key, parts)) if len(parts) == len(spec.key) else {}
        if len(parts) == 1 and isinstance(parts[0], str) and (own is None or parts[0].startswith(f"{own}:")):
            parts = parts[0].split(":", 1)
        if len(parts) == 1 and own:
            parts = [own, *parts]
        return dict(zip((spec.source, spec.record_id), parts)) if len(parts) == 2 else {}

    def _event_key(self, key: bytes | None, headers: Headers) -> Any:
        try:
            return self._key_content(key, headers)[0] if key else None
        except RecordError:
            return key and key.hex()  # it still tells one row from another

    def _key_content(self, key: bytes, headers: Headers) -> tuple[Any, bool]:
        """Decode a message key, and tell whether Connect wrote it."""
        if self._registry and is_framed(key, headers, "key"):
            registered = self._format.registered_key(key, headers)
            if not isinstance(registered, bytes):
                return registered
            key = registered
        if opened := self._key_unwrapper.opened(key):
            return opened[0], True
        if key[:1] in ((b"{", b'"') if len(self._spec.key) == 1 else (b"{", b"[")) or (
            self._spec.has_links and key[:2] == b'["'
        ):
            with suppress(ValueError, RecursionError):
                content = parse_json(key)
                is_wrapped = isinstance(content, dict) and connect.is_wrapped(content)
                return connect.payload_of(content) if is_wrapped else content, is_wrapped
        try:
            return key.decode(), False
        except UnicodeDecodeError:
            raise RecordError("no_key", "is a tombstone whose key is not text") from None
