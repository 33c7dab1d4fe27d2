"""Kafka Connect's types: the `schema` and `payload` wrapper in JSON, and `connect.name` in Avro.

Connect sends dates and times as numbers and decimals as bytes. Here they are spelled out as a file would have them.
"""

import base64
from collections.abc import Mapping, Sequence
from datetime import date
from decimal import Decimal
from typing import Any, NamedTuple

from parker_stream.errors import RecordError
from parker_stream.formats.avro.values import plain_value
from parker_stream.spec.values.spelling import MEMBERS, unreadable
from parker_stream.spec.values.times import EPOCH_DAY, MICROSECOND, NAIVE_EPOCH, iso_text

DAY, MILLISECOND, MICRO, NANO = 86_400_000_000_000, 1_000_000, 1_000, 1  # in nanoseconds
INFINITY = 9_223_372_036_825_200_000
"""PostgreSQL's `infinity` comes as this or more, and `-infinity` as its negative or less, whatever the unit."""

_MOMENTS = {
    "io.debezium.time.Date": DAY,
    "org.apache.kafka.connect.data.Date": DAY,
    "io.debezium.time.Timestamp": MILLISECOND,
    "org.apache.kafka.connect.data.Timestamp": MILLISECOND,
    "io.debezium.time.MicroTimestamp": MICRO,
    "io.debezium.time.NanoTimestamp": NANO,
}
_TIMES_OF_DAY = {
    "io.debezium.time.Time": MILLISECOND,
    "org.apache.kafka.connect.data.Time": MILLISECOND,
    "io.debezium.time.MicroTime": MICRO,
    "io.debezium.time.NanoTime": NANO,
}
_DECIMAL, _SCALED_DECIMAL = "org.apache.kafka.connect.data.Decimal", "io.debezium.data.VariableScaleDecimal"
_BITS, _SET = "io.debezium.data.Bits", "io.debezium.data.EnumSet"
_WALL_CLOCK_TEXTS = ("io.debezium.time.IsoDate", "io.debezium.time.IsoTime", "io.debezium.time.IsoTimestamp")
TYPE_NAMES = (*_MOMENTS, *_TIMES_OF_DAY, _DECIMAL, _SCALED_DECIMAL, _BITS, _SET, *_WALL_CLOCK_TEXTS)


class Defaults(NamedTuple):
    """What a table's schema says of its columns' defaults."""

    values: Mapping[str, Any]
    nullable: Sequence[str]  # those of them in which a default may stand for a NULL


def is_wrapped(content: Mapping[str, Any]) -> bool:
    return len(content) == 2 and "payload" in content and "schema" in content


def payload_of(wrapper: Mapping[str, Any]) -> Any:
    """Return a wrapper's payload with Connect's types spelled out. Raises RecordError if it does not fit its schema."""
    try:
        return spelled_out(wrapper["payload"], wrapper["schema"])
    except (KeyError, TypeError, ValueError, ArithmeticError):
        raise RecordError("undecodable", "has a payload that does not fit its Connect schema") from None


def without_wrapper(content: dict[str, Any]) -> dict[str, Any] | None:
    """Return the payload if there is a wrapper, and otherwise the content. It is None for a tombstone."""
    payload = payload_of(content) if is_wrapped(content) else content
    if payload is not None and not isinstance(payload, dict):
        raise RecordError("undecodable", "has a payload that is not an object")
    return payload


def column_defaults(schema: Any) -> Defaults | None:
    """Return the defaults of a row's columns, from a wrapper's schema of the row or of its envelope.

    Return None if the schema is malformed.
    """
    try:
        fields = schema["fields"]
        fields = next((field["fields"] for field in fields if field["field"] == "after" and "fields" in field), fields)
        given = [field for field in fields if "default" in field]
        values = {field["field"]: spelled_out(field["default"], field) for field in given}
        return Defaults(values, [field["field"] for field in given if field.get("optional")])
    except (KeyError, TypeError, ValueError, ArithmeticError):
        return None


def avro_column_defaults(schema: Any, named: Mapping[str, Any]) -> Defaults:
    """Return the defaults of a row's columns, from an Avro schema of the row or of its envelope."""
    row = _avro_type(schema, named)
    for field in row.get("fields", ()):
        if field["name"] == "after":
            row = _avro_type(field["type"], named)
    given = [field for field in row.get("fields", ()) if isinstance(field.get("default"), str | int | float)]
    values = {field["name"]: with_connect_types(field["default"], field["type"], named) for field in given}
    return Defaults(values, [field["name"] for field in given if isinstance(field["type"], list)])


def with_connect_types(content: Any, schema: Any, named: Mapping[str, Any]) -> Any:
    """Spell out the values that an Avro schema marks with `connect.name` only."""
    schema = _avro_type(schema, named)
    name = schema.get("connect.name")
    if isinstance(content, dict):
        if name == _SCALED_DECIMAL:
            return _decimal(content["value"], content["scale"])
        for field in schema.get("fields", ()):
            content[field["name"]] = with_connect_types(content[field["name"]], field["type"], named)
    elif isinstance(content, list):
        return [with_connect_types(item, schema.get("items"), named) for item in content]
    return _scalar(content, name)


def scaled_decimal(value: Any) -> Any:
    """Read a decimal that brings its own scale, and so needs no schema. Any other value is given back."""
    if type(value) is dict and value.keys() == {"scale", "value"} and type(value["scale"]) is int:
        try:
            return _decimal(base64.b64decode(value["value"], validate=True), value["scale"])
        except (TypeError, ValueError):
            pass
    return value


def moment(count: int, unit: int) -> Any:
    """Spell a count since 1970, in units of `unit` nanoseconds, in ISO 8601. One out of range is unreadable.

    There is no offset: these are wall-clock values, which the attribute's `timezone` places.
    """
    try:
        if unit == DAY:
            return iso_text(date.fromordinal(EPOCH_DAY + count))
        if abs(count) < INFINITY:
            return (NAIVE_EPOCH + MICROSECOND * (count * unit // 1000)).isoformat()
    except (OverflowError, ValueError):
        pass
    return unreadable("infinity, or outside the years 1 to 9999")


def spelled_out(value: Any, schema: Any) -> Any:
    """Return a JSON value with its dates, times and decimals spelled out, as its Connect schema describes them."""
    if value is None or not isinstance(schema, dict):
        return value
    name = schema.get("name")
    if name == _SCALED_DECIMAL:
        return _decimal(base64.b64decode(value["value"]), value["scale"])
    if name == _DECIMAL and isinstance(value, str):
        return _decimal(base64.b64decode(value), int(schema["parameters"]["scale"]))
    if isinstance(value, dict):
        fields = [(field["field"], field) for field in schema.get("fields", ())]
        return value | {name: spelled_out(value[name], field) for name, field in fields if name in value}
    if isinstance(value, list):
        return [spelled_out(item, schema.get("items")) for item in value]
    return _scalar(base64.b64decode(value) if name == _BITS and type(value) is str else value, name)


def spelled_out_column(values: Sequence[Any], schema: Mapping[str, Any]) -> list[Any]:
    """Return what `spelled_out` does for each of a column's values."""
    if unit := _MOMENTS.get(schema.get("name", "")):
        return [moment(value, unit) if type(value) is int else spelled_out(value, schema) for value in values]
    return [spelled_out(value, schema) for value in values]


def _avro_type(schema: Any, named: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return the definition behind a name or an optional type. It is empty for a primitive type or a true union."""
    if isinstance(schema, list):
        branches = [branch for branch in schema if branch != "null"]
        schema = branches[0] if len(branches) == 1 else None
    schema = named.get(schema) if isinstance(schema, str) else schema
    return schema if isinstance(schema, dict) else {}


def _scalar(value: Any, type_name: Any) -> Any:
    if type(value) is int:
        return _number(value, type_name)
    if type_name == _BITS and type(value) is bytes:
        return int.from_bytes(value, "little") if len(value) <= 100 else unreadable("a string of too many bits")
    if type_name == _SET and type(value) is str:
        return {MEMBERS: value}
    if type_name in _WALL_CLOCK_TEXTS and type(value) is str:
        return value.removesuffix("Z")  # the column has no zone, whatever this says
    return value


def _number(count: int, type_name: Any) -> Any:
    if type_name in _MOMENTS:
        return moment(count, _MOMENTS[type_name])
    if type_name in _TIMES_OF_DAY and 0 <= count * _TIMES_OF_DAY[type_name] <= DAY:
        seconds, microseconds = divmod(count * _TIMES_OF_DAY[type_name] // 1000, 1_000_000)
        clock = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
        return f"{clock}.{microseconds:06}" if microseconds else clock
    return count


def _decimal(unscaled: bytes, scale: int) -> Any:
    if len(unscaled) > 100 or abs(scale) > 200:
        return unreadable("a decimal with too many digits")
    digits = int.from_bytes(unscaled, signed=True)
    if 0 <= scale <= 10 and abs(digits) < 10**13:  # what `plain_value` would give, since a float holds these exactly
        return digits / 10**scale if digits % 10**scale else digits // 10**scale
    return plain_value(Decimal(f"{digits}e{-scale}"))
