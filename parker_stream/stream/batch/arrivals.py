"""An arrival: a row on its way to its class, beside the message that brought it."""

import zlib
from typing import cast

import msgspec
from confluent_kafka import murmur2

from parker_stream.records.fields import Row
from parker_stream.records.record import Event, Record
from parker_stream.stream.kafka.messages import Message

_UNREAD = cast(Record, None)


class Arrival(msgspec.Struct, gc=False):
    message: Message  # kept whole, in case it has to be dead-lettered
    row: Row
    deleted: bool = False
    event: Event | None = None
    key: bytes = b""  # of its class
    record: Record = _UNREAD  # these two are set by `Intake.read`
    identity: bytes = b""


def partition_of(key: bytes, partitions: int, keyed: str | None = None) -> int:
    """Where a class lives. The routed topic is addressed explicitly, so it can use the quicker hash."""
    return murmur2(key, partitions) if keyed == "murmur2" else zlib.crc32(key) % partitions
