"""The messages of the snapshots topic. Loaders announce starts and ends, and the daemon adds its verdicts."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, TypeAlias

import msgspec

from parker_stream.errors import RecordError
from parker_stream.stream.kafka.cluster import Place
from parker_stream.stream.kafka.messages import Message
from parker_stream.stream.state.layout import Cut

SNAPSHOT_HEADER = "parker-snapshot"
"""Marks a row of a snapshot, with the topic and the offset of its start, as in `APP.snapshots/17`."""

Offset: TypeAlias = Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)]
Offsets: TypeAlias = dict[str, list[Offset]]
"""By input topic, an offset for each of its partitions."""


class _Announcement(msgspec.Struct, tag_field="event", omit_defaults=True):
    pass


class Start(_Announcement, tag="start"):
    """A loader is about to send all that a source holds. `offsets` are the inputs' ends before its first row."""

    source: str
    offsets: Offsets
    topic_ids: dict[str, str] = {}  # so that the offsets are not taken for those of a later topic of the same name


class End(_Announcement, tag="end"):
    """A loader has sent every row. `start` is the offset of its Start, and `offsets` are the inputs' ends now."""

    source: str
    start: Offset
    offsets: Offsets
    rows: Offset | None = None


class CutOrder(_Announcement, tag="cut"):
    """The daemon tells each of its partitions to cut a source, once it has read the routed topic up to `after`."""

    app_id: str
    source: str
    cut: Cut
    after: list[int] = []  # by partition


class Refusal(_Announcement, tag="refused"):
    """The daemon found an announcement's offsets to lie in the future, which a later reader could no longer see."""

    announcement: Offset


Announcement: TypeAlias = Start | End | CutOrder | Refusal
_decode = msgspec.json.Decoder(Announcement).decode


def read_announcement(message: Message) -> Announcement | RecordError:
    """Decode a message of the snapshots topic, or return the error with which it is dead-lettered."""
    try:
        announcement: Announcement = _decode(message.value or b"")
    except (ValueError, RecursionError) as error:
        return bad_announcement(f"is no announcement of a snapshot ({error})")
    return announcement


def bad_announcement(problem: str) -> RecordError:
    return RecordError("bad_announcement", f"{problem}, so nothing was removed")


def snapshot_of(message: Message, snapshots_topic: str) -> int | None:
    """Return the snapshot that an input message is a row of, or None. Those of other deployments do not count."""
    for name, value in message.headers or ():
        if name == SNAPSHOT_HEADER and value:
            topic, _, offset = value.rpartition(b"/")
            with suppress(ValueError):
                return int(offset[:19]) if topic.decode() == snapshots_topic else None
    return None


def as_offsets(ends: Mapping[Place, int]) -> Offsets:
    """Return the offsets of all partitions of some topics in the form that is announced."""
    offsets: Offsets = {}
    for (topic, _), offset in sorted(ends.items()):
        offsets.setdefault(topic, []).append(offset)
    return offsets


def by_place(offsets: Offsets) -> dict[Place, int]:
    return {(topic, number): offset for topic, each in offsets.items() for number, offset in enumerate(each)}
