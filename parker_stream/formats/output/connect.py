"""Entities as Kafka Connect's JsonConverter wants them: each message has its schema, and logical types are numbers."""

import base64
from datetime import date, datetime, time
from decimal import Decimal
from typing import Any

from parker_stream.engine.entities import Entity
from parker_stream.formats.avro.schemas import NAMESPACE, avro_name
from parker_stream.formats.output.encoders import JsonEncoder, to_json
from parker_stream.formats.output.shapes import ANY_AS_JSON, ListOf, MapOf, Shape, entity_shape, key_shape, shaped
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.domains import Domain, FixedPoint
from parker_stream.spec.values.times import EPOCH, to_microseconds

_PLAIN = {"long": "int64", ANY_AS_JSON: "string"}
_LOGICAL = {"date": ("int32", "Date"), "datetime": ("int64", "Timestamp"), "time": ("int32", "Time")}
_PACKAGE = "org.apache.kafka.connect.data"


class ConnectEncoder(JsonEncoder):
    """Encodes entities and their keys for Connect's JsonConverter, with `schemas.enable=true`."""

    def __init__(self, spec: Spec) -> None:
        super().__init__(spec)
        self._shape = entity_shape(spec)
        self._start = _start(spec, self._shape, "entity")
        self._key_start = _start(spec, key_shape(spec), "key")

    def encode(self, content: Entity) -> bytes:
        return self._start + to_json(shaped(self._shape, content, _typed)) + b"}"

    def key_fields(self, key: bytes) -> bytes:
        return self._start + super().key_fields(key)

    def message_key(self, key: bytes) -> bytes:
        return self._key_start + super().key_fields(key) + b"}}"


def _start(spec: Spec, shape: dict[str, Shape], role: str) -> bytes:
    schema: dict[str, Any] = _schema(shape) | {"name": f"{NAMESPACE}.{avro_name(spec.name)}_{role}", "optional": False}
    for field in schema["fields"][: len(spec.key)]:
        field["optional"] = False
    return b'{"schema":' + to_json(schema) + b',"payload":'


def _schema(shape: Shape) -> dict[str, Any]:
    found: dict[str, Any]
    if isinstance(shape, str):
        found = {"type": _PLAIN.get(shape, shape)}
    elif isinstance(shape, dict):
        found = {"type": "struct", "fields": [_schema(inner) | {"field": name} for name, inner in shape.items()]}
    elif isinstance(shape, ListOf):
        found = {"type": "array", "items": _schema(shape.item)}
    elif isinstance(shape, MapOf):
        found = {"type": "map", "keys": {"type": "string"}, "values": _schema(shape.value)}
    elif isinstance(shape, FixedPoint):
        parameters = {"scale": str(shape.places), "connect.decimal.precision": "19"}
        found = {"type": "bytes", "name": f"{_PACKAGE}.Decimal", "version": 1, "parameters": parameters}
    elif _is_too_fine(shape):
        found = {"type": "string"}
    else:
        found = {"type": _LOGICAL[shape.kind][0], "name": f"{_PACKAGE}.{_LOGICAL[shape.kind][1]}", "version": 1}
    return found | {"optional": True}


def _typed(domain: Domain, value: Any) -> Any:
    if isinstance(domain, FixedPoint):
        unscaled = int(Decimal(value).scaleb(domain.places))
        return base64.b64encode(unscaled.to_bytes(unscaled.bit_length() // 8 + 1, signed=True)).decode()
    if _is_too_fine(domain):
        return value
    if domain.kind == "date":
        return date.fromisoformat(value).toordinal() - EPOCH.toordinal()
    if domain.kind == "time":
        return to_microseconds(datetime.combine(EPOCH, time.fromisoformat(value), EPOCH.tzinfo)) // 1000
    return to_microseconds(datetime.fromisoformat(value)) // 1000


def _is_too_fine(domain: Domain) -> bool:
    """Tell whether a time must stay text, since Connect's times end at milliseconds."""
    return getattr(domain, "unit", None) == "microsecond"
