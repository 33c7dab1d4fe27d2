"""Which of a batch's arrivals stand, once they have replaced stored records and each other."""

from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

from parker_stream.engine.classes import replacement
from parker_stream.engine.records import Record
from parker_stream.stream import layout
from parker_stream.stream.claims import Stored
from parker_stream.stream.dead_letters import first_sent
from parker_stream.stream.work import Arrival

_values = attrgetter("record.values")


class Settled(NamedTuple):
    standing: dict[bytes, Arrival]  # by store key
    replaced: dict[bytes, Record]  # the stored records under those keys


def record_keys(arrivals: Sequence[Arrival], prefixes: Sequence[bytes]) -> list[bytes]:
    """`prefixes` holds, for each partition, the start of its records' store keys."""
    after_key, after_source = layout.AFTER_KEY, layout.AFTER_SOURCE
    join = b"".join
    return [
        join(
            (
                prefixes[each.partition],
                record.key,
                after_key,
                record.source.encode(),
                after_source,
                record.record_id.encode(),
            )
        )
        if (record := each.record).source or record.record_id
        else join((prefixes[each.partition], record.key, after_key, _own_identity(each)))
        for each in arrivals
    ]


def settle(arrivals: Sequence[Arrival], keys: Sequence[bytes], stored: Sequence[Stored]) -> Settled:
    standing = dict(zip(keys, arrivals))
    if not stored and len(standing) == len(keys) and all(map(_values, arrivals)):
        return Settled(standing, {})
    standing = {}
    before = {key: (record, claim.arrived) for key, claim, record in stored}
    replaced = {}
    for key, arrival in zip(keys, arrivals):
        record = arrival.record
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
