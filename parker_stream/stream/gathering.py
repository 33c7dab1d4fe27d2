"""A batch sorted by class, so that each class is read, updated and repaired once.

It comes out in pieces: whole classes of one partition, few enough to stay in the processor's cache,
and in key order, so that RocksDB finds each place next to the last.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain, repeat
from typing import Any, TypeVar

from confluent_kafka import Message
from msgspec import Raw

from parker_stream.stream.arrivals import Arrivals
from parker_stream.stream.intake import Intake, Rows, crc32
from parker_stream.stream.members import as_sent, by_key, placed, rows_of
from parker_stream.stream.pieces import pieces
from parker_stream.stream.routing import Pack
from parker_stream.stream.work import Work

T = TypeVar("T")
Piece = tuple[int, Arrivals]
_USUAL_RECORDS, _MOST_CLASSES = 1_000, 500


class KeysDifferError(Exception):
    """A message's key is not its record's, so its class may be in several pieces. The work so far is void."""


def by_message_key(
    messages: Sequence[Message], intake: Intake, partitions: int, keyed: bool, work: Work
) -> Iterator[Piece]:
    """Quicker than a Gathering, as each message is decoded only when its piece is due."""
    groups: list[dict[Any, list[Message]]] = [defaultdict(list) for _ in range(partitions if keyed else 1)]
    numbers: Iterator[Any] = map(Message.partition, messages) if keyed else repeat(0)
    for number, key, message in zip(numbers, map(Message.key, messages), messages):
        groups[number][key].append(message)
    if any(None in classes for classes in groups):
        raise KeysDifferError
    if not keyed:
        classes, groups = groups[0], [{} for _ in range(partitions)]
        while classes:
            key, members = classes.popitem()
            groups[crc32(key, partitions)][key] = members
    for partition, members, keys in _pieces(groups):
        arrivals = intake.read(members, work)
        if arrivals.batch.keys == keys:
            arrivals.batch.keys = keys  # one object per class, hashed once
        elif arrivals.batch.keys != [origin.key for origin in arrivals.origins]:
            raise KeysDifferError
        yield partition, arrivals


class Gathering:
    """Sorts rows by the keys that they hold. A keyed input's stay in the partitions where their messages were."""

    def __init__(self, intake: Intake, partitions: int, keyed: bool) -> None:
        self.rows = 0
        self._intake = intake
        self._placing = as_sent if keyed else by_key(partitions)
        self._groups: list[dict[bytes, list[Raw]]] = [defaultdict(list) for _ in range(partitions)]

    def add(self, decoded: Rows, work: Work) -> None:
        for partition, key, member in placed(self._intake.reader, decoded, self._placing, work):
            self._groups[partition][key].append(member)
            self.rows += 1

    def add_pack(self, partition: int, pack: Pack) -> None:
        classes = self._groups[partition]
        for key, member in zip(pack.keys, pack.members):
            classes[key].append(member)
        self.rows += len(pack.keys)

    def pieces(self, work: Work) -> Iterator[Piece]:
        for partition, members, keys in _pieces(self._groups):
            yield partition, self._intake.arrivals(rows_of(members), work, keys)


def _pieces(groups: Sequence[dict[bytes, list[T]]]) -> Iterator[tuple[int, list[T], list[bytes]]]:
    """Each partition's members, beside their keys."""
    for partition, classes in enumerate(groups):
        if not classes:
            continue
        step = min(_MOST_CLASSES, 1 + _USUAL_RECORDS * len(classes) // sum(map(len, classes.values())))
        for keys in pieces(sorted(classes), step):
            # Freeing classes one by one would scatter the next pieces' objects all over the heap.
            members = list(map(classes.__getitem__, keys))
            beside = chain.from_iterable(map(repeat, keys, map(len, members)))
            yield partition, list(chain.from_iterable(members)), list(beside)
