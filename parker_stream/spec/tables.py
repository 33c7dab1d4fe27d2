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
    """Reads typed values from one table of the spec, and raises SpecError, naming the key, for a wrong one.

    `path` is the table's place in the spec, such as `attributes.title`.
    """

    def __init__(self, content: object, path: str, keys: Collection[str] | None = None) -> None:
        """Check that the content is a table with only the allowed `keys`. None means that the user names them."""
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
        """Return a key's full path, as error messages show it."""
        shown = key if key.isidentifier() and len(key) < 200 else quote(key)
        return f"{self.path}.{shown}" if self.path else shown

    def error(self, key: str, problem: str) -> SpecError:
        """Return, for the caller to raise, an error about a key."""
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
        """Return a key's text, which must not be blank, or None if the key is absent."""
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
        """Return a key's list of strings. One string stands for a list of one, and an absent key for an empty list."""
        value = self.content.get(key, [])
        values = [value] if isinstance(value, str) else value
        if not isinstance(values, list) or not all(isinstance(item, str) for item in values):
            raise self.error(key, 'must be a list of text, as in ["a", "b"].')
        return tuple(values)

    def table(self, key: str, keys: Collection[str] | None = None) -> "SpecTable":
        """Return the table under a key, which is empty if the key is absent. `keys` are those that it may have."""
        return SpecTable(self.content.get(key, {}), self.place(key), keys)

    def renames(self, key: str, names: Collection[str]) -> dict[str, tuple[str, ...]]:
        """Return a table from the spec's field names to the input's. The first name that an input has is used."""
        table = self.table(key, names)
        for name in table.content:
            if not table.texts(name) or not all(table.texts(name)):
                raise table.error(name, 'must name a field of the input, as in "Trial ID" or "trial.id".')
        return {name: table.texts(name) for name in table.content}
