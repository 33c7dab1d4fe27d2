"""Following a small topic of one partition from its start, outside the consumer group."""

import time
from collections.abc import Iterator

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, Message, TopicPartition

from parker_stream.errors import StopError
from parker_stream.spec.stream_settings import StreamSettings
from parker_stream.stream.kafka.clients import Client
from parker_stream.stream.kafka.cluster import LATEST, Cluster
from parker_stream.stream.kafka.messages import require_sound
from parker_stream.stream.kafka.settings import consumer_config
from parker_stream.stream.signals import RetryError

_WAIT = 10.0
_SILENCE = 30.0  # may be right, but looks just like a client that has lost its brokers


class FollowedTopic:
    """The base of the topics that every process holds whole in memory. The topic must exist."""

    def __init__(self, cluster: Cluster, settings: StreamSettings, topic: str) -> None:
        self.offset = 0  # the next to be read
        self._cluster = cluster
        self._settings = settings
        self._topic = topic
        self._consumer = Client(Consumer, consumer_config(settings))

    def close(self) -> None:
        self._consumer.close()

    def end(self) -> int:
        """Ask Kafka for the topic's end offset, as a `read_committed` reader sees it."""
        return self._cluster.offsets([(self._topic, 0)], LATEST, committed_only=True)[self._topic, 0]

    def _move_past(self, message: Message) -> None:
        """Move `offset` past a message, or to the end that an event reports, which may lie past markers."""
        self.offset = (message.offset() or 0) + (0 if message.error() else 1)

    def _start_at(self, offset: int) -> None:
        self._consumer.replace()
        self._consumer.current.assign([TopicPartition(self._topic, 0, offset or OFFSET_BEGINNING)])
        self.offset = offset

    def _messages(self, end: int) -> Iterator[Message]:
        """Yield the messages at hand, and wait for more until `end`. End-of-file events are among them."""
        heard = time.monotonic()
        while (
            message := self._consumer.current.poll(0.05 if self.offset < end else 0)
        ) is not None or self.offset < end:
            if message is None:
                if time.monotonic() - heard > _WAIT:
                    self._start_at(self.offset)
                    raise RetryError(f"{self._topic} could not be read to its end")
                continue
            heard, error = time.monotonic(), message.error()
            self._consumer.answered()
            if error is None or error.code() == KafkaError._PARTITION_EOF:
                yield message
            elif error.code() in (KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError._AUTO_OFFSET_RESET):
                raise StopError(f"{self._topic} cannot be read: {error.str()}. Check the topic and its ACLs.")
            else:
                require_sound(message)
        if self._consumer.is_lost(heard + _SILENCE):
            self._start_at(self.offset)
