"""`erase_within`: the rounds that make Kafka and RocksDB let go of deleted data, though nothing else is written.

Old deletion markers are dropped by a sweep.
"""

import time

from parker_stream.stream.erasure_times import ErasureTimes
from parker_stream.stream.kafka.cluster import Place, places_of
from parker_stream.stream.parts import Parts


class Eraser:
    def __init__(self, parts: Parts, within: float) -> None:
        self._parts = parts
        self._round_seconds = ErasureTimes.within(within).round / 1000
        self._next_round = 0.0
        self._unpurged: list[int] = []

    def step(self) -> None:
        """Blocks while one partition of the store is rewritten."""
        store = self._parts.store
        if self._unpurged:
            self._purge(self._unpurged.pop())
            if not self._unpurged:
                store.reopen()
        elif time.monotonic() >= self._next_round and self._parts.assignment.joined:
            self._parts.committer.touch(self._own_places())
            self._unpurged = list(range(self._parts.deployment.topology.partitions))
            self._next_round = time.monotonic() + self._round_seconds

    def _own_places(self) -> list[Place]:
        """Each partition of these topics falls to the owner of one partition of the state."""
        settings, topology = self._parts.deployment.settings, self._parts.deployment.topology
        names = {settings.output, settings.changelog, settings.routed} & topology.topics.keys()
        topics = {name: topology.topics[name] for name in names}
        return [place for place in places_of(topics) if self._owns(place[1] % topology.partitions)]

    def _owns(self, partition: int) -> bool:
        return (self._parts.deployment.settings.fusing_topic, partition) in self._parts.assignment.partitions

    def _purge(self, partition: int) -> None:
        store = self._parts.store
        checkpoint = store.checkpoint(partition)
        is_left_behind = checkpoint and time.time() - checkpoint.sound_at > self._round_seconds
        if is_left_behind and not self._owns(partition) and not self._parts.assignment.restorer.reads(partition):
            store.wipe(partition)
        store.purge(partition)
