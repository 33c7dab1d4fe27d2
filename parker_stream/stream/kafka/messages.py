"""A Kafka message as plain data, so that nothing past the consumer needs Kafka's own class."""

from typing import Any

import msgspec


class Message(msgspec.Struct, array_like=True, gc=False):
    topic: str
    partition: int
    offset: int
    timestamp: int  # milliseconds
    key: bytes | None
    value: bytes | None
    headers: list[tuple[str, bytes | None]] | None

    @property
    def position(self) -> tuple[str, int, int]:
        return self.topic, self.partition, self.offset


def message_of(polled: Any) -> Message:
    """From a `confluent_kafka.Message`."""
    timestamp = polled.timestamp()[1]
    return Message(
        polled.topic(), polled.partition(), polled.offset(), timestamp, polled.key(), polled.value(), polled.headers()
    )
