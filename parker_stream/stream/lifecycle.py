"""What the loop shares with signal handlers and health checks."""

import time

_STALLED_AFTER = 120.0
_STOP_WITHIN = 15.0


class Lifecycle:
    """Whether the loop is alive, ready or asked to stop. Other threads and signal handlers may use it."""

    def __init__(self) -> None:
        self.ready = False
        self._beaten = time.monotonic()
        self._stop_asked: float | None = None

    def beat(self) -> None:
        """Note that the loop is alive, for the health check."""
        self._beaten = time.monotonic()

    def stop(self) -> None:
        """Ask the loop to finish its batch and return. Safe in a signal handler or another thread."""
        self._stop_asked = self._stop_asked or time.monotonic()

    @property
    def healthy(self) -> bool:
        return time.monotonic() - self._beaten < _STALLED_AFTER

    @property
    def stopping(self) -> bool:
        return self._stop_asked is not None

    @property
    def overdue(self) -> bool:
        """Whether a stop was asked for so long ago that waiting for Kafka should be given up."""
        return self._stop_asked is not None and time.monotonic() - self._stop_asked > _STOP_WITHIN
