"""Entities as JSON or Avro bytes.

Both formats are a concatenation of their fields, so the usual entity is joined from remembered
pieces: a head that holds the key, and a body that classes which look alike can share.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from datetime import date, datetime
from decimal import Decimal
from functools import partial
from io import BytesIO
from operator import getitem
from typing import Any

import fastavro
import msgspec

from parker_stream.engine.entities import Entity, entity, summary
from parker_stream.engine.pricing.tally import Tally
from parker_stream.engine.repair import Repair, Repairer
from parker_stream.formats.avro.schemas import Schema, avro_name, output_schema, repair_schema, value_type
from parker_stream.memo import Memo
from parker_stream.records.reader import key_parts
from parker_stream.records.record import Record
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.domains import Code, Domain

to_json = msgspec.json.Encoder(decimal_format="number").encode
_LONGEST = 2**63 - 1
_TO_AVRO: dict[str, Callable[[str], object]] = {"date": date.fromisoformat, "datetime": datetime.fromisoformat}


class EntityEncoder(ABC):
    def __init__(self, repairer: Repairer) -> None:
        self._repairer = repairer
        self._spec = spec = repairer.spec
        self.in_pieces = not (spec.has_per_source or spec.detail == "full" or spec.margin)
        capacity = max(200, 200_000 // len(spec.attributes))
        # Attributes of one domain share a cache: one flight's arrival time is another's departure.
        caches = {each.domain: Memo(partial(self._value, each.domain), capacity) for each in spec.attributes}
        self._values = [caches[each.domain] for each in spec.attributes]
        self._findings = Memo(self._encode_findings, capacity=5_000)

    def encode(self, key: bytes, repair: Repair, tally: Tally, records: Sequence[Record]) -> bytes:
        if self.in_pieces:
            return self.head(key) + self.body(repair, tally)
        return self.whole(entity(self._repairer, key, repair, tally, records))

    def body(self, repair: Repair, tally: Tally) -> bytes:
        values = map(getitem, self._values, repair.values)
        if self._spec.detail == "values":
            return self._bare(values)
        findings = self._findings[tuple(tally.violations.items()), repair.ambiguous, repair.imputed]
        return self._with_summary(values, repair, tally.records, findings)

    def _encode_findings(self, found: tuple[tuple[tuple[str, int], ...], tuple[int, ...], tuple[int, ...]]) -> bytes:
        content = summary(self._spec, Repair([], 0, True, *found[1:]), Tally(0, [], dict(found[0])))
        return self._tail({name: content[name] for name in ("violations", "ambiguous", "imputed")})

    @abstractmethod
    def whole(self, content: Entity) -> bytes: ...

    @abstractmethod
    def head(self, key: bytes) -> bytes: ...

    @abstractmethod
    def _value(self, domain: Domain, code: Code) -> bytes: ...

    @abstractmethod
    def _bare(self, values: Iterable[bytes]) -> bytes: ...

    @abstractmethod
    def _with_summary(self, values: Iterable[bytes], repair: Repair, records: int, findings: bytes) -> bytes: ...

    @abstractmethod
    def _tail(self, findings: dict[str, Any]) -> bytes: ...


class JsonEncoder(EntityEncoder):
    def __init__(self, repairer: Repairer) -> None:
        super().__init__(repairer)
        self._head = b"{" + _slots(self._spec.key)
        self._single = len(self._spec.key) == 1
        self._fields = b"," + _slots(self._spec.attribute_names)
        self._summarised = self._fields + b',"_repair":{"cost":%d,"status":"%b","records":%d,%b}'

    def whole(self, content: Entity) -> bytes:
        return to_json(content)

    def head(self, key: bytes) -> bytes:
        if self._single:
            return self._head % to_json(key.decode())
        return self._head % _split_array(key)

    def _value(self, domain: Domain, code: Code) -> bytes:
        return b"null" if code is None else to_json(domain.value(code))

    def _bare(self, values: Iterable[bytes]) -> bytes:
        return self._fields % tuple(values) + b"}"

    def _with_summary(self, values: Iterable[bytes], repair: Repair, records: int, findings: bytes) -> bytes:
        status = b"optimal" if repair.optimal else b"feasible"
        return self._summarised % (*values, repair.cost, status, records, findings)

    def _tail(self, findings: dict[str, Any]) -> bytes:
        return to_json(findings)[1:]


_split_array = msgspec.json.Decoder(tuple[msgspec.Raw, ...]).decode


def _slots(names: Iterable[str]) -> bytes:
    return b",".join(to_json(name).replace(b"%", b"%%") + b":%b" for name in names)


class AvroEncoder(EntityEncoder):
    def __init__(self, repairer: Repairer) -> None:
        super().__init__(repairer)
        self._schema = fastavro.parse_schema(output_schema(self._spec))
        tail = repair_schema(margin=False, changes=False)
        self._tail_schema = fastavro.parse_schema(tail | {"fields": tail["fields"][3:]})
        self._longs = Memo(partial(to_avro, "long"))
        self._statuses = to_avro("string", "feasible"), to_avro("string", "optimal")

    def whole(self, content: Entity) -> bytes:
        return to_avro(self._schema, avro_entity(self._spec, content))

    def head(self, key: bytes) -> bytes:
        if len(self._spec.key) == 1:
            return self._longs[len(key)] + key
        return b"".join([self._longs[len(part)] + part for part in map(str.encode, key_parts(self._spec, key))])

    def _value(self, domain: Domain, code: Code) -> bytes:
        return to_avro(["null", value_type(domain)], None if code is None else avro_value(domain, domain.value(code)))

    def _bare(self, values: Iterable[bytes]) -> bytes:
        return b"".join(values)

    def _with_summary(self, values: Iterable[bytes], repair: Repair, records: int, findings: bytes) -> bytes:
        cost = self._longs[min(repair.cost, _LONGEST)]
        return b"".join((*values, cost, self._statuses[repair.optimal], self._longs[records], findings))

    def _tail(self, findings: dict[str, Any]) -> bytes:
        return to_avro(self._tail_schema, findings)


def to_avro(schema: Schema | str | list[Any] | Any, content: object) -> bytes:
    stream = BytesIO()
    fastavro.schemaless_writer(stream, schema, content)
    return stream.getvalue()


def avro_value(domain: Domain, value: Any) -> Any:
    """Times carry their zone, since fastavro would read a naive one in the host's."""
    return _TO_AVRO[domain.kind](value) if value is not None and domain.kind in _TO_AVRO else value


def avro_entity(spec: Spec, content: Entity) -> Entity:
    """An entity or a repaired row with Avro's names and types."""
    domains = {attribute.name: attribute.domain for attribute in spec.attributes}

    def typed(fields: Entity, per_source: bool) -> Entity:
        return {
            avro_name(name): avro_value(domains[name], value)
            if name in domains and (not per_source or name not in ("source", "record_id"))
            else value
            for name, value in fields.items()
        }

    result = typed(content, per_source=False)
    if "_per_source" in content:
        result["_per_source"] = [typed(row, per_source=True) for row in content["_per_source"]]
    if "_repair" in content:
        result["_repair"] = _within_avro(content["_repair"])
    return result


def _within_avro(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _within_avro(inner) for name, inner in value.items()}
    if isinstance(value, list):
        return list(map(_within_avro, value))
    return format(value, "f") if isinstance(value, Decimal) else min(value, _LONGEST) if type(value) is int else value


def entity_encoder(repairer: Repairer, format_name: str) -> EntityEncoder:
    return JsonEncoder(repairer) if format_name == "json" else AvroEncoder(repairer)
