"""Arrow's columns, as the plain values that a JSON record would hold."""

from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from itertools import islice
from typing import Any
from uuid import UUID

import pyarrow as pa
from pyarrow import compute, types

from parker_stream.formats.avro.logical import conversion, shortest_float
from parker_stream.formats.avro.values import plain_value
from parker_stream.spec.values.spelling import unreadable

_AVRO_UNITS = {"s": "millis", "ms": "millis", "us": "micros", "ns": "nanos"}


def plain_values(column: Any) -> list[Any]:
    kind = column.type
    if isinstance(kind, pa.BaseExtensionType):
        if kind.extension_name == "arrow.uuid":
            return [each and str(UUID(bytes=each)) for each in column.storage.to_pylist()]
        return plain_values(column.storage)
    if types.is_dictionary(kind):
        return _looked_up(plain_values(column.dictionary), column.indices)
    if types.is_integer(kind) or types.is_boolean(kind) or types.is_null(kind) or _is_text(kind):
        return list(column.to_pylist())
    if types.is_struct(kind):
        rows = zip(*map(plain_values, column.flatten())) if kind.num_fields else [()] * len(column)
        return [
            dict(zip(kind.names, row)) if is_there else None
            for row, is_there in zip(rows, column.is_valid().to_pylist())
        ]
    if types.is_map(kind):
        pairs = plain_values(column.cast(pa.list_(pa.struct([kind.key_field, kind.item_field]))))
        return [each and {str(key): value for key, value in map(dict.values, each)} for each in pairs]
    if types.is_union(kind) or types.is_run_end_encoded(kind) or types.is_interval(kind):
        return [unreadable(f"of Arrow's type {kind}, which cannot be read")] * len(column)
    if types.is_nested(kind):
        items = iter(plain_values(column.flatten()))
        return [
            None if size is None else list(islice(items, size))
            for size in compute.list_value_length(column).to_pylist()
        ]
    numbers, convert = _conversion(column)
    return _once_each(numbers, convert)


def _is_text(kind: Any) -> bool:
    return bool(types.is_string(kind) or types.is_large_string(kind) or types.is_string_view(kind))


def _conversion(column: Any) -> tuple[Any, Callable[[Any], Any] | None]:
    """Dates and times go by their counts, since Arrow fails a whole column on one that Python cannot hold."""
    kind = column.type
    if types.is_timestamp(kind):
        return _timestamps(column)
    if types.is_date(kind):
        return column.cast(pa.date32(), safe=False).cast(pa.int32()), conversion({"type": "int", "logicalType": "date"})
    if types.is_time(kind):
        counts = column.cast(pa.time64("us"), safe=False).cast(pa.int64())
        return counts, conversion({"type": "long", "logicalType": "time-micros"})
    if types.is_float32(kind) or types.is_float16(kind):
        return column.cast(pa.float32()), shortest_float
    return column, None


def _timestamps(column: Any) -> tuple[Any, Callable[[int], Any]]:
    """One with a zone is spelled in that zone, so that a date attribute gets the day that its writer meant."""
    unit, zone_name, zone = column.type.unit, column.type.tz, None
    convert = conversion(
        {"type": "long", "logicalType": f"{'' if zone_name else 'local-'}timestamp-{_AVRO_UNITS[unit]}"}
    )
    assert convert
    if zone_name:
        zone = pa.scalar(0, pa.timestamp("s", zone_name)).as_py().tzinfo

    def moment(count: int) -> Any:
        found = convert(count * 1000 if unit == "s" else count)
        if unit == "ns":  # marked, so that as a version it keeps all its digits
            [(mark, (_, text))] = found.items()
            return {mark: [count, text if count % 1000 else in_zone(datetime.fromisoformat(text)).isoformat()]}
        return in_zone(found) if isinstance(found, datetime) else found

    def in_zone(found: datetime) -> datetime:
        with suppress(OverflowError):
            local = found.astimezone(zone) if zone else found
            offset = local.utcoffset()
            return found if offset and offset.seconds % 60 else local  # ISO 8601 has no seconds in an offset
        return found

    def text(count: int) -> Any:
        found = moment(count)
        return found.isoformat() if isinstance(found, datetime) else found

    return column.cast(pa.int64()), text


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
    distinct.append(None)
    return [distinct[at] for at in indices.cast(pa.int64()).fill_null(-1).to_pylist()]
