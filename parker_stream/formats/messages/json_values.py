"""JSON objects: one from a message, or many from JSON Lines, an array or pretty-printed text."""

import json
import re
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from itertools import chain
from typing import Any, TypeVar

import msgspec

from parker_stream import limits
from parker_stream.errors import InputError, RecordError, quote
from parker_stream.formats.text import line_blocks
from parker_stream.spec.values.spelling import fold_name

T = TypeVar("T")
_BETWEEN = re.compile(r"[\s,:]*")


def _number(text: str) -> float | str:
    """Parse a number as a float, which holds 15 digits exactly. A longer one stays text, so that no digit is lost."""
    return float(text) if len(text) <= 15 and "e" not in text and "E" not in text else text


parse_json = msgspec.json.Decoder(float_hook=_number).decode
_lenient = json.JSONDecoder(parse_float=_number, parse_constant=lambda _: None)


def json_object(data: bytes | str) -> dict[str, Any]:
    """Parse one JSON object. Raises RecordError for anything else, or if it is nested too deeply."""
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


def object_shape(names: Sequence[str], only_those: bool, without: str | None = None) -> type[msgspec.Struct] | None:
    """Return a type for objects that have all these fields, and with `only_those` no other. It needs no dict.

    A field named `without` must be absent or null, and is the type's last. Return None if msgspec cannot take the
    names: one that comes twice, or that JSON would escape.
    """
    renamed = {f"field{at}": name for at, name in enumerate(names)}
    fields: list[Any] = list(renamed)
    if without:
        fields.append(("absent", None, None))
        renamed["absent"] = without
    try:
        return msgspec.defstruct("Row", fields, rename=renamed, gc=False, forbid_unknown_fields=only_those)
    except ValueError:
        return None


def typed_decoder(shape: type[T]) -> Callable[[bytes | str], T]:
    """Return a decoder for one type, which reads numbers as `parse_json` does. It raises ValueError for any other."""
    return msgspec.json.Decoder(shape, float_hook=_number).decode


def shallow(values: Sequence[bytes]) -> list[bytes]:
    """Return the values with empty bytes in place of each that may be nested too deeply."""
    is_flat = b"[" not in b"".join(values)
    return [value if (is_flat and value.find(b"{", 1) < 0) or not _may_be_too_deep(value) else b"" for value in values]


def each_or_none(decode: Callable[[bytes], T], values: Sequence[bytes]) -> list[T | None]:
    """Decode each value, with None for one that cannot be decoded."""
    decoded: list[T | None] = []
    for value in values:
        try:
            decoded.append(decode(value))
        except (RecordError, LookupError, ValueError):
            decoded.append(None)
    return decoded


def json_lines(blocks: Iterator[str]) -> Iterator[tuple[int, dict[str, Any] | RecordError]]:
    """Yield the number of each line that is not blank, with its object or the error that it caused."""
    for number, line in enumerate(chain.from_iterable(line_blocks(blocks)), start=1):
        if not line.isspace():
            try:
                yield number, json_object(line)
            except RecordError as error:
                yield number, error


def json_values(blocks: Iterator[str], path: str | None = None) -> Iterator[tuple[int, dict[str, Any] | RecordError]]:
    """Yield the items of an array, or objects that follow each other, without reading all of the text.

    With a dotted `path`, it yields the items of the list that the path leads to in each of those objects.
    """
    scanner, in_array, has_list = _Scanner(blocks), False, False
    while (start := scanner.peek()) or in_array:
        if start == ("]" if in_array else "["):
            in_array = scanner.take() == "["
        elif path and start == "{":
            has_list |= yield from scanner.items_under(path)
        else:
            yield scanner.record()
    if path and not has_list and not scanner.records:
        raise InputError(f"has no list under {quote(path)}. Check records in [files].")


class _Scanner:
    """Walks through JSON text that comes in blocks, and holds no more of it than one value."""

    def __init__(self, blocks: Iterator[str]) -> None:
        self.records = 0
        self._blocks = blocks
        self._text = ""
        self._at = 0

    def peek(self) -> str:
        """Return the next character that is no space, comma or colon, or nothing at the end."""
        while True:
            self._at = _BETWEEN.match(self._text, self._at).end()  # type: ignore[union-attr]
            if self._at < len(self._text) or not self._read_more():
                return self._text[self._at : self._at + 1]

    def take(self) -> str:
        self._at += 1
        return self._text[self._at - 1]

    def record(self) -> tuple[int, dict[str, Any] | RecordError]:
        text = self._value()
        self.records += 1
        try:
            return self.records, json_object(text)
        except RecordError as error:
            return self.records, error

    def items_under(self, path: str) -> Generator[tuple[int, dict[str, Any] | RecordError], None, bool]:
        """Yield the records under a path in the object that starts here. Return whether it has a list there."""
        self.take()
        has_list = False
        while self.peek() != "}":
            name = str(_lenient.decode(self._value()))
            if fold_name(name) == fold_name(path) and self.peek() == "[":
                self.take()
                while self.peek() != "]":
                    yield self.record()
                self.take()
                has_list = True
            elif path.startswith(f"{name}.") and self.peek() == "{":
                has_list |= yield from self.items_under(path.removeprefix(f"{name}."))
            else:
                self._value()
        self.take()
        return has_list

    def _value(self) -> str:
        self.peek()
        while True:
            try:
                end = _lenient.raw_decode(self._text, self._at)[1]
            except RecursionError:
                raise InputError(f"record {self.records + 1}: {_too_deep()}.") from None
            except ValueError as error:
                if len(self._text) - self._at > limits.LINE_CHARACTERS:
                    raise InputError(
                        f"record {self.records + 1}: {_not_json('', error)}, or is too long. If the records are in "
                        'a list under one field, name that in [files], as in records = "data".'
                    ) from None
                if not self._read_more():
                    problem = f"record {self.records + 1}: {_not_json('', error)}. Is the file cut short?"
                    raise InputError(problem) from None
                continue
            if end < len(self._text) or not self._read_more():  # a number may go on in the next block
                start, self._at = self._at, end
                return self._text[start:end]

    def _read_more(self) -> bool:
        block = next(self._blocks, None)
        if block is not None:
            self._text, self._at = self._text[self._at :] + block, 0
        return block is not None


def list_of_records(content: Mapping[str, Any], depth: int = 3) -> tuple[str, list[dict[str, Any]]]:
    """Return the dotted path to the longest list of objects within an object, and that list.

    Both are empty if there is none.
    """
    found: list[tuple[str, list[dict[str, Any]]]] = [("", [])]
    for name, value in content.items():
        if isinstance(value, list) and all(isinstance(item, dict) for item in value):
            found.append((name, value))
        elif isinstance(value, dict) and depth:
            path, records = list_of_records(value, depth - 1)
            found.append((f"{name}.{path}", records))
    return max(found, key=lambda each: len(each[1]))


def _too_deep() -> RecordError:
    return RecordError("too_large", f"is nested deeper than the limit of {limits.NESTING} levels")


def _not_json(data: bytes | str, error: ValueError) -> str:
    if data[:1] == b"\0":
        return 'is not JSON; it names a registered schema, so set format = "avro", "protobuf" or "json_schema"'
    return f"is not valid JSON ({error.msg if isinstance(error, json.JSONDecodeError) else 'bad text or number'})"
