"""Decoding Avro in two steps: fastavro reads the bytes, and then logical types are given their meaning.

fastavro's tables of logical types belong to the whole process, so they are left alone. It is handed
a bare schema instead, which has the same encoding as the writer's and no logical type.
"""

from collections.abc import Mapping
from functools import partial
from itertools import count
from typing import IO, Any, NamedTuple

import fastavro

from parker_stream.formats.avro.logical import Conversion, checked_text, conversion


class _Step(NamedTuple):
    """A bare schema, and what to do with a value that was read by it, if anything."""

    bare: Any
    convert: Conversion | None


class AvroDecoder:
    """Reads values of one schema from a stream, and converts their logical types.

    `schema` is parsed, and not recursive. `checks_text` is slower, but survives strings that are not UTF-8.
    """

    def __init__(self, schema: Any, named: Mapping[str, Any], checks_text: bool = False) -> None:
        self._named = named
        self._checks_text = checks_text
        self._defined: dict[str, _Step] = {}
        self._numbers = count()
        bare, self._convert = self._step(schema)
        self._bare = fastavro.parse_schema(bare)
        self._bad_map_keys = "replace" if checks_text else "strict"

    def read(self, stream: IO[bytes]) -> Any:
        value = fastavro.schemaless_reader(stream, self._bare, None, handle_unicode_errors=self._bad_map_keys)
        return self._convert(value) if self._convert else value

    def _step(self, schema: Any) -> _Step:
        if isinstance(schema, list):
            return self._union(schema)
        if isinstance(schema, str):
            schema = self._named.get(schema, {"type": schema})
        kind = schema["type"]
        if kind in ("record", "error", "enum", "fixed"):
            return self._named_type(schema)
        if kind == "array":
            bare, convert = self._step(schema["items"])
            return _Step({"type": kind, "items": bare}, convert and partial(_convert_items, convert))
        if kind == "map":
            bare, convert = self._step(schema["values"])
            return _Step({"type": kind, "values": bare}, convert and partial(_convert_values, convert))
        if kind == "string" and self._checks_text:
            return _Step("bytes", partial(checked_text, conversion(schema)))
        return _Step(kind, conversion(schema))

    def _named_type(self, schema: Mapping[str, Any]) -> _Step:
        """Return the step for a record, an enum or a fixed.

        Avro defines a type at its first use, and names it later.
        """
        if schema["name"] in self._defined:
            return self._defined[schema["name"]]
        if schema["type"] in ("record", "error"):
            step = self._record({field["name"]: self._step(field["type"]) for field in schema["fields"]})
        else:
            bare = {key: schema[key] for key in ("type", "size", "symbols") if key in schema}
            step = _Step(bare | {"name": self._new_name()}, conversion(schema))
        self._defined[schema["name"]] = _Step(step.bare["name"], step.convert)
        return step

    def _record(self, steps: Mapping[str, _Step]) -> _Step:
        fields = [{"name": name, "type": step.bare} for name, step in steps.items()]
        conversions = {name: step.convert for name, step in steps.items() if step.convert}
        bare = {"type": "record", "name": self._new_name(), "fields": fields}
        return _Step(bare, partial(_convert_fields, conversions) if conversions else None)

    def _union(self, branches: list[Any]) -> _Step:
        steps = [self._step(branch) for branch in branches]
        conversions = [step.convert for step in steps if step.bare != "null"]
        if not any(conversions):
            return _Step([step.bare for step in steps], None)
        if len(conversions) == 1:
            return _Step([step.bare for step in steps], partial(_convert_optional, conversions[0]))
        # A bare 5 could be a date or a long. A record of one field is encoded as that field, and its name tells.
        tagged = {f"branch{at}": step for at, step in enumerate(steps)}
        bare = [step.bare if step.bare == "null" else self._record({tag: step}).bare for tag, step in tagged.items()]
        return _Step(bare, partial(_convert_branch, tagged))

    def _new_name(self) -> str:
        """Make up a type's name, since the writer's names would need their namespaces."""
        return f"Type{next(self._numbers)}"


def _convert_items(convert: Conversion, items: list[Any]) -> list[Any]:
    return [convert(item) for item in items]


def _convert_values(convert: Conversion, values: dict[str, Any]) -> dict[str, Any]:
    return {name: convert(value) for name, value in values.items()}


def _convert_fields(conversions: Mapping[str, Conversion], record: dict[str, Any]) -> dict[str, Any]:
    for name, convert in conversions.items():
        record[name] = convert(record[name])
    return record


def _convert_optional(convert: Any, value: Any) -> Any:
    return None if value is None else convert(value)


def _convert_branch(steps: Mapping[str, _Step], tagged: dict[str, Any] | None) -> Any:
    if tagged is None:
        return None
    tag, value = tagged.popitem()
    convert = steps[tag].convert
    return convert(value) if convert else value
