"""The daemon's topics: creating its own, and noticing changes that would silently corrupt results."""

import logging
import threading
from collections.abc import Mapping
from dataclasses import dataclass

from parker_stream.errors import StopError, UsageError, quote
from parker_stream.spec.stream_settings import StreamSettings
from parker_stream.stream.kafka.cluster import Cluster, Place, Topic, patiently, places_of
from parker_stream.stream.kafka.settings import LARGEST_MESSAGE
from parker_stream.stream.signals import RejoinError, RetryError

log = logging.getLogger("parker")
DEFAULT_PARTITIONS = 12
REPLAY_REMEDY = "Fuse the history again under a new app id: parker-stream replay SPEC --app-id NEW --output NEW_TOPIC"
_WEEK = 7 * 86_400_000
_CHECK_EVERY = 5.0
_ROOM_FOR_FRAMING = 1_000


@dataclass(frozen=True)
class Topology:
    topics: Mapping[str, Topic]
    partitions: int  # of the fusing topic, and so of the changelog
    tombstone_seconds: float
    largest_output: int
    largest_dead_letter: int


def require_inputs(cluster: Cluster, settings: StreamSettings) -> dict[str, Topic]:
    names = [each.topic for each in settings.input]
    found = patiently(lambda: cluster.topics(names))
    for name in names:
        if name not in found:
            raise UsageError(
                f"the input topic {quote(name, 250)} does not exist. Check --input, or create the topic; "
                "`parker-stream produce` does so too."
            )
    return found


def prepare_topics(cluster: Cluster, settings: StreamSettings, with_output: bool = True) -> Topology:
    inputs = require_inputs(cluster, settings)
    large = {"max.message.bytes": LARGEST_MESSAGE}
    wanted: dict[str, dict[str, object]] = {
        settings.changelog: {"cleanup.policy": "compact", "delete.retention.ms": _WEEK, "segment.bytes": 128 << 20},
        settings.dead_letters: {"cleanup.policy": "delete", "retention.ms": -1},
    }
    if with_output:
        wanted[settings.output] = {"cleanup.policy": "compact"}
    if not settings.keyed:
        # Nothing may expire unread; the daemon itself deletes what it has committed.
        wanted[settings.routed] = {"cleanup.policy": "delete", "retention.ms": -1, "segment.bytes": 64 << 20}
    existing = patiently(lambda: cluster.topics(wanted))
    fixed = inputs.get(settings.fusing_topic) or existing.get(settings.changelog)
    partitions = fixed.partitions if fixed else settings.partitions or DEFAULT_PARTITIONS
    if settings.partitions not in (0, partitions):
        raise StopError(f"there are {partitions} partitions, which stream.partitions cannot change. {REPLAY_REMEDY}")

    def create_and_describe() -> Topology:
        for name in sorted(wanted.keys() - existing.keys()):
            cluster.create(name, 1 if name == settings.dead_letters else partitions, wanted[name] | large)
        topics = cluster.topics(wanted)
        if len(topics) < len(wanted):
            raise RetryError("Kafka does not list the topics that were just created")
        configs = {name: cluster.config(name) for name in wanted}
        _check_configs(settings, configs)
        if "compact" not in configs.get(settings.output, {}).get("cleanup.policy", "compact"):
            log.warning(
                "%s is not compacted, so an entity that stays the same leaves it when its retention ends. "
                "Set cleanup.policy=compact on it.",
                settings.output,
            )
        output, dead_letters = (
            min(int(configs.get(name, {}).get("max.message.bytes", LARGEST_MESSAGE)), LARGEST_MESSAGE)
            - _ROOM_FOR_FRAMING
            for name in (settings.output, settings.dead_letters)
        )
        retention = int(configs[settings.changelog].get("delete.retention.ms", _WEEK)) / 1000
        return Topology(inputs | topics, partitions, retention, output, dead_letters)

    topology = patiently(create_and_describe)
    for name in (settings.changelog, settings.fusing_topic):
        if topology.topics[name].partitions != partitions:
            raise more_partitions(f"{settings.fusing_topic} or {settings.changelog}")
    return topology


def more_partitions(topic: str) -> StopError:
    return StopError(
        f"the number of partitions of {topic} has changed, so keys no longer meet their state. {REPLAY_REMEDY}"
    )


def _check_configs(settings: StreamSettings, configs: Mapping[str, Mapping[str, str]]) -> None:
    needs = {
        settings.changelog: {"cleanup.policy": "compact"},
        settings.routed: {"cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1"},
    }
    for name in needs.keys() & configs.keys():
        for key, value in needs[name].items():
            if configs[name].get(key, value) != value:
                raise StopError(
                    f"the topic {name} has {key}={configs[name][key]}, under which Kafka discards records that are "
                    f"still needed. Set {key}={value} with kafka-configs. If some are gone already: {REPLAY_REMEDY}"
                )


class TopicWatch:
    """Repeats the checks in the background, and trims the routed topic. The loop reads `problem`."""

    def __init__(self, cluster: Cluster, settings: StreamSettings, topology: Topology) -> None:
        self.problem: StopError | RejoinError | None = None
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
        settings = self._settings
        now = self._cluster.topics(self._topology.topics)
        for name, before in self._topology.topics.items():
            if name not in now or now[name].id != before.id:
                raise StopError(
                    f"the topic {name} was deleted or re-created. Start the daemon again: it goes on if it "
                    "safely can, and otherwise names the remedy."
                )
            if now[name] != before and name in (settings.fusing_topic, settings.changelog, settings.output):
                raise more_partitions(name)
        own = (name for name in (settings.changelog, settings.routed) if name in now)
        _check_configs(settings, {name: self._cluster.config(name) for name in own})

    def expect_owners(self) -> None:
        """Call after joining the group anew."""
        self._unowned_checks = 0
        if isinstance(self.problem, RejoinError):
            self.problem = None

    def _check_owners(self) -> None:
        """A static member that dies between the two rounds of a rebalance and returns is not asked to finish it."""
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
        """A refusal costs only disk space, so it is no reason to stop."""
        try:
            self._cluster.delete_before(consumed)
        except StopError as refusal:
            if not self._told_of_growth:
                log.warning("%s Until Delete is granted on it, that topic grows without end.", refusal)
            self._told_of_growth = True

    def _run(self) -> None:
        trimmed: dict[Place, int] = {}
        while not self._closed.wait(_CHECK_EVERY):
            try:
                self.check()
                self._check_owners()
                consumed = self.consumed.copy()
                if consumed != trimmed:
                    self._trim(consumed)
                    trimmed = consumed
            except RetryError as error:
                log.warning("%s", error)
            except StopError as error:
                self.problem = error
                return
