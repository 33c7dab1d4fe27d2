"""`erase_within`: the rounds that make Kafka and RocksDB let go of deleted data, though nothing else is written.

Old deletion markers are dropped by a sweep.
"""

import time
from collections import defaultdict

from parker_stream.records.overrides import Subject
from parker_stream.stream.batch.arrivals import partition_of
from parker_stream.stream.batch.work import Work
from parker_stream.stream.erasure_times import ErasureTimes
from parker_stream.stream.kafka.cluster import Place, places_of
from parker_stream.stream.parts import Parts
from parker_stream.stream.state.override_topic import message_key


class Eraser:
    """Runs the erasure rounds. The daemon calls `step` once in each turn.

    A round makes Kafka roll its segments, clears the overrides of entities without records, and compacts the store.
    """

    def __init__(self, parts: Parts, within: float) -> None:
        self._parts = parts
        self._round_seconds = ErasureTimes.within(within).round / 1000
        self._next_round = 0.0
        self._unpurged: list[int] = []
        self._orphans: set[tuple[Subject, str | None]] = set()

    def step(self) -> Work | None:
        """Compact the store's next partition, or start a round if one is due. Return any work that must be committed.

        Blocks while one partition of the store is rewritten, or while Kafka is written to.
        """
        store = self._parts.store
        if self._unpurged:
            self._purge(self._unpurged.pop())
            if not self._unpurged:
                store.reopen()
        elif time.monotonic() >= self._next_round and self._parts.assignment.joined:
            self._parts.committer.touch(self._own_places())
            self._unpurged = list(range(self._parts.deployment.topology.partitions))
            self._next_round = time.monotonic() + self._round_seconds
            return self._clearing_overrides()
        return None

    def _clearing_overrides(self) -> Work | None:
        """Return the work that clears the overrides of entities that had no record in two rounds running, if any.

        After only one round, their records may be still to come.
        """
        parts, work, settings = self._parts, Work(), self._parts.deployment.settings
        by_key, by_partition = defaultdict(list), defaultdict(list)
        for override in parts.publisher.overrides.with_marks():
            by_key[override.key].append(override)
        for key in by_key:
            by_partition[partition_of(key, parts.deployment.topology.partitions, settings.placement)].append(key)
        earlier, self._orphans = self._orphans, set()
        if sum(parts.assignment.lag().values()) > settings.batch_records:
            return None
        for number, ledger in parts.assignment.running_ledgers().items():
            keys = parts.sweeper.without_records(number, ledger, by_partition[number])
            orphans = {(each.subject, each.time) for key in keys for each in by_key[key]}
            self._orphans |= orphans
            for subject, _ in orphans & earlier:
                work.override_tombstones.append((message_key(parts.deployment.spec, subject), []))
                work.ledgers[number] = ledger  # so its partition's offset commits too, and fences the write
        return work if work.ledgers else None

    def _own_places(self) -> list[Place]:
        """Return the partitions of the daemon's topics whose segments this process must roll.

        Each partition of these topics falls to the owner of one partition of the state.
        """
        settings, topology = self._parts.deployment.settings, self._parts.deployment.topology
        names = {settings.output, settings.changelog, settings.routed, settings.overrides, settings.snapshots}
        names |= {settings.links, settings.members}
        topics = {name: topology.topics[name] for name in names & topology.topics.keys()}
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
