"""Telling a login that Kafka refuses for good, as after a password change, from one that fails for a moment."""

import time

from confluent_kafka import KafkaError

from parker_stream.errors import StopError

REFUSED_FOR = 60.0
_SAME_RUN_WITHIN = 45.0  # a client reports one error only every 30 s


class Logins:
    """Tracks how long Kafka has been refusing our authentication. Every client of a process reports its errors here."""

    def __init__(self) -> None:
        self._first = self._last = -_SAME_RUN_WITHIN
        self._reason = ""

    def note(self, error: KafkaError) -> None:
        """Record the error if it is a failed authentication, and ignore it otherwise."""
        if error.code() in (KafkaError._AUTHENTICATION, KafkaError.SASL_AUTHENTICATION_FAILED):
            now = time.monotonic()
            self._first = self._first if now - self._last < _SAME_RUN_WITHIN else now
            self._last, self._reason = now, error.str()

    def require_accepted(self) -> None:
        """Raise StopError if authentication has kept failing for more than REFUSED_FOR seconds."""
        if self._last - self._first > REFUSED_FOR:
            raise StopError(
                f"Kafka has refused our authentication for {REFUSED_FOR:.0f} s: {self._reason}. "
                "Start again with the current credentials; nothing is lost."
            )
