"""Entities as JSON or Avro bytes."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from datetime import date, datetime, time
from decimal import Decimal
from functools import lru_cache
from io import BytesIO
from typing import Any

import fastavro
import msgspec

from parker_stream.engine.entities import Entity
from parker_stream.formats.avro.schemas import Schema, avro_name, output_schema
from parker_stream.formats.output.shapes import LARGEST_LONG
from parker_stream.records.reader import key_parts
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.domains import Domain

to_json = msgspec.json.Encoder(decimal_format="number").encode
_TO_AVRO: dict[str, Callable[[str], object]] = {
    "date": date.fromisoformat,
    "datetime": datetime.fromisoformat,
    "time": time.fromisoformat,
}


class EntityEncoder(ABC):
    """Encodes entities as messages. In every format a message is its fields in order, and the key's come first."""

    def __init__(self, spec: Spec) -> None:
        self._spec = spec

    @abstractmethod
    def encode(self, content: Entity) -> bytes: ...

    @abstractmethod
    def key_fields(self, key: bytes) -> bytes:
        """Return the bytes with which the message of an entity with this key starts."""


class JsonEncoder(EntityEncoder):
    """Encodes entities as JSON objects."""

    def __init__(self, spec: Spec) -> None:
        super().__init__(spec)
        self._first_name = b"{" + to_json(spec.key[0]) + b":"

    def encode(self, content: Entity) -> bytes:
        return to_json(content)

    def key_fields(self, key: bytes) -> bytes:
        if len(self._spec.key) == 1:
            return self._first_name + to_json(key.decode())
        return to_json(dict(zip(self._spec.key, key_parts(self._spec, key))))[:-1]


class AvroEncoder(EntityEncoder):
    """Encodes entities as Avro records of the spec's output schema, without a frame."""

    def __init__(self, spec: Spec) -> None:
        super().__init__(spec)
        self._schema = fastavro.parse_schema(output_schema(spec))

    def encode(self, content: Entity) -> bytes:
        return to_avro(self._schema, avro_entity(self._spec, content))

    def key_fields(self, key: bytes) -> bytes:
        return b"".join([to_avro("string", part) for part in key_parts(self._spec, key)])


def to_avro(schema: Schema | str | list[Any] | Any, content: object) -> bytes:
    stream = BytesIO()
    fastavro.schemaless_writer(stream, schema, content)
    return stream.getvalue()


def avro_value(domain: Domain, value: Any) -> Any:
    """Return a value as Avro takes it. Times carry their zone, since fastavro would read a naive one in the host's."""
    return _TO_AVRO[domain.kind](value) if value is not None and domain.kind in _TO_AVRO else value


def avro_entity(spec: Spec, content: Entity) -> Entity:
    """Return an entity or a repaired row with Avro's names and types."""
    conversions = _conversions(spec)

    def typed(fields: Entity, per_source: bool) -> Entity:
        converted = dict(zip(map(avro_name, fields), fields.values()))
        for name, convert in conversions:
            if fields.get(name) is not None and not (per_source and name in ("source", "record_id")):
                converted[avro_name(name)] = convert(fields[name])
        return converted

    result = typed(content, per_source=False)
    if spec.flatten:
        return result | {name: _within_avro(value) for name, value in content.items() if name.startswith("_repair_")}
    if "_per_source" in content:
        result["_per_source"] = [typed(row, per_source=True) for row in content["_per_source"]]
    if "_repair" in content:
        result["_repair"] = _within_avro(content["_repair"])
    return result


@lru_cache(maxsize=16)
def _conversions(spec: Spec) -> list[tuple[str, Callable[[str], object]]]:
    """Return the attributes whose published values Avro does not take as they are, each with its conversion."""
    return [(each.name, _TO_AVRO[each.domain.kind]) for each in spec.attributes if each.domain.kind in _TO_AVRO]


def _within_avro(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _within_avro(inner) for name, inner in value.items()}
    if isinstance(value, list):
        return list(map(_within_avro, value))
    if isinstance(value, Decimal):
        return format(value, "f")
    return min(value, LARGEST_LONG) if type(value) is int else value
