"""Whether the daemon could run on a cluster, as a list of findings. It creates no topic and commits nothing."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

from confluent_kafka import KafkaException, Producer

from parker_stream.errors import ParkerError, StopError, quote
from parker_stream.formats.avro.schemas import output_schema
from parker_stream.records.reader import RecordReader
from parker_stream.spec.spec import Spec
from parker_stream.spec.stream_settings import Input, StreamSettings
from parker_stream.stream.batch.arrivals import partition_of
from parker_stream.stream.batch.intake import Intake
from parker_stream.stream.batch.work import Work
from parker_stream.stream.kafka.clients import cause, connect
from parker_stream.stream.kafka.cluster import LATEST, Cluster, places_of
from parker_stream.stream.kafka.own_topics import OwnTopic, is_compacted, own_topics
from parker_stream.stream.kafka.registry import Registry, open_registry
from parker_stream.stream.kafka.settings import transactional_config
from parker_stream.stream.kafka.topics import largest_message, not_compacted, partition_count
from parker_stream.stream.signals import RetryError
from parker_stream.stream.tools.topic_reader import read_to_end

OK, WARNING, FAILED = "ok", "warning", "failed"
_SAMPLE = 1_000
_WRITTEN = {"Write", "DescribeConfigs"}
_OPERATIONS = {
    "changelog": _WRITTEN | {"Read"},
    "routed": _WRITTEN | {"Read", "Delete"},
    "overrides": _WRITTEN | {"Read"},
    "links": _WRITTEN | {"Read"},
    "snapshots": _WRITTEN | {"Read"},
}

Results = Iterator[tuple[str, str]]
"""Each a status, with what was found and any remedy."""


class Finding(NamedTuple):
    """One result of a check. Its status is OK, WARNING or FAILED."""

    check: str
    status: str
    detail: str


class Doctor:
    """Checks the connection, the permissions, the topics and a sample of each input against a spec."""

    def __init__(self, spec: Spec, settings: StreamSettings) -> None:
        self._spec = spec
        self._settings = settings
        self._cluster = Cluster(settings)

    def findings(self) -> Iterator[Finding]:
        """Run the checks, and yield what each finds. If Kafka cannot be reached, those that need it are skipped."""
        settings = self._settings
        [connection] = _findings("connection", self._connection)
        yield connection
        if settings.schema_registry:
            yield from _findings("schema registry", self._registry)
        if connection.status == FAILED:
            return
        yield from _findings(f"group {settings.app_id}", self._group)
        yield from _findings("transactions", self._transactions)
        for topic in own_topics(settings):
            yield from _findings(f"topic {topic.name}", partial(self._own_topic, topic))
        for each in settings.input:
            yield from _findings(f"input {each.topic}", partial(self._input, each))

    def _connection(self) -> Results:
        self._cluster.require_reachable()
        yield OK, f"Kafka answers at {self._settings.bootstrap_servers}"

    def _registry(self) -> Results:
        registry = Registry(self._settings.schema_registry)
        registry.require_reachable()
        yield OK, "it answers, and accepts our credentials"
        subject = f"{self._settings.output}-value"
        if self._settings.output_format == "avro" and not registry.accepts(subject, output_schema(self._spec)):
            yield FAILED, f"the output's schema does not suit {subject}. Use a new topic, or relax its compatibility."

    def _group(self) -> Results:
        allowed = self._cluster.allowed_on_group(self._settings.app_id)
        if not allowed:
            yield WARNING, "it has not been used yet, or is hidden from us. Make sure of Read and Describe on it."
        else:
            yield _permitted({"Read", "Describe"}, allowed)

    def _transactions(self) -> Results:
        config = transactional_config(self._settings, "doctor") | {"log_level": 0}
        try:
            connect(Producer, config).init_transactions(20)
        except KafkaException as exception:
            remedy = f"It needs Write on the transactional ids {self._settings.app_id}-*."
            raise StopError(f"{cause(exception).str()}. {remedy}") from None
        yield OK, "they are allowed"

    def _own_topic(self, topic: OwnTopic) -> Results:
        cluster, settings = self._cluster, self._settings
        partitions = partition_count(settings, cluster.topics([settings.fusing_topic, settings.changelog]))
        if not cluster.topics([topic.name]):
            topic.create(cluster, partitions, only_check=True)
            yield OK, "it can be created. Permissions on it show once it exists"
            return
        if allowed := cluster.allowed_on_topic(topic.name):
            yield _permitted(_OPERATIONS.get(topic.role, _WRITTEN), allowed)
        config = cluster.config(topic.name)
        topic.require_safe(config)
        if shorter := topic.too_long(config):
            cluster.alter(topic.name, shorter, only_check=True)
        if topic.role in ("output", "members") and not is_compacted(config):
            yield WARNING, not_compacted(topic.name)
        else:
            yield OK, f"its settings are safe, for messages of up to {largest_message(settings, config):,} bytes"

    def _input(self, stated: Input) -> Results:
        topics = self._cluster.topics([stated.topic])
        if not topics:
            raise StopError("it does not exist. Check --input, or create it.")
        ends = self._cluster.offsets(places_of(topics), LATEST, committed_only=True)
        starts = {place: end - max(2, _SAMPLE // len(ends)) for place, end in ends.items()}
        messages = [each for some in read_to_end(self._cluster, self._settings, starts) for each in some]
        if not messages:
            yield WARNING, "it has no recent message to try the spec on"
            return
        reader, work = RecordReader(self._spec, with_event_times=True), Work()
        intake = Intake(reader, self._settings, open_registry(self._settings))
        intake.topics = topics
        arrivals = intake.read([each for some in intake.decode(messages, work) for each in some], work)
        problems = list(_reading_problems(intake, work, len(messages), self._settings.max_dead_letter_percent))
        if stated.keyed and any(
            partition_of(each.key, len(ends), stated.keyed) != each.message.partition for each in arrivals
        ):
            problems.append((FAILED, f"its messages are not where {stated.keyed} puts their keys. Drop `keyed`."))
        yield from problems or [(OK, f"its last {len(messages):,} message(s) read under the spec")]


def _findings(check: str, results: Callable[[], Iterable[tuple[str, str]]]) -> Iterator[Finding]:
    try:
        for status, detail in results():
            yield Finding(check, status, detail)
    except (ParkerError, RetryError) as error:
        yield Finding(check, FAILED, str(error))


def _permitted(needed: set[str], allowed: set[str]) -> tuple[str, str]:
    if lacking := sorted(needed - allowed):
        return FAILED, f"we may not {' or '.join(lacking)}. Grant that on it."
    return OK, f"we may {', '.join(sorted(needed))}"


def _reading_problems(intake: Intake, work: Work, sampled: int, most_percent: int) -> Results:
    status = FAILED if 100 * len(work.dead_letters) > most_percent * sampled else WARNING
    reasons = Counter(letter.error.reason for letter in work.dead_letters)
    for reason, (message, error) in {letter.error.reason: letter for letter in work.dead_letters}.items():
        latest = f"partition {message.partition} offset {message.offset} {error}"
        yield status, f"{reasons[reason]:,} of {sampled:,} message(s) would be dead letters ({reason}): {latest}"
    for (attribute, why), count in work.unreadable.items():
        yield WARNING, f"{count:,} value(s) of {quote(attribute)} would be read as null: {why}"
    for doubt in intake.reader.doubts:
        yield WARNING, doubt
    for _, field, near in intake.missing_fields():
        hint = f"Did you mean {quote(near)}? " if near else ""
        yield WARNING, f"no message has the field {quote(field)}. {hint}[fields] maps other names."
