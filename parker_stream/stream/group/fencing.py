"""Ending the open transaction of a process that has left the group, so that nobody waits for its timeout.

Until it ends, its offsets are unsettled, and readers of every partition that it wrote to stand still. Fencing is always
safe: a process that was only slow, or has just come back, loses one batch and does it again.
"""

import logging
import threading
from contextlib import suppress

from confluent_kafka import KafkaException, Producer

from parker_stream.errors import StopError
from parker_stream.spec.stream_settings import StreamSettings
from parker_stream.stream.kafka.clients import connect
from parker_stream.stream.kafka.cluster import Cluster
from parker_stream.stream.kafka.membership import instance_of
from parker_stream.stream.kafka.settings import transactional_config
from parker_stream.stream.signals import RetryError

log = logging.getLogger("parker")
_FENCE_WITHIN = 10
_MOST_TRIES, _ASK_AGAIN_AFTER = 10, 1.0


class Fencer:
    """Fences the producers of processes that have left the group, from a background thread.

    A transaction that it misses still ends by its timeout.
    """

    def __init__(self, cluster: Cluster, settings: StreamSettings, instance: str) -> None:
        self._cluster = cluster
        self._settings = settings
        self._instance = instance
        self._rebalanced = threading.Event()
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._run, name="fencer", daemon=True)
        self._thread.start()

    def rebalanced(self) -> None:
        """Wake the thread to look for members that have left. Does not block."""
        self._rebalanced.set()

    def close(self) -> None:
        self._closed.set()
        self._rebalanced.set()
        self._thread.join(timeout=2)

    def _run(self) -> None:
        known: set[str] = set()
        while self._rebalanced.wait() and not self._closed.is_set():
            self._rebalanced.clear()
            try:
                present = self._members()
            except StopError as refusal:
                log.warning("%s A takeover will wait for the transaction timeout.", refusal)
                return
            if present:
                for instance in known - present - {""}:
                    self._fence(instance)
                known = present

    def _members(self) -> set[str]:
        """Return the instance ids of the group's processes.

        The set is empty if Kafka gives no answer that is recent enough to have this process in it.
        """
        for _ in range(_MOST_TRIES):
            with suppress(RetryError):
                present = set(map(instance_of, self._cluster.members(self._settings.app_id)))
                if self._instance in present:
                    return present
            if self._closed.wait(_ASK_AGAIN_AFTER):
                break
        return set()

    def _fence(self, instance: str) -> None:
        try:
            producer = connect(Producer, transactional_config(self._settings, instance) | {"log_level": 0})
            producer.init_transactions(_FENCE_WITHIN)
        except (KafkaException, StopError) as error:  # another survivor may be doing the same
            log.debug("fencing %s: %s", instance, error)
        else:
            log.info("the process %s has left the group; any transaction of its own is ended", instance)
