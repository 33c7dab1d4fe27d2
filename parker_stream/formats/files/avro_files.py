"""Avro container files: a header with the schema, then blocks of records in any of Avro's codecs."""

import json
from collections.abc import Iterator
from io import BytesIO
from typing import IO, Any

import fastavro

from parker_stream.errors import InputError, RecordError, quote
from parker_stream.formats.avro.values import AvroSchema
from parker_stream.formats.text import with_head

_CODECS = ("null", "deflate", "bzip2", "snappy", "xz", "zstandard")
_HEADER = {
    "type": "record",
    "name": "Header",
    "fields": [
        {"name": "magic", "type": {"type": "fixed", "name": "Magic", "size": 4}},
        {"name": "meta", "type": {"type": "map", "values": "bytes"}},
        {"name": "sync", "type": {"type": "fixed", "name": "Sync", "size": 16}},
    ],
}


def read_container(file: IO[bytes]) -> tuple[AvroSchema, Iterator[tuple[int, dict[str, Any]]]]:
    """Return the writer's schema, and an iterator over the records with their numbers. Both may raise InputError."""
    try:
        header: Any = fastavro.schemaless_reader(file, _HEADER, None)
        declared = json.loads(header["meta"]["avro.schema"])
        codec = header["meta"].get("avro.codec", b"null").decode()
    except Exception as error:  # bad bytes surface as half a dozen built-in errors
        raise InputError(f"the Avro file's header is damaged or cut short ({type(error).__name__}).") from None
    try:
        schema = AvroSchema(declared)
    except RecordError as error:
        raise InputError(f"{error}.") from None
    # fastavro only has to unpack the blocks. It would take all metadata for text, so it is shown none of the rest.
    header["meta"] = {"avro.schema": b'"null"', "avro.codec": codec.encode()}
    fastavro.schemaless_writer(short_header := BytesIO(), _HEADER, header)
    return schema, _records(with_head(short_header.getvalue(), file), schema, codec)


def _records(file: IO[bytes], schema: AvroSchema, codec: str) -> Iterator[tuple[int, dict[str, Any]]]:
    number = 0
    try:
        for block in fastavro.block_reader(file):
            stream: BytesIO = block.bytes_  # type: ignore[attr-defined]
            for _ in range(block.num_records):
                record = schema.read_next(stream)
                if not isinstance(record, dict):
                    raise InputError("holds Avro values that are not records.")
                number += 1
                yield number, record
            if stream.read(1):
                raise ValueError("the block holds more records than it says")
    except InputError:
        raise
    except Exception as error:
        if codec not in _CODECS and not number:
            raise InputError(
                f"has the codec {quote(codec)}, which is not one of Avro's. Write it with one of {', '.join(_CODECS)}."
            ) from None
        raise InputError(
            f"record {number + 1}: the Avro file is damaged or cut short ({type(error).__name__})."
        ) from None
