"""Everything that one transaction will do. It is built first, and dropped whole if the commit fails."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import msgspec

from parker_stream.errors import RecordError
from parker_stream.stream.cluster import Place
from parker_stream.stream.layout import Ledger
from parker_stream.stream.store import Entry

PIECE = 400
"""Each stage takes this many messages through all of its steps: few enough to stay in the processor's cache."""

T = TypeVar("T")


def pieces(items: list[T], size: int = PIECE) -> Iterator[list[T]]:
    return (items[start : start + size] for start in range(0, len(items), size))


class Origin(msgspec.Struct, array_like=True, gc=False):
    """An input message, kept whole in case it has to be dead-lettered."""

    topic: str
    partition: int
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None
    headers: list[tuple[str, bytes | None]] | None


class DeadLetter(NamedTuple):
    origin: Origin
    error: RecordError


@dataclass
class Work:
    offsets: dict[Place, int] = field(default_factory=dict)
    outputs: list[Entry] = field(default_factory=list)
    packs: list[tuple[int, bytes]] = field(default_factory=list)
    dead_letters: list[DeadLetter] = field(default_factory=list)
    records: list[Entry] = field(default_factory=list)  # for the changelog and the store
    digests: list[Entry] = field(default_factory=list)  # for the changelog alone
    heads: list[Entry] = field(default_factory=list)  # for the store alone
    ledgers: dict[int, Ledger] = field(default_factory=dict)
    counts: Counter[tuple[Any, ...]] = field(default_factory=Counter)  # a metric's name, then its labels
    costs: list[int] = field(default_factory=list)
    timestamps: list[int] = field(default_factory=list)

    def absorb(self, other: "Work") -> None:
        for name, theirs in vars(other).items():
            mine = getattr(self, name)
            mine.extend(theirs) if isinstance(mine, list) else mine.update(theirs)

    def refuse(self, origin: Origin, error: RecordError) -> None:
        self.dead_letters.append(DeadLetter(origin, error))

    def refuse_rows(self, origins: Sequence[Origin], refused: Mapping[int, RecordError]) -> None:
        self.dead_letters += [DeadLetter(origins[row], refused[row]) for row in sorted(refused)]
