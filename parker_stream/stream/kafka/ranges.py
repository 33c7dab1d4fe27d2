"""The part of the input topics that a replay reads."""

import logging
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from parker_stream.errors import UsageError, quote
from parker_stream.spec.values.spelling import UnreadableError
from parker_stream.spec.values.times import read_moment, to_microseconds
from parker_stream.stream.kafka.cluster import EARLIEST, LATEST, Cluster, Place, Topic, places_of

log = logging.getLogger("parker")
_OFFSET = re.compile(r"(?:(?:([\w.-]+):)?(\d{1,9})[:=])?(\d{1,18})", re.ASCII)
_FORMS = "Give a time such as 2024-05-01T00:00:00Z, an offset, or offsets such as 0:120,1:85 or topic:0:120."


class Bound(NamedTuple):
    """One end of a range: a time in milliseconds, offsets by topic and partition (None for any), or neither."""

    text: str
    time: int | None
    offsets: Mapping[tuple[str | None, int | None], int]


def parse_bound(flag: str, text: str | None) -> Bound:
    """Parse the value of `--from` or `--to`. None gives an open end."""
    if text is None:
        return Bound("", None, {})
    parts = [_OFFSET.fullmatch(part.strip()) for part in text.split(",")]
    if all(parts) and not re.match(r"\d{4}-\d\d-\d\dT", text):
        return Bound(text, None, {(m[1], int(m[2]) if m[2] else None): int(m[3]) for m in parts if m})
    try:
        return Bound(text, max(0, to_microseconds(read_moment(text)) // 1000), {})
    except UnreadableError:
        raise UsageError(f"{flag}: {quote(text)} is no time with one reading, and no offset. {_FORMS}") from None


def parse_range(start: str | None, end: str | None) -> tuple[Bound, Bound]:
    """Parse `--from` and `--to`. Raises UsageError if one cannot be read, or if they are reversed."""
    first, last = parse_bound("--from", start), parse_bound("--to", end)
    pairs = [(offset, last.offsets[at]) for at, offset in first.offsets.items() if at in last.offsets]
    if first.time is not None and last.time is not None:
        pairs.append((first.time, last.time))
    if any(low > high for low, high in pairs):
        raise _reversed(first, last)
    return first, last


def resolve(cluster: Cluster, inputs: Mapping[str, Topic], first: Bound, last: Bound) -> dict[Place, tuple[int, int]]:
    """Return, for each input partition, the range's first offset and the one after its last."""
    places = places_of(inputs)
    lows, highs = cluster.offsets(places, EARLIEST), cluster.offsets(places, LATEST, committed_only=True)
    starts = _offsets(cluster, places, first, dict.fromkeys(places, 0), highs)
    ends = _offsets(cluster, places, last, highs, highs)
    if first.text and last.text and any(starts[place] > ends[place] for place in places):
        raise _reversed(first, last)
    truncated = [
        place for place in places if lows[place] > 0 and starts[place] < lows[place] + (first.time is not None)
    ]
    if truncated:
        log.warning(
            "retention has removed the start of the range in %d partition(s), such as %s partition %d, which now "
            "begins at offset %d; entities may lack their older records",
            *(len(truncated), *truncated[0], lows[truncated[0]]),
        )
    return {
        place: (min(max(starts[place], lows[place]), highs[place]), min(max(ends[place], lows[place]), highs[place]))
        for place in places
    }


def _offsets(
    cluster: Cluster, places: Sequence[Place], bound: Bound, default: Mapping[Place, int], highs: Mapping[Place, int]
) -> dict[Place, int]:
    if bound.time is not None:
        return {place: highs[place] if at < 0 else at for place, at in cluster.offsets(places, bound.time).items()}
    for topic, number in bound.offsets:
        if not any(topic in (None, place[0]) and number in (None, place[1]) for place in places):
            raise UsageError(f"{quote(bound.text)} names a topic or partition that the input does not have.")
    stated = bound.offsets
    return {
        place: stated.get(place, stated.get((None, place[1]), stated.get((None, None), default[place])))
        for place in places
    }


def _reversed(first: Bound, last: Bound) -> UsageError:
    return UsageError(f"--from {quote(first.text)} is after --to {quote(last.text)}. Swap them.")
