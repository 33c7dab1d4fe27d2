"""Debezium's change events: their shapes, and the values in them that are not what they seem."""

import base64
import hashlib
import re
import uuid
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import msgspec

from parker_stream.errors import RecordError, quote
from parker_stream.formats.messages import connect, mongodb
from parker_stream.records.record import LogPosition
from parker_stream.spec.values.spelling import BASE64, UNAVAILABLE

REWRITTEN = "__deleted"
"""The flag with which a flattened row stands for its own deletion."""
MYSQL_CONNECTORS = ("mysql", "mariadb")

_TRUNCATE = (
    "is a TRUNCATE, which names no rows, so their records stay. It takes effect only on the one input of a source with "
    "snapshots = true, and needs a position in the log or a topic of one partition. To remove them now, snapshot the "
    "table into a new topic and replay that under a new app id"
)
_UNAVAILABLE_BYTES = UNAVAILABLE.encode()
_UNAVAILABLE_TEXTS = {
    UNAVAILABLE,
    base64.b64encode(_UNAVAILABLE_BYTES).decode(),  # bytea
    f'{{"{UNAVAILABLE}":"{UNAVAILABLE}"}}',  # hstore
    str(uuid.UUID(bytes=hashlib.md5(_UNAVAILABLE_BYTES, usedforsecurity=False).digest(), version=3)),
}
_BASE64 = re.compile(r"(?=.)(?:[A-Za-z0-9+/]{4})*(?:[A-Za-z0-9+/]{2}==|[A-Za-z0-9+/]{3}=)?")
_ZERO = re.compile(r"0+(\.0*)?|AA==|1970-01-01([T ]00:00:00(\.0*)?(Z|\+00:00)?)?|00:00:00|[0-]{36}")
_COUNT = re.compile(r"[0-9]{1,19}")
_ORDINARY_MILLISECONDS = 7_300_000_000_000  # the years 1739 to 2201
_YEAR_9999 = range(253_370_764_800_000, 253_402_300_800_000)  # in milliseconds


class ChangeEvent(msgspec.Struct, gc=False):
    """A row before and after a change. A deletion has no `after`."""

    operation: str | None  # c, u, r or d; a flattened event may not say
    before: Mapping[str, Any] | None
    after: Mapping[str, Any] | None


class TruncateError(RecordError):
    """A message is a TRUNCATE. That gives no rows, but the daemon may be able to take it as an empty snapshot."""

    log: LogPosition | None = None


def is_event(content: Mapping[str, Any]) -> bool:
    return "op" in content and ("after" in content or "before" in content)


def is_delete(content: Mapping[str, Any]) -> bool:
    """Tell whether this is a delete event or a rewritten row, which a tombstone will follow."""
    event = content["payload"] if connect.is_wrapped(content) else content
    return isinstance(event, dict) and (event.get("op") == "d" or _is_rewritten_delete(event))


def opened(envelope: Mapping[str, Any]) -> ChangeEvent:
    """Return the change in an envelope. Raises TruncateError, or RecordError for an event without its row."""
    operation = envelope["op"]
    if operation == "t":
        error = TruncateError("unsupported", _TRUNCATE)
        error.log = log_position(envelope)
        raise error
    before, after = envelope.get("before"), envelope.get("after")
    if mongodb.is_its_event(envelope):
        before, after = (mongodb.document(each) if isinstance(each, str) else each for each in (before, after))
        if operation == "u" and after is None:
            raise RecordError(
                "unsupported", "is an update without its document; set capture.mode=change_streams_update_full"
            )
    before = before if isinstance(before, dict) else None
    if operation == "d":
        return ChangeEvent(operation, before or {}, None)
    if operation not in ("c", "u", "r") or not isinstance(after, dict):
        raise RecordError("undecodable", f"is a change event with op {quote(operation, 3)} and no row")
    return ChangeEvent(operation, before, after)


def log_position(envelope: Mapping[str, Any]) -> LogPosition | None:
    """Return an event's place in the log of PostgreSQL, MySQL, MariaDB or Oracle, or None if it gives none."""
    source = envelope.get("source")
    if not isinstance(source, dict):
        return None
    parts = [source.get("lsn", source.get("scn"))]
    if is_from_mysql(envelope):
        parts = [str(source.get("file")).rpartition(".")[2], source.get("pos")]
    return tuple(int(str(part)) for part in parts) if all(_COUNT.fullmatch(str(part)) for part in parts) else None


def flattened(row: Mapping[str, Any]) -> ChangeEvent:
    """Return the change that a row stands for, which is what the transform ExtractNewRecordState leaves of an event."""
    if _is_rewritten_delete(row):
        return ChangeEvent("d", row, None)
    operation = row.get("__op")
    return ChangeEvent(operation if operation in ("c", "u", "r") else None, None, row)


def _is_rewritten_delete(row: Mapping[str, Any]) -> bool:
    return row.get("__op") == "d" or row.get(REWRITTEN) in ("true", True)


def is_from_mysql(envelope: Mapping[str, Any]) -> bool:
    source = envelope.get("source")
    return isinstance(source, dict) and source.get("connector") in MYSQL_CONNECTORS


def may_be_zero_date(value: Any) -> bool:
    """Tell whether this is what Debezium sends for MySQL's 0000-00-00 in a column that allows no null."""
    return type(value) is str and value.startswith("1970-01-01") and _ZERO.fullmatch(value) is not None


def is_unavailable(value: Any) -> bool:
    """Tell whether this stands for a large value that an update left alone, in whichever type its column has."""
    if type(value) is list:
        return value == list(_UNAVAILABLE_BYTES) or (len(value) == 1 and is_unavailable(value[0]))
    if type(value) is dict:
        return UNAVAILABLE in value
    return type(value) is str and value in _UNAVAILABLE_TEXTS


def with_unavailable_marked(values: Sequence[Any]) -> Sequence[Any]:
    """Return the values with UNAVAILABLE in place of each that `is_unavailable`."""
    with suppress(TypeError):  # lists and objects cannot be hashed
        if _UNAVAILABLE_TEXTS.isdisjoint(values):
            return values
    return [UNAVAILABLE if is_unavailable(value) else value for value in values]


def is_blank(value: Any) -> bool:
    """Tell whether this is what Debezium puts in an old row for a column that the database did not log."""
    value = connect.scaled_decimal(value)
    return not value or (type(value) is str and _ZERO.fullmatch(value) is not None)


def schemaless_number(value: Any) -> Any:
    """Prepare a number that came without a schema: mark text that may be base64, and read a scaled decimal.

    Decimals come in base64 unless the connector is told otherwise, and some base64 is all digits.
    """
    if type(value) is str and _BASE64.fullmatch(value):
        return {BASE64: value}
    return connect.scaled_decimal(value)


def schemaless_moment(count: int, kind: str) -> Any:
    """Spell a number of days, milliseconds, microseconds or nanoseconds since 1970, told apart by its size.

    A reading is sensible if it is an ordinary time, or in the year 9999 that stands for "never". Any number is also a
    time in early 1970 in some finer unit, which does not count. Without exactly one sensible reading the number is
    given back, and is then reported as ambiguous.
    """
    if kind == "date" and abs(count) < 3_000_000:
        return connect.moment(count, connect.DAY)
    for unit in (connect.MILLISECOND, connect.MICRO, connect.NANO):
        milliseconds = count * unit // connect.MILLISECOND
        if milliseconds in _YEAR_9999:  # and in 1978, in the next unit
            return count
        if 10**11 <= abs(milliseconds) < _ORDINARY_MILLISECONDS:
            return connect.moment(count, unit)
    return connect.moment(count, connect.NANO) if abs(count) >= 10**18 else count
