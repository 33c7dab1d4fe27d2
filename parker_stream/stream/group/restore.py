"""Bringing the local store up to date with the changelog, in slices between the loop's other work.

- The target is the end of the changelog as `read_uncommitted` sees it, and reading is
  `read_committed`. A dead writer's open transaction thus delays a restore, but cannot cut it short.
- A restore ends on the partition's end-of-file event: its last offset may be a marker, or compacted.
- A standby *follows* a partition: it reads on with no target, until it is given one.
- Local state is kept only if it is provably a prefix of this very changelog.
"""

import logging
import time
import zlib
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, Message, TopicPartition

from parker_stream.errors import StopError
from parker_stream.spec.stream_settings import StreamSettings
from parker_stream.stream.kafka.clients import Client
from parker_stream.stream.kafka.cluster import LATEST, Cluster
from parker_stream.stream.kafka.messages import require_sound
from parker_stream.stream.kafka.settings import consumer_config
from parker_stream.stream.kafka.topics import Topology
from parker_stream.stream.state import layout
from parker_stream.stream.state.layout import Checkpoint
from parker_stream.stream.state.store import Store, checkpoint_entry, staged

log = logging.getLogger("parker")
_SLICE, _FOLLOWING_SLICE = 50_000, 5_000
_LEAST_READING_SECONDS = 60
_SILENT_FOLLOWING = 30.0  # may be right, but looks just like a client that has lost its brokers
_REPORT_EVERY = 5.0


@dataclass
class _Progress:
    target: int | None
    position: int
    sound_at: float
    expected: Checkpoint | None  # until the message that it names has been read again
    end: int = 0  # the last end-of-file
    is_whole: bool = True  # whether it stands between two transactions, each of which ends with the ledger

    @property
    def reached(self) -> int:
        return max(self.position, self.end)

    @property
    def is_at_end(self) -> bool:
        return self.end >= self.position


class Restorer:
    """Reads the changelog into the local store, for partitions that are being restored or followed.

    Its owner names partitions with `begin` or `follow`, and then calls `step` repeatedly. Each step writes one slice
    and its checkpoint to the store. Local state that does not match the changelog is wiped, and restored in full.
    """

    def __init__(
        self,
        cluster: Cluster,
        settings: StreamSettings,
        topology: Topology,
        store: Store,
        on_change: Callable[[list[bytes] | None], None] | None = None,
    ) -> None:
        """Set up a restorer that reads no partition yet.

        `on_change` is told the keys of the classes that change, or None when a partition is wiped.
        """
        self.restored = 0
        self.is_behind = False  # whether the last slice was full
        self._on_change = on_change
        self._cluster = cluster
        self._settings = settings
        self._topic = settings.changelog
        self._topology = topology
        self._store = store
        self._consumer: Client[Consumer] | None = None
        self._active: dict[int, _Progress] = {}
        self._reported = time.monotonic()

    @property
    def remaining(self) -> int:
        """How many changelog offsets the restores have yet to read."""
        return sum(max(0, each.target - each.position) for each in self._active.values() if each.target)

    @property
    def followed(self) -> int:
        """How many partitions it follows, and has read to their ends."""
        return sum(each.target is None and each.end > 0 and each.is_at_end for each in self._active.values())

    def is_whole_up_to(self, ends: Mapping[int, int]) -> bool:
        """Tell whether each partition has been read up to its offset in `ends`, and stands between transactions."""
        return all(each.is_whole and each.reached >= ends[number] for number, each in self._active.items())

    def reads(self, partition: int) -> bool:
        """Tell whether the partition is being restored or followed."""
        return partition in self._active

    def follow(self, partitions: Collection[int]) -> None:
        """Start following those of the partitions that are not being read yet."""
        for partition, end in self._ends([each for each in partitions if each not in self._active]).items():
            self._read_from(partition, None, self._sound_checkpoint(partition, end))

    def begin(self, partitions: Collection[int]) -> list[int]:
        """Start on partitions whose earlier owners can commit no more. Returns those with nothing to restore."""
        empty = []
        for partition, target in self._ends(partitions).items():
            if partition in self._active and target and target >= self._active[partition].reached:
                self._active[partition].target = target
                continue
            self.cancel(partition)
            checkpoint = self._sound_checkpoint(partition, target)
            if target:
                self._read_from(partition, target, checkpoint)
            else:
                self._store.wipe(partition)
                empty.append(partition)
        return empty

    def cancel(self, partition: int) -> None:
        """Stop reading the partition. What has been restored stays in the store."""
        if self._active.pop(partition, None) and self._consumer:
            self._consumer.current.incremental_unassign([TopicPartition(self._topic, partition)])

    def step(self, timeout: float) -> list[int]:
        """Apply one slice, and return the partitions that have now reached their targets.

        It waits up to `timeout` for messages, but not at all if it only follows.
        """
        if not self._active or self._consumer is None:
            self.close()
            return []
        asked_at, reached = time.monotonic(), [each.reached for each in self._active.values()]
        self._read_slice(self._consumer.current, timeout)
        has_moved = reached != [each.reached for each in self._active.values()]
        finished = [number for number, each in self._active.items() if each.target and each.reached >= each.target]
        for partition in finished:
            self.cancel(partition)
        if finished or has_moved:
            self._consumer.answered()
        elif self._consumer.is_lost(asked_at + (0 if self.remaining else _SILENT_FOLLOWING)):
            self._reconnect(self._consumer)
        if self.remaining and time.monotonic() - self._reported > _REPORT_EVERY:
            self._reported = time.monotonic()
            log.info("restoring: %d changelog offsets to go", self.remaining)
        return finished

    def close(self) -> None:
        self._active.clear()
        self.is_behind = False
        if self._consumer is not None:
            self._consumer.close()
            self._consumer = None

    def _read_slice(self, consumer: Consumer, timeout: float) -> None:
        grouped: dict[int, list[Message]] = {partition: [] for partition in self._active}
        ends, lost = {}, set()
        most = _SLICE if self.remaining else _FOLLOWING_SLICE
        polled = consumer.consume(most, timeout if self.remaining else 0)
        self.is_behind = len(polled) == most
        for message in polled:
            error, partition = message.error(), message.partition()
            if error and error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
                raise StopError(f"Kafka refuses to let us read {message.topic()}: {error.str()}. Grant Read on it.")
            if partition not in grouped:
                continue
            if error is None:
                grouped[partition].append(message)
            elif error.code() == KafkaError._PARTITION_EOF:
                ends[partition] = message.offset() or 0
            elif error.code() == KafkaError._AUTO_OFFSET_RESET:
                lost.add(partition)
            else:
                require_sound(message)
                log.warning("reading the changelog: %s", error.str())
        for partition, messages in grouped.items():
            progress = self._active[partition]
            if partition in lost or (messages and not self._apply(partition, progress, messages)):
                log.warning(
                    "partition %d: the local state differs from the changelog; it is restored in full", partition
                )
                self.cancel(partition)
                self._read_from(partition, progress.target, None)
            elif partition in ends:
                progress.end = ends[partition]
                progress.is_whole |= progress.is_at_end

    def _reconnect(self, consumer: Client[Consumer]) -> None:
        if self.remaining:
            log.warning(
                "the restore stands still: Kafka is unreachable, or a transaction on %s is still open. "
                "If it stays so, look for a hanging one with kafka-transactions.sh",
                self._topic,
            )
        consumer.replace()
        for partition, progress in self._active.items():
            self._assign(partition, progress.position)

    def _ends(self, partitions: Collection[int]) -> dict[int, int]:
        ends = self._cluster.offsets([(self._topic, each) for each in partitions], LATEST)
        return {partition: end for (_, partition), end in ends.items()}

    def _sound_checkpoint(self, partition: int, end: int) -> Checkpoint | None:
        checkpoint = self._store.checkpoint(partition)
        if checkpoint and (flaw := self._flaw(checkpoint, end)):
            log.warning("partition %d: the local state %s; it is restored in full", partition, flaw)
            return None
        return checkpoint

    def _flaw(self, checkpoint: Checkpoint, target: int) -> str | None:
        """Return why the local state cannot be continued from this checkpoint, or None if it can."""
        if checkpoint.topic_id != self._topology.topics[self._topic].id:
            return "belongs to another changelog"
        if checkpoint.offset >= target:
            return "is ahead of the changelog"
        has_tail = target > checkpoint.offset + 2  # one more offset is only the commit marker
        if has_tail and time.time() - checkpoint.sound_at > 0.9 * self._topology.tombstone_seconds:
            return "is older than the changelog keeps deletions"
        return None

    def _read_from(self, partition: int, target: int | None, checkpoint: Checkpoint | None) -> None:
        if checkpoint is None:
            self._store.wipe(partition)
            if self._on_change:
                self._on_change(None)
        start, sound_at = (checkpoint.offset, checkpoint.sound_at) if checkpoint else (0, time.time())
        self._active[partition] = _Progress(target, start, sound_at, checkpoint)
        self._assign(partition, start)

    def _assign(self, partition: int, offset: int) -> None:
        if self._consumer is None:
            self._consumer = Client(Consumer, consumer_config(self._settings))
        self._consumer.current.incremental_assign([TopicPartition(self._topic, partition, offset or OFFSET_BEGINNING)])

    def _apply(self, partition: int, progress: _Progress, messages: Sequence[Message]) -> bool:
        """Write the messages and a new checkpoint to the store, and return True.

        Returns False, and writes nothing, if the changelog is not what the local state was built from, or if deletions
        may have been missed.
        """
        expected, progress.expected = progress.expected, None
        if expected and messages[0].offset() == expected.offset:
            if zlib.crc32(messages[0].value() or b"") != expected.checksum:
                return False
            messages = messages[1:]
        if not messages:
            return True
        if self._may_have_missed_deletions(progress, messages):
            return False
        start = layout.prefix(partition)
        class_start = layout.class_start(partition)
        entries: dict[bytes, bytes | None] = {}
        for message in messages:
            key, value = message.key() or b"", message.value()
            kind = key[:1]
            if value is not None and (value[:1] not in layout.READABLE_FORMATS or kind not in layout.LOGGED_KINDS):
                raise layout.foreign_message(self._topic, partition, message.offset() or 0, value)
            if kind == layout.CLASS:
                entries[start + key] = value and layout.bare_head(value)
                continue
            entries[start + key] = value
            if kind == layout.RECORD and value is not None:
                head = layout.bare_head(value[: layout.HEADER_BYTES])
                entries[class_start + key[1 : key.find(layout.AFTER_KEY)]] = head
        last = messages[-1]
        offset, topic_id = last.offset() or 0, self._topology.topics[self._topic].id
        checkpoint = Checkpoint(topic_id, offset, zlib.crc32(last.value() or b""), progress.sound_at)
        self._store.write(staged([*sorted(entries.items()), checkpoint_entry(partition, checkpoint)]))
        progress.position, progress.is_whole = offset + 1, last.key() == layout.LEDGER
        if self._on_change:
            self._on_change([key[len(class_start) :] for key in entries if key.startswith(class_start)])
        self.restored += len(messages)
        return True

    def _may_have_missed_deletions(self, progress: _Progress, messages: Sequence[Message]) -> bool:
        """Tell whether a tombstone may have gone before it was read. If not, move `progress.sound_at` on.

        Compaction drops a tombstone after a while, also from under a reader that is slow or stood still.
        """
        if (messages[0].offset() or 0) <= progress.end:  # no gap, so nothing was missed up to here
            progress.sound_at = max(progress.sound_at, messages[0].timestamp()[1] / 1000)
        least = 0 if progress.end else _LEAST_READING_SECONDS  # or a restore might start over for ever
        if time.time() - progress.sound_at > max(0.9 * self._topology.tombstone_seconds, least):
            return True
        progress.sound_at = max(progress.sound_at, messages[-1].timestamp()[1] / 1000)
        return False
