"""Sending a large load no faster than the daemon fuses it, so that other sources' records do not queue behind it."""

import time
from collections import deque
from collections.abc import Mapping
from contextlib import closing

from parker_stream.errors import StopError
from parker_stream.spec.stream_settings import StreamSettings
from parker_stream.stream.kafka.cluster import LATEST, Cluster, Place, places_of
from parker_stream.stream.signals import RetryError
from parker_stream.stream.tools.topic_reader import GroupOffsets

STEP_MESSAGES, STEPS_AHEAD = 10_000, 2
_PATIENCE = 60.0


class Pacer:
    """Pauses the loader of an input topic after each step of messages, until the daemon has fused an earlier step.

    It gives up for good if no daemon runs, if the daemon stalls, or if Kafka does not tell how far that is.
    """

    def __init__(self, settings: StreamSettings, cluster: Cluster, topic: str) -> None:
        self._settings = settings
        self._cluster = cluster
        self._topics = [topic, settings.routed]
        self._marks: deque[Mapping[Place, int]] = deque()  # where the topics ended after each recent step
        self._unmarked = 0
        self._is_pacing = True

    def wait_after(self, messages: int) -> None:
        """Note that so many more messages have been sent, and block while the daemon is too far behind."""
        self._unmarked += messages
        if not self._is_pacing or self._unmarked < STEP_MESSAGES:
            return
        self._unmarked = 0
        try:
            self._marks.append(self._cluster.offsets(places_of(self._cluster.topics(self._topics)), LATEST))
            if len(self._marks) > STEPS_AHEAD:
                has_daemon = bool(self._cluster.members(self._settings.app_id))
                self._is_pacing = has_daemon and self._wait_until_committed(self._marks.popleft())
        except (RetryError, StopError):
            self._is_pacing = False

    def _wait_until_committed(self, ends: Mapping[Place, int]) -> bool:
        """Wait until the daemon has committed these offsets, and tell whether it has."""
        deadline = time.monotonic() + _PATIENCE
        with closing(GroupOffsets(self._settings)) as group:
            while time.monotonic() < deadline:
                committed = group.committed(ends)
                # A partition's last offset may be a transaction's marker, which the daemon need not commit.
                if all(committed[place] >= end - 1 for place, end in ends.items()):
                    return True
                time.sleep(0.2)
        return False
