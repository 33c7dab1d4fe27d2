"""From input messages to arrivals: decoding, and what is refused on the way."""

import logging
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby, repeat
from operator import attrgetter, itemgetter, mod

from confluent_kafka import Message, murmur2

from parker_stream.errors import RecordError, quote
from parker_stream.formats.messages.decoder import MessageDecoder, SchemaSource, usual_types
from parker_stream.records.columns import plain
from parker_stream.records.fields import Row
from parker_stream.records.reader import RecordReader
from parker_stream.records.record import Event
from parker_stream.spec.stream_settings import StreamSettings
from parker_stream.spec.values.spelling import UnreadableError
from parker_stream.spec.values.times import read_moment, to_microseconds
from parker_stream.stream.batch.arrivals import Arrivals
from parker_stream.stream.batch.pieces import pieces
from parker_stream.stream.batch.work import Work
from parker_stream.stream.kafka.messages import LazyOrigins, Origin, origins_of

log = logging.getLogger("parker")
_ROWS_AT_ONCE = 200  # one odd message sends them all the slow way
_value = attrgetter("value")


def partitions_of(keys: Iterable[bytes], partitions: int, keyed: str | None = None) -> Iterator[int]:
    """Where classes live. The internal topic is addressed explicitly, so it can use the quicker hash."""
    if keyed == "murmur2":
        return map(murmur2, keys, repeat(partitions))
    return map(mod, map(zlib.crc32, keys), repeat(partitions))


@dataclass
class Rows:
    """Decoded rows, each beside the message that it came from."""

    rows: list[Row] = field(default_factory=list)
    origins: list[Origin] = field(default_factory=list)
    deletions: set[int] = field(default_factory=set)
    events: dict[int, Event] = field(default_factory=dict)


class Intake:
    def __init__(self, reader: RecordReader, settings: StreamSettings, registry: SchemaSource | None) -> None:
        self.reader = reader
        self.usual_types = usual_types(reader.spec)
        self._decoders = {
            each.topic: MessageDecoder(reader.spec, each, registry, partial(log.warning, "%s: %s", each.topic))
            for each in settings.input
        }

    def missing_fields(self) -> Iterator[tuple[str, str, str | None]]:
        """Each topic with a field that none of its records has had, and the nearest name that they do have."""
        for topic, decoder in self._decoders.items():
            for at, near in decoder.objects.missing_fields().items():
                yield topic, decoder.objects.picker.paths[at][0], near

    def decode(self, origins: list[Origin], work: Work) -> Rows:
        """Raises RetryError when a schema cannot be fetched, which is no fault of the message."""
        decoded = Rows()
        for topic, run in groupby(origins, attrgetter("topic")):
            decoder, messages = self._decoders[topic], list(run)
            work.counts["input_messages", topic] += len(messages)
            for piece in pieces(messages, _ROWS_AT_ONCE):
                if rows := decoder.usual_rows(list(map(_value, piece))):
                    decoded.rows += rows
                    decoded.origins += piece
                else:
                    _decode_each(decoder, piece, decoded, work)
        return decoded

    def read(self, messages: Sequence[Message], work: Work) -> Arrivals:
        """`decode` and then `arrivals`. It is quicker for plain records of one topic."""
        topic, *others = self._decoders if len(self._decoders) == 1 else set(map(Message.topic, messages))
        if others or not topic or not (rows := self._decoders[topic].usual_rows(list(map(Message.value, messages)))):
            return self.arrivals(self.decode(origins_of(messages), work), work)
        work.counts["input_messages", topic] += len(messages)
        timestamps = list(map(itemgetter(1), map(Message.timestamp, messages)))
        has_headers = any(map(Message.headers, messages))
        origins = LazyOrigins(len(messages), partial(origins_of, messages))
        return self.accepted(Arrivals(self.reader.read(rows), origins, timestamps, timestamps, has_headers), rows, work)

    def arrivals(self, decoded: Rows, work: Work) -> Arrivals:
        batch, origins = self.reader.read(decoded.rows, decoded.deletions, events=decoded.events), decoded.origins
        timestamps = list(map(attrgetter("timestamp"), origins))
        arrivals = Arrivals(batch, origins, timestamps, timestamps, any(map(attrgetter("headers"), origins)))
        return self.accepted(arrivals, decoded.rows, work)

    def accepted(self, arrivals: Arrivals, rows: Sequence[Row], work: Work) -> Arrivals:
        """Those that are not refused, with their event times."""
        reader, batch = self.reader, arrivals.batch
        if name := reader.spec.event_time:
            times = arrivals.event_times = arrivals.timestamps.copy()
            # Read as its attribute would if it is one; otherwise a number is milliseconds, as in Kafka.
            formats = reader.time_formats(name)
            formats = ("epoch_milliseconds",) if formats is None else formats
            for row, raw in enumerate(map(itemgetter(reader.spec.field_names.index(name)), rows)):
                try:
                    if raw not in (None, ""):
                        times[row] = to_microseconds(read_moment(plain(raw), formats)) // 1000
                except UnreadableError as error:
                    batch.refused.setdefault(row, RecordError("bad_value", f"{quote(name)} is {error}"))
        work.refuse_rows(arrivals.origins, batch.refused)
        work.unreadable.update(
            (reader.spec.attribute_names[at], null.cause) for _, at, null in batch.nulls if null.is_violation
        )
        return arrivals.without(batch.refused)


def _decode_each(decoder: MessageDecoder, origins: Sequence[Origin], decoded: Rows, work: Work) -> None:
    for origin in origins:
        try:
            rows = decoder.rows(origin.value, origin.key, dict(origin.headers or ()))
        except RecordError as error:
            work.refuse(origin, error)
            continue
        if not rows:
            work.counts["records", "superseded"] += 1
        for row, is_deletion, event in rows:
            if event:
                decoded.events[len(decoded.rows)] = event
            if is_deletion:
                decoded.deletions.add(len(decoded.rows))
            decoded.rows.append(row)
            decoded.origins.append(origin)
