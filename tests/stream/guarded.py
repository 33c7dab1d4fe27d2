"""A cluster with an authorizer, on which the daemon has exactly the ACLs that the manual lists."""

import re
from contextlib import contextmanager
from pathlib import Path

from confluent_kafka.admin import AclBinding, AclOperation, AclPermissionType, ResourcePatternType, ResourceType

from devtools.broker import Broker, replicated, with_password
from devtools.pipeline import Pipeline, wait_until

USER, PASSWORD = "fuser", "made-up-for-this-test"
LOGIN = f"""
[stream.kafka]
security.protocol = "SASL_PLAINTEXT"
sasl.mechanism = "PLAIN"
sasl.username = "{USER}"
sasl.password = "{PASSWORD}"
"""
AUTHORIZER = {
    "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
    "super.users": "User:ANONYMOUS",  # the brokers themselves, and the tests' own clients
}
_MANUAL = Path(__file__).parents[2] / "docs/how-to/clusters.md"
_KINDS = {"topic": ResourceType.TOPIC, "group": ResourceType.GROUP, "transactional ids": ResourceType.TRANSACTIONAL_ID}


@contextmanager
def guarded_cluster(size, settings):
    nodes = [Broker(settings=settings | AUTHORIZER) for _ in range(size)]
    for node in nodes:
        node.add_secure_listener(with_password(USER, PASSWORD))
    with replicated(nodes):
        yield nodes


def guarded_pipeline(nodes, folder, spec, partitions=3, without=()):
    """`without` holds resources, as the manual names them, each with an operation to leave out."""
    pipeline = Pipeline(",".join(node.address for node in nodes), folder, spec + LOGIN, partitions)
    pipeline.address = ",".join(node.secure_address for node in nodes)
    rows = re.findall(rf"^\| ({'|'.join(_KINDS)}) `(.+?)` \| ([\w, ]+) \|", _MANUAL.read_text(), re.MULTILINE)
    bindings = [
        _allowing(pipeline, kind, name, operation)
        for kind, name, operations in rows
        for operation in operations.split(", ")
        if (name, operation) not in without
    ]
    for future in pipeline.admin.create_acls(bindings).values():
        future.result()
    pipeline.create(pipeline.input)
    return pipeline


def _allowing(pipeline, kind, name, operation):
    name = name.replace("APP", pipeline.app_id).replace("INPUT", pipeline.input).replace("OUTPUT", pipeline.output)
    pattern = ResourcePatternType.PREFIXED if name.endswith("*") else ResourcePatternType.LITERAL
    operation = AclOperation[re.sub(r"\B(?=[A-Z])", "_", operation).upper()]
    return AclBinding(_KINDS[kind], name.rstrip("*"), pattern, f"User:{USER}", "*", operation, AclPermissionType.ALLOW)


def leader(pipeline, topic, partition):
    return pipeline.admin.list_topics(topic, timeout=10).topics[topic].partitions[partition].leader


def coordinator(pipeline, topic, name):
    """The node that leads the partition of an internal topic to which Java's hash sends a name."""
    hashed = sum(ord(character) * 31**place for place, character in enumerate(reversed(name))) % 2**32
    return leader(pipeline, topic, min(hashed, 2**32 - hashed) % len(pipeline.places(topic)))


def wait_until_in_sync(pipeline):
    def in_sync():
        topics = pipeline.admin.list_topics(timeout=10).topics.values()
        return all(len(each.isrs) == len(each.replicas) for topic in topics for each in topic.partitions.values())

    wait_until(in_sync, "the replicas to catch up")
