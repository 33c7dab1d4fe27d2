"""From what the consumer hands over to a batch of bounded size, with the offsets that it will commit."""

import time
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence, Set
from itertools import compress
from operator import countOf
from typing import Any, NamedTuple, Protocol

from confluent_kafka import KafkaError, Message

from parker_stream.errors import StopError
from parker_stream.stream.batch.pieces import PIECE
from parker_stream.stream.kafka.cluster import Place
from parker_stream.stream.state.ledgers import ACCEPT_GAPS

_LONGEST_CALL = 0.05  # seconds. A call knows no limit in bytes, so a long one could draw any amount.
_LEAST_SHARE = 8  # a batch is worth a commit of its own from an eighth of the full size


class Feed(Protocol):
    def consume(self, most: int, timeout: float) -> list[Message]: ...

    def on_error(self, error: KafkaError) -> None: ...


class Polled(NamedTuple):
    messages: list[Message]
    offsets: dict[Place, int]  # to commit once the messages are processed


class _Piece(NamedTuple):
    messages: list[Message]
    size: int  # in bytes
    ends: dict[Place, int]
    places: Set[Place]  # of its messages, where `ends` also has those of events


class Poller:
    """Reads a piece at a time, and holds what a batch leaves over. `room` is a batch's size in bytes."""

    def __init__(self, feed: Feed, room: int) -> None:
        self._feed = feed
        self._room = room
        self._held: list[_Piece] = []
        self._was_full = False
        self._gaps: set[Place] = set()

    def clear(self) -> None:
        """Call when a partition is to be read from another offset."""
        self._held = []

    def fill(self, most: int, timeout: float, patience: float = 0) -> None:
        """The consumer's callbacks fire here. What follows a full batch has waited already, so it ends the wait.

        With `patience`, it sleeps for up to that long until a first message comes, and `timeout` starts then.
        """
        self._gaps.clear()
        if self._held or self._was_full:
            timeout = 0
        elif patience:
            self._held = list(self._pieces(self._feed.consume(1, patience)))
            if not self._held:
                return
        deadline = time.monotonic() + timeout
        count, size = _count(self._held), sum(piece.size for piece in self._held)
        while count < most and size < self._room:
            asked = min(PIECE, most - count)
            messages = self._feed.consume(asked, min(max(0, deadline - time.monotonic()), _LONGEST_CALL))
            for piece in self._pieces(messages):
                self._held.append(piece)
                count += len(piece.messages)
                size += piece.size
            if len(messages) < asked and time.monotonic() >= deadline:
                break
        self._was_full = count >= most or size >= self._room

    def take(self, most: int, running: Mapping[Place, int]) -> Polled:
        """Call after each `fill`. Only `running` partitions count, which are given with their positions."""
        for place in self._gaps & running.keys():
            raise gap(place)
        held = [each if each.ends.keys() <= running.keys() else _of_running(each, running) for each in self._held]
        cut = self._cut(held, most)
        self._held = held[cut:]
        messages: list[Message] = []
        ends: dict[Place, int] = {}
        for piece in held[:cut]:
            messages += piece.messages
            ends |= {place: end for place, end in piece.ends.items() if end > ends.get(place, running[place])}
        return Polled(messages, ends)

    def _cut(self, held: Sequence[_Piece], most: int) -> int:
        """How many of the pieces make the batch.

        A backlog comes in runs of one partition. A full batch leaves its last, unfinished run to the next,
        so that the run's classes are not repaired in both.
        """
        size = end = 0
        while end < len(held) and size < self._room:
            size += held[end].size
            end += 1
        count = _count(held[:end])
        if count < most and size < self._room:
            return end
        start, last = end, held[end - 1].places
        while start and len(last) == 1 and held[start - 1].places <= last:
            start -= 1
        return start if _count(held[:start]) * _LEAST_SHARE >= count else end

    def _pieces(self, messages: list[Message]) -> Iterator[_Piece]:
        """Parted where a run ends, and where they are wide."""
        if not messages:
            return
        size = sum(map(len, messages))
        places = list(_places(messages[-1:] if _is_one_run(messages) else messages))
        last = dict(zip(places, messages[-len(places) :]))
        cut = 0
        if size * _LEAST_SHARE > self._room:
            cut = len(messages) // 2
        elif len(last) == 2:
            cut = bisect_left(places, True, key=places[-1].__eq__)
            cut *= places.count(places[-1]) == len(places) - cut
        if cut:
            yield from self._pieces(messages[:cut])
            yield from self._pieces(messages[cut:])
        elif any(map(Message.error, messages)):
            yield self._without_events(messages)
        else:
            yield _Piece(messages, size, _ends(last), last.keys())

    def _without_events(self, messages: list[Message]) -> _Piece:
        records = [each for each in messages if not each.error()]
        ends = _ends(dict(zip(_places(records), records)))
        places = set(ends)
        for event in filter(Message.error, messages):
            error, place = event.error(), (event.topic() or "", event.partition() or 0)
            assert error is not None
            if error.code() == KafkaError._PARTITION_EOF:
                ends[place] = max(ends.get(place, 0), event.offset() or 0)  # past any markers, so lag falls to zero
            elif error.code() == KafkaError._AUTO_OFFSET_RESET:
                self._gaps.add(place)
            else:
                self._feed.on_error(error)
        return _Piece(records, sum(map(len, records)), ends, places)


def before_ends(messages: Sequence[Message], ends: Mapping[Place, int]) -> list[Message]:
    return [each for each, place in zip(messages, _places(messages)) if (each.offset() or 0) < ends.get(place, 0)]


def gap(place: Place) -> StopError:
    return StopError(
        f"{place[0]} partition {place[1]} no longer holds our offset: retention removed records before they were "
        f"read, or the topic was re-created. Raise its retention, and {ACCEPT_GAPS}."
    )


def _places(messages: Sequence[Message]) -> Iterator[Any]:
    return zip(map(Message.topic, messages), map(Message.partition, messages))


def _is_one_run(messages: Sequence[Message]) -> bool:
    return all(
        countOf(map(part, messages), part(messages[0])) == len(messages) for part in (Message.partition, Message.topic)
    )


def _ends(last: Mapping[Place, Message]) -> dict[Place, int]:
    return {place: (message.offset() or 0) + 1 for place, message in last.items()}


def _count(pieces: Sequence[_Piece]) -> int:
    return sum(len(piece.messages) for piece in pieces)


def _of_running(piece: _Piece, running: Mapping[Place, int]) -> _Piece:
    """Any other partition may be resumed at another offset, so nothing of it is kept."""
    messages = list(compress(piece.messages, map(running.__contains__, _places(piece.messages))))
    ends = {place: end for place, end in piece.ends.items() if place in running}
    return _Piece(messages, sum(map(len, messages)), ends, piece.places & running.keys())
