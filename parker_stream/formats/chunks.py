"""What every file reader yields."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from parker_stream.errors import RecordError
from parker_stream.records.fields import Row
from parker_stream.records.record import Event

CHUNK_ROWS = 250


@dataclass
class Chunk:
    """Some rows of a file. A place is a line or record number."""

    rows: Sequence[Row]
    places: Sequence[int]
    unit: str = "line"
    deletions: Collection[int] = ()
    unreadable: list[tuple[int, str]] = field(default_factory=list)  # place and cause
    refused: dict[int, RecordError] = field(default_factory=dict)  # by place: objects that give no row
    events: Mapping[int, Event] = field(default_factory=dict)  # by row
