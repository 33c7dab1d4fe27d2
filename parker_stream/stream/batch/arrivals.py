"""An arrival: a row on its way to its class, beside the message that brought it."""

import zlib
from typing import cast

import msgspec
from confluent_kafka import murmur2

from parker_stream.records.fields import Row
from parker_stream.records.links import stem
from parker_stream.records.overrides import attached_record
from parker_stream.records.record import Event, Record
from parker_stream.spec.stream_settings import LINKED
from parker_stream.stream.kafka.messages import Message

_decode_message = msgspec.msgpack.Decoder(Message).decode
_UNREAD = cast(Record, None)


class Arrival(msgspec.Struct, gc=False):
    """A row on its way to its class, with the message that brought it.

    `Intake.decode` sets its key, the Processor sets its partition, and `Intake.identify` sets the rest.
    """

    sent: Message | msgspec.Raw  # its message, kept whole for a dead letter. Out of a pack, it is still in MessagePack
    row: Row
    deleted: bool = False
    event: Event | None = None
    key: bytes = b""  # of its class
    timestamp: int | None = None  # of its message, if that is known to have no headers
    partition: int = -1  # of its class
    record: Record = _UNREAD
    identity: bytes = b""
    is_resent: bool = False  # whether its message is a dead letter that was sent again

    @property
    def message(self) -> Message:
        """The input message. One that came out of a pack is decoded anew on each access."""
        return self.sent if isinstance(self.sent, Message) else _decode_message(self.sent)


def partition_of(key: bytes, partitions: int, placement: str | None = None) -> int:
    """Return the partition that holds the class with this key.

    It uses CRC-32 unless `placement` is "murmur2". The routed topic is addressed explicitly, so it can use the quicker
    hash. Under links, a record's name, its overrides and the keys that are named after it share a partition.
    """
    if placement == LINKED:
        key = stem(attached_record(key) or key)
    return murmur2(key, partitions) if placement == "murmur2" else zlib.crc32(key) % partitions
