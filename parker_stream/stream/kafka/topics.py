"""The deployment's topics as they are: made if they are missing, checked, and measured."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass

from parker_stream.errors import StopError, UsageError, quote
from parker_stream.spec.stream_settings import StreamSettings
from parker_stream.stream.kafka.cluster import Cluster, Topic, patiently
from parker_stream.stream.kafka.own_topics import REPLAY_REMEDY, WEEK_MS, OwnTopic, is_compacted, own_topics
from parker_stream.stream.kafka.settings import LARGEST_MESSAGE, producer_config
from parker_stream.stream.signals import RetryError

log = logging.getLogger("parker")
DEFAULT_PARTITIONS = 12
_ROOM_FOR_FRAMING = 1_000
_LIMITED = ("output", "dead_letters", "changelog", "routed")


@dataclass(frozen=True)
class SizeLimits:
    """The most bytes that a message may have in each topic."""

    output: int = LARGEST_MESSAGE
    dead_letters: int = LARGEST_MESSAGE
    changelog: int = LARGEST_MESSAGE
    routed: int = LARGEST_MESSAGE

    @property
    def smallest(self) -> int:
        return min(self.output, self.dead_letters, self.changelog, self.routed)


@dataclass(frozen=True)
class Topology:
    """The deployment's topics as they were at the start: their ids, partitions and limits."""

    topics: Mapping[str, Topic]
    partitions: int  # of the fusing topic, and so of the changelog
    tombstone_seconds: float
    limits: SizeLimits = SizeLimits()
    override_tombstone_seconds: float = 0


def require_inputs(cluster: Cluster, settings: StreamSettings) -> dict[str, Topic]:
    """Return the input topics by name. Raises UsageError if one does not exist."""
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
    """Create the daemon's missing topics, check their settings, and return the Topology.

    Settings that would keep data past `erase_within` are shortened.
    """
    inputs, own = require_inputs(cluster, settings), own_topics(settings, with_output)
    names = [each.name for each in own]
    existing = patiently(lambda: cluster.topics(names))
    partitions = partition_count(settings, inputs | existing)

    def create_and_describe() -> Topology:
        for topic in own:
            if topic.name not in existing:
                topic.create(cluster, partitions)
        topics = cluster.topics(names)
        if len(topics) < len(names):
            raise RetryError("Kafka does not list the topics that were just created")
        configs = {topic.role: _settled_config(cluster, topic) for topic in own}
        for name in topics.keys() & {settings.overrides, settings.snapshots}:
            if topics[name].partitions > 1:
                raise StopError(f"{name} must have one partition. Make it anew, or name another topic.")
        limits = SizeLimits(
            **{role: largest_message(settings, config) for role, config in configs.items() if role in _LIMITED}
        )
        return Topology(
            inputs | topics,
            partitions,
            tombstone_seconds(configs["changelog"]),
            limits,
            tombstone_seconds(configs.get("overrides", {})),
        )

    return patiently(create_and_describe)


def partition_count(settings: StreamSettings, existing: Mapping[str, Topic]) -> int:
    """Return the number of partitions of classes: that of the existing topics, or else the stated or default one.

    Raises StopError if those disagree.
    """
    counts = {existing[name].partitions for name in (settings.fusing_topic, settings.changelog) if name in existing}
    if len(counts) > 1:
        raise more_partitions(f"{settings.fusing_topic} or {settings.changelog}")
    partitions = counts.pop() if counts else settings.partitions or DEFAULT_PARTITIONS
    if settings.partitions not in (0, partitions):
        raise StopError(f"there are {partitions} partitions, which stream.partitions cannot change. {REPLAY_REMEDY}")
    return partitions


def largest_message(settings: StreamSettings, config: Mapping[str, str]) -> int:
    """Return the most bytes that both the producer and a topic with this config accept, less room for framing."""
    sendable = int(producer_config(settings)["message.max.bytes"])
    return min(int(config.get("max.message.bytes", sendable)), sendable) - _ROOM_FOR_FRAMING


def tombstone_seconds(config: Mapping[str, str]) -> float:
    """Return how long a compacted topic with this config keeps a tombstone."""
    return int(config.get("delete.retention.ms", WEEK_MS)) / 1000


def not_compacted(output: str) -> str:
    """Return the warning for an output topic that is not compacted."""
    return (
        f"{output} is not compacted, so an entity that stays the same leaves it when its retention ends. "
        "Set cleanup.policy=compact on it."
    )


def more_partitions(topic: str) -> StopError:
    """Return the error for a topic whose number of partitions has changed."""
    return StopError(
        f"the number of partitions of {topic} has changed, so keys no longer meet their state. {REPLAY_REMEDY}"
    )


def _settled_config(cluster: Cluster, topic: OwnTopic) -> dict[str, str]:
    config = cluster.config(topic.name)
    topic.require_safe(config)
    if topic.role in ("output", "members") and not is_compacted(config):
        log.warning("%s", not_compacted(topic.name))
    if shorter := topic.too_long(config):
        cluster.alter(topic.name, shorter)
    return config | {key: str(value) for key, value in shorter.items()}
