"""Bringing the local store up to date with the changelog, in slices between the loop's other work.

- The target is the end of the changelog as `read_uncommitted` sees it, and reading is
  `read_committed`. A dead writer's open transaction thus delays a restore, but cannot cut it short.
- A restore ends on the partition's end-of-file event: its last offset may be a marker, or compacted.
- Local state is kept only if it is provably a prefix of this very changelog.
"""

import logging
import time
import zlib
from collections.abc import Collection, Sequence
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
_SLICE = 50_000
_REPORT_EVERY = 5.0


@dataclass
class _Progress:
    target: int
    position: int
    sound_at: float
    expected: Checkpoint | None  # until the message that it names has been read again


class Restorer:
    def __init__(self, cluster: Cluster, settings: StreamSettings, topology: Topology, store: Store) -> None:
        self.restored = 0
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
        return sum(max(0, each.target - each.position) for each in self._active.values())

    def begin(self, partitions: Collection[int]) -> list[int]:
        """Start on partitions whose earlier owners can commit no more. Gives those with nothing to restore."""
        targets = self._cluster.offsets([(self._topic, each) for each in partitions], LATEST)
        empty = []
        for (_, partition), target in targets.items():
            checkpoint = self._store.checkpoint(partition)
            if checkpoint and (flaw := self._flaw(checkpoint, target)):
                log.warning("partition %d: the local state %s; it is restored in full", partition, flaw)
                checkpoint = None
            if target:
                self._read_from(partition, target, checkpoint)
            else:
                self._store.wipe(partition)
                empty.append(partition)
        return empty

    def cancel(self, partition: int) -> None:
        if self._active.pop(partition, None) and self._consumer:
            self._consumer.current.incremental_unassign([TopicPartition(self._topic, partition)])

    def step(self, timeout: float) -> list[int]:
        """Apply one slice. Gives the partitions that are now up to date."""
        if not self._active or self._consumer is None:
            self.close()
            return []
        grouped: dict[int, list[Message]] = {partition: [] for partition in self._active}
        ends, lost, asked_at = {}, set(), time.monotonic()
        for message in self._consumer.current.consume(_SLICE, timeout):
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
        finished = []
        for partition, messages in grouped.items():
            progress = self._active[partition]
            if partition in lost or (messages and not self._apply(partition, progress, messages)):
                log.warning(
                    "partition %d: the local state differs from the changelog; it is restored in full", partition
                )
                self.cancel(partition)
                self._read_from(partition, progress.target, None)
            elif max(progress.position, ends.get(partition, 0)) >= progress.target:
                self.cancel(partition)
                finished.append(partition)
        if finished or any(grouped.values()):
            self._consumer.answered()
        elif self._consumer.is_lost(asked_at):
            self._reconnect(self._consumer)
        if self._active and time.monotonic() - self._reported > _REPORT_EVERY:
            self._reported = time.monotonic()
            log.info("restoring %d partition(s): %d changelog offsets to go", len(self._active), self.remaining)
        return finished

    def close(self) -> None:
        if self._consumer is not None:
            self._consumer.close()
            self._consumer = None

    def _reconnect(self, consumer: Client[Consumer]) -> None:
        log.warning(
            "the restore stands still: Kafka is unreachable, or a transaction on %s is still open. "
            "If it stays so, look for a hanging one with kafka-transactions.sh",
            self._topic,
        )
        consumer.replace()
        for partition, progress in self._active.items():
            self._assign(partition, progress.position)

    def _flaw(self, checkpoint: Checkpoint, target: int) -> str | None:
        if checkpoint.topic_id != self._topology.topics[self._topic].id:
            return "belongs to another changelog"
        if checkpoint.offset >= target:
            return "is ahead of the changelog"
        has_tail = target > checkpoint.offset + 2  # one more offset is only the commit marker
        if has_tail and time.time() - checkpoint.sound_at > 0.9 * self._topology.tombstone_seconds:
            return "is older than the changelog keeps deletions"
        return None

    def _read_from(self, partition: int, target: int, checkpoint: Checkpoint | None) -> None:
        if checkpoint is None:
            self._store.wipe(partition)
        start, sound_at = (checkpoint.offset, checkpoint.sound_at) if checkpoint else (0, time.time())
        self._active[partition] = _Progress(target, start, sound_at, checkpoint)
        self._assign(partition, start)

    def _assign(self, partition: int, offset: int) -> None:
        if self._consumer is None:
            self._consumer = Client(Consumer, consumer_config(self._settings))
        self._consumer.current.incremental_assign([TopicPartition(self._topic, partition, offset or OFFSET_BEGINNING)])

    def _apply(self, partition: int, progress: _Progress, messages: Sequence[Message]) -> bool:
        """False if the changelog is not what the local state was built from."""
        expected, progress.expected = progress.expected, None
        if expected and messages[0].offset() == expected.offset:
            if zlib.crc32(messages[0].value() or b"") != expected.checksum:
                return False
            messages = messages[1:]
        if not messages:
            return True
        start = layout.prefix(partition)
        class_start = layout.class_start(partition)
        entries: dict[bytes, bytes | None] = {}
        for message in messages:
            key, value = message.key() or b"", message.value()
            kind = key[:1]
            if value is not None and (value[:1] not in layout.READABLE_FORMATS or kind not in _KINDS):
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
        progress.position = offset + 1
        self.restored += len(messages)
        return True


_KINDS = (layout.RECORD, layout.CLASS, layout.LEDGER)
