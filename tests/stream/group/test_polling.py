import random
from collections import Counter

import pytest
from confluent_kafka import KafkaError, Message

from parker_stream.errors import StopError
from parker_stream.stream.group.polling import Poller

ROOM = 1 << 20


class Backlog:
    """Runs of (partition, messages, bytes each), handed over as a consumer would."""

    def __init__(self, *runs):
        self.ends, self.messages = Counter(), []
        for partition, count, size in runs:
            offsets = range(self.ends["t", partition], self.ends["t", partition] + count)
            self.messages += [Message("t", partition, offset, value=bytes(size)) for offset in offsets]
            self.ends["t", partition] += count
        self.poller, self.running = Poller(self, ROOM), dict.fromkeys(self.ends, 0)
        self.calls = []

    def consume(self, most, timeout):
        self.calls.append((most, timeout))
        taken, self.messages = self.messages[:most], self.messages[most:]
        return taken

    def poll(self, most, patience=0):
        self.poller.fill(most, 0, patience)
        messages, offsets, _ = self.poller.take(self.running)
        self.running |= offsets
        return messages

    def partitions(self, most):
        return dict(Counter(each.partition for each in self.poll(most)))


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.slow
def test_batches_are_bounded_and_each_commits_exactly_what_it_holds(seed):
    rng = random.Random(seed)
    shapes = [(1, 10), (7, 300_000), (90, 10), (1_000, 2_000), (2_500, 10)]
    backlog = Backlog(*((rng.randrange(3), *rng.choice(shapes)) for _ in range(20)))
    most, sent, received = rng.choice([50, 900, 3_000]), backlog.messages, []
    while batch := backlog.poll(most, patience=rng.choice([0, 5])):
        received += batch
        assert len(batch) <= most
        assert sum(len(each.value) for each in batch) < ROOM + 300_000
        assert Counter(backlog.running) == Counter((each.topic, each.partition) for each in received)
    assert [each.position for each in received] == [(each.topic(), each.partition(), each.offset()) for each in sent]


def test_what_is_held_of_a_partition_that_stops_running_never_comes_back():
    backlog = Backlog((0, 2, ROOM), (1, 20, 1))
    assert backlog.partitions(100) == {0: 1}
    del backlog.running["t", 1]
    assert backlog.partitions(100) == {0: 1}
    backlog.running["t", 1] = 0
    assert backlog.partitions(100) == {}


def test_a_patient_poll_of_a_silent_topic_is_one_call_that_the_first_message_would_end():
    backlog = Backlog()
    assert (backlog.poll(100, patience=5), backlog.calls) == ([], [(1, 5)])


def test_the_end_of_a_backlog_does_not_wait_out_the_interval():
    backlog = Backlog((0, 150, 1))
    backlog.poll(100)
    backlog.poller.fill(100, timeout=5)
    assert backlog.calls == [(100, 0), (100, 0)]


def test_a_gap_that_ends_a_patient_wait_still_stops_the_daemon():
    backlog = Backlog((0, 0, 1))
    backlog.messages.append(Message("t", 0, 0, error=KafkaError(KafkaError._AUTO_OFFSET_RESET)))
    with pytest.raises(StopError, match="no longer holds our offset"):
        backlog.poll(100, patience=5)


def test_an_end_of_partition_moves_the_offset_and_a_gap_stops_only_a_running_partition():
    backlog = Backlog((0, 5, 1))
    backlog.messages.append(Message("t", 0, 6, error=KafkaError(KafkaError._PARTITION_EOF)))
    backlog.messages.append(Message("t", 1, 0, error=KafkaError(KafkaError._AUTO_OFFSET_RESET)))
    assert (backlog.partitions(100), backlog.running) == ({0: 5}, {("t", 0): 6})
    backlog.messages.append(Message("t", 0, 0, error=KafkaError(KafkaError._AUTO_OFFSET_RESET)))
    with pytest.raises(StopError, match="no longer holds our offset"):
        backlog.poll(100)


def test_what_is_put_back_comes_first_in_the_next_batch_with_its_end_of_partition():
    backlog = Backlog((0, 5, 1), (1, 5, 1))
    backlog.messages.append(Message("t", 1, 7, error=KafkaError(KafkaError._PARTITION_EOF)))
    backlog.poll(100)
    assert backlog.poller.put_back({("t", 1): 3}) == 2 / ROOM
    backlog.running["t", 1] = 3
    assert [each.position for each in backlog.poll(100)] == [("t", 1, 3), ("t", 1, 4)]
    assert backlog.running == {("t", 0): 5, ("t", 1): 7}


def test_a_poller_that_stays_full_keeps_polling_and_says_when_that_has_drawn_too_much():
    backlog = Backlog((0, 30, ROOM // 4))
    for turn in range(1, 7):
        assert not backlog.poller.is_overfull
        backlog.poll(4)
        backlog.poller.put_back({("t", 0): 0})
        assert len(backlog.calls) == turn
    assert backlog.poller.is_overfull
