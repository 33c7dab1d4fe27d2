"""How large a batch may be, so that its transaction commits in time under a quota or on a slow network."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

_FIRST_SHARE, _LEAST_SHARE = 1 / 16, 1 / 1024
_AIM = 1 / 6  # of the transaction's timeout: a quota lets a burst through, and then holds the next one back


class Pace:
    """Shrinks batches while commits are slow, and grows them while commits are quick.

    `share` is the part of a full batch that the next one may take. `timeout` is the transaction's, in seconds.
    """

    def __init__(self, timeout: float) -> None:
        self.share = _FIRST_SHARE
        self._aim = timeout * _AIM

    @contextmanager
    def timing(self, used: float) -> Iterator[None]:
        """Time the commit in the `with` block, and pass that to `observe`, even if it fails."""
        started = time.monotonic()
        try:
            yield
        finally:
            self.observe(used, time.monotonic() - started)

    def observe(self, used: float, seconds: float) -> None:
        """Adjust `share`, given that a batch of the share `used` took `seconds` to commit, or to fail."""
        if seconds > self._aim:
            self.share = max(_LEAST_SHARE, min(self.share, used) * min(0.5, self._aim / seconds))
        elif seconds < self._aim / 2:
            self.share = min(1.0, max(self.share, 2 * used))
