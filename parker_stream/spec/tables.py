"""Checked access to one TOML table, with errors that say where, why and what to write."""

from collections.abc import Collection
from typing import Any, TypeVar

from parker_stream.errors import SpecError, quote, suggest

T = TypeVar("T")

_TYPE_NAMES = {
    str: "text in quotes",
    int: "a whole number",
    bool: "true or false",
    list: "a list in [ ]",
    dict: "a table",
}


class SpecTable:
    def __init__(self, content: object, path: str, keys: Collection[str] | None = None) -> None:
        """`keys` are those allowed; None means that the user names them."""
        self.path = path
        if not isinstance(content, dict):
            raise SpecError(f"{path}: must be a table, as in {{ key = value }}.")
        self.content: dict[str, Any] = content
        for key in content:
            if keys is not None and key not in keys:
                raise SpecError(f"{path or 'the spec'}: unknown key {quote(key)}. {suggest(key, keys)}")

    def __contains__(self, key: str) -> bool:
        return key in self.content

    def place(self, key: str) -> str:
        shown = key if key.isidentifier() and len(key) < 200 else quote(key)
        return f"{self.path}.{shown}" if self.path else shown

    def error(self, key: str, problem: str) -> SpecError:
        return SpecError(f"{self.place(key)}: {problem}")

    def optional(self, key: str, kind: type[T]) -> T | None:
        value = self.content.get(key)
        if value is not None and type(value) is not kind:
            raise self.error(key, f"must be {_TYPE_NAMES[kind]}.")
        return value

    def required(self, key: str, kind: type[T], example: str) -> T:
        value = self.optional(key, kind)
        if value is None:
            raise self.error(key, f"is missing. Add it, as in {key} = {example}.")
        return value

    def name(self, key: str) -> str | None:
        value = self.optional(key, str)
        if value is not None and not value.strip():
            raise self.error(key, "must not be empty.")
        return value

    def flag(self, key: str) -> bool:
        return bool(self.optional(key, bool))

    def integer(self, key: str, default: int, low: int, high: int = 10**9) -> int:
        value = self.optional(key, int)
        if value is not None and not low <= value <= high:
            raise self.error(key, f"must be from {low:,} to {high:,}.")
        return default if value is None else value

    def choice(self, key: str, choices: Collection[str], default: T) -> str | T:
        value = self.optional(key, str)
        if value is not None and value not in choices:
            raise self.error(key, f"{quote(value)} is not known. {suggest(value, choices)}")
        return default if value is None else value

    def texts(self, key: str) -> tuple[str, ...]:
        """A list of strings; one string stands for a list of one."""
        value = self.content.get(key, [])
        values = [value] if isinstance(value, str) else value
        if not isinstance(values, list) or not all(isinstance(item, str) for item in values):
            raise self.error(key, 'must be a list of text, as in ["a", "b"].')
        return tuple(values)

    def table(self, key: str, keys: Collection[str] | None = None) -> "SpecTable":
        return SpecTable(self.content.get(key, {}), self.place(key), keys)

    def renames(self, key: str, names: Collection[str]) -> dict[str, tuple[str, ...]]:
        """A table from the spec's field names to the input's; the first that an input has is used."""
        table = self.table(key, names)
        for name in table.content:
            if not table.texts(name) or not all(table.texts(name)):
                raise table.error(name, 'must name a field of the input, as in "Trial ID" or "trial.id".')
        return {name: table.texts(name) for name in table.content}
