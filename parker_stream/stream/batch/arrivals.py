"""Records that have arrived, beside the messages that brought them, and their stored form."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, count, pairwise, repeat
from operator import add

import msgspec

from parker_stream.records.record import Batch, Record, pick
from parker_stream.stream.batch.dead_letters import first_sent
from parker_stream.stream.kafka.messages import Origin
from parker_stream.stream.state import layout
from parker_stream.stream.state.layout import AFTER_SOURCE, to_json

_json_lines = msgspec.json.Encoder().encode_lines


class Arrival(msgspec.Struct, gc=False):
    row: int
    record: Record
    origin: Origin
    event_time: int


@dataclass
class Arrivals:
    """In columns, which is all that new records need, with each class's rows together.

    `each` is for those that must be looked at one by one.
    """

    batch: Batch
    origins: Sequence[Origin]
    timestamps: list[int]  # the messages'
    event_times: list[int]
    has_headers: bool  # whether any of the messages may have some

    def __len__(self) -> int:
        return len(self.origins)

    def each(self) -> list[Arrival]:
        return list(map(Arrival, count(), self.batch.records, self.origins, self.event_times))

    def select(self, rows: Sequence[int]) -> "Arrivals":
        times = pick(self.timestamps, rows), pick(self.event_times, rows)
        return Arrivals(self.batch.select(rows), pick(self.origins, rows), *times, self.has_headers)

    def without(self, rows: Collection[int]) -> "Arrivals":
        return self.select([row for row in range(len(self)) if row not in rows]) if rows else self

    @cached_property
    def runs(self) -> dict[bytes, tuple[int, int]]:
        """Where each class's rows start and end."""
        sizes = Counter(self.batch.keys)
        return dict(zip(sizes, pairwise(accumulate(sizes.values(), initial=0))))

    @cached_property
    def identities(self) -> list[bytes]:
        """What tells each record from its class's others."""
        sources, record_ids = self.batch.sources, self.batch.record_ids
        identities = list(map(AFTER_SOURCE.join, zip(map(str.encode, sources), map(str.encode, record_ids))))
        if AFTER_SOURCE in identities:
            return [
                _own_identity(origin) if each == AFTER_SOURCE else each
                for each, origin in zip(identities, self.origins)
            ]
        return identities

    def store_keys(self, partition: int) -> list[bytes]:
        starts = {key: layout.record_start(partition, key) for key in self.runs}
        return list(map(add, map(starts.__getitem__, self.batch.keys), self.identities))

    def claims(self, current_layout: int) -> list[bytes]:
        """As `layout.Claim`. None of the arrivals may be a deletion."""
        times = list(map(arrival_time, self.origins)) if self.has_headers else self.timestamps
        events = repeat(None) if times == self.event_times else self.event_times
        claims = zip(repeat(current_layout), self.batch.versions, times, events, self.batch.raws)
        if rows := {at: event.row for at, event in self.batch.events.items() if event.row is not None}:
            return [to_json((*claim, rows[at]) if at in rows else claim) for at, claim in enumerate(claims)]
        return _json_lines(claims).split(b"\n")[:-1]


def deletion_marker(arrival: Arrival, current_layout: int) -> bytes | None:
    """What a deletion leaves in the store: with a version, enough to keep an older record out."""
    if arrival.record.version is None:
        return None
    record, times = arrival.record, (arrival_time(arrival.origin), arrival.event_time)
    return to_json((current_layout, record.version, *times, None, record.event and record.event.row))


def arrival_time(origin: Origin) -> int:
    return (first_sent(origin) or origin).timestamp if origin.headers else origin.timestamp


def _own_identity(origin: Origin) -> bytes:
    """A record that stands alone goes by where it was first sent, so sending it again adds nothing."""
    first = first_sent(origin) or origin
    return layout.STANDS_ALONE + f"{first.topic}/{first.partition}/{first.offset}/{first.timestamp}".encode()
