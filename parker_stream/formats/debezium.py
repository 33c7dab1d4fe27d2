"""Change events from Debezium, and Kafka Connect's `schema` and `payload` wrapper."""

import base64
from collections.abc import Mapping
from decimal import Decimal
from typing import Any, NamedTuple

from parker_stream.errors import RecordError, quote
from parker_stream.formats.avro_values import plain_value
from parker_stream.spec.times import EPOCH, MICROSECOND

UNAVAILABLE = "__debezium_unavailable_value"
_DAY = 86_400_000_000_000
_NANOSECONDS = {
    "io.debezium.time.Date": _DAY,
    "org.apache.kafka.connect.data.Date": _DAY,
    "io.debezium.time.Timestamp": 1_000_000,
    "org.apache.kafka.connect.data.Timestamp": 1_000_000,
    "io.debezium.time.MicroTimestamp": 1_000,
    "io.debezium.time.NanoTimestamp": 1,
}


class Event(NamedTuple):
    """A row before and after a change. A deletion has no `after`."""

    before: dict[str, Any] | None
    after: dict[str, Any] | None


def without_wrapper(content: dict[str, Any]) -> dict[str, Any] | None:
    """The payload, with its typed values spelled out; None when the payload is a tombstone."""
    if len(content) != 2 or "payload" not in content or "schema" not in content:
        return content
    payload = _typed(content["payload"], content["schema"])
    if payload is not None and not isinstance(payload, dict):
        raise RecordError("undecodable", "has a payload that is not an object")
    return payload


def is_event(content: Mapping[str, Any]) -> bool:
    return "op" in content and ("after" in content or "before" in content)


def event(content: Mapping[str, Any], with_metadata: bool) -> Event:
    """`with_metadata` offers the envelope's own fields to the spec as `$source.lsn`, `$ts_ms` and so on."""
    operation = content["op"]
    if operation == "t":
        raise RecordError("unsupported", "is a TRUNCATE, which names no records; delete the rows, or replay")
    before, after = content.get("before"), None if operation == "d" else content.get("after")
    if operation not in ("c", "u", "r", "d") or not isinstance(before if operation == "d" else after, dict):
        raise RecordError("undecodable", f"is a change event with op {quote(operation, 3)} and no row")
    metadata = {f"${name}": value for name, value in content.items()} if with_metadata else {}
    return Event(before | metadata if isinstance(before, dict) else None, after and after | metadata)


def from_epoch(value: int, kind: str) -> int | str:
    """A Debezium number for a date or time whose schema is not at hand.

    Days, milliseconds, microseconds and nanoseconds do not overlap in size, except within about three
    years of 1970. Such a number is left as it is, and is then reported as ambiguous.
    """
    size = abs(value)
    if kind == "date" and size < 3_000_000:
        return _spelled(value, _DAY)
    return value if size < 10**11 else _spelled(value, 1_000_000 if size < 10**14 else 1_000 if size < 10**17 else 1)


def with_connect_types(content: Any, schema: Any, named: Mapping[str, Any]) -> Any:
    """Spell out the numbers that an Avro schema marks with `connect.name` only."""
    if isinstance(schema, list):
        branches = [branch for branch in schema if branch != "null"]
        return with_connect_types(content, branches[0], named) if len(branches) == 1 else content
    schema = named.get(schema) if isinstance(schema, str) else schema
    if isinstance(schema, dict) and isinstance(content, dict):
        if schema.get("connect.name") == "io.debezium.data.VariableScaleDecimal":
            return _decimal(content["value"], content["scale"])
        for field in schema.get("fields", ()):
            content[field["name"]] = with_connect_types(content[field["name"]], field["type"], named)
    elif isinstance(schema, dict) and type(content) is int and schema.get("connect.name") in _NANOSECONDS:
        return _spelled(content, _NANOSECONDS[schema["connect.name"]])
    return content


def _typed(value: Any, schema: Any) -> Any:
    if value is None or not isinstance(schema, dict):
        return value
    try:
        name = schema.get("name")
        if name == "io.debezium.data.VariableScaleDecimal":
            return _decimal(base64.b64decode(value["value"]), value["scale"])
        if name == "org.apache.kafka.connect.data.Decimal" and isinstance(value, str):
            return _decimal(base64.b64decode(value), int(schema["parameters"]["scale"]))
        if type(value) is int and name in _NANOSECONDS:
            return _spelled(value, _NANOSECONDS[name])
        if isinstance(value, dict):
            fields = {field["field"]: field for field in schema.get("fields", ())}
            return {name: _typed(inner, fields.get(name)) for name, inner in value.items()}
    except (KeyError, TypeError, ValueError, ArithmeticError):
        raise RecordError("undecodable", "has a payload that does not fit its Connect schema") from None
    return value


def _decimal(unscaled: bytes, scale: int) -> Any:
    if len(unscaled) > 100 or abs(scale) > 200:
        return []
    return plain_value(Decimal(f"{int.from_bytes(unscaled, signed=True)}e{-scale}"))


def _spelled(count: int, nanoseconds: int) -> int | str:
    """Without an offset: these are wall-clock values, which the attribute's `timezone` places."""
    try:
        moment = (EPOCH + MICROSECOND * (count * nanoseconds // 1000)).replace(tzinfo=None)
    except OverflowError:
        return count
    return moment.date().isoformat() if nanoseconds == _DAY else moment.isoformat()
