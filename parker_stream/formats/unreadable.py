"""The raw value of a cell or field that is there but cannot be read. It becomes a counted null or a refused key."""

from typing import Any

_MARK = "$unreadable"


def unreadable(cause: str) -> dict[str, str]:
    """Plain JSON, so that it can be stored and sent like any raw value. `cause` must not quote the data."""
    return {_MARK: cause}


def without_unreadable(value: Any) -> Any:
    """Null in place of each unreadable value, in nested objects too."""
    if not isinstance(value, dict):
        return value
    return None if _MARK in value else {name: without_unreadable(inner) for name, inner in value.items()}
