"""Opening a stream of Connect's JSON wrappers without reading the same schema again and again."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import msgspec

from parker_stream.errors import RecordError
from parker_stream.formats.messages.connect import TYPE_NAMES, Defaults, column_defaults, is_wrapped, spelled_out
from parker_stream.formats.messages.json_values import json_object
from parker_stream.memo import Cache

_TypedFields: TypeAlias = list[tuple[str, Any, "_TypedFields"]]
"""The fields that need spelling out: each one's name, its schema, and those of its own fields that do."""
_MISFITS = (RecordError, ValueError, KeyError, TypeError, ArithmeticError, RecursionError)


@dataclass(frozen=True, eq=False)
class KnownSchema:
    """A schema that has been parsed."""

    start: bytes  # a message up to its payload
    content: dict[str, Any]
    fields: _TypedFields
    defaults: Defaults | None


class Unwrapper:
    """Takes the payloads out of Connect's JSON wrappers, and remembers the schemas that it has parsed.

    Every message of a table starts with the same schema. Without this, Debezium's JSON takes half as long again.
    """

    def __init__(self) -> None:
        self._by_start: Cache[bytes, KnownSchema] = Cache(32)
        self._last: KnownSchema | None = None

    def opened(self, data: bytes) -> tuple[dict[str, Any], Defaults | None] | None:
        """Return what `without_wrapper` and `column_defaults` would, or None unless this wraps an ordinary payload."""
        if (schema := self.schema_of(data)) is None:
            return None
        try:
            payload = json_object(data[len(schema.start) : -1])
            _spell_out_fields(payload, schema.fields)
        except _MISFITS:
            return None
        return None if is_wrapped(payload) else (payload, schema.defaults)

    def schema_of(self, data: bytes) -> KnownSchema | None:
        """Return the schema with which a wrapper starts, or None if the data is no ordinary wrapper."""
        if not data.startswith(b'{"schema"') or not data.endswith(b"}"):
            return None
        if self._last is None or not data.startswith(self._last.start):
            try:
                start = data[: -len(_split_wrapper(data).payload) - 1]
                self._last = self._by_start.get(start) or _known(start)
            except _MISFITS:
                return None
            self._by_start.remember(start, self._last)
        return self._last


class _Wrapper(msgspec.Struct, forbid_unknown_fields=True):
    schema: msgspec.Raw
    payload: msgspec.Raw


_split_wrapper = msgspec.json.Decoder(_Wrapper).decode


def _known(start: bytes) -> KnownSchema:
    """Parse a message up to its payload. Raises ValueError or RecordError unless a payload is what follows."""
    wrapper = json_object(start + b"{}}")
    if not start.rstrip(b": ").endswith(b'"payload"') or type(schema := wrapper["schema"]) is not dict:
        raise ValueError("the payload is not last, or has no schema")
    if schema.get("name") in TYPE_NAMES:
        raise ValueError("the payload is a single value")
    return KnownSchema(start, schema, _typed_fields(schema), column_defaults(schema))


def _typed_fields(schema: dict[str, Any]) -> _TypedFields:
    fields = {field["field"]: field for field in schema.get("fields", ())}
    return [
        (name, field, [] if field.get("name") in TYPE_NAMES else _typed_fields(field))
        for name, field in fields.items()
        if any(type_name in str(field) for type_name in TYPE_NAMES)
    ]


def _spell_out_fields(struct: dict[str, Any], fields: _TypedFields) -> None:
    for name, field, inner in fields:
        if (value := struct.get(name)) is None:
            continue
        if inner and type(value) is dict:
            _spell_out_fields(value, inner)
        else:
            struct[name] = spelled_out(value, field)
