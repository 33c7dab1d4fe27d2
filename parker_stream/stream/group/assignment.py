"""Which partitions this process owns, and how each gets to run.

Rebalance callbacks fire only inside `poll`, when no transaction is open and no polled message has
been processed. A revoked partition's messages are therefore just dropped: nothing is left to commit.
"""

import logging
import time
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Future

from confluent_kafka import Consumer, KafkaException, TopicPartition

from parker_stream.errors import SpecError, StopError
from parker_stream.stream.group.fencing import Fencer
from parker_stream.stream.group.offset_lookup import Committed, OffsetLookup
from parker_stream.stream.group.partitions import Partition, State
from parker_stream.stream.group.polling import Batch, GapError, Poller
from parker_stream.stream.group.restore import Restorer
from parker_stream.stream.kafka.cluster import EARLIEST, LATEST, Cluster, Place
from parker_stream.stream.kafka.membership import Callbacks, Membership
from parker_stream.stream.kafka.own_topics import REPLAY_REMEDY
from parker_stream.stream.kafka.settings import batch_bytes
from parker_stream.stream.kafka.topics import more_partitions
from parker_stream.stream.monitoring.metrics import Metrics
from parker_stream.stream.signals import RejoinError, RetryError
from parker_stream.stream.state.layout import Ledger
from parker_stream.stream.state.ledgers import ACCEPT_GAPS, Deployment
from parker_stream.stream.state.store import Store

log = logging.getLogger("parker")
_ASK_AGAIN_AFTER = 0.25
_LONG_WAIT = 10.0
_FOLLOW_AGAIN_AFTER = 30.0


class Assignment:
    """Tracks the partitions that this process owns, brings each to RUNNING, and polls batches from them.

    Only the loop's thread calls it. `advance` fetches a new partition's committed offset, restores its state and
    resumes it. `poll` returns a batch, and is where rebalances happen. After an error, the loop calls `back_off`,
    `rewind` or `rejoin`.

    `partitions` holds each partition's state and position, and `ledgers` the ledger of each restored partition of
    classes. The loop moves both on after a commit.
    """

    def __init__(self, cluster: Cluster, deployment: Deployment, store: Store, metrics: Metrics, instance: str) -> None:
        self.partitions: dict[Place, Partition] = {}
        self.ledgers: dict[int, Ledger] = {}
        self.restorer = Restorer(cluster, deployment.settings, deployment.topology, store)
        self._lookup = OffsetLookup(deployment.settings)
        self._fencer = Fencer(cluster, deployment.settings, instance)
        self._cluster = cluster
        self._deployment = deployment
        self._settings = settings = deployment.settings
        self._store = store
        self._metrics = metrics
        self._started = time.time()
        self._follow_from = 0.0
        self.membership = Membership(cluster, settings, instance, Callbacks(self._on_assign, self._on_gone))
        self._poller = Poller(self.membership, batch_bytes(settings))

    @property
    def joined(self) -> bool:
        return self.membership.joined

    def rejoin(self, reason: RejoinError) -> None:
        """Drop every partition, and join the group again with new consumers.

        Raises StopError if that keeps being needed.
        """
        self.membership.expelled(reason)
        self._close_consumer(leave=True)
        for place in self.partitions:
            self._forget_state(place)
        self.partitions.clear()
        self._poller.clear()
        self.membership.join_again()

    def close(self, leave: bool) -> None:
        """Close the consumers and background threads, and with `leave`, give up the partitions at once.

        A process that does not `leave` keeps its partitions until its session times out.
        """
        self.restorer.close()
        self._lookup.close()
        self._fencer.close()
        self._close_consumer(leave)

    def _close_consumer(self, leave: bool) -> None:
        if leave:
            self.membership.leave(lambda: bool(self.partitions))
        self.membership.close()

    def in_state(self, *states: State) -> list[Partition]:
        return [each for each in self.partitions.values() if each.state in states]

    def running_ledgers(self) -> dict[int, Ledger]:
        """Return the ledgers of the partitions of classes that are running, by partition."""
        topic = self._settings.fusing_topic
        return {at: each for at, each in self.ledgers.items() if self.partitions[topic, at].state is State.RUNNING}

    def poll(self, most: int, timeout: float, patience: float = 0, share: float = 1) -> Batch:
        """Return the next batch of the running partitions' messages, waiting as `Poller.fill` does.

        Rebalance callbacks fire here, so the partitions may change. Raises GapError if Kafka no longer holds a
        partition's position.
        """
        if self._poller.is_overfull:
            self.back_off(0)
        self._poller.fill(most, timeout, patience, share)
        try:
            return self._poller.take({each.place: each.position for each in self.in_state(State.RUNNING)})
        except GapError as gap:
            self._require_still_ours(gap.place, self.partitions[gap.place].position)
            raise

    def put_back(self, offsets: Mapping[Place, int]) -> float:
        """Keep the last batch's messages from these offsets on for the next one, and return their share of a batch."""
        return self._poller.put_back(offsets)

    def rewind(self) -> None:
        """Forget all but what Kafka has committed: pause every partition, and send it back to WAITING."""
        self._pause(self.partitions.values())
        self.restorer.close()
        for partition in self.partitions.values():
            self._forget_state(partition.place)
            partition.move_to(State.WAITING)
            partition.recorded = False

    def back_off(self, seconds: float) -> None:
        """Read the uncommitted messages again after a pause, polling meanwhile to stay in the group."""
        running = self.in_state(State.RUNNING)
        self._pause(running)
        for partition in running:
            partition.move_to(State.READY)
            partition.not_before = time.monotonic() + seconds

    def postpone(self, seconds: float) -> None:
        """Delay the next step of each partition that is waiting or ready, by at least `seconds`.

        Each gets a time of its own, so that one without a leader does not keep failing them all.
        """
        for number, partition in enumerate(self.in_state(State.WAITING, State.READY)):
            partition.not_before = time.monotonic() + seconds + number * 0.2

    def advance(self, timeout: float) -> None:
        """Take each partition that is not running a step further. Blocks for one slice of restore."""
        now, mark = time.monotonic(), self._deployment.offset_mark
        if waiting := [each for each in self.in_state(State.WAITING) if each.not_before <= now]:
            self._fetch_offsets(waiting)
        self._restored(self.restorer.step(timeout))
        ready = [each for each in self.in_state(State.READY) if each.not_before <= now]
        if not self.joined or any(
            each.state in (State.WAITING, State.RESTORING) and self._holds_state(each.place)
            for each in self.partitions.values()
        ):
            # An input whose offset lacks our mark may be new, or a mistake. It waits until the ledgers are checked.
            ready = [each for each in ready if each.committed.metadata == mark or self._holds_state(each.place)]
        if any(each.committed.is_ours and each.committed.metadata != mark for each in ready):
            raise SpecError(
                f"this app id has been used with another key, identity, `keyed` or [links]. {REPLAY_REMEDY}"
            )
        self._find_positions([each for each in ready if each.position < 0])
        for partition in ready:
            self._resume(partition)

    def stand_by(self) -> None:
        """Follow the changelog of the partitions that others own."""
        numbers = range(self._deployment.topology.partitions)
        others = [each for each in numbers if (self._settings.fusing_topic, each) not in self.partitions]
        if time.monotonic() >= self._follow_from:
            try:
                self.restorer.follow(others)
            except RetryError as error:  # asking holds up this process's own partitions, so it is not repeated soon
                log.warning("%s; the standby waits", error)
                self._follow_from = time.monotonic() + _FOLLOW_AGAIN_AFTER

    def ask_committed(self, place: Place) -> Future[Committed | None]:
        """Start fetching the group's offset in any partition, as `OffsetLookup.ask` does."""
        return self._lookup.ask(place)

    def lag(self) -> dict[str, int]:
        """Return how many offsets are left to process in each topic, by the cached high watermarks."""
        lag = dict.fromkeys(self._settings.consumed_topics, 0)
        for partition in self.partitions.values():
            position = max(partition.position, partition.committed.offset)
            if position >= 0:
                consumer = self.membership.consumer_of(partition.place[0])
                high = consumer.get_watermark_offsets(TopicPartition(*partition.place), cached=True)[1]
                lag[partition.place[0]] += max(0, high - position)
        return lag

    def _holds_state(self, place: Place) -> bool:
        return place[0] == self._settings.fusing_topic

    def _fetch_offsets(self, waiting: Sequence[Partition]) -> None:
        """Ask for the partitions' committed offsets, and move on those whose answer has come."""
        committed = {}
        for partition in waiting:
            if partition.asking is None:
                partition.asking = self._lookup.ask(partition.place)
            elif partition.asking.done():
                if offset := partition.asking.result():
                    committed[partition.place] = offset
                else:
                    partition.asking, partition.not_before = None, time.monotonic() + _ASK_AGAIN_AFTER
                    if time.monotonic() - partition.since > _LONG_WAIT:
                        log.warning(
                            "%s partition %d waits for Kafka or an earlier owner's transaction", *partition.place
                        )
        # Only now that the offsets are stable can no earlier owner add to the changelog.
        empty = self.restorer.begin([place[1] for place in committed if self._holds_state(place)])
        for place, offset in committed.items():
            partition = self.partitions[place]
            partition.committed, partition.position, partition.not_before = offset, -1, 0.0
            partition.move_to(State.RESTORING if self._holds_state(place) else State.READY)
        self._restored(empty)

    def _restored(self, numbers: Iterable[int]) -> None:
        """Check and adopt the ledgers of partitions whose restore has ended, and make those partitions READY."""
        deployment = self._deployment
        for number in numbers:
            partition = self.partitions[self._settings.fusing_topic, number]
            stored = self._store.ledger(number)
            if stored is None and partition.committed.is_ours:
                raise StopError(
                    f"{self._settings.changelog} has lost the state of partition {number}, perhaps by being "
                    f"re-created. {REPLAY_REMEDY}"
                )
            self.ledgers[number] = deployment.adopt(stored) if stored else deployment.new_ledger()
            if stored and partition.committed.offset < 0 and not deployment.consent.accept_gaps:
                raise StopError(
                    f"the group {self._settings.app_id} has state but no offsets: they expired or were deleted. "
                    f"Either {ACCEPT_GAPS}. Or: {REPLAY_REMEDY}"
                )
            if stored and stored.superseded.get(deployment.fingerprint, 0) > self._started:
                # A newer spec took over while we ran, so we are probably next in a rolling restart.
                partition.sweep_from = time.monotonic() + self._settings.rollout_grace
            partition.move_to(State.READY)

    def _find_positions(self, partitions: Sequence[Partition]) -> None:
        """Set each partition's position to its committed offset, or to the oldest offset that is left.

        A committed offset that is out of range raises GapError, unless gaps are accepted.
        """
        places = [each.place for each in partitions]
        lows, highs = (self._cluster.offsets(places, at) for at in (EARLIEST, LATEST))
        for partition in partitions:
            offset, low = partition.committed.offset, lows[partition.place]
            in_range = low <= offset <= highs[partition.place]
            if offset >= 0 and not in_range and not self._deployment.consent.accept_gaps:
                self._require_still_ours(partition.place, offset)
                raise GapError(partition.place)
            partition.position = offset if in_range else low

    def _require_still_ours(self, place: Place, offset: int) -> None:
        """Raise RejoinError if the group has committed past this offset, or RetryError if that is not known yet.

        While this process stood still, another may have taken the partition, gone on, and trimmed the topic.
        """
        committed, (topic, number) = self._lookup.ask(place).result(), place
        if committed is None:
            raise RetryError(f"the offset of {topic} partition {number} is not settled")
        if committed.offset > offset:
            raise RejoinError(f"another process has gone on in {topic} partition {number}")

    def _resume(self, partition: Partition) -> None:
        start = TopicPartition(*partition.place, partition.position)
        consumer = self.membership.consumer_of(start.topic)
        try:
            consumer.resume([start])
            consumer.seek(start)
        except KafkaException:  # the client has not started on this partition yet
            if time.monotonic() - partition.since > _LONG_WAIT:
                raise RejoinError(f"{partition.place[0]} partition {partition.place[1]} cannot be read") from None
            consumer.pause([start])
            partition.not_before = time.monotonic() + 0.02
        else:
            partition.move_to(State.RUNNING)

    def _pause(self, partitions: Iterable[Partition]) -> None:
        self._poller.clear()
        self.membership.pause(each.place for each in partitions)

    def _on_assign(self, consumer: Consumer, assigned: list[TopicPartition]) -> None:
        self._fencer.rebalanced()
        # Each is paused until its true position is known. A logical offset will not do meanwhile: the
        # client would go on resolving it after our seek, and jump there.
        try:
            ends = self._cluster.offsets([(each.topic, each.partition) for each in assigned], LATEST)
        except (RetryError, StopError):
            ends = {}
        for each in assigned:
            each.offset = ends.get((each.topic, each.partition), 0)
            self.partitions[each.topic, each.partition] = Partition((each.topic, each.partition))
            if self._holds_state((each.topic, 0)) and each.partition >= self._deployment.topology.partitions:
                self.membership.problem = more_partitions(each.topic)
        consumer.incremental_assign(assigned)
        consumer.pause(assigned)
        self._note("assigned", assigned)

    def _on_gone(self, kind: str, gone: list[TopicPartition]) -> None:
        for each in gone:
            self.partitions.pop((each.topic, each.partition), None)
            self._forget_state((each.topic, each.partition))
        self._note(kind, gone)

    def _forget_state(self, place: Place) -> None:
        if self._holds_state(place):
            self.restorer.cancel(place[1])
            self.ledgers.pop(place[1], None)

    def _note(self, kind: str, partitions: Sequence[TopicPartition]) -> None:
        self._metrics.add("rebalances", len(partitions), kind)
        if partitions:
            log.info("%d partition(s) %s; this process has %d", len(partitions), kind, len(self.partitions))
