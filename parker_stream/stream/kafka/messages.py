"""A Kafka message as plain data, so that nothing past the consumer needs Kafka's own class."""

from typing import Any

import msgspec
from confluent_kafka import KafkaError

from parker_stream.errors import StopError

Headers = list[tuple[str, bytes | None]]


class Message(msgspec.Struct, array_like=True, gc=False):
    """A consumed message with its position. It can be encoded into a pack."""

    topic: str
    partition: int
    offset: int
    timestamp: int  # milliseconds
    key: bytes | None
    value: bytes | None
    headers: Headers | None

    @property
    def position(self) -> tuple[str, int, int]:
        return self.topic, self.partition, self.offset


def require_sound(event: Any) -> None:
    """Raise StopError if an error event among the messages says that the partition's data is damaged.

    The client skips what it cannot read, so going on would lose records.
    """
    error = event.error()
    if error.code() in (KafkaError._BAD_MSG, KafkaError._BAD_COMPRESSION, KafkaError.INVALID_MSG):
        raise StopError(
            f"{event.topic()} partition {event.partition()} is damaged on the broker: {error.str()}. Nothing past it "
            "was committed. Make a sound replica its leader, or restore the partition, and start again."
        )


def message_of(polled: Any) -> Message:
    """Convert a `confluent_kafka.Message` to a Message."""
    timestamp = polled.timestamp()[1]
    return Message(
        polled.topic(), polled.partition(), polled.offset(), timestamp, polled.key(), polled.value(), polled.headers()
    )
