"""Under links, what erasure and overrides do when they meet messages that are still on their way."""

import json
import time
from types import SimpleNamespace

import pytest

from parker_stream.records.overrides import ON_RECORD, Override
from parker_stream.spec.stream_settings import LINKED
from parker_stream.stream.batch.arrivals import partition_of
from parker_stream.stream.kafka.messages import Message
from parker_stream.stream.override_follower import OverrideFollower
from parker_stream.stream.state.store import Store
from tests.stream.batch.offline import PARTITIONS, Offline

UNLINKED = """
[entity]
key = ["key"]
source = "source"
record_id = "id"
[attributes]
name = { type = "string" }
[repair]
overrides = true
[stream]
erase_within = "10d"
"""
SPEC = UNLINKED + "[links]\n"
DAY = 86_400


def partition(name):
    return partition_of(name.encode(), PARTITIONS, LINKED)


BESIDE_C1 = next(f"X{number}" for number in range(99) if partition(f"crm:X{number}") == partition("crm:C1"))


class Routing(Offline):
    """A deployment whose messages all wait in `unread` until `drain`. `links` is its compacted links topic."""

    def __init__(self, store):
        self.unread, self.links = [], {}
        super().__init__(store, SPEC)

    def record(self, source, record_id, name="Ada"):
        self.unread += self.messages([{"source": source, "id": record_id, "name": name}])

    def link(self, slot, value):
        self._write_link(json.dumps(slot, separators=(",", ":")).encode(), value and json.dumps(value).encode())

    def drain(self):
        while self.unread:
            messages, self.unread = self.unread, []
            self.process(messages, route=True)
        return {key.decode(): each["_repair"]["members"] for key, each in self.entities.items()}

    def commit(self, work):
        self.unread += self.packs(work)
        for key, value in work.links:
            self._write_link(key, value)
        return super().commit(work)

    def _write_link(self, key, value):
        self._sent += 1
        self.unread.append(Message(self.settings.links, 0, self._sent, 0, key, value, None))
        self.links[tuple(json.loads(key))] = value and json.loads(value)


@pytest.fixture
def routing(tmp_path):
    return Routing(Store(tmp_path))


@pytest.fixture
def wait(monkeypatch):
    def days(count):
        later = time.time() + count * DAY
        monkeypatch.setattr(time, "time", lambda: later)

    return days


@pytest.mark.parametrize("newer", [{"key": "K2"}, None], ids=["moved", "cleared"])
def test_a_pin_that_is_changed_just_as_erasure_drops_its_history_stays_changed(routing, wait, newer):
    routing.record("crm", "C1")
    routing.link(["crm", "C1", "pin"], {"key": "K1", "time": "2020-01-01T00:00:00Z", "replaced": [{"key": "K0"}]})
    assert routing.drain() == {"K1": ["crm:C1"]}
    routing.link(["crm", "C1", "pin"], newer)
    wait(2)
    routing.sweep()
    assert routing.links["crm", "C1", "pin"]["key"] == "K1"
    assert routing.drain() == {"K2" if newer else "crm:C1": ["crm:C1"]}
    assert routing.links == {("crm", "C1", "pin"): newer}


def test_a_link_that_is_made_just_as_erasure_clears_the_old_one_is_kept(routing, wait):
    routing.link(["crm", "C1"], {"key": "K1"})
    routing.link(["crm", "secret"], {"key": "K1"})
    routing.drain()
    routing.link(["crm", "C1"], {"key": "K2"})
    wait(3)
    routing.sweep()
    routing.record("crm", "C1")
    assert routing.drain() == {"K2": ["crm:C1"]}
    assert routing.links == {("crm", "C1"): {"key": "K2"}, ("crm", "secret"): None}
    assert b"secret" not in b"".join(key for key, _ in routing._store.scan([b""])[0])


@pytest.mark.parametrize(("days", "keeps_its_key"), [(1.5, True), (2.5, False)])
def test_a_key_that_is_named_after_a_record_waits_for_it_as_long_as_a_link_would(routing, wait, days, keeps_its_key):
    routing.record("crm", BESIDE_C1)
    routing.record("billing", "B1")
    routing.link(["billing", "B1"], {"key": "crm:C1"})
    routing.drain()
    wait(days)
    routing.record("billing", "B1", "an update does not make the key younger")
    routing.drain()
    routing.sweep()
    assert ("crm:C1" in routing.drain()) == keeps_its_key


def test_a_records_override_reaches_another_partition_if_it_was_written_during_a_restart(routing):
    key = next(key for key in "ABCDEFG" if partition(key) != partition("crm:C1"))
    routing.link(["crm", "C1"], {"key": key})
    routing.record("crm", "C1")
    routing.record("crm", BESIDE_C1)
    routing.drain()
    holder = ON_RECORD + b"crm:C1"
    routing.publisher.overrides.set((holder, "name"), Override(holder, "name", "Grace"))
    # Only the owner of the record's name was away, and finds the override when it loads the topic.
    topic = SimpleNamespace(offset=1, loaded_to=1, changed_since=lambda offset: [holder], stale_spellings=list)
    owned = {partition("crm:C1"): routing.ledgers[partition("crm:C1")]}
    assignment = SimpleNamespace(running_ledgers=lambda: owned, ledgers=owned)
    parts = SimpleNamespace(assignment=assignment, sweeper=routing.sweeper, deployment=routing.deployment)
    routing.commit(OverrideFollower(parts, topic).due_work())
    routing.sweep()
    routing.drain()
    assert routing.entities[key.encode()]["name"] == "Grace"


def test_an_entity_whose_records_are_retired_keeps_its_overrides(tmp_path):
    offline = Offline(Store(tmp_path), UNLINKED + "[sources.crm]\nretired = true\n")
    offline.send([{"key": "K", "source": "crm", "id": "C1", "name": "Ada"}])
    own = partition_of(b"K", PARTITIONS)
    assert offline.sweeper.without_records(own, offline.ledgers[own], [b"K", b"L"]) == [b"L"]
