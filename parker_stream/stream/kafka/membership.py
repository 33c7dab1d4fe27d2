"""The consumer that holds this process's place in the group, and its replacement when it loses that place."""

import logging
import time
import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from parker_stream.errors import StopError
from parker_stream.spec.stream_settings import StreamSettings
from parker_stream.stream.kafka.clients import Client, cause
from parker_stream.stream.kafka.cluster import Cluster
from parker_stream.stream.kafka.settings import consumer_config
from parker_stream.stream.signals import RejoinError, RetryError

log = logging.getLogger("parker")
_PROBE_AFTER, _PROBE_SECONDS = 10.0, 3
_MOST_EXPELLED, _EXPELLED_WINDOW = 3, 60.0
DENIED = (KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.GROUP_AUTHORIZATION_FAILED)

Callback = Callable[[Consumer, list[TopicPartition]], None]


class Callbacks(NamedTuple):
    assigned: Callback
    revoked: Callback
    lost: Callback


def instance_of(member: str) -> str:
    """From a member's `group.instance.id`."""
    return member.rpartition("-")[0]


class Membership:
    def __init__(self, cluster: Cluster, settings: StreamSettings, instance: str, callbacks: Callbacks) -> None:
        self.problem: Exception | None = None  # for `consume` to raise, as callbacks cannot
        self._cluster = cluster
        self._settings = settings
        self._callbacks = callbacks
        # A static member that returns is handed its old partitions, even if it now wants other topics.
        member = f"{instance}-{zlib.crc32(' '.join(settings.consumed_topics).encode()):08x}"
        self._config = consumer_config(settings) | {"group.instance.id": member, "error_cb": self.on_error}
        self._expelled: list[float] = []
        self._heard = time.monotonic()
        self._client = Client(Consumer, self._config)
        self.consumer.subscribe(settings.consumed_topics, *callbacks)

    @property
    def consumer(self) -> Consumer:
        return self._client.current

    def join_again(self) -> None:
        self._client.replace()
        self.problem, self._heard = None, time.monotonic()
        self.consumer.subscribe(self._settings.consumed_topics, *self._callbacks)

    def expelled(self, reason: RejoinError) -> None:
        """A restarted broker can mistake a static member for its own double. A true double keeps coming back."""
        now = time.monotonic()
        self._expelled = [at for at in self._expelled if now - at < _EXPELLED_WINDOW] + [now]
        if len(self._expelled) > _MOST_EXPELLED:
            raise StopError(
                f"this process keeps losing its place in the group: {reason}. Give each process its own instance id."
            )
        log.warning("joining the group again: %s", reason)

    def leave(self, has_partitions: Callable[[], bool]) -> None:
        with suppress(KafkaException):  # after a fatal error every call raises it
            self.consumer.unsubscribe()
            deadline = time.monotonic() + 2
            while (self.consumer.poll(0.1) is not None or has_partitions()) and time.monotonic() < deadline:
                pass

    def close(self) -> None:
        self._client.close()

    def consume(self, most: int, timeout: float) -> list[Message]:
        try:
            messages = self.consumer.consume(most, timeout)
        except KafkaException as fatal:
            raise RejoinError(cause(fatal).str()) from None
        if self.problem:
            raise self.problem
        if messages:
            self._heard = time.monotonic()
            self._client.answered()
        elif time.monotonic() - self._heard > _PROBE_AFTER:
            self._check_connection()
        return messages

    def on_error(self, error: KafkaError) -> None:
        self._cluster.logins.note(error)
        if error.fatal() or error.code() in (KafkaError._FATAL, KafkaError.FENCED_INSTANCE_ID):
            self.problem = RejoinError(error.str())
        elif error.code() == KafkaError.INVALID_SESSION_TIMEOUT:
            self.problem = StopError("the broker does not allow this session.timeout.ms. Set it in [stream.consumer].")
        elif error.code() in DENIED:
            self.problem = StopError(f"Kafka refuses to let us read: {error.str()}. Check the ACLs.")
        else:
            log.warning("Kafka: %s", error.str())

    def _check_connection(self) -> None:
        """Silence is normal, unless the consumer has lost its brokers while Kafka is there."""
        asked_at = time.monotonic()
        with suppress(RetryError):  # an outage, which the topic watch reports
            while not self._reaches_kafka():
                self._cluster.topics([self._settings.changelog])
                # Kafka may have come back only just now, so it gets another chance.
                if self._client.is_lost(asked_at) and not self._reaches_kafka():
                    raise RejoinError("the consumer has lost its brokers")
        self._client.answered()
        self._heard = time.monotonic()

    def _reaches_kafka(self) -> bool:
        try:
            self.consumer.list_topics(self._settings.fusing_topic, timeout=_PROBE_SECONDS)
        except KafkaException:
            return False
        return True
