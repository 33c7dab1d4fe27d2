"""What Avro's numbers and bytes stand for: the logical types of the specification, and 32-bit floats.

fastavro lacks some of these types, and fails a whole record on one value that Python cannot hold.
Here such a value is marked as unreadable, which matters only if the spec uses its field.
"""

import struct
from collections.abc import Callable, Mapping
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from functools import partial
from io import BytesIO
from math import isfinite
from typing import Any, TypeAlias
from uuid import UUID

import fastavro

from parker_stream.spec.values.spelling import NANOSECONDS, unreadable
from parker_stream.spec.values.times import EPOCH

Conversion: TypeAlias = Callable[[Any], Any]

_LOCAL_EPOCH = EPOCH.replace(tzinfo=None)
_DAY_MICROSECONDS = 86_400_000_000
_DECIMAL_BYTES, _DECIMAL_SCALE = 200, 1_000
_FLOAT = struct.Struct("<f")
_OUTSIDE_CALENDAR = "an Avro date or time outside the years 1 to 9999"


def conversion(schema: Mapping[str, Any]) -> Conversion | None:
    """Return the function that converts values of a type that holds no other, or None if they need none.

    A logical type that is unknown or misplaced is ignored, as Avro asks.
    """
    kind, logical = schema["type"], str(schema.get("logicalType"))
    if kind == "float":
        return shortest_float
    if logical == "decimal" and kind in ("bytes", "fixed"):
        return partial(read_decimal, schema.get("scale") or 0)
    return _CONVERSIONS.get((f"fixed {schema['size']}" if kind == "fixed" else kind, logical))


def checked_text(convert: Conversion | None, data: bytes) -> Any:
    """Decode and convert a string that was read as bytes. One that is not UTF-8 becomes an unreadable value."""
    try:
        text = data.decode()
    except UnicodeDecodeError:
        return unreadable("an Avro string that is not UTF-8; mend its writer")
    return convert(text) if convert else text


def shortest_float(widened: float) -> float:
    """Return the shortest number with the same 32 bits: 19.99, not the 19.989999771118164 of a double."""
    if not isfinite(widened):
        return widened
    bits = _FLOAT.pack(widened)
    for digits in (6, 7, 8):  # fewer need no trial, as trailing zeros are dropped; nine always do
        short = float(f"{widened:.{digits}g}")
        if _FLOAT.pack(short) == bits:
            return short
    return float(f"{widened:.9g}")


def _date(days: int) -> date | dict[str, str]:
    try:
        return date.fromordinal(EPOCH.toordinal() + days)
    except (ValueError, OverflowError):
        return unreadable(_OUTSIDE_CALENDAR)


def _timestamp(epoch: datetime, unit_microseconds: int, count: int) -> datetime | dict[str, str]:
    try:
        return epoch + timedelta(microseconds=count * unit_microseconds)
    except OverflowError:
        return unreadable(_OUTSIDE_CALENDAR)


def _nanosecond_timestamp(epoch: datetime, count: int) -> dict[str, list[int | str]]:
    microseconds, nanoseconds = divmod(count, 1_000)
    moment = epoch + timedelta(microseconds=microseconds)
    if not nanoseconds:
        return {NANOSECONDS: [count, moment.isoformat()]}
    clock, plus, offset = moment.isoformat(timespec="microseconds").partition("+")
    return {NANOSECONDS: [count, f"{clock}{nanoseconds:03}{plus}{offset}"]}


def _time_of_day(unit_microseconds: int, count: int) -> time | dict[str, str]:
    microseconds = count * unit_microseconds
    if not 0 <= microseconds < _DAY_MICROSECONDS:
        return unreadable("an Avro time of day outside 00:00 to 23:59")
    return (_LOCAL_EPOCH + timedelta(microseconds=microseconds)).time()


def read_decimal(scale: int, unscaled: bytes) -> Decimal | dict[str, str]:
    """Return the decimal with these bytes and this scale, or an unreadable value if it is too long."""
    if len(unscaled) > _DECIMAL_BYTES or abs(scale) > _DECIMAL_SCALE:
        return unreadable("an Avro decimal with hundreds of digits")
    return Decimal(f"{int.from_bytes(unscaled, signed=True)}e{-scale}")


def _big_decimal(data: bytes) -> Decimal | dict[str, str]:
    """Read a big-decimal, which holds its digits and then its own scale, themselves in Avro."""
    stream = BytesIO(data)
    try:
        unscaled: Any = fastavro.schemaless_reader(stream, "bytes", None)
        scale: Any = fastavro.schemaless_reader(stream, "int", None)
        if stream.tell() == len(data):
            return read_decimal(scale, unscaled)
    except Exception:  # bad bytes surface as half a dozen built-in errors
        pass
    return unreadable("not an Avro big-decimal, though its schema says so")


def _uuid_of_text(text: str) -> str | dict[str, str]:
    try:
        return text and str(UUID(text))
    except ValueError:
        return unreadable("not a UUID, though its Avro schema says so")


def _uuid_of_bytes(data: bytes) -> str:
    return str(UUID(bytes=data))


def _duration(data: bytes) -> str:
    """Spell a duration in ISO 8601, which like Avro keeps months, days and seconds apart."""
    months, days, milliseconds = struct.unpack("<III", data)
    seconds = f"{milliseconds // 1000}.{milliseconds % 1000:03}".rstrip("0").removesuffix(".")
    return f"P{months}M{days}DT{seconds}S"


_CONVERSIONS: dict[tuple[str, str], Conversion] = {
    ("int", "date"): _date,
    ("int", "time-millis"): partial(_time_of_day, 1_000),
    ("long", "time-micros"): partial(_time_of_day, 1),
    ("long", "timestamp-millis"): partial(_timestamp, EPOCH, 1_000),
    ("long", "timestamp-micros"): partial(_timestamp, EPOCH, 1),
    ("long", "timestamp-nanos"): partial(_nanosecond_timestamp, EPOCH),
    ("long", "local-timestamp-millis"): partial(_timestamp, _LOCAL_EPOCH, 1_000),
    ("long", "local-timestamp-micros"): partial(_timestamp, _LOCAL_EPOCH, 1),
    ("long", "local-timestamp-nanos"): partial(_nanosecond_timestamp, _LOCAL_EPOCH),
    ("bytes", "big-decimal"): _big_decimal,
    ("string", "uuid"): _uuid_of_text,
    ("fixed 16", "uuid"): _uuid_of_bytes,
    ("fixed 12", "duration"): _duration,
}
