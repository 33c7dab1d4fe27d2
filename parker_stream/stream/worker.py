"""The parts that `run` and `replay` share, wired together, and the loop that drives them."""

import gc
import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from hashlib import blake2b
from itertools import count
from operator import attrgetter
from typing import Self

from confluent_kafka import Message

from parker_stream.engine.repair import Repairer
from parker_stream.formats.avro.schemas import key_schema, output_schema
from parker_stream.formats.output.encoders import entity_encoder
from parker_stream.records.reader import RecordReader
from parker_stream.spec.stream_settings import StreamSettings
from parker_stream.stream.batch.dead_letters import DeadLetterCap
from parker_stream.stream.batch.fusing import Fusing
from parker_stream.stream.batch.gathering import Gathering, KeysDifferError, Piece, by_message_key
from parker_stream.stream.batch.intake import Intake
from parker_stream.stream.batch.packs import packs_in, unpacked
from parker_stream.stream.batch.pieces import pieces
from parker_stream.stream.batch.routing import Router
from parker_stream.stream.batch.sweeps import Sweeper
from parker_stream.stream.batch.work import Work
from parker_stream.stream.group.assignment import Assignment
from parker_stream.stream.group.partitions import State
from parker_stream.stream.group.transaction import Committer
from parker_stream.stream.kafka.cluster import Cluster, patiently
from parker_stream.stream.kafka.messages import origins_of
from parker_stream.stream.kafka.registry import open_registry
from parker_stream.stream.kafka.topics import TopicWatch, prepare_topics
from parker_stream.stream.lifecycle import Lifecycle
from parker_stream.stream.monitoring.endpoints import Endpoints
from parker_stream.stream.monitoring.metrics import Metrics
from parker_stream.stream.monitoring.notices import Notices
from parker_stream.stream.signals import RebuildError, RejoinError, RetryError, RewindError
from parker_stream.stream.state.heads import Heads
from parker_stream.stream.state.ledgers import Deployment
from parker_stream.stream.state.store import Store

log = logging.getLogger("parker")
_RETRY_SECONDS = 2.0
_GAUGES_EVERY = 0.5
_FULL_COLLECTION_EVERY = 120
_position = attrgetter("origin.topic", "origin.partition", "origin.offset")


class Worker(ABC):
    """Use as a context manager. `run` blocks until `lifecycle.stop()`, or until the work is done."""

    def __init__(self, repairer: Repairer, settings: StreamSettings, lifecycle: Lifecycle, cluster: Cluster) -> None:
        self.repairer = repairer
        self.settings = settings
        self.lifecycle = lifecycle
        self.cluster = cluster
        self.reader = RecordReader(repairer.spec)
        self.metrics = Metrics(repairer, settings)
        self.registry = open_registry(settings)
        self.intake = Intake(self.reader, settings, self.registry)
        self.input_cap = DeadLetterCap(settings.max_dead_letter_percent)
        self.finished = False
        self._resources = ExitStack()
        self._gauges_at = 0.0
        self._notices = Notices(self.intake, self.metrics)

    def open(self, instance: str | None, to_topic: bool = True, accept_gaps: bool = False) -> None:
        """Claim the port and the state directory, then create topics and join the group."""
        settings, resources = self.settings, self._resources
        self.endpoints = Endpoints(settings.metrics_host, settings.metrics_port, self.metrics, self.lifecycle)
        resources.callback(self.endpoints.close)
        self.store = Store(settings.state_dir / settings.app_id)
        resources.callback(self.store.close)
        self.cluster.require_reachable()
        self.topology = topology = prepare_topics(self.cluster, settings, to_topic)
        encoder = entity_encoder(self.repairer, settings.output_format)
        frame, key_frame = self._register_schemas() if to_topic else (b"", b"")
        output = topology.topics[settings.output].id if to_topic else ""
        destination = f"{output} {settings.output_format} {frame.hex()} {key_frame.hex()}"
        fingerprint = f"{self.repairer.fingerprint}-{blake2b(destination.encode(), digest_size=4).hexdigest()}"
        self.deployment = Deployment(self.repairer.spec, settings, topology, fingerprint, accept_gaps)
        self.heads = Heads(self.repairer, self.reader, encoder, destination, frame)
        output_key: Callable[[bytes], bytes] | None = None
        if key_frame:
            avro = entity_encoder(self.repairer, "avro")
            output_key = lambda key: key_frame + avro.head(key)  # noqa: E731
        # The id outlives a crash, so a restart takes over at once and ends its own open transaction.
        instance = instance or self.store.instance
        self.committer = Committer(self.deployment, self.store, instance, self.lifecycle, output_key)
        self.assignment = Assignment(self.cluster, self.deployment, self.store, self.metrics, instance)
        resources.callback(lambda: self.assignment.close(leave=self.leaves_on_close()))
        self.watch = TopicWatch(self.cluster, settings, topology)
        resources.callback(self.watch.close)
        self.fusing = Fusing(self.heads, self.store, self.assignment.ledgers, settings, topology)
        self.sweeper = Sweeper(self.heads, self.store, settings.expire_after, topology.largest_output)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.lifecycle.ready = False
        self._resources.close()

    def run(self) -> None:
        # A batch makes a great many short-lived objects and hardly a cycle, so collect only between batches.
        gc.freeze()
        gc.disable()
        collections = count(1)
        while not self.lifecycle.stopping and not self.finished:
            self.lifecycle.beat()
            try:
                if self.watch.problem:
                    raise self.watch.problem
                self._advance()
                self.turn()
            except RetryError as error:
                log.warning("%s; trying again, and nothing is lost", error)
                self.metrics.add("retries", 1)
                self.assignment.back_off(_RETRY_SECONDS)
                time.sleep(0.1)
            except RewindError as error:
                log.warning("a transaction was aborted (%s); going on from the last commit", error)
                self.metrics.add("transactions", 1, "aborted")
                self.assignment.rewind()
            except RejoinError as error:
                self.assignment.rejoin(error)
                self.watch.expect_owners()
            except RebuildError as error:
                self.store.rebuild(error)
                self.assignment.rewind()
            if time.monotonic() - self._gauges_at > _GAUGES_EVERY:
                self._update_gauges()
                gc.collect(2 if next(collections) % _FULL_COLLECTION_EVERY == 0 else 0)

    @abstractmethod
    def turn(self) -> None:
        """Poll once, and commit what comes of it."""

    @abstractmethod
    def leaves_on_close(self) -> bool: ...

    def fuse_inputs(self, messages: list[Message], publish: bool = True) -> Work:
        """For inputs that do not pass through the internal topic."""
        partitions, keyed = self.topology.partitions, bool(self.settings.keyed)
        with suppress(KeysDifferError):
            work = Work()
            return self.fuse(by_message_key(messages, self.intake, partitions, keyed, work), work, publish)
        work = Work()
        return self.fuse(self.gather([], self.route(messages, work)).pieces(work), work, publish)

    def route(self, messages: list[Message], work: Work) -> list[tuple[int, bytes]]:
        """Packs, each beside its partition."""
        router = Router(self.reader, self.topology.partitions, bool(self.settings.keyed))
        for piece in pieces(messages):
            with self.metrics.stage("decode"):
                decoded = self.intake.decode(origins_of(piece), work)
            with self.metrics.stage("route"):
                router.add(decoded, work)
        with self.metrics.stage("route"):
            return router.packs()

    def gather(self, received: list[Message], unsent: list[tuple[int, bytes]]) -> Gathering:
        """Packs from the internal topic, and after them those that skip it."""
        gathering = Gathering(self.intake, self.topology.partitions)
        with self.metrics.stage("route"):
            for message in received:
                for pack in packs_in(message, self.repairer.spec.field_names):
                    gathering.add(message.partition() or 0, pack)
            for partition, value in unsent:
                gathering.add(partition, unpacked(value))
        return gathering

    def fuse(self, gathered: Iterator[Piece], work: Work, publish: bool = True) -> Work:
        earlier = len(work.dead_letters)
        while True:
            with self.metrics.stage("decode"):
                piece = next(gathered, None)
            if piece is None:
                break
            with self.metrics.stage("fuse"):
                self.fusing.apply(*piece, work, publish)
        work.dead_letters[earlier:] = sorted(work.dead_letters[earlier:], key=_position)
        return work

    def commit(self, work: Work) -> None:
        partitions, ledgers = self.assignment.partitions, self.assignment.ledgers
        fusing_topic = self.settings.fusing_topic
        # A ledger and its partition's offset always commit together: the offset is what fences the write,
        # and either without the other is how lost state is recognised.
        for topic, number in list(work.offsets):
            if topic == fusing_topic:
                work.ledgers.setdefault(number, ledgers[number])
        for number in work.ledgers:
            work.offsets.setdefault((fusing_topic, number), partitions[fusing_topic, number].position)
        with self.metrics.stage("commit"):
            self.committer.commit(work, self.assignment.consumer)
        ledgers.update(work.ledgers)
        for place, offset in work.offsets.items():
            partitions[place].position, partitions[place].recorded = offset, True
            if place[0] == self.settings.routed:
                self.watch.consumed[place] = offset
        self.metrics.committed(work)
        self._notices.committed(work)

    def _advance(self) -> None:
        assignment = self.assignment
        running = assignment.in_state(State.RUNNING)
        if len(running) < len(assignment.partitions):
            with self.metrics.stage("restore"):
                try:
                    assignment.advance(self.settings.commit_interval if assignment.in_state(State.RESTORING) else 0)
                except RetryError as error:  # the running partitions need not wait
                    log.warning("%s; trying again", error)
                    assignment.postpone(_RETRY_SECONDS)
        else:
            assignment.restorer.close()
        self.lifecycle.ready = assignment.joined and len(running) == len(assignment.partitions)

    def _register_schemas(self) -> tuple[bytes, bytes]:
        registry, settings, spec = self.registry, self.settings, self.repairer.spec
        frame = key_frame = b""
        if registry and settings.output_format == "avro":
            frame = patiently(lambda: registry.register(f"{settings.output}-value", output_schema(spec)))
        if registry and settings.output_key_format == "avro":
            key_frame = patiently(lambda: registry.register(f"{settings.output}-key", key_schema(spec)))
        return frame, key_frame

    def _update_gauges(self) -> None:
        self._gauges_at = time.monotonic()
        assignment, metrics = self.assignment, self.metrics
        ledgers = assignment.ledgers.values()
        self._notices.report_missing_names()
        for topic, lag in assignment.lag().items():
            metrics.set("lag_messages", lag, topic)
        metrics.set("stored_classes", sum(ledger.classes for ledger in ledgers))
        metrics.set("stored_records", sum(ledger.records for ledger in ledgers))
        to_repair = (max(1, each.classes - each.swept) for each in ledgers if each.sweep == "repair")
        metrics.set("rerepair_remaining_classes", sum(to_repair))
        metrics.set("restore_remaining_messages", assignment.restorer.remaining)
        metrics.set("restored_messages", assignment.restorer.restored)
        metrics.set("repair_cache_hits", self.heads.hits)
        metrics.set("state_size_bytes", self.store.size())
        for state in State:  # last, so that a scrape which shows all running has the finished restore's figures
            metrics.set("partitions", len(assignment.in_state(state)), state.value)
