"""Reading topics to their present end, outside any consumer group."""

import time
from collections.abc import Iterable, Iterator, Mapping, Sequence

from confluent_kafka import Consumer, KafkaError, KafkaException, TopicPartition

from parker_stream.errors import StopError
from parker_stream.records.reader import RecordReader
from parker_stream.records.record import Record
from parker_stream.spec.stream_settings import StreamSettings
from parker_stream.stream.batch.arrivals import Arrival
from parker_stream.stream.batch.intake import Intake
from parker_stream.stream.batch.work import DeadLetter, Work
from parker_stream.stream.kafka.clients import cause, connect
from parker_stream.stream.kafka.cluster import EARLIEST, LATEST, Cluster, Place, patiently, places_of
from parker_stream.stream.kafka.membership import DENIED
from parker_stream.stream.kafka.messages import Message, message_of
from parker_stream.stream.kafka.registry import open_registry
from parker_stream.stream.kafka.settings import consumer_config
from parker_stream.stream.kafka.topics import require_inputs
from parker_stream.stream.signals import RetryError

_GIVE_UP_AFTER = 60.0


class GroupOffsets:
    """Tells how far the daemon's group has committed. It does not join the group, nor wait for open transactions."""

    def __init__(self, settings: StreamSettings) -> None:
        config = {"group.id": settings.app_id, "isolation.level": "read_uncommitted"}
        self._consumer = connect(Consumer, consumer_config(settings) | config)

    def committed(self, places: Iterable[Place]) -> dict[Place, int]:
        """Return each partition's offset, which is 0 if it has none. Raises RetryError if Kafka does not answer."""
        try:
            found = self._consumer.committed([TopicPartition(*place) for place in places], 10)
        except KafkaException as error:
            raise RetryError(f"the group's offsets are not known: {cause(error).str()}") from None
        return {(each.topic, each.partition): max(0, each.offset) for each in found}

    def close(self) -> None:
        self._consumer.close()


def read_to_end(cluster: Cluster, settings: StreamSettings, starts: Mapping[Place, int]) -> Iterator[list[Message]]:
    """Yield batches of committed messages up to the present end, from each start or the oldest offset that is left."""
    lows = patiently(lambda: cluster.offsets(starts, EARLIEST))
    ends = patiently(lambda: cluster.offsets(starts, LATEST, committed_only=True))
    unread = {place for place, start in starts.items() if max(start, lows[place]) < ends[place]}
    consumer = connect(Consumer, consumer_config(settings))
    try:
        consumer.assign([TopicPartition(*place, max(starts[place], lows[place])) for place in unread])
        heard = time.monotonic()
        while unread:
            messages = consumer.consume(10_000, 0.1)
            for message in messages:
                heard = time.monotonic()
                error, place = message.error(), (message.topic() or "", message.partition() or 0)
                if error and error.code() in DENIED:
                    raise StopError(f"{error.str()}. Grant Read on the topic, and Describe on the group.")
                if error and error.code() != KafkaError._PARTITION_EOF:
                    raise StopError(f"reading {place[0]} failed: {error.str()}. Try again.")
                if (message.offset() or 0) + (not error) >= ends[place]:
                    unread.discard(place)
            if time.monotonic() - heard > _GIVE_UP_AFTER:
                raise StopError("Kafka has stopped answering. Try again.")
            found = [message_of(each) for each in messages if not each.error()]
            yield [each for each in found if each.offset < ends[each.topic, each.partition]]
    finally:
        consumer.close()


def decode(intake: Intake, messages: list[Message]) -> tuple[Sequence[Arrival], Sequence[DeadLetter]]:
    """Return the arrivals and the dead letters that the daemon would make of these messages."""

    def attempt() -> tuple[Sequence[Arrival], Sequence[DeadLetter]]:
        work = Work()
        return intake.read([each for some in intake.decode(messages, work) for each in some], work), work.dead_letters

    return patiently(attempt)


def topic_records(reader: RecordReader, settings: StreamSettings, refused: list[int]) -> Iterator[list[Record]]:
    """Yield every record of the input topics, in batches. The number refused in each is appended to `refused`."""
    cluster = Cluster(settings)
    cluster.require_reachable()
    intake = Intake(reader, settings, open_registry(settings))
    for messages in read_to_end(cluster, settings, dict.fromkeys(places_of(require_inputs(cluster, settings)), 0)):
        arrivals, letters = decode(intake, messages)
        refused.append(len(letters))
        yield [arrival.record for arrival in arrivals]
