"""A user's names and values as TOML, in a form that is also safe in a comment and on a terminal."""

import json
import re
from collections.abc import Iterable

_MOST_NAMED = 5


def toml_string(value: str) -> str:
    return "".join(c if c.isprintable() else f"\\U{ord(c):08X}" for c in json.dumps(value, ensure_ascii=False))


def toml_key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else toml_string(name)


def toml_list(values: Iterable[str]) -> str:
    return f"[{', '.join(map(toml_string, values))}]"


def listing(values: Iterable[str]) -> str:
    """Quote the first few values, for a message."""
    quoted = [toml_string(value) for value in values]
    return ", ".join(quoted[:_MOST_NAMED]) + (", ..." if len(quoted) > _MOST_NAMED else "")
