"""What every file reader yields."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from parker_stream.records.record import Event

CHUNK_ROWS = 250


@dataclass
class Chunk:
    """Rows of a file as columns, in the order of `Spec.field_names`. A place is a line or record number."""

    columns: Sequence[Sequence[Any]]
    places: Sequence[int]
    unit: str = "line"
    tombstones: Collection[int] = ()
    unreadable: list[tuple[int, str]] = field(default_factory=list)  # place and cause
    events: Mapping[int, Event] = field(default_factory=dict)  # by row
