"""Everything that one transaction will do. It is built first, and dropped whole if the commit fails."""

from array import array
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from operator import itemgetter
from typing import Any, NamedTuple, TypeVar

import msgspec
from confluent_kafka import Message

from parker_stream.errors import RecordError
from parker_stream.stream.cluster import Place
from parker_stream.stream.layout import Ledger
from parker_stream.stream.store import Entry

PIECE = 800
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


def origins_of(messages: Sequence[Message]) -> list[Origin]:
    parts: Any = (Message.topic, Message.partition, Message.offset, Message.key, Message.value, Message.headers)
    columns = [map(part, messages) for part in parts]
    columns.insert(3, map(itemgetter(1), map(Message.timestamp, messages)))
    return list(map(Origin, *columns))


class LazyOrigins(Sequence[Origin]):
    """Made only when one is asked for, which for most pieces is never."""

    def __init__(self, messages: Sequence[Message]) -> None:
        self._messages = messages

    def __len__(self) -> int:
        return len(self._messages)

    def __iter__(self) -> Iterator[Origin]:
        return iter(self._all)

    def __getitem__(self, at: Any) -> Any:
        return self._all[at]

    @cached_property
    def _all(self) -> list[Origin]:
        return origins_of(self._messages)


class Entries(NamedTuple):
    """Of one partition, by their keys in the store. A value of None deletes."""

    partition: int
    keys: Sequence[bytes]
    values: Sequence[bytes | None]


class DeadLetter(NamedTuple):
    origin: Origin
    error: RecordError


@dataclass
class Work:
    offsets: dict[Place, int] = field(default_factory=dict)
    outputs: list[Entry] = field(default_factory=list)
    packs: list[tuple[int, bytes]] = field(default_factory=list)
    dead_letters: list[DeadLetter] = field(default_factory=list)
    records: list[Entries] = field(default_factory=list)  # for the changelog and the store
    digests: list[Entry] = field(default_factory=list)  # for the changelog alone
    heads: list[Entry] = field(default_factory=list)  # for the store alone
    ledgers: dict[int, Ledger] = field(default_factory=dict)
    counts: Counter[tuple[Any, ...]] = field(default_factory=Counter)  # a metric's name, then its labels
    costs: list[int] = field(default_factory=list)
    timestamps: "array[int]" = field(default_factory=lambda: array("q"))

    def refuse(self, origin: Origin, error: RecordError) -> None:
        self.dead_letters.append(DeadLetter(origin, error))

    def refuse_rows(self, origins: Sequence[Origin], refused: Mapping[int, RecordError]) -> None:
        self.dead_letters += [DeadLetter(origins[row], refused[row]) for row in sorted(refused)]
