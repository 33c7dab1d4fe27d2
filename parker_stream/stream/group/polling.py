"""From what the consumer hands over to a batch of bounded size, with the offsets that it will commit."""

import time
from bisect import bisect_left
from collections.abc import Mapping
from itertools import accumulate
from math import inf
from typing import Any, NamedTuple, Protocol

from confluent_kafka import KafkaError

from parker_stream.errors import StopError
from parker_stream.stream.kafka.cluster import Place
from parker_stream.stream.kafka.messages import Message, message_of, require_sound
from parker_stream.stream.state.ledgers import ACCEPT_GAPS

# `consume` has no limit in bytes, so each call is kept short (in seconds) and small (in messages).
_LONGEST_CALL, _LARGEST_CALL = 0.05, 800


class Feed(Protocol):
    """The consumer as a Poller sees it, called from the loop's thread. `Membership` implements it."""

    def consume(self, most: int, timeout: float) -> list[Any]:
        """Return about `most` messages and error events, blocking for up to `timeout`. `Poller.fill` calls it."""

    def on_error(self, error: KafkaError) -> None:
        """Handle an error event that `Poller.take` found among the messages. It must not block."""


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
        self._held: list[Any] = []  # the consumer's messages and events
        self._taken: list[Any] = []  # those of the last batch
        self._was_full = False
        self._surplus = 0  # bytes drawn only to stay in the group, since there was last any room

    @property
    def is_overfull(self) -> bool:
        """Whether staying in the group has drawn so much more than is processed that it should be read again later."""
        return self._surplus > self._full

    def clear(self) -> None:
        """Drop what is held. Call it when a partition is to be read from another offset."""
        self._held.clear()
        self._taken, self._surplus = [], 0

    def fill(self, most: int, timeout: float, patience: float = 0, share: float = 1) -> None:
        """Draw messages until they make a batch, or the timeout ends. The consumer's callbacks fire here.

        What follows a full batch has waited already, so it ends the wait. With `patience`, it sleeps for up to that
        long until a first message comes, and `timeout` starts then.
        """
        self._most, self._room, self._taken = most, max(1, int(self._full * share)), []
        size = sum(map(len, self._held))
        if len(self._held) >= most or size >= self._room:
            polled = self._feed.consume(1, 0)  # a consumer that is not polled loses its place in the group
            self._held += polled
            self._surplus += sum(map(len, polled))
            self._was_full = True
            return
        self._surplus = 0
        if self._held or self._was_full:
            timeout = 0
        elif patience:
            self._held += self._feed.consume(1, patience)
            if not self._held:
                return
            size = sum(map(len, self._held))
        deadline = time.monotonic() + timeout
        while len(self._held) < most and size < self._room:
            asked = min(_LARGEST_CALL, most - len(self._held))
            polled = self._feed.consume(asked, min(max(0, deadline - time.monotonic()), _LONGEST_CALL))
            self._held += polled
            size += sum(map(len, polled))
            if len(polled) < asked and time.monotonic() >= deadline:
                break
        self._was_full = len(self._held) >= most or size >= self._room

    def take(self, running: Mapping[Place, int]) -> Batch:
        """Return the batch that `fill` drew. Only `running` partitions count, which are given with their positions.

        Held messages of other partitions are dropped. Raises GapError if Kafka no longer holds a running partition's
        position, and StopError if a message is damaged.
        """
        taken = self._next_held()
        sound = [each for each in taken if each.error() is None]
        messages = list(map(message_of, sound))
        ends = {(each.topic, each.partition): each.offset + 1 for each in messages}
        if len(sound) < len(taken):
            self._handle_events([each for each in taken if each.error() is not None], running, ends)
        if not running.keys() >= ends.keys():
            messages = [each for each in messages if (each.topic, each.partition) in running]
        # Any other partition may be resumed at another offset, so nothing of it is kept.
        self._taken, self._held = taken, [each for each in self._held if (each.topic(), each.partition()) in running]
        offsets = {place: end for place, end in ends.items() if end > running.get(place, inf)}
        return Batch(messages, offsets, sum(map(len, sound)) / self._full)

    def _next_held(self) -> list[Any]:
        """Take as many of the held messages and events as a batch has room for."""
        sizes_so_far = list(accumulate(map(len, self._held[: self._most])))
        count = min(self._most, bisect_left(sizes_so_far, self._room) + 1)
        taken, self._held = self._held[:count], self._held[count:]
        return taken

    def _handle_events(self, events: list[Any], running: Mapping[Place, int], ends: dict[Place, int]) -> None:
        for event in events:
            error, place = event.error(), (event.topic(), event.partition())
            if error.code() not in (KafkaError._PARTITION_EOF, KafkaError._AUTO_OFFSET_RESET):
                require_sound(event)
                self._feed.on_error(error)
            elif place in running and error.code() == KafkaError._AUTO_OFFSET_RESET:
                raise GapError(place)
            elif place in running:
                ends[place] = max(ends.get(place, 0), event.offset())  # past any markers, so lag falls to zero

    def put_back(self, offsets: Mapping[Place, int]) -> float:
        """Hold the last batch's messages from these offsets on again, and return their share of a full batch."""
        left = []
        if offsets:
            taken = [
                each for each in self._taken if not each.error() or each.error().code() == KafkaError._PARTITION_EOF
            ]
            left = [each for each in taken if each.offset() >= offsets.get((each.topic(), each.partition()), inf)]
        self._held[:0] = left
        self._taken = []
        return sum(len(each) for each in left if each.error() is None) / self._full


class GapError(StopError):
    """A partition no longer holds the offset that is to be read next, so records may have been lost."""

    def __init__(self, place: Place) -> None:
        super().__init__(
            f"{place[0]} partition {place[1]} no longer holds our offset: retention removed records before they were "
            f"read, or the topic was re-created. Raise its retention, and {ACCEPT_GAPS}."
        )
        self.place = place
