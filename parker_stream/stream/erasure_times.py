"""How `erase_within` is shared out among the steps that a deletion must pass.

The longest way is that of a versioned deletion's key. Its marker is kept (0.2) until a round drops it (0.1). A segment
ends (0.05 and a round) and is compacted. The tombstone is kept (0.3), and a second compaction drops it (0.05 and a
round). That leaves a tenth for the broker's own pace.
"""

from typing import NamedTuple, Self


class ErasureTimes(NamedTuple):
    """The time that each step of an erasure may take, in milliseconds."""

    round: int
    markers: int
    segments: int
    tombstones: int
    dead_letters: int

    @classmethod
    def within(cls, seconds: float) -> Self:
        """Share out an `erase_within` of so many seconds among the steps."""
        return cls(*(int(1000 * seconds * share) for share in (0.1, 0.2, 0.05, 0.3, 0.8)))
