"""Checks that run beside the loop: is Kafka there, and has anything changed that would silently corrupt results?"""

import logging
import threading
from collections.abc import Mapping

from parker_stream.errors import StopError
from parker_stream.spec.stream_settings import StreamSettings
from parker_stream.stream.kafka.cluster import Cluster, Place, places_of
from parker_stream.stream.kafka.own_topics import own_topics
from parker_stream.stream.kafka.topics import Topology, more_partitions
from parker_stream.stream.signals import RejoinError, RetryError

log = logging.getLogger("parker")
_CHECK_EVERY = 5.0


class TopicWatch:
    """Checks the topics and the group from a background thread, and trims the routed topic.

    The loop raises any `problem` that it finds, and notes in `consumed` how far the routed topic may be trimmed.
    """

    def __init__(self, cluster: Cluster, settings: StreamSettings, topology: Topology) -> None:
        self.problem: StopError | RejoinError | None = None
        self.reaches_kafka = True
        self._unowned_checks: int | None = 0  # None once every partition has been seen with an owner
        self.consumed: dict[Place, int] = {}
        self._cluster = cluster
        self._settings = settings
        self._topology = topology
        self._told_of_growth = False
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._run, name="topic-watch", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closed.set()
        self._thread.join(timeout=2)

    def check(self) -> None:
        """Raise StopError if a topic was deleted, re-created, repartitioned or given unsafe settings."""
        settings = self._settings
        now = self._cluster.topics(self._topology.topics)
        for name, before in self._topology.topics.items():
            if name not in now or now[name].id != before.id:
                raise StopError(
                    f"the topic {name} was deleted or re-created. Start the daemon again: it goes on if it "
                    "safely can, and otherwise names the remedy."
                )
            if now[name] != before and name in (
                settings.fusing_topic,
                settings.changelog,
                settings.output,
                settings.overrides,
                settings.snapshots,
                settings.members,
            ):
                raise more_partitions(name)
        for topic in own_topics(settings):
            if topic.required:
                topic.require_safe(self._cluster.config(topic.name))

    def expect_owners(self) -> None:
        """Start checking again that every partition gets an owner. Call it after joining the group anew."""
        self._unowned_checks = 0
        if isinstance(self.problem, RejoinError):
            self.problem = None

    def _check_owners(self) -> None:
        """Set `problem` to a RejoinError if two checks of a stable group find a partition without an owner.

        A static member that dies between the two rounds of a rebalance and returns is not asked to finish it.
        """
        settings, topics = self._settings, self._topology.topics
        if self._unowned_checks is None or (owned := self._cluster.owned(settings.app_id)) is None:
            return
        if owned.issuperset(places_of({name: topics[name] for name in settings.consumed_topics})):
            self._unowned_checks = None
        elif self._unowned_checks:
            self.problem = RejoinError("a rebalance was left unfinished")
        else:
            self._unowned_checks = 1

    def _trim(self, consumed: Mapping[Place, int]) -> None:
        """Delete the routed topic's messages before these offsets.

        A refusal costs only disk space, so it is no reason to stop unless data must be erased.
        """
        try:
            self._cluster.delete_before(consumed)
        except StopError as refusal:
            if self._settings.erase_within:
                raise
            if not self._told_of_growth:
                log.warning("%s Until Delete is granted on it, that topic grows without end.", refusal)
            self._told_of_growth = True

    def _run(self) -> None:
        trimmed: dict[Place, int] = {}
        while not self._closed.wait(_CHECK_EVERY):
            try:
                self.check()
                self.reaches_kafka = True
                self._check_owners()
                consumed = self.consumed.copy()
                if consumed != trimmed:
                    self._trim(consumed)
                    trimmed = consumed
            except RetryError as error:
                self.reaches_kafka = False
                log.warning("%s", error)
            except StopError as error:
                self.problem = error
                return
