"""Avro records in, as the plain values that a JSON record would hold."""

import json
from collections.abc import Mapping
from datetime import date, time
from decimal import Decimal
from functools import cached_property
from io import BytesIO
from math import isfinite
from pathlib import Path
from typing import Any

import fastavro

from parker_stream import limits
from parker_stream.errors import RecordError, SpecError
from parker_stream.formats.avro.decoding import AvroDecoder
from parker_stream.memo import Memo
from parker_stream.records.fields import Row

_PLAIN = frozenset({str, int, bool, type(None)})
_moments: Memo[date, str] = Memo(lambda moment: moment.isoformat())


class AvroSchema:
    """A writer's schema, which decodes the values written with it. `named` holds the types that it refers to.

    A schema that is invalid or unsafe to decode raises RecordError.
    """

    def __init__(self, schema: Any, named: dict[str, Any] | None = None) -> None:
        named = {} if named is None else named
        try:
            # Many writers let a default of the wrong type pass, and reading never uses one.
            self.parsed: Any = fastavro.parse_schema(schema, named, _ignore_default_error=True)
            _width(self.parsed, named, (), {})
            self._decoder = AvroDecoder(self.parsed, named)
        except RecordError:
            raise
        except Exception as error:  # fastavro raises whatever a malformed schema trips over
            raise RecordError("undecodable", f"has an Avro schema that is not valid ({type(error).__name__})") from None
        self.named = named
        self.aliases = {
            alias: field["name"]
            for field in (self.parsed.get("fields", ()) if isinstance(self.parsed, dict) else ())
            for alias in field.get("aliases", ())
        }

    @cached_property
    def connect_typed(self) -> bool:
        """Whether Debezium's own type names say what some of its numbers mean."""
        return "io.debezium." in str(self.named)

    @staticmethod
    def load(path: Path) -> "AvroSchema":
        """Read a schema file. Raises SpecError."""
        try:
            return AvroSchema(json.loads(path.read_bytes()))
        except OSError as error:
            raise SpecError(f"{path}: cannot read the Avro schema: {error.strerror}.") from None
        except (ValueError, RecursionError, RecordError) as error:
            raise SpecError(f"{path}: is no Avro schema in JSON: {error}.") from None

    def read(self, data: bytes) -> Any:
        """Decode the one value that fills `data`. Raises RecordError."""
        stream = BytesIO(data)
        try:
            content = self.read_next(stream)
        except Exception as error:  # bad bytes surface as half a dozen built-in errors
            raise RecordError("undecodable", f"is not Avro in the expected schema ({type(error).__name__})") from None
        if stream.tell() != len(data):
            raise RecordError("undecodable", "has bytes left over, so it was written with another Avro schema")
        return content

    def read_next(self, stream: BytesIO) -> Any:
        """Decode the value at the stream's position. Bad bytes raise whichever error fastavro meets."""
        start = stream.tell()
        try:
            return self._decoder.read(stream)
        except UnicodeDecodeError:
            stream.seek(start)
            return self._text_checking_decoder.read(stream)

    @cached_property
    def _text_checking_decoder(self) -> AvroDecoder:
        return AvroDecoder(self.parsed, self.named, checks_text=True)


def with_old_names(record: dict[str, Any], aliases: Mapping[str, str]) -> dict[str, Any]:
    """Put each renamed field under both of its names, whichever the writer used. It changes and returns `record`."""
    for old, new in aliases.items():
        if old in record:
            record.setdefault(new, record[old])
        elif new in record:
            record[old] = record[new]
    return record


def plain_row(row: Row) -> Row:
    return row if _PLAIN.issuperset(map(type, row)) else [v if type(v) in _PLAIN else plain_value(v) for v in row]


def plain_value(value: Any) -> Any:
    """Return a value in a form that JSON can hold."""
    if type(value) in _PLAIN:
        return value
    if isinstance(value, date):
        return _moments[value]
    if isinstance(value, float):
        return value if isfinite(value) else None if value != value else str(value)
    if isinstance(value, Decimal):
        text = format(value, "f")
        return int(value) if value == int(value) else float(text) if len(text) <= 15 else text
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return value.hex()
    if isinstance(value, list):
        return [plain_value(item) for item in value]
    if isinstance(value, dict):
        return {name: plain_value(inner) for name, inner in value.items()}
    return value.isoformat() if isinstance(value, time) else str(value)


def _width(schema: Any, named: dict[str, Any], within: tuple[str, ...], known: dict[str, int]) -> int:
    """Return the fewest bytes that a value takes. Refuse schemas under which a few bytes decode without end."""
    if len(within) > limits.NESTING or (isinstance(schema, str) and schema in within):
        raise RecordError("too_large", "has an Avro schema that is recursive or nested too deeply")
    if isinstance(schema, str):
        if schema in named and schema not in known:
            known[schema] = _width(named[schema], named, within, known)
        return known.get(schema, int(schema != "null"))
    if isinstance(schema, list):
        return 1 + min([_width(branch, named, within, known) for branch in schema], default=0)
    kind = schema["type"]
    if kind in ("record", "error"):
        return sum(_width(field["type"], named, (*within, schema["name"]), known) for field in schema["fields"])
    if kind in ("array", "map") and not _width(schema.get("items", schema.get("values")), named, (*within, ""), known):
        raise RecordError("too_large", "has an Avro schema with a collection of empty items")
    return int(schema["size"]) if kind == "fixed" else int(kind != "null")
