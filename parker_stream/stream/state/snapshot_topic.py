"""The snapshots topic, held whole in memory, and the check of what loaders announce there."""

from bisect import bisect_left
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from parker_stream.errors import RecordError, quote
from parker_stream.spec.spec import Spec
from parker_stream.spec.stream_settings import StreamSettings
from parker_stream.stream.kafka.cluster import LATEST, Cluster, Place, Topic, places_of
from parker_stream.stream.kafka.followed_topic import FollowedTopic
from parker_stream.stream.kafka.messages import Message, message_of
from parker_stream.stream.state.announcements import (
    CutOrder,
    End,
    Refusal,
    Start,
    as_offsets,
    bad_announcement,
    by_place,
    read_announcement,
)
from parker_stream.stream.state.layout import Cut

_IN_THE_FUTURE = "names offsets that its input had not reached"


class Announced(NamedTuple):
    """What a loader wrote, with its message."""

    message: Message
    content: Start | End | RecordError


class Snapshot(NamedTuple):
    """A snapshot that was sent whole. Its cut may be made once the inputs have been read up to `ends`."""

    source: str
    cut: Cut
    ends: dict[Place, int]


class FutureError(RecordError):
    """An announcement names offsets beyond the end of an input."""


class SnapshotTopic(FollowedTopic):
    """Reads the snapshots topic, and gives the loaders' announcements and this app's cut orders.

    `started` holds, for each source with snapshots, the time at which its latest one began, in milliseconds.
    """

    def __init__(self, cluster: Cluster, spec: Spec, settings: StreamSettings) -> None:
        super().__init__(cluster, settings, settings.snapshots)
        self.started = dict.fromkeys(spec.snapshot_sources, 0)
        self._spec = spec
        self._announced: list[Announced] = []
        self._orders: list[tuple[int, CutOrder]] = []  # each after its offset
        self._starts: dict[int, tuple[Message, Start]] = {}
        self._refused: set[int] = set()
        self._start_at(0)

    def refresh(self, end: int = 0) -> None:
        """Read new messages. Blocks until it has read up to `end`, or raises RetryError."""
        for polled in self._messages(end):
            self._move_past(polled)
            if not polled.error():
                self._add(message_of(polled))

    def announced_from(self, offset: int) -> Iterator[Announced]:
        """Yield what loaders wrote at or after an offset."""
        first = bisect_left(self._announced, offset, key=lambda each: each.message.offset)
        return iter(self._announced[first:])

    def orders_from(self, offset: int) -> list[tuple[int, CutOrder]]:
        """Return this app's cut orders at or after an offset, each after its own offset."""
        return self._orders[bisect_left(self._orders, offset, key=lambda each: each[0]) :]

    def input_ends(self) -> tuple[dict[str, Topic], dict[Place, int]]:
        """Ask Kafka for the input topics and their end offsets, as `check` needs them."""
        inputs = self._cluster.topics([each.topic for each in self._settings.input])
        return inputs, self._cluster.offsets(places_of(inputs), LATEST)

    def check(self, announced: Announced, inputs: Mapping[str, Topic], ends: Mapping[Place, int]) -> Snapshot | None:
        """Return the snapshot that an announcement ends, or None if it starts one. Raises RecordError for a bad one."""
        message, content = announced
        if isinstance(content, RecordError):
            raise content
        if message.offset in self._refused:
            raise bad_announcement(_IN_THE_FUTURE)
        offsets = self._checked_offsets(content, inputs, ends)
        if isinstance(content, Start):
            return None
        first, start = self._starts.get(content.start, (message, None))
        if start is None or start.source != content.source or first.offset > message.offset:
            raise bad_announcement(f"ends a snapshot of {quote(content.source)} that did not start at {content.start}")
        if first.offset in self._refused:
            raise bad_announcement("ends a snapshot whose start was refused")
        starts = self._checked_offsets(start, inputs, ends)
        if any(offsets.get(place, -1) < offset for place, offset in starts.items()):
            raise bad_announcement("has an offset that is missing, or is before that of its start")
        return Snapshot(content.source, Cut(first.timestamp, as_offsets(starts), first.offset), offsets)

    def _checked_offsets(
        self, content: Start | End, inputs: Mapping[str, Topic], ends: Mapping[Place, int]
    ) -> dict[Place, int]:
        """Return an announcement's offsets in the source's inputs. Those of other topics are left out."""
        if content.source not in self._spec.snapshot_sources:
            raise bad_announcement(f"is for the source {quote(content.source)}, which lacks snapshots = true")
        own = {each.topic for each in self._settings.inputs_of(content.source)} & inputs.keys()
        offsets = {place: offset for place, offset in by_place(content.offsets).items() if place[0] in own}
        if not offsets:
            raise bad_announcement(f"names no input of the source {quote(content.source)}")
        if isinstance(content, Start) and any(
            content.topic_ids.get(name, inputs[name].id) != inputs[name].id for name in own
        ):
            raise bad_announcement("is for an input that has been re-created since")
        if any(offset > ends.get(place, -1) for place, offset in offsets.items()):
            raise FutureError("bad_announcement", str(bad_announcement(_IN_THE_FUTURE)))
        return offsets

    def _add(self, message: Message) -> None:
        content = read_announcement(message)
        if isinstance(content, Refusal):
            self._refused.add(content.announcement)
        elif isinstance(content, CutOrder):
            if content.app_id == self._settings.app_id:
                self._orders.append((message.offset, content))
        else:
            self._announced.append(Announced(message, content))
            if isinstance(content, Start):
                self._starts[message.offset] = message, content
                if content.source in self.started:
                    self.started[content.source] = message.timestamp
