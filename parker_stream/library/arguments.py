"""What the library's calls take, and the errors for arguments of another type."""

import os
import sys
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

from parker_stream.engine.pricing.model import Model
from parker_stream.errors import RecordError, UsageError, quote
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.spelling import tidy

Records: TypeAlias = Iterable[Mapping[str, Any]] | Mapping[str, Any] | Any
"""Records as mappings, or a pandas, Polars or Arrow table, or a mapping from sources' names to either of those."""
OnRefused: TypeAlias = Callable[[int, RecordError], object]
"""Is called with the position of a refused record in its list or table, from 0, and with the cause."""

_FRAMES = (("pandas", "DataFrame"), ("polars", "DataFrame"), ("pyarrow", "Table"), ("pyarrow", "RecordBatch"))
_RECORDS = "a list of dicts, a data frame, or a dict of those by source"


class GivenRecords(NamedTuple):
    """One list of records or one frame, with the source of all its records if they do not say."""

    content: Any
    source: str | None


def is_frame(value: object) -> bool:
    """Tell whether a value is a pandas, Polars or Arrow table, without importing any of them."""
    return any(
        library in sys.modules and isinstance(value, getattr(sys.modules[library], name)) for library, name in _FRAMES
    )


def inputs_of(spec: Spec, records: Records, source: str | None) -> list[GivenRecords]:
    """Split the argument `records` into its inputs."""
    if isinstance(records, Mapping):
        if not all(isinstance(name, str) and _holds_records(each) for name, each in records.items()):
            raise RecordError("undecodable", f"this looks like one record. Pass [record]; records are {_RECORDS}.")
        if source is not None:
            raise TypeError("the keys of the dict already name the sources. Leave source= out.")
        return [GivenRecords(each, _source_name(spec, name)) for name, each in records.items()]
    if isinstance(records, str | bytes):
        raise RecordError("undecodable", f"records must be {_RECORDS}, not text. Read a file into one of those first.")
    if not _holds_records(records):
        first = " Read the file into one of those first." if isinstance(records, os.PathLike) else ""
        raise TypeError(f"records must be {_RECORDS}, not {type_name(records)}.{first}")
    return [GivenRecords(records, None if source is None else _source_name(spec, source))]


def require_spec(spec: object) -> None:
    if not isinstance(spec, Spec):
        raise TypeError(f"spec must be a Spec, not {type_name(spec)}. Pass load_spec(path) or parse_spec(text).")


def require_model(model: object) -> None:
    if model is not None and not isinstance(model, Model):
        raise TypeError(
            f"model must be a Model, not {type_name(model)}. Pass load_model(path) or learn(spec, records)."
        )


def type_name(value: object) -> str:
    return "None" if value is None else f"a value of type {type(value).__name__}"


def _holds_records(value: object) -> bool:
    if type(value) is list or is_frame(value):
        return True
    can_be_iterated = isinstance(value, Iterable) or hasattr(value, "__getitem__")
    return can_be_iterated and not isinstance(value, str | bytes | Mapping)


def _source_name(spec: Spec, name: object) -> str:
    if not isinstance(name, str) or not tidy(name):
        raise TypeError(f'source must be a name such as "crm", not {quote(name)}.')
    if not spec.source:
        raise UsageError('source: the entity has no source field. Add source = "source" to [entity].')
    return tidy(name)
