"""The input messages that records came in."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from operator import itemgetter
from typing import Any

import msgspec
from confluent_kafka import Message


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

    def __init__(self, size: int, make: Callable[[], list[Origin]]) -> None:
        self._size = size
        self._make = make

    def __len__(self) -> int:
        return self._size

    def __iter__(self) -> Iterator[Origin]:
        return iter(self._all)

    def __getitem__(self, at: Any) -> Any:
        return self._all[at]

    @cached_property
    def _all(self) -> list[Origin]:
        return self._make()
