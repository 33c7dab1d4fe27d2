"""The parts that `run` and `replay` are made of, wired together."""

import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from hashlib import blake2b

from parker_stream.engine.repair import Repairer
from parker_stream.formats.avro.schemas import key_schema, output_schema
from parker_stream.formats.links import members_spec
from parker_stream.formats.output.connect import ConnectEncoder
from parker_stream.formats.output.encoders import AvroEncoder, EntityEncoder, JsonEncoder
from parker_stream.records.overrides import Overrides
from parker_stream.records.reader import RecordReader
from parker_stream.spec.spec import Spec
from parker_stream.spec.stream_settings import StreamSettings
from parker_stream.stream.batch.fusing import Fusing
from parker_stream.stream.batch.intake import Intake
from parker_stream.stream.batch.processor import Processor
from parker_stream.stream.batch.publishing import Publisher
from parker_stream.stream.batch.rereading import Rereader
from parker_stream.stream.batch.sweeps import Sweeper
from parker_stream.stream.group.assignment import Assignment
from parker_stream.stream.group.transaction import Committer
from parker_stream.stream.kafka.cluster import Cluster, patiently
from parker_stream.stream.kafka.registry import Registry, open_registry
from parker_stream.stream.kafka.topics import prepare_topics
from parker_stream.stream.kafka.watch import TopicWatch
from parker_stream.stream.lifecycle import Lifecycle
from parker_stream.stream.links.directory import Directory, MemberFormat
from parker_stream.stream.links.placing import Placer
from parker_stream.stream.links.processor import LinkedProcessor
from parker_stream.stream.links.sweeps import LinkedSweeper
from parker_stream.stream.monitoring.endpoints import Endpoints
from parker_stream.stream.monitoring.metrics import Metrics
from parker_stream.stream.monitoring.notices import Notices
from parker_stream.stream.state.classes import Classes
from parker_stream.stream.state.ledgers import NO_CONSENT, Consent, Deployment
from parker_stream.stream.state.override_topic import OverrideTopic
from parker_stream.stream.state.snapshot_topic import SnapshotTopic
from parker_stream.stream.state.store import Store
from parker_stream.stream.state.view import OVERRIDES_COPY

_ENCODERS: dict[str, Callable[[Spec], EntityEncoder]] = {
    "json": JsonEncoder,
    "avro": AvroEncoder,
    "connect": ConnectEncoder,
}


@dataclass(frozen=True, kw_only=True)
class Parts:
    """The long-lived objects that the daemon or a replay works with. `open_parts` makes and closes them."""

    deployment: Deployment
    lifecycle: Lifecycle
    cluster: Cluster
    store: Store
    reader: RecordReader
    publisher: Publisher
    processor: Processor
    sweeper: Sweeper
    assignment: Assignment
    committer: Committer
    override_topic: OverrideTopic | None
    snapshot_topic: SnapshotTopic | None
    watch: TopicWatch
    metrics: Metrics
    notices: Notices
    url: str  # of the metrics and the health checks


@contextmanager
def open_parts(
    repairer: Repairer,
    settings: StreamSettings,
    lifecycle: Lifecycle,
    cluster: Cluster,
    *,
    replay_instance: str | None = None,
    to_topic: bool = True,
    consent: Consent = NO_CONSENT,
    until: int | None = None,
) -> Iterator[Parts]:
    """Claim the port and the state directory, create the topics, join the group, and yield the Parts.

    All is closed on exit. Overrides that were written from the time `until` on, in milliseconds, are left out.
    """
    spec, registry = repairer.spec, open_registry(settings)
    reader, metrics = RecordReader(spec, with_event_times=True), Metrics(repairer, settings)
    intake = Intake(reader, settings, registry)
    with ExitStack() as stack:
        host, port = settings.metrics_host, settings.metrics_port
        endpoints = stack.enter_context(closing(Endpoints(host, port, metrics, lifecycle)))
        store = stack.enter_context(closing(Store(settings.state_dir / settings.app_id)))
        cluster.require_reachable()
        topology = prepare_topics(cluster, settings, to_topic)
        intake.topics = topology.topics

        frame, key_frame = _register_schemas(registry if to_topic else None, spec, settings, settings.output)
        output = topology.topics[settings.output].id if to_topic else ""
        destination = f"{output} {settings.output_format} {frame.hex()} {key_frame.hex()}"
        if settings.output_key_format == "connect":
            destination += "connect"
        override_topic, context = None, destination
        if spec.overrides:
            override_topic = OverrideTopic(cluster, spec, settings, until)
            stack.callback(override_topic.close)
            patiently(override_topic.refresh)
            context += topology.topics[settings.overrides].id
        else:
            (store.folder / OVERRIDES_COPY).unlink(missing_ok=True)
        members = None
        if spec.has_links and to_topic:
            members = _member_format(registry, spec, settings, topology.topics[settings.members].id)
            context += str(members.destination)
        snapshot_topic = None
        if settings.has_snapshots:
            snapshot_topic = stack.enter_context(closing(SnapshotTopic(cluster, spec, settings)))
        fingerprint = f"{repairer.fingerprint}-{blake2b(context.encode(), digest_size=4).hexdigest()}"
        deployment = Deployment(spec, settings, topology, fingerprint, consent)

        classes, encoder = Classes(store, reader, repairer), _ENCODERS[settings.output_format](spec)
        overrides = override_topic.overrides if override_topic else Overrides()
        publisher = Publisher(repairer, overrides, encoder, destination, frame, topology.limits.output)
        fusing = Fusing(classes, publisher, reader, settings, topology.limits.changelog)
        for_processor = intake, Rereader(spec, settings, registry, store), fusing, settings, topology, metrics.stage
        processor, sweeper = Processor(*for_processor), Sweeper(classes, publisher, reader, settings)
        if spec.has_links:
            directory = Directory(store, reader, deployment, members)
            placer = Placer(classes, publisher, reader, deployment, override_topic)
            processor = LinkedProcessor(directory, placer, *for_processor)
            sweeper = LinkedSweeper(directory, placer, classes, publisher, reader, settings)

        # The id outlives a crash, so a restart takes over at once and ends its own open transaction.
        instance = replay_instance or settings.instance_id or store.instance
        committer = Committer(
            deployment,
            store,
            instance,
            lifecycle,
            cluster.logins,
            _output_key(spec, settings.output_key_format, key_frame),
        )
        assignment = Assignment(cluster, deployment, store, metrics, instance)
        # With an instance id of the operator's, a stop is a restart: the partitions wait for its return.
        stack.callback(assignment.close, leave=bool(replay_instance) or settings.instance_id is None)
        watch = stack.enter_context(closing(TopicWatch(cluster, settings, topology)))
        stack.callback(setattr, lifecycle, "ready", False)
        yield Parts(
            deployment=deployment,
            lifecycle=lifecycle,
            cluster=cluster,
            store=store,
            reader=reader,
            publisher=publisher,
            processor=processor,
            sweeper=sweeper,
            assignment=assignment,
            committer=committer,
            override_topic=override_topic,
            snapshot_topic=snapshot_topic,
            watch=watch,
            metrics=metrics,
            notices=Notices(intake, metrics, settings),
            url=endpoints.url,
        )


def _member_format(registry: Registry | None, spec: Spec, settings: StreamSettings, topic_id: str) -> MemberFormat:
    table = members_spec(spec)
    frame, key_frame = _register_schemas(registry, table, settings, settings.members)
    destination = zlib.crc32(
        ascii([topic_id, settings.output_format, settings.output_key_format, frame, key_frame]).encode()
    )
    message_key = _output_key(table, settings.output_key_format, key_frame)
    return MemberFormat(_ENCODERS[settings.output_format](table), frame, message_key, destination or 1)


def _register_schemas(
    registry: Registry | None, spec: Spec, settings: StreamSettings, topic: str
) -> tuple[bytes, bytes]:
    """Register any Avro schemas of a topic of entities, and return the prefixes of each message's value and key."""
    frame = key_frame = b""
    if registry and settings.output_format == "avro":
        frame = patiently(lambda: registry.register(f"{topic}-value", output_schema(spec)))
    if registry and settings.output_key_format == "avro":
        key_frame = patiently(lambda: registry.register(f"{topic}-key", key_schema(spec)))
    return frame, key_frame


def _output_key(spec: Spec, key_format: str, key_frame: bytes) -> Callable[[bytes], bytes]:
    if key_format == "avro":
        avro = AvroEncoder(spec)
        return lambda key: key_frame + avro.key_fields(key)
    return ConnectEncoder(spec).message_key if key_format == "connect" else bytes
