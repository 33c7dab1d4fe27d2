"""MongoDB's documents, which Debezium sends as text in Extended JSON."""

import base64
import uuid
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from parker_stream.formats.messages import connect
from parker_stream.formats.messages.json_values import json_object, parse_json
from parker_stream.spec.values.spelling import binary

_UUID_SUBTYPE = "04"


def is_its_event(envelope: Mapping[str, Any]) -> bool:
    source = envelope.get("source")
    return isinstance(source, dict) and source.get("connector") == "mongodb"


def document(text: str) -> dict[str, Any]:
    """Return a document with plain values. Raises RecordError if the text is no JSON object."""
    return {name: _plain(value) for name, value in json_object(text).items()}


def key_columns(message_key: Any) -> Any:
    """Return a message key, whose one field has the document's `_id` as JSON, as that field of the document."""
    if isinstance(message_key, dict) and isinstance(text := message_key.get("id"), str):
        with suppress(ValueError, RecursionError):
            return {"_id": _plain(parse_json(text))}
        return {"_id": text}
    return message_key


def _plain(value: Any) -> Any:
    match value:
        case {"$oid": str(text)} | {"$numberDecimal": str(text)} | {"$numberDouble": str(text)} | {"$uuid": str(text)}:
            return text
        case {"$numberLong": str(text)} | {"$numberInt": str(text)} if text.lstrip("-").isdecimal() and len(text) < 22:
            return int(text)
        case {"$date": moment}:
            moment = _plain(moment)
            spelled = connect.moment(moment, connect.MILLISECOND) if type(moment) is int else None
            return f"{spelled}Z" if isinstance(spelled, str) else spelled or moment
        case {"$binary": str(text), "$type": subtype} | {"$binary": {"base64": str(text), "subType": subtype}}:
            return _bytes(text, subtype)
        case dict():
            return {name: _plain(inner) for name, inner in value.items()}
        case list():
            return [_plain(item) for item in value]
    return value


def _bytes(text: str, subtype: object) -> Any:
    try:
        data = base64.b64decode(text, validate=True)
    except ValueError:
        return text
    return str(uuid.UUID(bytes=data)) if subtype == _UUID_SUBTYPE and len(data) == 16 else binary(data, text)
