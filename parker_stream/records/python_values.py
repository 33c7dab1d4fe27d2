"""The values that a program may hand to the library, as the plain ones that a JSON record would hold."""

from collections.abc import Mapping
from datetime import date, time, timedelta
from decimal import Decimal
from enum import Enum
from typing import Any
from uuid import UUID

from parker_stream.spec.values.spelling import unreadable

_LONGEST_INTEGER = 10_000  # in bits; Python refuses to print much longer ones


class _Decimal(Decimal):
    """Decimal("1.0") equals 1, but is spelled otherwise. Having no hash keeps a cache from mixing them up."""

    __hash__ = None  # type: ignore[assignment]


def plain_python(value: Any) -> Any:
    """numpy and pandas are recognised by name, so that neither is imported."""
    kind = type(value)
    if kind is str or kind is bool or value is None:
        return value
    if kind.__name__ in ("NAType", "NaTType", "MaskedConstant"):
        return None
    if kind.__module__ == "numpy" and hasattr(value, "dtype"):
        return _from_numpy(value)
    if isinstance(value, Enum):
        return plain_python(value.value)
    if isinstance(value, str):
        return str.__str__(value)
    if isinstance(value, int):
        return int(value) if value.bit_length() <= _LONGEST_INTEGER else unreadable("a number with too many digits")
    if isinstance(value, float):
        return float(value) if value == value else None
    if isinstance(value, Decimal):
        return None if value.is_nan() else _Decimal(value)
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, UUID | timedelta) or kind.__name__ == "Period":
        return str(value)
    if isinstance(value, list | tuple | set | frozenset):
        return [plain_python(item) for item in value]
    return dict(value) if isinstance(value, Mapping) else unreadable(f"a {kind.__name__}, which cannot be read")


def _from_numpy(value: Any) -> Any:
    if type(value).__name__ == "ndarray":
        return [plain_python(item) for item in value] if value.ndim else plain_python(value[()])
    if value.dtype.kind in "mM":  # as Python objects, nanoseconds would turn into bare integers
        return None if str(value) == "NaT" else str(value)
    # A 32-bit float goes by its shortest spelling.
    return plain_python(float(str(value)) if value.dtype.kind == "f" else value.item())
