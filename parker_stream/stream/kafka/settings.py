"""Stream settings from the spec, the environment and flags, and the Kafka client settings they imply."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any
from urllib.parse import unquote

from parker_stream.errors import SpecError, UsageError, quote
from parker_stream.spec.spec import Spec
from parker_stream.spec.stream_settings import StreamSettings, fill_variables, read_stream
from parker_stream.stream.kafka.oauth import token_source

LARGEST_MESSAGE = 16 << 20
"""For the topics that the daemon creates: an input at the size limit must fit in a dead letter."""

# Exactly-once rests on these. A user may repeat one, but not change it.
_FIXED_CONSUMER = {
    "group.protocol": "classic",
    "isolation.level": "read_committed",
    "enable.auto.commit": "false",
    "enable.auto.offset.store": "false",
    "auto.offset.reset": "error",
    "enable.partition.eof": "true",
    "partition.assignment.strategy": "cooperative-sticky",
    "allow.auto.create.topics": "false",
}
_FIXED_PRODUCER = {
    "enable.idempotence": "true",
    "acks": "all",
    "partitioner": "murmur2_random",
    "delivery.report.only.error": "false",
}
_SYNONYMS = {"request.required.acks": "acks", "auto.commit.enable": "enable.auto.commit"}
_OWN_KEYS = {"group.id": "app_id", "transactional.id": "instance_id", "group.instance.id": "instance_id"}
_FETCH_BYTES = 4 << 20
_CONSUMER_DEFAULTS = {
    "check.crcs": "true",
    "heartbeat.interval.ms": "1000",
    "fetch.wait.max.ms": "100",
    "fetch.queue.backoff.ms": "10",
    # Prefetching is the only buffer, so these are the backpressure and bound the memory.
    "fetch.max.bytes": str(_FETCH_BYTES),
    # A backlog is then read one partition at a time, so a batch touches fewer classes.
    "max.partition.fetch.bytes": str(_FETCH_BYTES),
    "topic.metadata.refresh.interval.ms": "30000",
}
_PRODUCER_DEFAULTS = {
    "compression.type": "lz4",
    "linger.ms": "20",
    "retry.backoff.ms": "10",
    "message.max.bytes": str(LARGEST_MESSAGE),
    "queue.buffering.max.kbytes": "65536",
}
_SECRET_KEY = re.compile(r"password|secret|token$|user\.info|key\.pem|jaas|oauthbearer\.config|passphrase")


def stream_settings(
    spec: Spec, flags: Mapping[str, Any], environment: Mapping[str, str] = os.environ
) -> StreamSettings:
    """Return the stream settings from the spec, the environment and the flags, refusing any that is unsafe.

    `flags` override the spec. Beside its keys they may hold `topics` (the inputs), `format`, `keyed` and `oauth`.
    """
    flags = {key: value for key, value in flags.items() if value is not None}
    topics, oauth = flags.pop("topics", None), flags.pop("oauth", environment.get("PARKER_OAUTH"))
    stated = spec.content.get("stream", {})
    content = fill_variables({key: value for key, value in stated.items() if key not in flags}, environment)
    inputs = content.get("input", [{}])
    if topics:
        by_topic = {item.get("topic"): item for item in inputs}
        inputs = [by_topic.get(topic, inputs[0] if len(inputs) == 1 else {}) | {"topic": topic} for topic in topics]
    for key in ("format", "keyed"):
        if key in flags:
            value = flags.pop(key)
            inputs = [item | {key: value} for item in inputs]
    if url := flags.pop("schema_registry_url", None):
        content["schema_registry"] = content.get("schema_registry", {}) | {"url": url}
    settings = read_stream(
        content | flags | {"input": inputs}, spec.name, spec.field_names, spec.folder, spec.has_links
    )
    _refuse_unsafe(settings)
    renamed = [replace(each, fields={**spec.fields_of(each.source), **each.fields}) for each in settings.input]
    return replace(
        settings,
        input=tuple(renamed),
        oauth=oauth or None,
        has_overrides=spec.overrides,
        has_snapshots=bool(spec.snapshot_sources),
    )


def common_config(settings: StreamSettings) -> dict[str, Any]:
    """Return the librdkafka settings that every client shares."""
    # When all brokers are down, librdkafka 2.16 discards them to start again from the bootstrap list, but
    # keeps a discarded one as a group's coordinator. A commit then waits on it for ever.
    defaults: dict[str, Any] = {"client.id": settings.app_id, "metadata.recovery.strategy": "none"}
    if settings.oauth:
        stated = settings.kafka.get("sasl.oauthbearer.config", "")
        source = token_source(settings.oauth, settings.bootstrap_servers, stated)
        defaults |= {"security.protocol": "SASL_SSL", "sasl.mechanism": "OAUTHBEARER", "oauth_cb": source}
    return {**defaults, **settings.kafka, "bootstrap.servers": settings.bootstrap_servers}


def consumer_config(settings: StreamSettings) -> dict[str, Any]:
    fixed = {**_FIXED_CONSUMER, "group.id": settings.app_id}
    prefetch = {
        "queued.min.messages": 2 * settings.batch_records,
        "queued.max.messages.kbytes": batch_bytes(settings) >> 10,
    }
    stated = {**common_config(settings), **settings.consumer}
    largest = stated.get("message.max.bytes", "")
    if largest.isdecimal() and int(largest) > _FETCH_BYTES:  # the client refuses a fetch that is smaller
        prefetch["fetch.max.bytes"] = int(largest)
    # A process with a stable name is expected back, so its partitions wait out a restart.
    session = {"session.timeout.ms": 20_000 if settings.instance_id else 8_000}
    return {**_CONSUMER_DEFAULTS, **session, **prefetch, **stated, **fixed}


def batch_bytes(settings: StreamSettings) -> int:
    """Return the most bytes of messages that one batch may hold.

    Wide records end a batch before `batch_records` does. A routed batch holds both inputs and packs.
    """
    return max(16 << 20, (320 if settings.keyed else 640) * settings.batch_records)


def longest_poll_gap(settings: StreamSettings) -> float:
    """Return the seconds after which a consumer that has not been polled loses its place in the group."""
    stated = {**settings.kafka, **settings.consumer}.get("max.poll.interval.ms", "")
    return int(stated) / 1000 if stated.isdecimal() and int(stated) else 300.0


def producer_config(settings: StreamSettings) -> dict[str, Any]:
    fixed = {**_FIXED_PRODUCER, "delivery.report.only.error": False}  # the client insists on a bool here
    return {**_PRODUCER_DEFAULTS, **common_config(settings), **settings.producer, **fixed}


def transactional_config(settings: StreamSettings, instance: str) -> dict[str, Any]:
    name = {"transactional.id": f"{settings.app_id}-{instance}"}
    return {"transaction.timeout.ms": 30_000, **producer_config(settings), **name}


def secrets(settings: StreamSettings) -> list[str]:
    """Return every text that must never be shown, longest first."""
    found = set()
    for table in (settings.kafka, settings.consumer, settings.producer, settings.schema_registry):
        for key, value in table.items():
            if _SECRET_KEY.search(key):
                found |= {value, value.partition(":")[2] if key.endswith("user.info") else ""}
            for password in re.findall(r"://[^/:@]*:([^/]*)@", value):
                found |= {password, unquote(password)}
    return sorted(found - {""}, key=len, reverse=True)


def _refuse_unsafe(settings: StreamSettings) -> None:
    fixed = _FIXED_CONSUMER | _FIXED_PRODUCER
    for section in ("kafka", "consumer", "producer"):
        for written, value in getattr(settings, section).items():
            key = written.removeprefix("topic.")  # librdkafka takes topic settings with this prefix too
            key = _SYNONYMS.get(key, key)
            place = f"stream.{section}: {quote(written)}"
            if key in _OWN_KEYS:
                raise SpecError(f"{place} is set by the daemon, for exactly-once. Use stream.{_OWN_KEYS[key]}.")
            if key == "group.protocol" and value.lower() != fixed[key]:
                raise SpecError(
                    f"{place} must be classic: under the consumer protocol, a process that restarts after a crash is "
                    "locked out of the group for the broker's session timeout. Remove it."
                )
            if key in fixed and {"-1": "all"}.get(value, value.lower()) != fixed[key]:
                raise SpecError(f"{place} would break exactly-once. Remove it; the daemon uses {fixed[key]}.")


def client_error(error: Exception) -> UsageError:
    """Return the error to show when a Kafka client refuses a setting."""
    text = error.args[0].str() if hasattr(error.args[0], "str") else str(error)
    return SpecError(f"stream: Kafka's client refuses a setting: {text}")
