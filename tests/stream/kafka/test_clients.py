import time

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
