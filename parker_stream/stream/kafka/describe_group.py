"""A program that describes one consumer group, with JSON on its standard input and output.

librdkafka 2.16 aborts its process if the group's coordinator goes away during this request. So it gets one of its own.
"""

import json
import sys
from typing import Any

from confluent_kafka import ConsumerGroupState, KafkaException
from confluent_kafka.admin import AdminClient


def describe(config: dict[str, Any], token: list[Any] | None, group: str, timeout: float) -> dict[str, Any]:
    """Return whether the group is stable, its members, their partitions and our permissions, or else an error."""
    if token:
        config["oauth_cb"] = lambda _: tuple(token)
    admin = AdminClient(config)
    futures = admin.describe_consumer_groups([group], request_timeout=timeout, include_authorized_operations=True)
    try:
        found = futures[group].result()
    except KafkaException as exception:
        return {"error": [exception.args[0].code(), exception.args[0].str()]}
    return {
        "stable": found.state == ConsumerGroupState.STABLE,
        "members": [each.group_instance_id or "" for each in found.members],
        "owned": [[at.topic, at.partition] for each in found.members for at in each.assignment.topic_partitions],
        "operations": [each.name for each in found.authorized_operations or ()],
    }


if __name__ == "__main__":
    json.dump(describe(**json.load(sys.stdin)), sys.stdout)
