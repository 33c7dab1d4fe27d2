"""How a message names its schema in a registry: by a prefix, or in a header."""

from collections.abc import Mapping
from typing import NamedTuple

from parker_stream.errors import RecordError

_LENGTHS = {b"\0": 5, b"\1": 17}  # a magic byte, and then an id or a GUID
_APICURIO = (
    "on its producer, set apicurio.registry.as-confluent=true, apicurio.registry.use-id=contentId "
    "and apicurio.registry.headers.enabled=false"
)


class Framed(NamedTuple):
    """A message split into the reference to its schema and the bytes that follow."""

    reference: bytes
    rest: bytes  # for Protobuf it starts with the message's indexes, wherever those were


def is_framed(data: bytes, headers: Mapping[str, bytes | None], part: str) -> bool:
    """Tell whether a message's "key" or "value" seems to name a registered schema."""
    return data[:1] in _LENGTHS or bool(headers.get(f"__{part}_schema_id"))


def unframed(data: bytes, headers: Mapping[str, bytes | None], part: str) -> Framed:
    """Split the schema's reference from a message's `part`, which is "key" or "value". Raises RecordError."""
    header = headers.get(f"__{part}_schema_id")
    if not header and any(f"apicurio.{part}.{name}" in headers for name in ("globalId", "contentId", "artifactId")):
        raise RecordError("unsupported", f"names its schema in Apicurio's own headers; {_APICURIO}")
    start = header or data
    length = _LENGTHS.get(start[:1], len(start) + 1)
    if len(start) < length:
        raise RecordError("undecodable", "names no Schema Registry schema; for plain Avro, set schema = FILE")
    # No registry gives out the id 0. Apicurio's global ids are not those that its Confluent API goes by.
    if data[:5] == bytes(5) and any(data[5:9]) and not header:
        raise RecordError("unsupported", f"starts with an id of eight bytes, as Apicurio frames it; {_APICURIO}")
    return Framed(start[:length], header[length:] + data if header else data[length:])
