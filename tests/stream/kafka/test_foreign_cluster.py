"""What a cluster that others run may do: damage data, deny an operation, or hold topics with other settings."""

import pytest
from confluent_kafka.admin import (
    AclBinding,
    AclOperation,
    AclPermissionType,
    AdminClient,
    ResourcePatternType,
    ResourceType,
)

from devtools.broker import Broker
from devtools.pipeline import Pipeline, wait_until
from tests.conftest import EAGER_BROKER
from tests.stream.trials import SPEC, fused, trial_record, trial_records

MARKER = "findme-findme"


def flip_a_byte(broker, topic):
    [log] = [path for path in broker.folder.glob(f"data/{topic}-*/*.log") if MARKER.encode() in path.read_bytes()]
    with log.open("r+b") as file:
        file.seek(log.read_bytes().index(MARKER.encode()))
        file.write(b"F")


@pytest.mark.parametrize("damaged", ["input", "changelog"])
def test_a_flipped_byte_stops_the_daemon_and_is_never_published(deploy, broker, damaged):
    pipeline = deploy(SPEC.replace("[stream.producer]", '[stream.producer]\ncompression.type = "none"'), partitions=1)
    pipeline.send([trial_record(MARKER)])
    pipeline.send([trial_record("after")])
    topic = pipeline.input
    if damaged == "changelog":
        daemon, topic = pipeline.start(state="first"), f"{pipeline.app_id}.changelog"
        pipeline.settle()
        daemon.stop()
    flip_a_byte(broker, topic)
    done = pipeline.call("run")
    assert (done.returncode, f"{topic} partition 0 is damaged" in done.stderr) == (1, True), done.stderr
    assert pipeline.entities().keys() == ({MARKER.encode(), b"after"} if damaged == "changelog" else set())


def test_an_uncompacted_output_is_named_and_a_large_message_limit_is_accepted(deploy):
    pipeline = deploy(SPEC + "[stream.kafka]\nmessage.max.bytes = 8388608\n")
    pipeline.create(pipeline.output)
    pipeline.send(trial_records(20), key="id")
    daemon = pipeline.start()
    pipeline.settle()
    assert pipeline.entities() == fused(trial_records(20))
    assert f"{pipeline.output} is not compacted" in daemon.log


def deny(admin, topic, operation):
    rules = ((AclOperation.ALL, AclPermissionType.ALLOW), (operation, AclPermissionType.DENY))
    bindings = [
        AclBinding(ResourceType.TOPIC, topic, ResourcePatternType.LITERAL, "User:*", "*", *rule) for rule in rules
    ]
    for future in admin.create_acls(bindings).values():
        future.result()


@pytest.mark.server
def test_without_delete_it_goes_on_and_without_read_on_the_changelog_it_stops(java, tmp_path):
    authorizer = "org.apache.kafka.metadata.authorizer.StandardAuthorizer"
    settings = EAGER_BROKER | {"authorizer.class.name": authorizer, "allow.everyone.if.no.acl.found": "true"}
    with Broker(settings=settings) as broker, Pipeline(broker.address, tmp_path, SPEC) as pipeline:
        admin, records = AdminClient({"bootstrap.servers": broker.address}), trial_records(40)
        pipeline.create(pipeline.input)
        deny(admin, f"{pipeline.app_id}.routed", AclOperation.DELETE)
        pipeline.send(records[:20], key="id")
        daemon = pipeline.start(state="first")
        wait_until(lambda: "grows without end" in daemon.log or not daemon.alive, "the warning", 60)
        pipeline.send(records[20:], key="id")
        pipeline.settle()
        assert (pipeline.entities(), daemon.stop()) == (fused(records), 0)

        deny(admin, f"{pipeline.app_id}.changelog", AclOperation.READ)
        daemon = pipeline.start(state="second")
        assert (daemon.wait(60), "Grant Read on it" in daemon.log) == (1, True), daemon.log
