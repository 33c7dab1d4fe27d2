"""The commit protocol: one Kafka transaction per batch, and only then the local write.

Outputs, changelog, dead letters and offsets commit together or not at all. The store is written
afterwards, with the changelog offset in the same atomic batch, so it may lag Kafka but never leads.
"""

import logging
import time
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import count
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Message, Producer, TopicPartition
from rocksdict import WriteBatch

from parker_stream.errors import StopError
from parker_stream.stream.batch.dead_letters import dead_letter_message
from parker_stream.stream.batch.work import Work
from parker_stream.stream.group.pace import Pace
from parker_stream.stream.kafka.clients import ANY_PARTITION, Client, cause, in_background, send, send_all
from parker_stream.stream.kafka.cluster import Place
from parker_stream.stream.kafka.logins import Logins
from parker_stream.stream.kafka.membership import Membership
from parker_stream.stream.kafka.settings import transactional_config
from parker_stream.stream.lifecycle import Lifecycle
from parker_stream.stream.signals import RewindError
from parker_stream.stream.state import layout
from parker_stream.stream.state.layout import Checkpoint
from parker_stream.stream.state.ledgers import Deployment
from parker_stream.stream.state.store import Entry, Store, checkpoint_entry, staged

log = logging.getLogger("parker")
_ATTEMPT_SECONDS = 3
_MOST_FAILURES = 30
_USUAL_BATCH_BYTES = 1_000_000
_FENCED = (KafkaError._FENCED, KafkaError.PRODUCER_FENCED, KafkaError.INVALID_PRODUCER_EPOCH)
_REFUSALS = (
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.GROUP_AUTHORIZATION_FAILED,
    KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
    KafkaError.INVALID_TRANSACTION_TIMEOUT,
    KafkaError.MSG_SIZE_TOO_LARGE,
)


class _UnansweredError(Exception):
    """The producer may have lost its brokers."""


class Committer:
    """Writes each Work to Kafka in one transaction, and then to the local store.

    It owns the transactional producer, and only the loop's thread calls it. Making one blocks until any transaction
    that this instance left open has ended. `output_key` turns a class key into the key of its output message.
    """

    def __init__(
        self,
        deployment: Deployment,
        store: Store,
        instance: str,
        lifecycle: Lifecycle,
        logins: Logins,
        output_key: Callable[[bytes], bytes],
    ) -> None:
        self._settings = settings = deployment.settings
        self._topology = deployment.topology
        self._mark = deployment.offset_mark
        self._store = store
        self._lifecycle = lifecycle
        self._output_key = output_key
        self._logins = logins
        self._failures = 0
        # Kafka applies a topic's size limit to a whole batch of messages, not to each alone.
        batching = {"batch.size": min(_USUAL_BATCH_BYTES, self._topology.limits.smallest)}
        config: dict[str, Any] = {**batching, **transactional_config(settings, instance), "error_cb": logins.note}
        self._producer = Client(Producer, config)
        self._timeout = int(config["transaction.timeout.ms"]) / 1000
        self.pace = Pace(self._timeout)
        self._init_transactions()

    def commit(self, work: Work, membership: Membership) -> None:
        """Commit the work to Kafka and then to the store, and block until it is durable.

        1. Begin a transaction.
        2. Produce the packs, dead letters, entities, messages of the small topics and changelog entries. Ledgers go
           last.
        3. Add the consumed offsets. The broker refuses them from a process that has lost its partitions.
        4. Commit the transaction. From here on, the work cannot be undone.
        5. Write the same entries to the store, with the ledgers and checkpoints, in one atomic batch.

        Raises RewindError if the work is not durable, or may not be, and StopError if Kafka refuses it for good.
        After a crash between steps 4 and 5, a restore brings the store up to date from the changelog.
        """
        ledgers = {partition: layout.ledger_value(ledger) for partition, ledger in work.ledgers.items()}
        offsets: dict[int, int] = {}
        with self._recovering(), self.pace.timing(work.share):
            self.begin()  # 1
            self.produce(work, ledgers, offsets)  # 2
            entries = staged(work.writes.store)  # in memory only, while the broker takes the messages
            self.send_offsets(work, membership)  # 3
            self.finish()  # 4
        self.write_locally(entries, ledgers, offsets)  # 5

    def touch(self, places: Sequence[Place]) -> None:
        """Write to each partition and abort, which no `read_committed` reader sees.

        This lets the broker roll a segment, which it does only on a write.
        """
        with self._recovering():
            self.begin()
            for topic, partition in places:
                send(self._producer.current, topic, None, b"", partition=partition)
            self._producer.current.flush(_ATTEMPT_SECONDS)
            self._retrying(self._producer.current.abort_transaction)

    @contextmanager
    def _recovering(self) -> Iterator[None]:
        """Turn a failure of the transaction in the `with` block into RewindError, or StopError if it is lasting."""
        try:
            yield
        except _UnansweredError:
            self._replace_producer()
            raise RewindError("or else committed: Kafka did not answer") from None
        except KafkaException as exception:
            self._recover(cause(exception))
        self._failures = 0

    def begin(self) -> None:
        self._producer.current.begin_transaction()

    def produce(self, work: Work, ledgers: Mapping[int, bytes], offsets: dict[int, int]) -> None:
        """Send the work's messages and the encoded ledgers in the open transaction.

        As each ledger is delivered, its changelog offset is put in `offsets`, by partition.
        """
        settings, producer = self._settings, self._producer.current
        for partition, pack in work.packs:
            send(producer, settings.routed, pack, None, partition=partition)
        for letter in work.dead_letters:
            key, value, headers = dead_letter_message(letter, self._topology.limits.dead_letters)
            send(producer, settings.dead_letters, value, key, headers=headers)
        send_all(
            producer, settings.output, [(ANY_PARTITION, self._output_key(key), value) for key, value in work.outputs]
        )
        send_all(producer, settings.members, [(ANY_PARTITION, *each) for each in work.members])
        send_all(producer, settings.links, [(ANY_PARTITION, *each) for each in work.links])
        for key, headers in work.override_tombstones:
            send(producer, settings.overrides, None, key, partition=0, headers=headers)
        for announcement in work.announcements:
            send(producer, settings.snapshots, layout.to_json(announcement), None, partition=0)
        send_all(producer, settings.changelog, work.writes.changelog)
        # Last in each partition, so that its offset says how far the store will have followed.
        for partition, value in ledgers.items():
            note = partial(_note_offset, offsets, partition)
            send(producer, settings.changelog, value, layout.LEDGER, partition=partition, on_delivery=note)

    def send_offsets(self, work: Work, membership: Membership) -> None:
        """Add the offsets to the transaction, each in the name of the member that owns its partition."""
        for member, offsets in membership.by_member(work.offsets):
            if (credentials := member.credentials()) is None:
                expelled = KafkaError(KafkaError.UNKNOWN_MEMBER_ID, "not in the group", txn_requires_abort=True)
                raise KafkaException(expelled)
            positions = [TopicPartition(*place, offset, self._mark) for place, offset in offsets.items()]
            self._retrying(partial(self._producer.current.send_offsets_to_transaction, positions, credentials))

    def finish(self) -> None:
        """Commit the open transaction, and block until Kafka has confirmed it."""
        self._retrying(self._producer.current.commit_transaction)

    def write_locally(self, entries: WriteBatch, ledgers: Mapping[int, bytes], offsets: Mapping[int, int]) -> None:
        """Write the entries, the ledgers and their checkpoints to the store in one atomic batch.

        Raises RewindError if a ledger's changelog offset is not in `offsets`.
        """
        topic_id = self._topology.topics[self._settings.changelog].id
        marks: list[Entry] = []
        for partition, value in ledgers.items():
            if offsets.get(partition, -1) < 0:  # a retried write may be acknowledged without its offset
                raise RewindError("the changelog's offset is not known")
            checkpoint = Checkpoint(topic_id, offsets[partition], zlib.crc32(value), time.time())
            marks += [(layout.prefix(partition) + layout.LEDGER, value), checkpoint_entry(partition, checkpoint)]
        if marks:
            self._store.write(staged(marks, onto=entries))

    def _replace_producer(self) -> None:
        self._producer.replace()
        self._init_transactions()

    def _init_transactions(self) -> None:
        """End whatever transaction this instance left open, and fence its earlier producer."""
        for attempt in count():
            try:
                self._retrying(self._producer.current.init_transactions)
                # Otherwise the first message to each topic waits up to a second for its metadata.
                for topic in self._topology.topics:
                    self._producer.current.list_topics(topic, timeout=_ATTEMPT_SECONDS)
            except _UnansweredError:
                self._producer.replace()
                continue
            except KafkaException as exception:
                if cause(exception).code() in _FENCED and attempt < _MOST_FAILURES:  # by a peer's Fencer
                    self._producer.replace()
                    continue
                if cause(exception).fatal() or cause(exception).code() in _REFUSALS:
                    raise _refused(cause(exception)) from None
            return

    def _retrying(self, call: Callable[[float], Any]) -> None:
        """Make a transactional call, and repeat it while it times out or fails with a retriable error.

        A call that timed out may yet take effect. So it is repeated, or else _UnansweredError is raised and a new
        producer settles it.
        """
        asked_at, attempt = time.monotonic(), None
        self._producer.answered()  # its last call was answered, or it would have been replaced
        while True:
            # Once the client has lost its brokers, a call can ignore its timeout.
            attempt = attempt or in_background(partial(call, _ATTEMPT_SECONDS))
            try:
                attempt.result(_ATTEMPT_SECONDS + 1)
            except TimeoutError:
                reason = "a call has outlasted its timeout"
            except KafkaException as exception:
                # After a fatal error, the client can claim for ever that the last call is still running.
                if not cause(exception).retriable() or cause(exception).code() == KafkaError._PREV_IN_PROGRESS:
                    raise
                attempt, reason = None, cause(exception).str()
            else:
                return
            log.warning("waiting for Kafka: %s", reason)
            self._lifecycle.beat()
            if self._lifecycle.overdue:
                raise StopError("stopped while Kafka was not answering. Nothing is lost; start again.")
            self._producer.current.poll(0)
            self._logins.require_accepted()
            # Messages on their way get all the time that the broker allows. Without any, it waits for a
            # coordinator, and the client can take long to notice that this has moved.
            is_sending = len(self._producer.current) and time.monotonic() - asked_at < self._timeout
            if not is_sending and self._producer.is_lost(asked_at):
                raise _UnansweredError
            time.sleep(0.05)

    def _recover(self, error: KafkaError) -> None:
        """Abort the failed transaction and raise RewindError, or raise StopError if trying again cannot help."""
        # An expelled process keeps its partitions until it has rejoined, which can wait on any other member.
        self._failures += error.code() != KafkaError.UNKNOWN_MEMBER_ID
        if error.code() in _REFUSALS or self._failures > _MOST_FAILURES:
            raise _refused(error)
        try:
            self._retrying(self._producer.current.abort_transaction)
        except (KafkaException, _UnansweredError):
            self._replace_producer()  # the error was fatal, or the abort failed in its turn
        raise RewindError(error.str())


def _note_offset(offsets: dict[int, int], partition: int, error: KafkaError | None, message: Message) -> None:
    if error is None and (offset := message.offset()) is not None:
        offsets[partition] = offset


def _refused(error: KafkaError) -> StopError:
    return StopError(
        f"Kafka refuses this daemon's transactions: {error.str()}. Check the ACLs, the topics' size limits, "
        "and that no other process has the same instance id. Nothing is lost."
    )
