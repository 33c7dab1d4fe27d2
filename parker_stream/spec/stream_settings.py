"""The `[stream]` table. It is checked with the spec; `${VAR}` is filled in only when it is used."""

import re
from collections.abc import Collection, Mapping
from dataclasses import MISSING, dataclass, field, fields
from pathlib import Path
from typing import Any

from parker_stream.errors import SpecError, quote
from parker_stream.spec.tables import SpecTable

INPUT_FORMATS = ("json", "avro", "protobuf", "json_schema")
"""Each has a class in `formats/messages/message_formats.py`."""
OUTPUT_FORMATS = ("json", "avro", "connect")
TOPIC_ROLES = ("all", "output", "changelog", "routed", "dead_letters", "overrides", "snapshots", "links", "members")
PARTITIONERS = ("murmur2", "crc32")
LINKED = "links"
COLON_IN_SOURCE = "has a colon, which under [links] ends the source in a record's name. Rename it"
USUAL_BATCH_RECORDS = 25_000
DURATION_FORMS = 'must be a duration above zero, as in "100ms", "5s", "15m", "12h" or "30d".'
_VARIABLE = re.compile(r"\$\{([A-Za-z_]\w*)(?::-([^}]*))?\}")
_DURATION = re.compile(r"(\d{1,9}(?:\.\d+)?) ?(ms|s|m|h|d)")
_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "h": 3_600, "d": 86_400}


@dataclass(frozen=True)
class Input:
    """One `[[stream.input]]` table: a topic to read, and how its messages are decoded.

    `keyed` names the partitioner, if the topic is already partitioned by entity key.
    """

    topic: str
    format: str = "json"
    keyed: str | None = None
    source: str | None = None
    fields: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    schema: Path | None = None
    envelope: str | None = None


@dataclass(frozen=True)
class StreamSettings:
    """The daemon's settings from `[stream]`, checked and with defaults filled in. Durations are in seconds."""

    app_id: str
    input: tuple[Input, ...]
    output: str
    dead_letters: str
    overrides: str
    snapshots: str
    links: str
    members: str
    state_dir: Path
    bootstrap_servers: str
    output_format: str
    output_key_format: str
    partitions: int
    replication_factor: int
    instance_id: str | None
    commit_interval: float
    batch_records: int
    max_class_size: int
    max_dead_letter_percent: int
    expire_after: float | None
    erase_within: float | None
    rollout_grace: float
    keep_removed: float
    standby: bool
    metrics_host: str
    metrics_port: int
    kafka: Mapping[str, str] = field(repr=False)
    consumer: Mapping[str, str] = field(repr=False)
    producer: Mapping[str, str] = field(repr=False)
    schema_registry: Mapping[str, str] = field(repr=False)
    topics: Mapping[str, Mapping[str, str]]  # by role: settings for those that the daemon creates
    # These are no keys of the table.
    oauth: str | None = None
    has_overrides: bool = False
    has_snapshots: bool = False
    has_links: bool = False

    @property
    def keyed(self) -> str | None:
        return self.input[0].keyed

    @property
    def placement(self) -> str:
        """How a key finds its partition: by the input's partitioner, "routed", or LINKED."""
        return self.keyed or (LINKED if self.has_links else "routed")

    @property
    def changelog(self) -> str:
        return f"{self.app_id}.changelog"

    @property
    def routed(self) -> str:
        return f"{self.app_id}.routed"

    @property
    def fusing_topic(self) -> str:
        """The one topic whose partitions hold whole classes."""
        return self.input[0].topic if self.keyed else self.routed

    @property
    def stages(self) -> list[list[str]]:
        """The topics that each stage of the daemon reads, in the order that a record passes through them."""
        inputs = sorted([each.topic for each in self.input] + ([self.links] if self.has_links else []))
        return [inputs] if self.keyed else [inputs, [self.routed]]

    def inputs_of(self, source: str) -> list[Input]:
        """Return the inputs that may hold a source's records: its own, and then those without a fixed source."""
        return [each for wanted in (source, None) for each in self.input if each.source == wanted]

    @property
    def consumed_topics(self) -> list[str]:
        return sorted(topic for topics in self.stages for topic in topics)


def fill_variables(content: Any, environment: Mapping[str, str], path: str = "stream") -> Any:
    """Replace each `${VAR}` and `${VAR:-default}` in the table's strings."""

    def value(match: re.Match[str]) -> str:
        found = environment.get(match[1], match[2])
        if found is None:
            raise SpecError(f"{path}: the environment variable {match[1]} is not set. Export it.")
        return found

    if isinstance(content, dict):
        return {key: fill_variables(item, environment, f"{path}.{key}") for key, item in content.items()}
    if isinstance(content, list):
        return [fill_variables(item, environment, path) for item in content]
    return _VARIABLE.sub(value, content) if isinstance(content, str) else content


def default_app_id(entity: str) -> str:
    return f"parker-{_stem(entity)}"


def _stem(entity: str) -> str:
    return re.sub(r"[^A-Za-z0-9_.-]", "_", entity)[:100]


def read_stream(content: object, entity: str, names: Collection[str], folder: Path, has_links: bool) -> StreamSettings:
    """Check the `[stream]` table and return its settings. Raises SpecError.

    `names` are the fields that an input may rename; schema files are found from `folder`.
    """
    table = SpecTable(
        content, "stream", [setting.name for setting in fields(StreamSettings) if setting.default is MISSING]
    )
    stem, app_id = _stem(entity), _topic(table, "app_id", default_app_id(entity))
    listed = table.content.get("input", [{}])
    if not isinstance(listed, list) or not listed:
        raise table.error("input", 'must be one or more [[stream.input]] tables, each with topic = "name".')
    keys = [setting.name for setting in fields(Input)]
    inputs = tuple(_input(SpecTable(item, "stream.input", keys), stem, names, folder) for item in listed)
    if len(inputs) > 1 and any(item.keyed for item in inputs):
        raise SpecError("stream.input.keyed: only a single input can be keyed. Remove it; records are then routed.")
    for item in inputs:
        if has_links and item.keyed:
            raise SpecError("stream.input.keyed: under [links], a record's key may change at any time. Remove it.")
        if has_links and ":" in (item.source or ""):
            raise SpecError(f"stream.input.source: {quote(item.source)} {COLON_IN_SOURCE}.")
    output_format = table.choice("output_format", OUTPUT_FORMATS, "avro" if inputs[0].format == "avro" else "json")
    key_format = "connect" if output_format == "connect" else "text"
    roles = table.table("topics", TOPIC_ROLES)
    settings = StreamSettings(
        app_id=app_id,
        input=inputs,
        output=_topic(table, "output", f"{stem}.fused"),
        dead_letters=_topic(table, "dead_letters", f"{app_id}.dead-letters"),
        overrides=_topic(table, "overrides", f"{app_id}.overrides"),
        snapshots=_topic(table, "snapshots", f"{app_id}.snapshots"),
        links=_topic(table, "links", f"{app_id}.links"),
        members=_topic(table, "members", f"{app_id}.members"),
        has_links=has_links,
        state_dir=Path(table.name("state_dir") or "parker-state"),
        bootstrap_servers=table.name("bootstrap_servers")
        or _client_settings(table, "kafka").get("bootstrap.servers", "127.0.0.1:9092"),
        output_format=output_format,
        output_key_format=table.choice("output_key_format", ("text", "avro", "connect"), key_format),
        partitions=table.integer("partitions", 0, low=1, high=10_000),
        replication_factor=table.integer("replication_factor", -1, low=1, high=100),
        instance_id=table.name("instance_id"),
        commit_interval=_duration(table, "commit_interval") or 0.05,
        batch_records=table.integer("batch_records", USUAL_BATCH_RECORDS, low=1, high=1_000_000),
        max_class_size=table.integer("max_class_size", 100_000, low=1),
        max_dead_letter_percent=table.integer("max_dead_letter_percent", 50, low=0, high=100),
        expire_after=_duration(table, "expire_after"),
        erase_within=_duration(table, "erase_within"),
        rollout_grace=_duration(table, "rollout_grace") or 900.0,
        keep_removed=_duration(table, "keep_removed") or 7.0 * _SECONDS["d"],
        standby=table.flag("standby"),
        metrics_host=table.name("metrics_host") or "127.0.0.1",
        metrics_port=table.integer("metrics_port", 9464, low=0, high=65_535),
        kafka=_client_settings(table, "kafka"),
        consumer=_client_settings(table, "consumer"),
        producer=_client_settings(table, "producer"),
        schema_registry=_client_settings(table, "schema_registry"),
        topics={role: _client_settings(roles, role) for role in roles.content},
    )
    if settings.erase_within and settings.erase_within < 10:
        raise table.error("erase_within", 'must be at least "10s". Kafka compacts far too slowly for less.')
    topics = [item.topic for item in inputs]
    topics += [settings.output, settings.dead_letters, settings.changelog, settings.routed]
    topics += [settings.overrides, settings.snapshots, settings.links, settings.members]
    for topic in topics:
        if topics.count(topic) > 1:
            raise SpecError(f"stream: the topic {quote(topic)} has two roles. Give each its own topic.")
    if settings.schema_registry and "url" not in settings.schema_registry:
        raise SpecError('stream.schema_registry.url: is missing. Add it, as in url = "http://localhost:8081".')
    if settings.output_key_format == "avro" and not settings.schema_registry:
        raise table.error("output_key_format", "avro needs [stream.schema_registry]. Add it, or use text.")
    return settings


def _input(table: SpecTable, stem: str, names: Collection[str], folder: Path) -> Input:
    schema = table.name("schema")
    if schema and table.choice("format", INPUT_FORMATS, "avro") not in ("avro", "json"):
        raise table.error("schema", "is for Avro only. This format finds its schemas in [stream.schema_registry].")
    return Input(
        topic=_topic(table, "topic", f"{stem}.records"),
        format=table.choice("format", INPUT_FORMATS, "avro" if schema else "json"),
        keyed=table.choice("keyed", PARTITIONERS, None),
        source=table.name("source"),
        fields=table.renames("fields", names),
        schema=folder / schema if schema else None,
        envelope=table.choice("envelope", ("debezium",), None),
    )


def _topic(table: SpecTable, key: str, default: str) -> str:
    name = table.name(key) or default
    if not re.fullmatch(r"[A-Za-z0-9_.-]{1,249}", _VARIABLE.sub("x", name)) or name in (".", ".."):
        raise table.error(key, f"{quote(name)} is no Kafka name. Use letters, digits, '.', '_' and '-'.")
    return name


def duration_of(text: str) -> float | None:
    """Return the seconds of a duration such as "15m", or None if it is none."""
    match = _DURATION.fullmatch(text)
    return float(match[1]) * _SECONDS[match[2]] if match and float(match[1]) else None


def _duration(table: SpecTable, key: str) -> float | None:
    if key not in table:
        return None
    if (seconds := duration_of(str(table.content[key]))) is None:
        raise table.error(key, DURATION_FORMS)
    return seconds


def _client_settings(parent: SpecTable, key: str) -> dict[str, str]:
    """Return the settings to pass to a client, as text. TOML nests unquoted dotted keys, so they are joined again."""
    settings: dict[str, str] = {}
    table = parent.table(key)
    for name, value in table.content.items():
        if isinstance(value, dict):
            settings |= {f"{name}.{inner}": text for inner, text in _client_settings(table, name).items()}
        elif isinstance(value, str | int | float):
            settings[name] = str(value).lower() if isinstance(value, bool) else str(value)
        else:
            raise table.error(name, "must be text, a number, true or false.")
    return settings
