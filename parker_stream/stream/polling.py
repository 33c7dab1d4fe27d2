"""From what the consumer hands over to a batch of bounded size, with the offsets that it will commit."""

from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate
from operator import attrgetter, itemgetter
from typing import Any, NamedTuple

from confluent_kafka import KafkaError, Message

from parker_stream.errors import StopError
from parker_stream.stream.cluster import Place
from parker_stream.stream.ledgers import ACCEPT_GAPS
from parker_stream.stream.work import PIECE, Origin

_place = attrgetter("topic", "partition")


class Polled(NamedTuple):
    origins: list[Origin]
    offsets: dict[Place, int]  # to commit once the messages are processed


def origins_of(messages: Sequence[Message]) -> list[Origin]:
    parts: Any = (Message.topic, Message.partition, Message.offset, Message.key, Message.value, Message.headers)
    columns = [map(part, messages) for part in parts]
    columns.insert(3, map(itemgetter(1), map(Message.timestamp, messages)))
    return list(map(Origin, *columns))


def take_batch(
    messages: list[Message], running: Mapping[Place, int], room: int, on_error: Callable[[KafkaError], None]
) -> Polled:
    """Removes about `room` bytes from `messages`. Only `running` partitions, given with their positions, count."""
    origins: list[Origin] = []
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
        taken = origins_of(piece)
        last = dict(zip(map(_place, taken), taken))
        origins += taken if last.keys() <= running.keys() else [each for each in taken if _place(each) in running]
        for place, origin in last.items():
            ends[place] = max(ends.get(place, 0), origin.offset + 1)
    # A partition may be resumed at another offset before the rest is used, so only running ones' are kept.
    messages[:] = [each for each in messages if (each.topic(), each.partition()) in running]
    return Polled(origins, {place: offset for place, offset in ends.items() if offset > running.get(place, offset)})


def gap(place: Place) -> StopError:
    return StopError(
        f"{place[0]} partition {place[1]} no longer holds our offset: retention removed records before they were "
        f"read, or the topic was re-created. Raise its retention, and {ACCEPT_GAPS}."
    )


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
