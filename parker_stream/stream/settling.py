"""Which arrivals stand, once they have replaced stored records and each other."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from parker_stream.engine.batch import Record
from parker_stream.engine.classes import replacement
from parker_stream.stream.arrivals import Arrival, Arrivals, arrival_time
from parker_stream.stream.claims import Stored
from parker_stream.stream.dead_letters import first_sent


class Settled(NamedTuple):
    standing: dict[bytes, Arrival]  # by store key
    replaced: dict[bytes, Record]  # the stored records under those keys


class Changes(NamedTuple):
    live: Arrivals
    deletions: dict[bytes, Arrival]  # by store key
    replaced: list[Record]

    @property
    def classes(self) -> Iterable[bytes]:
        return self.live.runs | dict.fromkeys(each.record.key for each in self.deletions.values())


def changes_of(
    arrivals: Arrivals, partition: int, stored: Sequence[Stored], sizes: Mapping[bytes, int], limit: int
) -> tuple[Changes, list[int]]:
    """With the rows that are left out because their classes, of the given `sizes`, would pass the limit."""
    has_room = max(sizes.values()) + len(arrivals) <= limit
    distinct = len(set(zip(arrivals.batch.keys, arrivals.identities))) == len(arrivals)
    if has_room and distinct and not stored and not arrivals.batch.deletions:
        return Changes(arrivals, {}, []), []
    standing, replaced = settled = settle(arrivals.each(), arrivals.store_keys(partition), stored)
    surplus = [] if has_room else _take_surplus(settled, sizes, limit)
    live = [each.row for each in standing.values() if each.record.values]
    deletions = {key: each for key, each in standing.items() if not each.record.values}
    return Changes(arrivals.select(live), deletions, list(replaced.values())), surplus


def settle(arrivals: Sequence[Arrival], keys: Sequence[bytes], stored: Sequence[Stored]) -> Settled:
    standing: dict[bytes, Arrival] = {}
    before = {key: (record, claim.arrived) for key, claim, record in stored}
    replaced = {}
    for key, arrival in zip(keys, arrivals):
        record = arrival.record
        earlier = standing.get(key)
        old, arrived = (earlier.record, arrival_time(earlier.origin)) if earlier else before.get(key, (None, 0))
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


def _take_surplus(settled: Settled, sizes: Mapping[bytes, int], limit: int) -> list[int]:
    """Updates and deletions always pass, so that a full class can still be mended."""
    standing, replaced = settled
    were_live = {key for key, record in replaced.items() if record.values}
    growth: Counter[bytes] = Counter()
    growth.subtract(standing[key].record.key for key in were_live if not standing[key].record.values)
    surplus = []
    for key, arrival in list(standing.items()):
        if arrival.record.values and key not in were_live:
            growth[arrival.record.key] += 1
            if sizes[arrival.record.key] + growth[arrival.record.key] > limit:
                surplus.append(standing.pop(key).row)
                replaced.pop(key, None)
    return surplus
