"""The group's committed offsets, fetched in the background so that running partitions keep flowing.

A `read_committed` consumer is answered only once no open transaction can change the offset. The
admin client can ask the same, but a request of its that times out during a broker outage can
leave it stuck or abort the process (seen with librdkafka 2.16).
"""

import time
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

from confluent_kafka import Consumer, KafkaException, TopicPartition

from parker_stream.spec.stream_settings import StreamSettings
from parker_stream.stream.kafka.clients import Client
from parker_stream.stream.kafka.cluster import Place
from parker_stream.stream.kafka.settings import consumer_config
from parker_stream.stream.state.ledgers import OFFSET_MARK

_TIMEOUT = 1.5


class Committed(NamedTuple):
    """A partition's committed offset, with its metadata."""

    offset: int  # negative when there is none
    metadata: str

    @property
    def is_ours(self) -> bool:
        """Whether parker-stream committed it, and not an operator."""
        return self.metadata.startswith(OFFSET_MARK)


class OffsetLookup:
    """Fetches the group's committed offsets on a thread of its own."""

    def __init__(self, settings: StreamSettings) -> None:
        self._consumer = Client(Consumer, consumer_config(settings) | {"log_level": 0})
        self._thread = ThreadPoolExecutor(1, "offsets")

    def ask(self, place: Place) -> Future[Committed | None]:
        """Start fetching a partition's committed offset, and return a future without blocking.

        Its result is None if there is no stable answer yet.
        """
        return self._thread.submit(self._fetch, place)

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)
        self._consumer.close()

    def _fetch(self, place: Place) -> Committed | None:
        asked_at, consumer = time.monotonic(), self._consumer.current
        try:
            consumer.poll(0)  # or its error events would pile up
            [found] = consumer.committed([TopicPartition(*place)], _TIMEOUT)
        except KafkaException:
            if self._consumer.is_lost(asked_at):
                self._consumer.replace()
            return None
        self._consumer.answered()
        return None if found.error else Committed(found.offset, found.metadata or "")
