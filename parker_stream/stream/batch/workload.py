"""Bounding a batch by the time and the memory that its classes take, which their messages do not show.

One class is repaired in microseconds, and another in seconds. One record of 100 bytes may load and rewrite megabytes.
So each batch is measured as it is fused, and the next one takes as many arrivals as should fit. A batch that turns out
far heavier than those before it is given up early, and done again in smaller ones.
"""

import sys
import time

from parker_stream.spec.stream_settings import USUAL_BATCH_RECORDS, StreamSettings
from parker_stream.stream.kafka.settings import batch_bytes, longest_poll_gap

SLOW_SECONDS, LARGE_BYTES = 1.0, 256 << 10
"""A class that takes this much in one update is reported."""

_AIM_SECONDS = 3.0
# A load is the time or the bytes that a batch has taken, as a multiple of its target. These five are loads.
_JUDGED_FROM, _JUDGED_EVERY, _GIVEN_UP_AT = 1 / 3, 1 / 200, 2
_SIZE_JUDGED_FROM = 1 / 24  # sizes vary far less than times, so a batch that is too large is given up sooner
_SWEEP_SLICE = 1 / 3  # small, because new records wait while a slice runs
_MOST_GROWTH = 4


class OverloadError(Exception):
    """The batch would take far too long, or far too much memory. Drop its work, and take fewer arrivals."""


class Workload:
    """What the classes of one transaction have taken so far."""

    def __init__(self, planned: int = 0) -> None:
        self.planned = planned  # arrivals
        self.done = 0
        self.seconds = self.slowest = 0.0
        self.size = self.largest = 0
        self.judge_at_seconds = self.judge_at_size = 0.0  # when the allowance should look at it again
        self.slow: dict[bytes, float] = {}  # seconds, by class key
        self.large: dict[bytes, int] = {}  # bytes, by class key
        self._started = time.monotonic()

    def add(self, key: bytes, arrivals: int, size: int) -> None:
        """Count a class that has just been finished. `size` is the bytes that the transaction holds for it."""
        elapsed = time.monotonic() - self._started
        seconds, self.seconds = elapsed - self.seconds, elapsed
        self.done += arrivals
        self.size += size
        if seconds > self.slowest:
            self.slowest = seconds
        if size > self.largest:
            self.largest = size
        if seconds >= SLOW_SECONDS:
            self.slow[key] = seconds
        if size >= LARGE_BYTES:
            self.large[key] = size

    def add_light(self, arrivals: int, size: int) -> None:
        """Count any number of classes that have just been finished, none of which was slow or large."""
        self.seconds = time.monotonic() - self._started
        self.done += arrivals
        self.size += size


class BatchAllowance:
    """How much one transaction may fuse. `arrivals` is the most that the next batch may take, and at least one."""

    def __init__(self, settings: StreamSettings) -> None:
        self.arrivals = sys.maxsize
        seconds = _AIM_SECONDS * max(1, settings.batch_records / USUAL_BATCH_RECORDS)
        self._seconds = min(seconds, longest_poll_gap(settings) / 8)
        self._size = batch_bytes(settings) * 3 // 2
        self._unjudged_seconds, self._unjudged_size = self._seconds * _JUDGED_FROM, self._size * _SIZE_JUDGED_FROM

    def require_on_course(self, workload: Workload) -> None:
        """Raise OverloadError, and lower the allowance, if the rest of the batch would overrun at this rate.

        The heaviest class is left out of the forecast, since a smaller batch would not make it lighter.
        """
        if workload.seconds < workload.judge_at_seconds and workload.size < workload.judge_at_size:
            return  # this is asked after every class
        workload.judge_at_seconds = workload.seconds + self._seconds * _JUDGED_EVERY
        workload.judge_at_size = workload.size + self._size * _JUDGED_EVERY
        seconds, size = workload.seconds - workload.slowest, workload.size - workload.largest
        load = self._load(seconds if seconds > self._unjudged_seconds else 0, size if size > self._unjudged_size else 0)
        forecast = load * workload.planned / workload.done if 0 < workload.done < workload.planned else 0
        if forecast > _GIVEN_UP_AT:
            # The next batch is short, as time has been lost and its first entities are already late.
            self.arrivals = max(1, int(workload.planned * _JUDGED_FROM / forecast))
            raise OverloadError

    def observe(self, workload: Workload) -> None:
        """Set the allowance by a batch that has been fused."""
        load = self._load(workload.seconds, workload.size)
        if load * _MOST_GROWTH > 1:
            self.arrivals = max(1, int(workload.planned / load))
        else:
            self.arrivals = max(self.arrivals, _MOST_GROWTH * workload.planned)

    def ends_slice(self, workload: Workload) -> bool:
        """Tell whether a pass over stored classes should commit what it has, and go on in another transaction."""
        return self._load(workload.seconds, workload.size) > _SWEEP_SLICE

    def _load(self, seconds: float, size: int) -> float:
        return max(seconds / self._seconds, size / self._size)
