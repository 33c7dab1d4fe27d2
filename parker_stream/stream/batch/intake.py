"""From input messages to arrivals, and from their rows to records, with what is refused on the way."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import groupby
from operator import attrgetter

from parker_stream.errors import RecordError
from parker_stream.formats.messages.debezium import TruncateError
from parker_stream.formats.messages.decoder import MessageDecoder
from parker_stream.formats.messages.message_formats import SchemaSource
from parker_stream.records.reader import RecordReader
from parker_stream.spec.stream_settings import StreamSettings
from parker_stream.stream.batch.arrivals import Arrival
from parker_stream.stream.batch.dead_letters import first_sent
from parker_stream.stream.batch.work import Work
from parker_stream.stream.kafka.cluster import Topic
from parker_stream.stream.kafka.messages import Message
from parker_stream.stream.state.announcements import CutOrder
from parker_stream.stream.state.entries import identities_of, lone_identity
from parker_stream.stream.state.layout import AFTER_SOURCE, Cut

log = logging.getLogger("parker")
_DECODED_AT_ONCE = 200


class Intake:
    """Turns input messages into arrivals (`decode`), and the arrivals' rows into records (`read`, in two steps).

    Each step adds what it refuses to the Work as dead letters. After the first, an arrival may travel in a pack to
    another process. Decoding may block while a schema is fetched.
    """

    def __init__(self, reader: RecordReader, settings: StreamSettings, registry: SchemaSource | None) -> None:
        self.reader = reader
        self.topics: Mapping[str, Topic] = {}
        """The inputs, once they are known. A TRUNCATE needs to know whether its topic has only one partition."""
        self._settings = settings
        self._decoders = {
            each.topic: MessageDecoder(reader.spec, each, registry, partial(log.warning, "%s: %s", each.topic))
            for each in settings.input
        }

    def decode(self, messages: Sequence[Message], work: Work) -> Iterator[Sequence[Arrival]]:
        """Decode the messages, and yield their arrivals a few at a time, each with its class key.

        Messages are counted in `work`, and those that are refused become dead letters there. Raises RetryError when a
        schema cannot be fetched.
        """
        for topic, of_topic in groupby(messages, attrgetter("topic")):
            run = list(of_topic)
            work.counts["input_messages", topic] += len(run)
            for start in range(0, len(run), _DECODED_AT_ONCE):
                yield self._with_keys(self._rows(topic, run[start : start + _DECODED_AT_ONCE], work), work)

    def read(self, arrivals: Sequence[Arrival], work: Work) -> Sequence[Arrival]:
        """Make a whole record of each arrival's row, and return the arrivals that were accepted."""
        return self.read_values(self.identify(arrivals, work), work)

    def identify(self, arrivals: Sequence[Arrival], work: Work) -> Sequence[Arrival]:
        """Make a record without values of each arrival's row, and return the arrivals that were accepted.

        Sets `record`, `identity` and `timestamp` on them. The others become dead letters in `work`.
        """
        deletions = [at for at, each in enumerate(arrivals) if each.deleted]
        events = {at: each.event for at, each in enumerate(arrivals) if each.event}
        rows, keys = [each.row for each in arrivals], [each.key for each in arrivals]
        records, refused = self.reader.identify(rows, deletions, events, keys)
        for arrival, record, identity in zip(arrivals, records, identities_of(records)):
            arrival.record, arrival.identity = record, identity
            if arrival.timestamp is not None and identity != AFTER_SOURCE:
                record.arrived = arrival.timestamp
                continue
            message = arrival.message
            first = first_sent(message) or message
            arrival.timestamp, arrival.is_resent, record.arrived = (
                message.timestamp,
                first is not message,
                first.timestamp,
            )
            if not (record.source or record.record_id):
                arrival.identity = lone_identity(first.topic, first.partition, first.offset, first.timestamp)
        return _without(arrivals, refused, work)

    def read_values(self, arrivals: Sequence[Arrival], work: Work) -> Sequence[Arrival]:
        """Give identified arrivals' records their codes, and return the arrivals that were accepted.

        The others become dead letters in `work`, which also counts the values that could not be read.
        """
        reading = self.reader.complete([each.record for each in arrivals], {})
        for _, attribute, null in reading.nulls:
            if null.is_violation:
                work.unreadable[self.reader.spec.attribute_names[attribute], null.cause] += 1
        return _without(arrivals, reading.refused, work)

    def missing_fields(self) -> Iterator[tuple[str, str, str | None]]:
        """Yield each topic with a field that none of its records has had, and the nearest name that they do have."""
        for topic, decoder in self._decoders.items():
            for field, near in decoder.objects.missing_fields().items():
                yield topic, decoder.objects.picker.paths[field][0], near

    def _rows(self, topic: str, messages: Sequence[Message], work: Work) -> list[Arrival]:
        decoder, arrivals = self._decoders[topic], []
        rows, events = decoder.ordinary_rows([each.value for each in messages], [each.key for each in messages])
        for message, row, event in zip(messages, rows, events):
            timestamp = None if message.headers else message.timestamp
            if row is not None:
                arrivals.append(Arrival(message, row, False, event, b"", timestamp))
                continue
            try:
                decoded = decoder.rows(message.value, message.key, dict(message.headers or ()))
            except TruncateError as error:
                self._truncate(message, error, work)
                continue
            except RecordError as error:
                work.refuse(message, error)
                continue
            arrivals += [
                Arrival(message, tuple(each.row), each.deleted, each.event, b"", timestamp) for each in decoded
            ]
            if not decoded:
                work.counts["records", "superseded"] += 1
        return arrivals

    def _truncate(self, message: Message, error: TruncateError, work: Work) -> None:
        """Add a TRUNCATE to the work as the cut of an empty snapshot, or as a dead letter if it cannot be one."""
        settings, cut = self._settings, None
        [source] = [each.source or "" for each in settings.input if each.topic == message.topic]
        if source in self.reader.spec.snapshot_sources and [each.source for each in settings.input].count(source) == 1:
            if message.topic in self.topics and self.topics[message.topic].partitions == 1:
                cut = Cut(message.timestamp, {message.topic: [message.offset]})
            elif error.log:
                cut = Cut(message.timestamp, truncation=(message.timestamp, error.log))
        if cut:
            work.announcements.append(CutOrder(settings.app_id, source, cut))
            work.counts["records", "applied"] += 1
        else:
            work.refuse(message, error)

    def _with_keys(self, arrivals: Sequence[Arrival], work: Work) -> Sequence[Arrival]:
        """Set each arrival's class key and deletion flag, and return the arrivals that were not refused."""
        rows = [each.row for each in arrivals]
        refused: dict[int, RecordError] = {}
        for arrival, key in zip(arrivals, self.reader.keys(rows, refused)):
            arrival.key = key
        # The deletion flag is read here, as the process that opens the pack may have a spec that names it differently.
        for row in self.reader.flagged(rows, refused):
            arrivals[row].deleted = True
        return _without(arrivals, refused, work)


def _without(arrivals: Sequence[Arrival], refused: Mapping[int, RecordError], work: Work) -> Sequence[Arrival]:
    """Add the refused arrivals to the work as dead letters, and return the others."""
    for row, error in refused.items():
        work.refuse(arrivals[row].message, error)
    return [each for at, each in enumerate(arrivals) if at not in refused] if refused else arrivals
