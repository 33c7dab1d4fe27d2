"""`produce --snapshot`: announcing the start and the end of a snapshot, as any loader must."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from confluent_kafka import KafkaError, Message, Producer

from parker_stream.errors import StopError
from parker_stream.spec.stream_settings import StreamSettings
from parker_stream.stream.kafka.clients import connect
from parker_stream.stream.kafka.cluster import LATEST, Cluster, Topic, patiently, places_of
from parker_stream.stream.kafka.own_topics import own_topics
from parker_stream.stream.kafka.settings import producer_config
from parker_stream.stream.signals import RetryError
from parker_stream.stream.state.announcements import SNAPSHOT_HEADER, End, Offsets, Start, as_offsets, read_announcement
from parker_stream.stream.state.layout import to_json
from parker_stream.stream.tools.topic_reader import read_to_end


class Announcer:
    """Reads and writes a deployment's snapshots topic for a loader."""

    def __init__(self, settings: StreamSettings, cluster: Cluster) -> None:
        self._settings = settings
        self._cluster = cluster
        self._topic = settings.snapshots

    def last_sizes(self) -> dict[str, int]:
        """Return the number of rows in each source's last snapshot, where its loader gave that."""
        if not patiently(lambda: self._cluster.topics([self._topic])):
            return {}
        batches = read_to_end(self._cluster, self._settings, {(self._topic, 0): 0})
        announced = (read_announcement(message) for messages in batches for message in messages)
        return {each.source: each.rows for each in announced if isinstance(each, End) and each.rows is not None}

    @contextmanager
    def snapshot(self, source: str, inputs: Sequence[str], rows: int) -> Iterator[tuple[str, str]]:
        """Announce a start, and yield the header for the rows. If the block ends without an error, announce the end.

        The block must see all rows delivered. `inputs` are the topics that may hold the source's records. The first is
        the one that the rows go to.
        """
        patiently(self._create_topic)
        topics = patiently(lambda: self._existing(inputs))
        start = self._announce(Start(source, self._ends(topics), {name: each.id for name, each in topics.items()}))
        yield SNAPSHOT_HEADER, f"{self._topic}/{start}"
        self._announce(End(source, start, self._ends(patiently(lambda: self._cluster.topics(topics))), rows))

    def _create_topic(self) -> None:
        if not self._cluster.topics([self._topic]):
            [topic] = [each for each in own_topics(self._settings) if each.name == self._topic]
            topic.create(self._cluster, 1)

    def _existing(self, inputs: Sequence[str]) -> dict[str, Topic]:
        topics = self._cluster.topics(inputs)
        if inputs[0] not in topics:
            raise RetryError(f"Kafka does not list {inputs[0]} yet")
        return topics

    def _ends(self, topics: dict[str, Topic]) -> Offsets:
        return as_offsets(patiently(lambda: self._cluster.offsets(places_of(topics), LATEST)))

    def _announce(self, announcement: Start | End) -> int:
        """Send an announcement, and return its offset once Kafka has it."""
        reports: list[tuple[KafkaError | None, Message]] = []
        producer = connect(Producer, {"message.timeout.ms": 60_000, **producer_config(self._settings), "linger.ms": 0})
        producer.produce(
            self._topic, to_json(announcement), partition=0, on_delivery=lambda *each: reports.append(each)
        )
        producer.flush()
        [(error, message)] = reports
        if error or (offset := message.offset()) is None or offset < 0:
            cause = error.str() if error else "it gave no offset"
            raise StopError(
                f"Kafka did not confirm the announcement on {self._topic}: {cause}. Send the snapshot again."
            )
        return offset
