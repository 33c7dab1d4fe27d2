"""The topics that the daemon writes: the settings that each should have, and those that it must."""

import logging
from collections.abc import Mapping
from typing import NamedTuple

from parker_stream.errors import StopError
from parker_stream.spec.stream_settings import StreamSettings
from parker_stream.stream.erasure_times import ErasureTimes
from parker_stream.stream.kafka.cluster import Cluster, SettingsRefusedError
from parker_stream.stream.kafka.settings import LARGEST_MESSAGE

log = logging.getLogger("parker")
REPLAY_REMEDY = "Fuse the history again under a new app id: parker-stream replay SPEC --app-id NEW --output NEW_TOPIC"
WEEK_MS = 7 * 86_400_000
_LEAST_INTERNAL_LIMIT = 128 << 10  # a class's bundle must fit
_IN_ONE_PARTITION = ("dead_letters", "overrides", "snapshots", "links")

Config = Mapping[str, object]


class OwnTopic(NamedTuple):
    """A topic that the daemon writes, with the settings that it is created with and checked against."""

    name: str
    role: str
    required: Config  # on any other value, Kafka would discard what is still needed
    usual: Config  # what it is created with
    optional: Config  # the same, where the cluster allows
    at_most: Mapping[str, int]  # what `erase_within` needs
    stated: Config  # in `[stream.topics]`

    def create(self, cluster: Cluster, partitions: int, only_check: bool = False) -> None:
        """Create the topic, asking for fewer settings each time that the cluster refuses, as managed ones do."""
        attempts: list[Config] = [
            {"max.message.bytes": LARGEST_MESSAGE, **self.optional},
            {"max.message.bytes": LARGEST_MESSAGE // 2, **self.optional},
            {"max.message.bytes": LARGEST_MESSAGE // 2},
            {},
        ]
        for extra in attempts:
            config = {**extra, **self.required, **self.usual, **self.stated}
            try:
                cluster.create(self.name, 1 if self.role in _IN_ONE_PARTITION else partitions, config, only_check)
            except SettingsRefusedError as refusal:
                if not extra:
                    raise
                log.info("%s Asking for less.", refusal.cause)
            else:
                return

    def require_safe(self, config: Mapping[str, str]) -> None:
        """Raise StopError if the topic's settings could lose data, refuse a bundle, or defeat `erase_within`."""
        for key, value in self.required.items():
            if config.get(key, str(value)) != str(value):
                raise StopError(
                    f"the topic {self.name} has {key}={config[key]}, under which Kafka discards records that are "
                    f"still needed. Set {key}={value} with kafka-configs. If some are gone already: {REPLAY_REMEDY}"
                )
        if self.required and int(config.get("max.message.bytes", LARGEST_MESSAGE)) < _LEAST_INTERNAL_LIMIT:
            raise StopError(f"the topic {self.name} needs a max.message.bytes of at least {_LEAST_INTERNAL_LIMIT}.")
        policy = str(self.usual.get("cleanup.policy", ""))
        if self.at_most and policy not in config.get("cleanup.policy", policy):
            raise StopError(f"erase_within cannot hold for {self.name} as it is. Set cleanup.policy={policy} on it.")

    def too_long(self, config: Mapping[str, str]) -> dict[str, int]:
        """Return the settings that keep data past `erase_within`, each with the value that would not."""
        return {key: most for key, most in self.at_most.items() if not 0 <= int(config.get(key, -1)) <= most}


def own_topics(settings: StreamSettings, with_output: bool = True) -> list[OwnTopic]:
    """Return the topics that the daemon writes under these settings."""
    compacted = rolled = expiring = dict[str, int]()
    if settings.erase_within:
        times = ErasureTimes.within(settings.erase_within)
        compacted = {"max.compaction.lag.ms": times.segments, "delete.retention.ms": times.tombstones}
        rolled = {"segment.ms": times.segments}
        expiring = rolled | {"retention.ms": times.dead_letters}

    def topic(role: str, required: Config, usual: Config, optional: Config, at_most: dict[str, int]) -> OwnTopic:
        stated = {**settings.topics.get("all", {}), **settings.topics.get(role, {})}
        return OwnTopic(getattr(settings, role), role, required, usual, optional, at_most, stated)

    compact, forever = {"cleanup.policy": "compact"}, {"cleanup.policy": "delete", "retention.ms": -1}
    topics = [
        topic("changelog", compact, {}, {"delete.retention.ms": WEEK_MS, "segment.bytes": 128 << 20}, compacted),
        topic("dead_letters", {}, forever, {}, expiring),
    ]
    if with_output:
        topics.append(topic("output", {}, compact, {}, compacted))
    if settings.has_overrides:
        topics.append(topic("overrides", compact, {}, {"delete.retention.ms": WEEK_MS}, compacted))
    if settings.has_links:
        topics.append(topic("links", compact, {}, {"delete.retention.ms": WEEK_MS}, compacted))
    if settings.has_links and with_output:
        topics.append(topic("members", {}, compact, {}, compacted))
    if settings.has_snapshots:
        topics.append(topic("snapshots", {"cleanup.policy": "delete"}, forever, {}, expiring))
    if not settings.keyed:  # nothing may expire unread; the daemon itself deletes what it has committed
        topics.append(topic("routed", forever | {"retention.bytes": -1}, {}, {"segment.bytes": 64 << 20}, rolled))
    return topics


def is_compacted(config: Mapping[str, str]) -> bool:
    return "compact" in config.get("cleanup.policy", "compact")
