"""Arrow's columns, as the plain values that a JSON record would hold."""

from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache, partial
from itertools import islice
from typing import Any, NamedTuple
from uuid import UUID
from zoneinfo import ZoneInfo

import pyarrow as pa
from pyarrow import compute, types

from parker_stream.formats.avro.logical import conversion, shortest_float
from parker_stream.formats.avro.values import plain_value
from parker_stream.formats.columnar.periods import PERIOD, periods
from parker_stream.memo import Memo
from parker_stream.spec.values.spelling import NANOSECONDS, binary, unreadable

_AVRO_UNITS = {"s": "millis", "ms": "millis", "us": "micros", "ns": "nanos"}


class Meaning(NamedTuple):
    """What is known of a column beside its type in Arrow."""

    is_int96: bool = False  # its timestamps are in UTC, and were cut from nanoseconds to microseconds
    is_uuid: bool = False  # its values of 16 bytes are UUIDs
    identifies: bool = False  # it holds keys or record ids, whose bytes `key_type` may need


_NOTHING_MORE = Meaning()


def plain_values(column: Any, meaning: Meaning = _NOTHING_MORE) -> list[Any]:
    """Return an Arrow array's values as a list of plain ones, with None for null."""
    kind, inner = column.type, partial(plain_values, meaning=meaning)
    if isinstance(kind, pa.BaseExtensionType):
        if kind.extension_name == PERIOD:
            return periods(column.storage.to_pylist(), kind.__arrow_ext_serialize__())
        return plain_values(column.storage, meaning._replace(is_uuid=kind.extension_name == "arrow.uuid"))
    if meaning.is_uuid and kind == pa.binary(16):
        return [each and str(UUID(bytes=each)) for each in column.to_pylist()]
    if meaning.identifies and _is_binary(kind):
        return [None if each is None else binary(each, plain_value(each)) for each in column.to_pylist()]
    if meaning.is_int96 and kind == pa.timestamp("us", getattr(kind, "tz", None)):
        return _once_each(column.cast(pa.int64()), partial(_int96, kind.tz or "UTC"))
    if types.is_dictionary(kind):
        used = column.indices.dictionary_encode()
        return _looked_up(inner(column.dictionary.take(used.dictionary)), used.indices)
    if types.is_integer(kind) or types.is_boolean(kind) or types.is_null(kind) or _is_text(kind):
        return list(column.to_pylist())
    if types.is_struct(kind):
        rows = zip(*map(inner, column.flatten())) if kind.num_fields else [()] * len(column)
        return [
            dict(zip(kind.names, row)) if is_there else None
            for row, is_there in zip(rows, column.is_valid().to_pylist())
        ]
    if types.is_map(kind):
        pairs = inner(column.cast(pa.list_(pa.struct([kind.key_field, kind.item_field]))))
        return [each and {str(key): value for key, value in map(dict.values, each)} for each in pairs]
    if types.is_union(kind) or types.is_run_end_encoded(kind) or types.is_interval(kind):
        return [unreadable(f"of Arrow's type {kind}, which cannot be read")] * len(column)
    if types.is_nested(kind):
        items = iter(inner(column.flatten()))
        return [
            None if size is None else list(islice(items, size))
            for size in compute.list_value_length(column).to_pylist()
        ]
    numbers, convert = _conversion(column)
    return _once_each(numbers, convert)


def _is_text(kind: Any) -> bool:
    return bool(types.is_string(kind) or types.is_large_string(kind) or types.is_string_view(kind))


def _is_binary(kind: Any) -> bool:
    tests = types.is_binary, types.is_large_binary, types.is_binary_view, types.is_fixed_size_binary
    return any(test(kind) for test in tests)


def _int96(zone_name: str, microseconds: int) -> Any:
    """Spell an INT96 timestamp. As a version it counts nanoseconds, like any timestamp that is stored with them."""
    text = _timestamps("us", zone_name)[microseconds]
    return {NANOSECONDS: [microseconds * 1000, text]} if isinstance(text, str) else text


def _conversion(column: Any) -> tuple[Any, Callable[[Any], Any] | None]:
    """Return the column in a type that Python can hold, and the function, if any, that converts each value.

    Dates and times go by their counts, since Arrow fails a whole column on one that Python cannot hold.
    """
    kind = column.type
    if types.is_timestamp(kind):
        return column.cast(pa.int64()), _timestamps(kind.unit, kind.tz).__getitem__
    if types.is_date(kind):
        return column.cast(pa.date32(), safe=False).cast(pa.int32()), conversion({"type": "int", "logicalType": "date"})
    if types.is_time(kind):
        counts = column.cast(pa.time64("us"), safe=False).cast(pa.int64())
        return counts, conversion({"type": "long", "logicalType": "time-micros"})
    if types.is_float32(kind) or types.is_float16(kind):
        return column.cast(pa.float32()), shortest_float
    return column, None


@lru_cache(maxsize=8)
def _timestamps(unit: str, zone_name: str | None) -> Memo[int, Any]:
    """Return a memo from a count to its timestamp.

    Each is spelled in its own zone, so that a date attribute gets the day that its writer meant.
    """
    zone = _zone(zone_name) if zone_name else None
    convert = conversion({"type": "long", "logicalType": f"{'' if zone else 'local-'}timestamp-{_AVRO_UNITS[unit]}"})
    assert convert

    def spelled(count: int) -> Any:
        found = convert(count * 1000 if unit == "s" else count)
        if unit == "ns":  # marked, so that as a version it keeps all its digits
            text = found[NANOSECONDS][1]
            return {NANOSECONDS: [count, text if count % 1000 else _in_zone(datetime.fromisoformat(text), zone)]}
        return _in_zone(found, zone) if isinstance(found, datetime) else found

    return Memo(spelled, capacity=100_000)


def _zone(name: str) -> tzinfo | None:
    try:
        return datetime.strptime(name, "%z").tzinfo if name[0] in "+-" else ZoneInfo(name)
    except (ValueError, LookupError, OSError):  # the count is in UTC, whatever the zone
        return UTC


def _in_zone(moment: datetime, zone: tzinfo | None) -> str:
    with suppress(OverflowError):
        if zone and not ((local := moment.astimezone(zone)).utcoffset() or timedelta()).seconds % 60:
            return local.isoformat()  # but ISO 8601 has no offsets with seconds
    return moment.isoformat()


def _once_each(column: Any, convert: Callable[[Any], Any] | None) -> list[Any]:
    try:
        encoded = column.dictionary_encode()
    except pa.ArrowNotImplementedError:
        return [
            None if each is None else plain_value(convert(each) if convert else each) for each in column.to_pylist()
        ]
    distinct = encoded.dictionary.to_pylist()
    return _looked_up(
        [plain_value(each) for each in (map(convert, distinct) if convert else distinct)], encoded.indices
    )


def _looked_up(distinct: list[Any], indices: Any) -> list[Any]:
    return [None if at is None else distinct[at] for at in indices.to_pylist()]
