"""A batch sorted by class, so that each class is read, updated and repaired once.

It comes out in pieces: whole classes of one partition, few enough to stay in the processor's cache,
and in key order, so that RocksDB finds each place next to the last.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from itertools import chain, compress, count, repeat
from typing import Any, TypeVar

from confluent_kafka import Message
from msgspec import Raw

from parker_stream.records.record import Event, pick
from parker_stream.stream.batch.arrivals import Arrivals
from parker_stream.stream.batch.intake import Intake, partitions_of
from parker_stream.stream.batch.packs import Pack, origins_in, row_decoder
from parker_stream.stream.batch.pieces import pieces
from parker_stream.stream.batch.work import Work
from parker_stream.stream.kafka.messages import LazyOrigins, Origin

T = TypeVar("T")
Piece = tuple[int, Arrivals]
_USUAL_RECORDS, _MOST_CLASSES = 600, 400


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
        for partition, (key, members) in zip(partitions_of(classes, partitions), classes.items()):
            groups[partition][key] = members
    for partition, members, keys in _pieces(groups):
        arrivals = intake.read(members, work)
        if arrivals.batch.keys == keys:
            arrivals.batch.keys = keys  # one object per class, hashed once
        elif arrivals.batch.keys != [origin.key for origin in arrivals.origins]:
            raise KeysDifferError
        yield partition, arrivals


class Gathering:
    """Sorts packs' rows by their class keys."""

    def __init__(self, intake: Intake, partitions: int) -> None:
        self._intake = intake
        self._decode = row_decoder(intake.usual_types)
        self._groups: list[dict[bytes, list[int]]] = [defaultdict(list) for _ in range(partitions)]
        self._packs: list[Pack] = []
        self._rows: list[Raw] = []  # of all packs. A row goes by its position here.
        self._timestamps: list[int] = []
        self._deletions: set[int] = set()
        self._events: dict[int, Event] = {}
        self._has_headers = False

    def __len__(self) -> int:
        return len(self._rows)

    def add(self, partition: int, pack: Pack) -> None:
        classes, start = self._groups[partition], len(self._rows)
        for position, key in enumerate(pack.keys, start):
            classes[key].append(position)
        self._packs.append(pack)
        self._rows += pack.rows
        self._timestamps += pack.timestamps
        self._deletions.update(map(start.__add__, pack.deletions))
        self._events.update((start + row, event) for row, event in pack.events.items())
        self._has_headers |= pack.has_headers

    def pieces(self, work: Work) -> Iterator[Piece]:
        intake, deletions = self._intake, self._deletions
        for partition, positions, keys in _pieces(self._groups):
            rows, timestamps = self._decode(pick(self._rows, positions)), pick(self._timestamps, positions)
            deleted = list(compress(count(), map(deletions.__contains__, positions))) if deletions else ()
            origins = LazyOrigins(len(rows), partial(self._origins_at, positions))
            events = (
                {row: self._events[at] for row, at in enumerate(positions) if at in self._events}
                if self._events
                else {}
            )
            batch = intake.reader.read(rows, deleted, keys, events)
            arrivals = Arrivals(batch, origins, timestamps, timestamps, self._has_headers)
            yield partition, intake.accepted(arrivals, rows, work)

    def _origins_at(self, positions: list[int]) -> list[Origin]:
        return pick(self._origins, positions)

    @cached_property
    def _origins(self) -> list[Origin]:
        return list(chain.from_iterable(map(origins_in, self._packs)))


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
