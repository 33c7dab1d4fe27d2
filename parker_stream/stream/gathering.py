"""A batch sorted by class, so that each class is read, updated and repaired once.

It comes out in pieces: whole classes of one partition, few enough to stay in the processor's cache,
and in key order, so that RocksDB finds each place next to the last.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain, compress, count, repeat
from operator import attrgetter
from typing import Any, TypeVar

from confluent_kafka import Message

from parker_stream.engine.fields import Row
from parker_stream.errors import RecordError
from parker_stream.stream.arrivals import Arrivals
from parker_stream.stream.intake import Intake, Rows, crc32
from parker_stream.stream.origins import Origin
from parker_stream.stream.work import Work

T = TypeVar("T")
Piece = tuple[int, Arrivals]
_Member = tuple[Row, Origin, bool]  # and whether it is a deletion
_MOST_RECORDS, _MOST_CLASSES = 450, 200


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
    """Sorts decoded rows by the keys that they hold."""

    def __init__(self, intake: Intake, partitions: int, keyed: bool) -> None:
        self.rows = 0
        self._intake = intake
        self._keyed = keyed
        self._groups: list[dict[bytes, list[_Member]]] = [defaultdict(list) for _ in range(partitions)]

    def add(self, decoded: Rows, work: Work, partition: int | None = None) -> None:
        """Without a `partition`, a keyed input's rows stay where their messages were, and others go by their keys."""
        refused: dict[int, RecordError] = {}
        groups, keys = self._groups, self._intake.reader.keys(decoded.rows, refused)
        numbers: Iterator[int] = map(crc32, keys, repeat(len(groups)))
        if partition is not None:
            numbers = repeat(partition)
        elif self._keyed:
            numbers = map(attrgetter("partition"), decoded.origins)
        deleted = map(decoded.deletions.__contains__, count()) if decoded.deletions else repeat(False)
        placed: Iterator[tuple[int, bytes, _Member]] = zip(numbers, keys, zip(decoded.rows, decoded.origins, deleted))
        if refused:
            placed = (each for row, each in enumerate(placed) if row not in refused)
            work.refuse_rows(decoded.origins, refused)
        for number, key, member in placed:
            groups[number][key].append(member)
        self.rows += len(keys) - len(refused)

    def pieces(self, work: Work) -> Iterator[Piece]:
        for partition, members, keys in _pieces(self._groups):
            rows, origins, deleted = zip(*members)
            deletions = set(compress(count(), deleted)) if any(deleted) else set()
            yield partition, self._intake.arrivals(Rows(list(rows), list(origins), deletions), work, keys)


def _pieces(groups: Sequence[dict[bytes, list[T]]]) -> Iterator[tuple[int, list[T], list[bytes]]]:
    """Each partition's members, beside their keys."""
    for partition, classes in enumerate(groups):
        members: list[T] = []
        sizes: dict[bytes, int] = {}
        for key in sorted(classes):
            own = classes.pop(key)
            members += own
            sizes[key] = len(own)
            if len(members) >= _MOST_RECORDS or len(sizes) >= _MOST_CLASSES or not classes:
                yield partition, members, list(chain.from_iterable(map(repeat, sizes, sizes.values())))
                members, sizes = [], {}
