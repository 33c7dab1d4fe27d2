"""A batch's arrivals: how they are stored, and which stand once they have replaced stored records and each other."""

from collections.abc import Mapping, Sequence
from operator import attrgetter
from typing import NamedTuple

from parker_stream.engine.classes import replacement
from parker_stream.engine.records import Record
from parker_stream.stream import layout
from parker_stream.stream.claims import Stored
from parker_stream.stream.dead_letters import first_sent
from parker_stream.stream.layout import AFTER_KEY, AFTER_SOURCE, to_json
from parker_stream.stream.work import Arrival

Classes = dict[bytes, list[Arrival]]
"""Arrivals in their order, by the store key of their class."""

store_key = attrgetter("store_key")
_claim = attrgetter("claim")


class Settled(NamedTuple):
    standing: dict[bytes, Arrival]  # by store key
    replaced: dict[bytes, Record]  # the stored records under those keys


class Gatherer:
    """Sorts arrivals into `classes`, in their stored form."""

    def __init__(self, partitions: int) -> None:
        self._record_prefixes = [layout.prefix(each) + layout.RECORD for each in range(partitions)]
        self._class_prefixes = [layout.prefix(each) + layout.CLASS for each in range(partitions)]

    def add(self, arrivals: Sequence[Arrival], layouts: Mapping[int, int], classes: Classes) -> None:
        """`layouts` gives each partition's current one."""
        record_prefixes, class_prefixes, join = self._record_prefixes, self._class_prefixes, b"".join
        for arrival in arrivals:
            record, partition, origin = arrival.record, arrival.partition, arrival.origin
            key, source, record_id = record.key, record.source, record.record_id
            if source or record_id:
                arrival.store_key = join(
                    (record_prefixes[partition], key, AFTER_KEY, source.encode(), AFTER_SOURCE, record_id.encode())
                )
            else:
                arrival.store_key = join((record_prefixes[partition], key, AFTER_KEY, _own_identity(arrival)))
            if record.raw is not None:
                sent = arrival_time(arrival) if origin.headers else origin.timestamp
                arrival.claim = to_json((layouts[partition], record.version, sent, arrival.event_time, record.raw))
                record.raw = None  # most of a record's size
            class_key = class_prefixes[partition] + key
            if (others := classes.get(class_key)) is None:
                classes[class_key] = [arrival]
            else:
                others.append(arrival)


def deletion_marker(arrival: Arrival, current_layout: int) -> bytes | None:
    """What a deletion leaves in the store: with a version, enough to keep an older record out."""
    if arrival.record.version is None:
        return None
    return to_json((current_layout, arrival.record.version, arrival_time(arrival), arrival.event_time, None))


def all_stand(arrivals: Sequence[Arrival], stored: Sequence[Stored]) -> bool:
    """Whether each is a new record, so that there is nothing to settle."""
    return not stored and all(map(_claim, arrivals)) and len(set(map(store_key, arrivals))) == len(arrivals)


def settle(arrivals: Sequence[Arrival], stored: Sequence[Stored]) -> Settled:
    standing: dict[bytes, Arrival] = {}
    before = {key: (record, claim.arrived) for key, claim, record in stored}
    replaced = {}
    for arrival in arrivals:
        key, record = arrival.store_key, arrival.record
        earlier = standing.get(key)
        old, arrived = (earlier.record, arrival_time(earlier)) if earlier else before.get(key, (None, 0))
        if old is not None:
            # A dead letter that is sent again arrives late, but it is as old as when it was first sent.
            resent = record.version is None and arrival.origin.headers and first_sent(arrival.origin)
            if (resent and resent.timestamp < arrived) or not replacement(old, record):
                continue
            if key in before:
                replaced[key] = before[key][0]
        if record.values is not None or record.version is not None or key in before:
            standing[key] = arrival
        elif earlier:
            del standing[key]
    return Settled(standing, replaced)


def arrival_time(arrival: Arrival) -> int:
    origin = arrival.origin
    return (first_sent(origin) or origin).timestamp if origin.headers else origin.timestamp


def _own_identity(arrival: Arrival) -> bytes:
    """A record that stands alone goes by where it was first sent, so sending it again adds nothing."""
    origin = first_sent(arrival.origin) or arrival.origin
    return layout.STANDS_ALONE + f"{origin.topic}/{origin.partition}/{origin.offset}/{origin.timestamp}".encode()
