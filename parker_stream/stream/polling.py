"""From what the consumer hands over to a batch of bounded size, with the offsets that it will commit."""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import accumulate, compress
from typing import Any, NamedTuple

from confluent_kafka import KafkaError, Message

from parker_stream.errors import StopError
from parker_stream.stream.cluster import Place
from parker_stream.stream.ledgers import ACCEPT_GAPS
from parker_stream.stream.pieces import PIECE


class Polled(NamedTuple):
    messages: list[Message]
    offsets: dict[Place, int]  # to commit once the messages are processed


def take_batch(
    messages: list[Message], running: Mapping[Place, int], room: int, on_error: Callable[[KafkaError], None]
) -> Polled:
    """Removes about `room` bytes from `messages`. Only `running` partitions, given with their positions, count."""
    taken: list[Message] = []
    ends: dict[Place, int] = {}
    while messages and room >= 0:
        piece = messages[:PIECE]
        size = sum(map(len, piece))
        if size > room:
            del piece[bisect_right(list(accumulate(map(len, piece))), room) + 1 :]
        room -= size
        del messages[: len(piece)]
        if any(map(Message.error, piece)):
            piece = _without_events(piece, running, ends, on_error)
        last = dict(zip(_places(piece), piece))
        taken += piece if last.keys() <= running.keys() else _of_running(piece, running)
        for place, message in last.items():
            ends[place] = max(ends.get(place, 0), (message.offset() or 0) + 1)
    # A partition may be resumed at another offset before the rest is used, so only running ones' are kept.
    messages[:] = _of_running(messages, running)
    return Polled(taken, {place: offset for place, offset in ends.items() if offset > running.get(place, offset)})


def before_ends(messages: Sequence[Message], ends: Mapping[Place, int]) -> list[Message]:
    return [each for each, place in zip(messages, _places(messages)) if (each.offset() or 0) < ends.get(place, 0)]


def gap(place: Place) -> StopError:
    return StopError(
        f"{place[0]} partition {place[1]} no longer holds our offset: retention removed records before they were "
        f"read, or the topic was re-created. Raise its retention, and {ACCEPT_GAPS}."
    )


def _places(messages: Sequence[Message]) -> Iterator[Any]:
    return zip(map(Message.topic, messages), map(Message.partition, messages))


def _of_running(messages: Sequence[Message], running: Mapping[Place, int]) -> list[Message]:
    return list(compress(messages, map(running.__contains__, _places(messages))))


def _without_events(
    piece: list[Message], running: Mapping[Place, int], ends: dict[Place, int], on_error: Callable[[KafkaError], None]
) -> list[Message]:
    for event in filter(Message.error, piece):
        error, place = event.error(), (event.topic() or "", event.partition() or 0)
        assert error is not None
        if error.code() == KafkaError._PARTITION_EOF:
            ends[place] = event.offset() or 0  # past any markers, so that lag falls to zero
        elif error.code() == KafkaError._AUTO_OFFSET_RESET and place in running:
            raise gap(place)
        else:
            on_error(error)
    return [each for each in piece if not each.error()]
