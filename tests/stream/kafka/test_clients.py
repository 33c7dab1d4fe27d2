import time

from confluent_kafka import Consumer

from devtools.pipeline import wait_until
from parker_stream.stream.kafka.clients import REPLACE_AFTER, Client


def test_a_client_is_lost_only_after_a_long_run_of_unanswered_questions():
    client, now = Client(dict, {}), time.monotonic()
    assert not client.is_lost(now)
    assert client.is_lost(now - REPLACE_AFTER)
    assert client.is_lost(now), "the earlier question is still unanswered"
    client.answered()
    assert not client.is_lost(now)


def test_a_replaced_client_is_new_and_starts_afresh():
    client = Client(dict, {"a": 1})
    lost = client.current
    client.is_lost(time.monotonic() - REPLACE_AFTER)
    client.replace()
    assert (client.current is lost, client.current, client.is_lost(time.monotonic())) == (False, lost, False)


def test_a_waiting_assignment_is_taken_before_the_consumer_starts_to_close(deploy):
    pipeline, events = deploy(), []

    class Watched(Consumer):
        def close(self):
            events.append("closing")
            super().close()

    def is_assigned():
        group = pipeline.admin.describe_consumer_groups([pipeline.app_id])[pipeline.app_id]
        return not group.exception() and any(each.assignment.topic_partitions for each in group.result().members)

    client = Client(Watched, pipeline.client | {"group.id": pipeline.app_id})
    client.current.subscribe([pipeline.input], lambda *_: events.append("assigned"))
    wait_until(is_assigned, "an assignment")
    time.sleep(2)  # for the broker's answer to reach the client, which cannot be asked without polling it
    client.close()
    assert events == ["assigned", "closing"]
