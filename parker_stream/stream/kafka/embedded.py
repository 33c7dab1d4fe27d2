"""librdkafka's built-in broker, for the demo. It speaks the protocol but has no administration."""

import logging
from collections.abc import Collection, Mapping

from confluent_kafka import Consumer, Producer, TopicPartition

from parker_stream.spec.stream_settings import StreamSettings
from parker_stream.stream.kafka.clients import connect
from parker_stream.stream.kafka.cluster import EARLIEST, Cluster, Place, Topic
from parker_stream.stream.kafka.settings import consumer_config


class EmbeddedBroker:
    """A mock broker that listens on loopback for as long as this object lives."""

    def __init__(self) -> None:
        self._host = connect(Producer, {"test.mock.num.brokers": 1, "logger": logging.getLogger("parker.embedded")})
        [broker] = self._host.list_topics(timeout=10).brokers.values()
        self.address = f"{broker.host}:{broker.port}"

    def partitions(self, topic: str) -> int:
        """Return the topic's number of partitions. Asking about a topic creates it."""
        return len(self._host.list_topics(topic, timeout=10).topics[topic].partitions)


class EmbeddedCluster(Cluster):
    """A Cluster for the embedded broker, which stands in for the admin requests that this lacks."""

    def __init__(self, settings: StreamSettings, broker: EmbeddedBroker) -> None:
        super().__init__(settings)
        self._broker = broker
        self._consumer = connect(Consumer, consumer_config(settings))

    def topics(self, names: Collection[str]) -> dict[str, Topic]:
        return {name: Topic(name, self._broker.partitions(name)) for name in names}

    def config(self, name: str) -> dict[str, str]:
        routed = name == self._settings.routed
        return {"cleanup.policy": "delete" if routed else "compact", "retention.ms": "-1"}

    def offsets(self, places: Collection[Place], at: int, committed_only: bool = False) -> dict[Place, int]:
        marks = {place: self._consumer.get_watermark_offsets(TopicPartition(*place), timeout=10) for place in places}
        return {place: low if at == EARLIEST else high for place, (low, high) in marks.items()}

    def owned(self, group: str) -> set[Place] | None:
        return None

    def delete_before(self, offsets: Mapping[Place, int]) -> None:
        """Do nothing, as the embedded broker drops old records by itself."""
