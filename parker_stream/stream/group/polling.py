"""From what the consumer hands over to a batch of bounded size, with the offsets that it will commit."""

import time
from collections.abc import Mapping, Sequence
from math import inf
from operator import attrgetter
from typing import Any, NamedTuple, Protocol

from confluent_kafka import KafkaError

from parker_stream.errors import StopError
from parker_stream.stream.kafka.cluster import Place
from parker_stream.stream.kafka.messages import Message, message_of, require_sound
from parker_stream.stream.state.ledgers import ACCEPT_GAPS

# `consume` has no limit in bytes, so each call is kept short (in seconds) and small (in messages).
_LONGEST_CALL, _LARGEST_CALL = 0.05, 800
_place = attrgetter("topic", "partition")


class Feed(Protocol):
    """The consumer as a Poller sees it, called from the loop's thread. `Membership` implements it."""

    def consume(self, most: int, timeout: float) -> list[Any]:
        """Return about `most` messages and error events, blocking for up to `timeout`. `Poller.fill` calls it."""

    def on_error(self, error: KafkaError) -> None:
        """Handle an error event that `Poller.take` found. It must not block."""


class Batch(NamedTuple):
    """One poll's messages, the offsets to commit after them, and their share of a full batch."""

    messages: list[Message]
    offsets: dict[Place, int]  # to commit once the messages are processed
    share: float  # of a full batch's bytes


class Poller:
    """Polls the consumer for batches of bounded size, and holds the messages that a batch leaves over.

    For each batch, the Assignment calls `fill`, which may block, and then `take`, which does not. `put_back` keeps what
    was not processed for the next batch. `full` is the most bytes that a batch may ever have.
    """

    def __init__(self, feed: Feed, full: int) -> None:
        self._feed = feed
        self._full = self._room = full
        self._most = 0
        self._held: list[Message] = []
        self._held_bytes = 0
        self._errors: list[Any] = []  # the consumer's error events
        self._ends: dict[Place, int] = {}  # where partitions end, as far as the consumer has said
        self._taken: list[Message] = []  # the last batch
        self._was_full = False
        self._surplus = 0  # bytes drawn only to stay in the group, since there was last any room

    @property
    def is_overfull(self) -> bool:
        """Whether staying in the group has drawn so much more than is processed that it should be read again later."""
        return self._surplus > self._full

    def clear(self) -> None:
        """Drop what is held. Call it when a partition is to be read from another offset."""
        self._held, self._errors, self._ends, self._taken = [], [], {}, []
        self._held_bytes = self._surplus = 0

    def fill(self, most: int, timeout: float, patience: float = 0, share: float = 1) -> None:
        """Draw messages until they make a batch, or the timeout ends. The consumer's callbacks fire here.

        A batch has at most `most` messages, and about `share` of the `full` bytes.
        What follows a full batch has waited already, so it ends the wait. With `patience`, it sleeps for up to that
        long until a first message comes, and `timeout` starts then.
        """
        self._most, self._room, self._taken = most, max(1, int(self._full * share)), []
        if self._is_full():
            before = self._held_bytes
            self._draw(1, 0)  # a consumer that is not polled loses its place in the group
            self._surplus += self._held_bytes - before
            self._was_full = True
            return
        self._surplus = 0
        if self._held or self._was_full:
            timeout = 0
        elif patience and not self._draw(1, patience):
            return
        deadline = time.monotonic() + timeout
        while not self._is_full():
            asked = min(_LARGEST_CALL, most - len(self._held))
            drawn = self._draw(asked, min(max(0, deadline - time.monotonic()), _LONGEST_CALL))
            if drawn < asked and time.monotonic() >= deadline:
                break
        self._was_full = self._is_full()

    def take(self, running: Mapping[Place, int]) -> Batch:
        """Return the batch that `fill` drew. Only `running` partitions count, which are given with their positions.

        Raises GapError if Kafka no longer holds a running partition's position, and StopError if a message is damaged.
        """
        self._handle_errors(running)
        # Any other partition may be resumed at another offset, so nothing of it is kept.
        self._ends = {place: end for place, end in self._ends.items() if place in running}
        size = self._split_held()
        ends, later = _ends_of(self._taken), _ends_of(self._held)
        if not running.keys() >= {*ends, *later}:
            self._held = [each for each in self._taken + self._held if _place(each) in running]
            self._held_bytes = _bytes_of(self._held)
            return self.take(running)
        for place in self._ends.keys() - later.keys():
            ends[place] = max(ends.get(place, 0), self._ends[place])  # past any markers, so lag falls to zero
        return Batch(
            self._taken, {place: end for place, end in ends.items() if end > running[place]}, size / self._full
        )

    def put_back(self, offsets: Mapping[Place, int]) -> float:
        """Hold the last batch's messages from these offsets on again, and return their share of a full batch."""
        taken, self._taken = self._taken if offsets else [], []
        left = [each for each in taken if each.offset >= offsets.get((each.topic, each.partition), inf)]
        self._held[:0] = left
        self._held_bytes += (size := _bytes_of(left))
        return size / self._full

    def _split_held(self) -> int:
        """Move as many held messages to `_taken` as a batch has room for, and return their bytes."""
        held, size = self._held, self._held_bytes
        count = len(held)
        while count > self._most or (count and size - len(held[count - 1].value or b"") >= self._room):
            count -= 1
            size -= len(held[count].value or b"")
        self._taken, self._held, self._held_bytes = held[:count], held[count:], self._held_bytes - size
        return size

    def _is_full(self) -> bool:
        return len(self._held) >= self._most or self._held_bytes >= self._room

    def _draw(self, most: int, timeout: float) -> int:
        """Hold what one call of the consumer gives, and return how many messages and events that was."""
        polled = self._feed.consume(most, timeout)
        sound = [each for each in polled if each.error() is None]
        self._held += map(message_of, sound)
        self._held_bytes += sum(map(len, sound))
        if len(sound) < len(polled):
            for event in (each for each in polled if each.error() is not None):
                if event.error().code() == KafkaError._PARTITION_EOF:
                    self._ends[event.topic(), event.partition()] = event.offset()
                else:
                    self._errors.append(event)
        return len(polled)

    def _handle_errors(self, running: Mapping[Place, int]) -> None:
        while self._errors:
            event = self._errors.pop(0)
            if event.error().code() != KafkaError._AUTO_OFFSET_RESET:
                require_sound(event)
                self._feed.on_error(event.error())
            elif (place := (event.topic(), event.partition())) in running:
                raise GapError(place)


def _ends_of(messages: Sequence[Message]) -> dict[Place, int]:
    """Return the offset that follows each partition's last message."""
    last = dict(zip(map(_place, messages), messages))
    return {place: message.offset + 1 for place, message in last.items()}


def _bytes_of(messages: Sequence[Message]) -> int:
    return sum([len(each.value or b"") for each in messages])


class GapError(StopError):
    """A partition no longer holds the offset that is to be read next, so records may have been lost."""

    def __init__(self, place: Place) -> None:
        super().__init__(
            f"{place[0]} partition {place[1]} no longer holds our offset: retention removed records before they were "
            f"read, or the topic was re-created. Raise its retention, and {ACCEPT_GAPS}."
        )
        self.place = place
