"""JSON objects: one from a message, or many from JSON Lines, an array or pretty-printed text."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from typing import Any

import msgspec

from parker_stream import limits
from parker_stream.errors import InputError, RecordError
from parker_stream.formats.text import line_blocks
from parker_stream.records.fields import Row

_BETWEEN = re.compile(r"[\s,]*")


def _number(text: str) -> float | str:
    """A float holds 15 digits exactly. A longer number stays text, so that no digit is lost."""
    return float(text) if len(text) <= 15 and "e" not in text.lower() else text


parse_json = msgspec.json.Decoder(float_hook=_number).decode
_lenient = json.JSONDecoder(parse_float=_number, parse_constant=lambda _: None)


def json_object(data: bytes | str) -> dict[str, Any]:
    try:
        try:
            content = parse_json(data)
        except msgspec.DecodeError:
            # Python's own json module writes NaN, and some Windows tools start with a byte-order mark.
            content = _lenient.decode((data.decode() if isinstance(data, bytes) else data).lstrip("\ufeff"))
            msgspec.json.encode(content)  # refuses half a surrogate pair
    except RecursionError:
        raise _too_deep() from None
    except ValueError as error:
        raise RecordError("undecodable", _not_json(data, error)) from None
    if type(content) is not dict:
        raise RecordError("undecodable", "is JSON but not an object")
    if _may_be_too_deep(data):
        level: list[Any] = [content]
        for _ in range(limits.NESTING):
            inner = chain.from_iterable(each.values() if type(each) is dict else each for each in level)
            level = [each for each in inner if type(each) in (dict, list)]
            if not level:
                return content
        raise _too_deep()
    return content


def _may_be_too_deep(data: bytes | str) -> bool:
    if len(data) <= 2 * limits.NESTING:
        return False
    opened = data.count(b"[") + data.count(b"{") if isinstance(data, bytes) else data.count("[") + data.count("{")
    return opened >= limits.NESTING


def row_decoder(names: Sequence[str]) -> Callable[[bytes], Row] | None:
    """A decoder of just these fields, which builds no dict. It raises ValueError if one is missing."""
    fields = {f"field{at}": name for at, name in enumerate(names)}
    try:
        shape = msgspec.defstruct("Row", list(fields), rename=fields, gc=False)
        decode = msgspec.json.Decoder(shape, float_hook=_number).decode
    except ValueError:  # msgspec cannot take a name twice, or one that JSON would escape
        return None

    def row(data: bytes) -> Row:
        if _may_be_too_deep(data):
            raise ValueError("it may be nested too deeply")
        return msgspec.structs.astuple(decode(data))

    return row


def json_lines(blocks: Iterator[str]) -> Iterator[tuple[int, dict[str, Any] | RecordError]]:
    for number, line in enumerate(chain.from_iterable(line_blocks(blocks)), start=1):
        if not line.isspace():
            try:
                yield number, json_object(line)
            except RecordError as error:
                yield number, error


def json_values(blocks: Iterator[str]) -> Iterator[tuple[int, dict[str, Any] | RecordError]]:
    """The items of an array, or objects that follow each other, without reading all of the text."""
    text, at, number = "", 0, 0
    in_array = more = False
    while True:
        at = _BETWEEN.match(text, at).end()  # type: ignore[union-attr]
        if text[at : at + 1] == ("]" if in_array else "["):
            at, in_array = at + 1, not in_array
            continue
        try:
            end = _lenient.raw_decode(text, at)[1]
        except RecursionError:
            raise InputError(f"record {number + 1}: {_too_deep()}.") from None
        except ValueError as error:
            block = next(blocks, None)
            more = block is not None and len(text) - at <= limits.LINE_CHARACTERS
            if not more and (at < len(text) or in_array):
                raise InputError(f"record {number + 1}: {_not_json('', error)}. Is the file cut short?") from None
            if not more:
                return
            text, at = text[at:] + (block or ""), 0
            continue
        number += 1
        try:
            yield number, json_object(text[at:end])
        except RecordError as error:
            yield number, error
        at = end


def _too_deep() -> RecordError:
    return RecordError("too_large", f"is nested deeper than the limit of {limits.NESTING} levels")


def _not_json(data: bytes | str, error: ValueError) -> str:
    if data[:1] == b"\0":
        return 'is not JSON; it names a registered schema, so set format = "avro", "protobuf" or "json_schema"'
    return f"is not valid JSON ({error.msg if isinstance(error, json.JSONDecodeError) else 'bad text or number'})"
