"""This process's places in the consumer group: one member for each stage.

Kafka's sticky assignor evens out the total of a member's partitions, and not each topic's. A member that read both the
inputs and the routed topic could get none of the routed partitions, and so no classes to fuse. Members that each read
one stage's topics share out that stage evenly, and a rebalance still moves only the partitions that it must.
"""

import logging
import time
import zlib
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import NamedTuple

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from parker_stream.errors import StopError
from parker_stream.spec.stream_settings import StreamSettings
from parker_stream.stream.kafka.clients import Client, cause
from parker_stream.stream.kafka.cluster import Cluster, Place
from parker_stream.stream.kafka.settings import consumer_config
from parker_stream.stream.signals import RejoinError, RetryError

log = logging.getLogger("parker")
_PROBE_AFTER, _PROBE_SECONDS = 10.0, 3
_MOST_EXPELLED, _EXPELLED_WINDOW = 3, 60.0
_LEAVE_WITHIN = 2.0
_POLL_OTHERS_EVERY = 0.02  # a thread can wait on only one consumer at a time
DENIED = (KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.GROUP_AUTHORIZATION_FAILED)


class Callbacks(NamedTuple):
    """What a rebalance calls, from within `Membership.consume`."""

    assigned: Callable[[Consumer, list[TopicPartition]], None]
    gone: Callable[[str, list[TopicPartition]], None]  # with "revoked" or "lost"


def instance_of(member: str) -> str:
    """Return the instance id of the process that a `group.instance.id` belongs to."""
    return member.rpartition("-")[0]


class StageMember:
    """The consumer of one stage's topics. Its partitions are given to it by the group."""

    def __init__(self, topics: list[str], client: Client[Consumer], callbacks: Callbacks) -> None:
        self.topics = topics
        self.client = client
        self._callbacks = callbacks
        self.subscribe()

    @property
    def consumer(self) -> Consumer:
        return self.client.current

    def subscribe(self) -> None:
        self.joined = False
        self.heard_at = time.monotonic()
        self.consumer.subscribe(self.topics, self._on_assign, self._on_revoke, self._on_lost)

    def credentials(self) -> bytes | None:
        """Return the group metadata by which the broker fences a commit, or None if this member has been expelled.

        An expelled consumer has an empty member id, for which the broker would skip its check. It gets a new id only
        after a poll, so an id that is there after the metadata was taken was there before.
        """
        metadata: bytes = self.consumer.consumer_group_metadata()
        return metadata if self.consumer.memberid() else None

    def reaches_kafka(self) -> bool:
        try:
            self.consumer.list_topics(self.topics[0], timeout=_PROBE_SECONDS)
        except KafkaException:
            return False
        return True

    def _on_assign(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        self.joined = True
        self._callbacks.assigned(consumer, partitions)

    def _on_revoke(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        self._callbacks.gone("revoked", partitions)

    def _on_lost(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        self.joined = False
        self._callbacks.gone("lost", partitions)


class Membership:
    """Reads through all of this process's members as if they were one consumer, and replaces them when one is lost."""

    def __init__(self, cluster: Cluster, settings: StreamSettings, instance: str, callbacks: Callbacks) -> None:
        self.problem: Exception | None = None  # for `consume` to raise, as callbacks cannot
        self._cluster = cluster
        self._settings = settings
        self._expelled: list[float] = []
        self._members: list[StageMember] = []
        for topics in settings.stages:
            # A static member that returns is handed its old partitions, even if it now wants other topics.
            name = f"{instance}-{zlib.crc32(' '.join(topics).encode()):08x}"
            config = consumer_config(settings) | {"group.instance.id": name, "error_cb": self.on_error}
            self._members.append(StageMember(topics, Client(Consumer, config), callbacks))
        self._turns = deque(self._members)

    @property
    def joined(self) -> bool:
        return all(member.joined for member in self._members)

    def consumer_of(self, topic: str) -> Consumer:
        return next(member.consumer for member in self._members if topic in member.topics)

    def by_member(self, offsets: Mapping[Place, int]) -> list[tuple[StageMember, dict[Place, int]]]:
        """Split offsets among the members that read their topics. A member without any is left out."""
        split = []
        for member in self._members:
            if own := {place: offset for place, offset in offsets.items() if place[0] in member.topics}:
                split.append((member, own))
        return split

    def pause(self, places: Iterable[Place]) -> None:
        for member, own in self.by_member(dict.fromkeys(places, 0)):
            member.consumer.pause([TopicPartition(*place) for place in own])

    def join_again(self) -> None:
        """Replace every member's consumer, and subscribe the new ones."""
        for member in self._members:
            member.client.replace()
        self.problem = None
        for member in self._members:
            member.subscribe()

    def expelled(self, reason: RejoinError) -> None:
        """Note that a member lost its place, and raise StopError if that keeps happening.

        A restarted broker can wrongly fence a static member as a duplicate. With a true duplicate, that keeps
        recurring.
        """
        now = time.monotonic()
        self._expelled = [at for at in self._expelled if now - at < _EXPELLED_WINDOW] + [now]
        if len(self._expelled) > _MOST_EXPELLED:
            raise StopError(
                f"this process keeps losing its place in the group: {reason}. Give each process its own instance id."
            )
        log.warning("joining the group again: %s", reason)

    def leave(self, has_partitions: Callable[[], bool]) -> None:
        """Give up every partition at once, where closing alone would keep them until the session times out."""
        leaving = []
        for member in self._members:
            if member.joined:
                with suppress(KafkaException):  # after a fatal error every call raises it
                    member.consumer.unsubscribe()
                    leaving.append(member.consumer)
        deadline = time.monotonic() + _LEAVE_WITHIN
        with suppress(KafkaException):
            while leaving and time.monotonic() < deadline:
                polled = [consumer.poll(0.1) for consumer in leaving]
                if all(message is None for message in polled) and not has_partitions():
                    break

    def close(self) -> None:
        for member in self._members:
            member.client.close()

    def consume(self, most: int, timeout: float) -> list[Message]:
        """Return about `most` messages, or those that come within the timeout. Every member is polled at least once."""
        first = self._members[0]
        if len(self._members) == 1:
            return self._consume(first, most, timeout)
        deadline = time.monotonic() + timeout
        messages: list[Message] = []
        while True:
            self._turns.rotate()  # so that one stage's backlog does not keep the others waiting
            for member in self._turns:
                messages += self._consume(member, max(1, most - len(messages)), 0)
            left = deadline - time.monotonic()
            if len(messages) >= most or left <= 0:
                return messages
            messages += self._consume(first, most - len(messages), min(left, _POLL_OTHERS_EVERY))

    def on_error(self, error: KafkaError) -> None:
        """Handle a consumer's error: keep a serious one in `problem` for `consume` to raise, and log any other."""
        self._cluster.logins.note(error)
        if error.fatal() or error.code() in (KafkaError._FATAL, KafkaError.FENCED_INSTANCE_ID):
            self.problem = RejoinError(error.str())
        elif error.code() == KafkaError.INVALID_SESSION_TIMEOUT:
            self.problem = StopError("the broker does not allow this session.timeout.ms. Set it in [stream.consumer].")
        elif error.code() in DENIED:
            self.problem = StopError(f"Kafka refuses to let us read: {error.str()}. Check the ACLs.")
        else:
            log.warning("Kafka: %s", error.str())

    def _consume(self, member: StageMember, most: int, timeout: float) -> list[Message]:
        try:
            messages = member.consumer.consume(most, timeout)
        except KafkaException as fatal:
            raise RejoinError(cause(fatal).str()) from None
        if self.problem:
            raise self.problem
        if messages:
            member.heard_at = time.monotonic()
            member.client.answered()
        elif time.monotonic() - member.heard_at > _PROBE_AFTER:
            self._check_connection(member)
        return messages

    def _check_connection(self, member: StageMember) -> None:
        """Raise RejoinError if a silent member has lost its brokers while Kafka is there."""
        asked_at = time.monotonic()
        with suppress(RetryError):  # an outage, which the topic watch reports
            while not member.reaches_kafka():
                self._cluster.topics([self._settings.changelog])
                # Kafka may have come back only just now, so it gets another chance.
                if member.client.is_lost(asked_at) and not member.reaches_kafka():
                    raise RejoinError("the consumer has lost its brokers")
        member.client.answered()
        member.heard_at = time.monotonic()
