"""Which arrivals stand, once they have replaced stored records and each other."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from parker_stream.errors import RecordError
from parker_stream.records.history import History
from parker_stream.records.record import Record
from parker_stream.stream.batch.arrivals import Arrival, Arrivals, arrival_time
from parker_stream.stream.batch.dead_letters import first_sent
from parker_stream.stream.state.claims import Stored


class Settled(NamedTuple):
    standing: dict[bytes, Arrival]  # by store key
    replaced: dict[bytes, Record]  # the stored records under those keys
    refused: dict[int, RecordError]  # by row


class Changes(NamedTuple):
    live: Arrivals
    deletions: dict[bytes, Arrival]  # by store key
    replaced: list[Record]

    @property
    def classes(self) -> Iterable[bytes]:
        return self.live.runs | dict.fromkeys(each.record.key for each in self.deletions.values())


def changes_of(
    history: History,
    arrivals: Arrivals,
    partition: int,
    stored: Sequence[Stored],
    sizes: Mapping[bytes, int],
    limit: int,
) -> tuple[Changes, dict[int, RecordError]]:
    """With the rows that are refused. `sizes` are the classes' before, and `limit` is the most that they may be."""
    has_room = max(sizes.values()) + len(arrivals) <= limit
    distinct = len(set(zip(arrivals.batch.keys, arrivals.identities))) == len(arrivals)
    if has_room and distinct and not stored and not arrivals.batch.deletions:
        return Changes(arrivals, {}, []), {}
    standing, replaced, refused = settled = settle(history, arrivals.each(), arrivals.store_keys(partition), stored)
    if not has_room:
        problem = f"its class already has {limit:,} records; check the key, or raise stream.max_class_size"
        refused |= dict.fromkeys(_take_surplus(settled, sizes, limit), RecordError("class_too_large", problem))
    live = [each.row for each in standing.values() if each.record.values]
    deletions = {key: each for key, each in standing.items() if not each.record.values}
    arrivals.batch.take_from_records()
    return Changes(arrivals.select(live), deletions, list(replaced.values())), refused


def settle(history: History, arrivals: Sequence[Arrival], keys: Sequence[bytes], stored: Sequence[Stored]) -> Settled:
    standing: dict[bytes, Arrival] = {}
    before = {key: (record, claim.arrived) for key, claim, record in stored}
    replaced, refused = {}, {}
    for key, arrival in zip(keys, arrivals):
        record = arrival.record
        earlier = standing.get(key)
        old, arrived = (earlier.record, arrival_time(earlier.origin)) if earlier else before.get(key, (None, 0))
        # A dead letter that is sent again arrives late, but it is as old as when it was first sent.
        resent = (record.version is None or record.event) and arrival.origin.headers and first_sent(arrival.origin)
        try:
            if (resent and resent.timestamp < arrived) or not history.after(old, record):
                continue
        except RecordError as error:
            refused[arrival.row] = error
            continue
        if key in before:
            replaced[key] = before[key][0]
        if record.values is not None or record.version is not None or key in before:
            standing[key] = arrival
        elif earlier:
            del standing[key]
    return Settled(standing, replaced, refused)


def _take_surplus(settled: Settled, sizes: Mapping[bytes, int], limit: int) -> list[int]:
    """Updates and deletions always pass, so that a full class can still be mended."""
    standing, replaced, _ = settled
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
