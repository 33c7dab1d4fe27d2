"""A synthetic customer in the shape that Debezium gives a PostgreSQL row by default: an envelope, with its schema."""

import base64
from datetime import date
from functools import cache
from typing import Any

_DECIMAL = {"type": "bytes", "name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "2"}}
_DATE = {"type": "int32", "name": "io.debezium.time.Date"}
_TYPES = {"born": _DATE, "joined": _DATE, "credit": _DECIMAL, "newsletter": {"type": "boolean"}}
_TYPES |= {"seen": {"type": "string", "name": "io.debezium.time.ZonedTimestamp"}}
_TYPES |= {name: {"type": "int64"} for name in ("version", "orders", "ts_ms", "ts_us", "ts_ns", "txId", "lsn", "xmin")}
_SOURCE = {"connector": "postgresql", "name": "shop", "snapshot": "false", "db": "shop", "sequence": '[null,"1"]'}
_SOURCE |= {"schema": "public", "table": "customers", "txId": 1, "lsn": 1, "xmin": None}
_TIMES = {"ts_ms": 1_780_000_000_000, "ts_us": 1_780_000_000_000_000, "ts_ns": 1_780_000_000_000_000_000}


def change_event(record: dict[str, Any]) -> dict[str, Any]:
    row = {name: None if value is None else _spelled(_TYPES.get(name), value) for name, value in record.items()}
    operation = "c" if record["version"] == 1 else "u"
    payload = {"before": None, "after": row, "source": _SOURCE | _TIMES, "op": operation, **_TIMES}
    return {"schema": _envelope(tuple(record)), "payload": payload}


def event_key(record: dict[str, Any]) -> dict[str, Any]:
    fields = [{"type": "string", "optional": False, "field": "id"}]
    schema = {"type": "struct", "fields": fields, "optional": False, "name": "shop.public.customers.Key"}
    return {"schema": schema, "payload": {"id": record["id"]}}


def _spelled(kind: object, value: Any) -> Any:
    if kind is _DECIMAL:
        return base64.b64encode(round(100 * value).to_bytes(4)).decode()
    return (date.fromisoformat(value) - date(1970, 1, 1)).days if kind is _DATE else value


@cache
def _envelope(columns: tuple[str, ...]) -> dict[str, Any]:
    def fields(names: Any) -> list[dict[str, Any]]:
        return [_TYPES.get(name, {"type": "string"}) | {"optional": True, "field": name} for name in names]

    parts = {"before": columns, "after": columns, "source": (*_SOURCE, *_TIMES)}
    structs = [
        {"type": "struct", "fields": fields(names), "optional": True, "field": part} for part, names in parts.items()
    ]
    return {"type": "struct", "fields": structs + fields(("op", *_TIMES)), "name": "shop.public.customers.Envelope"}
