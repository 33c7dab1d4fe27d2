"""One deployment on a real broker, driven from outside as a user would: for tests and benchmarks."""

import json
import os
import signal
import subprocess
import sys
import time
import urllib.request
import uuid
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self, TypeVar

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaException, Message, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, ConfigResource, NewTopic, OffsetSpec
from prometheus_client.parser import text_string_to_metric_families

from devtools.ports import free_port

T = TypeVar("T")
COMMAND = (sys.executable, "-m", "parker_stream")


def wait_until(condition: Callable[[], T], what: str, seconds: float = 120) -> T:
    deadline = time.monotonic() + seconds
    while True:
        try:
            if result := condition():
                return result
        except (KafkaException, OSError):
            pass  # a broker or a daemon that is still starting
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting for {what}")
        time.sleep(0.05)


def http_get(url: str) -> str:
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=10) as response:
        return str(response.read().decode())


class Process:
    def __init__(self, command: Sequence[object], log: Path, port: int, **options: Any) -> None:
        self.port = port
        self._log = log
        with log.open("wb") as output:
            self.popen = subprocess.Popen(list(map(str, command)), stdout=output, stderr=subprocess.STDOUT, **options)

    @property
    def log(self) -> str:
        return self._log.read_text(errors="replace")

    @property
    def alive(self) -> bool:
        return self.popen.poll() is None

    def wait(self, seconds: float = 120) -> int:
        return self.popen.wait(seconds)

    def stop(self, signal_number: int = signal.SIGTERM) -> int:
        self.popen.send_signal(signal_number)
        return self.wait()

    def kill(self) -> None:
        self.stop(signal.SIGKILL)

    def get(self, path: str) -> str:
        return http_get(f"http://127.0.0.1:{self.port}{path}")

    def wait_ready(self) -> None:
        wait_until(lambda: not self.alive or self.get("/readyz"), "the daemon to be ready")
        assert self.alive, self.log

    def metric(self, name: str) -> dict[Any, float]:
        """By label value, by a tuple of them if there are several, or under () if there is none."""
        samples = (each for family in text_string_to_metric_families(self.get("/metrics")) for each in family.samples)
        found = {tuple(each.labels.values()): each.value for each in samples if each.name == f"parker_{name}"}
        return {labels[0] if len(labels) == 1 else labels: value for labels, value in found.items()}

    def cpu_seconds(self) -> float:
        user, system = Path(f"/proc/{self.popen.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
        return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")

    def peak_memory(self) -> int:
        status = Path(f"/proc/{self.popen.pid}/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) * 1024


class Pipeline:
    """Topics and an app id with a fresh name. Leaving the context kills what it started."""

    def __init__(self, address: str, folder: Path, spec: str | Path = "", partitions: int = 3) -> None:
        self.address = address  # for the product; the clients here keep the one that is given
        self.folder = folder
        self.app_id = f"t{uuid.uuid4().hex[:10]}"
        self.input, self.output = f"{self.app_id}.in", f"{self.app_id}.out"
        self.changelog, self.routed = f"{self.app_id}.changelog", f"{self.app_id}.routed"
        self.dead_letters = f"{self.app_id}.dead-letters"
        self.snapshots, self.links, self.members, self.overrides = (
            f"{self.app_id}.{role}" for role in ("snapshots", "links", "members", "overrides")
        )
        self.partitions = partitions
        self.inputs = [self.input]
        self.processes: list[Process] = []
        self.client = {"bootstrap.servers": address, "log_level": 0, "metadata.recovery.strategy": "none"}
        self.admin = AdminClient(self.client)
        self.spec = folder / f"{self.app_id}.toml"
        self.spec.write_text(spec.read_text() if isinstance(spec, Path) else spec)
        self._producer: Producer | None = None
        self._group: Consumer | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *details: object) -> None:
        running = [each for each in self.processes if each.alive]
        for process in dict.fromkeys(self.processes[-2:] + running) if failure else ():
            process.popen.send_signal(signal.SIGUSR1)
            time.sleep(0.2)
            print(process.log[-5000:])
            with suppress(OSError):
                print(process.metric("partitions"), process.metric("lag_messages"))
        for process in running:
            process.kill()
        if self._group is not None:
            self._group.close()

    def reconnect(self) -> None:
        """After a broker's orderly shutdown, which can leave a client without any address."""
        if self._group is not None:
            self._group.close()
        self.admin, self._producer, self._group = AdminClient(self.client), None, None

    def create(self, topic: str, partitions: int | None = None, **config: object) -> None:
        settings = {key.replace("_", "."): str(value) for key, value in config.items()}
        self.admin.create_topics([NewTopic(topic, partitions or self.partitions, config=settings)])[topic].result()
        wait_until(lambda: self.ends(topic), "the new topic")

    def config(self, topic: str) -> dict[str, str]:
        [future] = self.admin.describe_configs([ConfigResource("topic", topic)]).values()
        return {key: entry.value for key, entry in future.result().items()}

    def delete(self, *topics: str) -> None:
        for topic in (topic for topic in topics if self.places(topic)):
            self.admin.delete_topics([topic])[topic].result()
            wait_until(lambda topic=topic: not self.places(topic), "the topic to go")

    def send(self, records: Iterable[Any], key: str | None = None, topic: str | None = None, **options: Any) -> None:
        """A dict goes as JSON, keyed by its field `key`; bytes and None go as they are."""
        settings = {"partitioner": "murmur2_random", "enable.idempotence": True, "message.max.bytes": 20 << 20}
        if self._producer is None:
            self._producer = Producer(self.client | settings)
        producer = self._producer
        for record in records:
            is_dict = isinstance(record, dict)
            value, message_key = (json.dumps(record), key and record.get(key)) if is_dict else (record, key)
            while len(producer) > 50_000:
                producer.poll(0.05)
            producer.produce(topic or self.input, value, message_key, **options)
        assert producer.flush(120) == 0

    def flags(self, command: str, state: str = "state") -> list[object]:
        flags: list[object] = ["--bootstrap-servers", self.address]
        flags += (
            ["--input", self.input]
            if self.inputs == [self.input] and command not in ("override", "link", "match")
            else []
        )
        flags += ["--app-id", self.app_id] if command != "learn" else []
        flags += ["--state-dir", self.folder / state] if command in ("run", "replay") else []
        return flags + (["--partitions", self.partitions] if command in ("run", "replay", "produce") else [])

    def start(
        self,
        *extra: object,
        command: str = "run",
        state: str = "state",
        program: Sequence[object] = COMMAND,
        **options: Any,
    ) -> Process:
        port = free_port()
        output = [] if "-o" in extra else ["--output", self.output]
        line = [*program, command, self.spec, *self.flags(command, state), *output, "--metrics-port", port, *extra]
        self.processes.append(Process(line, self.folder / f"{self.app_id}-{len(self.processes)}.log", port, **options))
        return self.processes[-1]

    def call(self, command: str, *extra: object) -> subprocess.CompletedProcess[str]:
        output = ["--output", self.output] if command in ("run", "replay", "doctor") and "-o" not in extra else []
        port = ["--metrics-port", 0] if command in ("run", "replay") else []
        line = [*COMMAND, command, self.spec, *self.flags(command), *output, *port, *extra]
        return subprocess.run(list(map(str, line)), capture_output=True, text=True, timeout=600)

    def places(self, topic: str) -> list[TopicPartition]:
        found = self.admin.list_topics(timeout=10).topics.get(topic)
        return [TopicPartition(topic, number) for number in (found.partitions if found else ())]

    def starts(self, topic: str) -> dict[int, int]:
        return self._offsets_at(topic, OffsetSpec.earliest())

    def ends(self, topic: str) -> dict[int, int]:
        return self._offsets_at(topic, OffsetSpec.latest())

    def _offsets_at(self, topic: str, at: OffsetSpec) -> dict[int, int]:
        asked = dict.fromkeys(self.places(topic), at)
        futures = self.admin.list_offsets(asked, request_timeout=10) if asked else {}
        return {place.partition: future.result().offset for place, future in futures.items()}

    def offsets(self, topic: str) -> dict[int, int]:
        # Not through the admin client, which can crash when a group's coordinator is slow to appear.
        if self._group is None:
            self._group = Consumer(self.client | {"group.id": self.app_id, "isolation.level": "read_uncommitted"})
        places = self.places(topic)
        return {place.partition: place.offset for place in (self._group.committed(places, 10) if places else ())}

    def owners(self) -> dict[str, list[list[int]]]:
        """Give, by topic, the partitions of each member of the group that has any, as the broker sees them."""
        group = self.admin.describe_consumer_groups([self.app_id], request_timeout=10)[self.app_id].result()
        found: dict[str, list[list[int]]] = {}
        for member in group.members:
            places = member.assignment.topic_partitions
            for topic in {place.topic for place in places}:
                found.setdefault(topic, []).append([place.partition for place in places if place.topic == topic])
        return found

    def caught_up(self) -> bool:
        topics = [topic for topic in (*self.inputs, self.links, self.routed) if self.places(topic)]
        return all(self.offsets(topic) == self.ends(topic) for topic in topics)

    def settle(self, seconds: float = 180) -> None:
        """Wait until all input has been committed as processed."""

        def is_settled() -> bool:
            is_running, has_caught_up = any(each.alive for each in self.processes), self.caught_up()
            assert has_caught_up or is_running, "no daemon is running"
            return has_caught_up

        wait_until(is_settled, "the daemon to catch up", seconds)

    def wait_for(self, expected: dict[bytes, Any], seconds: float = 120) -> None:
        """Wait until these are the entities, for work that the offsets do not show."""
        with suppress(TimeoutError):
            wait_until(lambda: self.entities() == expected, "the entities", seconds)
        found = self.entities()
        wrong = {
            key: (found.get(key), expected.get(key)) for key in found | expected if found.get(key) != expected.get(key)
        }
        assert not wrong, f"{len(wrong)} differ, such as {list(wrong.items())[:3]}"

    def read(self, topic: str, isolation: str = "read_committed") -> list[Message]:
        """All of a topic, once its open transactions have ended."""
        consumer = Consumer(
            self.client
            | {"group.id": "reader", "enable.auto.commit": False, "enable.partition.eof": True}
            | {"isolation.level": isolation, "fetch.wait.max.ms": 20, "fetch.queue.backoff.ms": 10}
        )
        unread = {number: end for number, end in self.ends(topic).items() if end}
        consumer.assign([TopicPartition(topic, number, OFFSET_BEGINNING) for number in unread])
        messages, deadline = [], time.monotonic() + 300
        while unread:
            assert time.monotonic() < deadline, f"{topic} did not end"
            for message in consumer.consume(10_000, 0.05):
                if not message.error():
                    messages.append(message)
                elif message.offset() >= unread.get(message.partition(), 2**62):
                    del unread[message.partition()]
        consumer.close()
        return messages

    def entities(self, decode: Callable[[bytes], Any] = json.loads) -> dict[bytes, Any]:
        """The last message for each key that has not ended in a tombstone."""
        last = {message.key(): message.value() for message in self.read(self.output)}
        return {key: decode(value) for key, value in last.items() if value is not None}

    def letters(self) -> list[tuple[dict[str, str], Message]]:
        messages = self.read(self.dead_letters)
        return [({name: value.decode() for name, value in each.headers()}, each) for each in messages]
