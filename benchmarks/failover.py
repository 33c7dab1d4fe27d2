"""How long records wait when one of two processes is killed, and how long a standby takes to take over."""

import itertools
import random
import re
import tempfile
import threading
import time
from datetime import datetime
from pathlib import Path

from confluent_kafka import Producer

from benchmarks import workloads
from benchmarks.scale import KEYED, claims, fill
from benchmarks.tables import show
from benchmarks.timing import output_reader
from devtools.broker import Broker
from devtools.pipeline import Pipeline, Process, wait_until

KILLS, RATE, CLASSES, PARTITIONS = 10, 500, 1_000_000, 12


def is_running(process: Process, partitions: int) -> bool:
    return process.metric("partitions")["running"] == partitions


class Traffic:
    """Each record has a key of its own, and waits from `produce` until its entity can be read as committed."""

    def __init__(self, pipeline: Pipeline) -> None:
        self.longest_wait = 0.0
        self.ended = threading.Event()
        self._unanswered: dict[bytes, float] = {}
        self._thread = threading.Thread(target=self._run, args=(pipeline,), daemon=True)
        self._thread.start()

    def has_answered_all_before(self, moment: float) -> bool:
        return min(self._unanswered.copy().values(), default=moment) >= moment

    def _run(self, pipeline: Pipeline) -> None:
        producer, records = Producer(pipeline.client), claims(itertools.count(), itertools.repeat(0))
        with output_reader(pipeline) as reader:
            while not self.ended.wait(0.02):
                for key, value in itertools.islice(records, RATE // 50):
                    self._unanswered[key.encode()] = time.monotonic()
                    producer.produce(pipeline.input, value)
                producer.poll(0)
                for message in reader.consume(20_000, 0):
                    self.longest_wait = max(self.longest_wait, time.monotonic() - self._unanswered.pop(message.key()))


def kills(address: str, folder: Path) -> None:
    rows, rng = [], random.Random(0)
    with Pipeline(address, folder, workloads.GENERATED_SPEC, PARTITIONS) as pipeline:
        pipeline.create(pipeline.input)
        running = {state: pipeline.start(state=state) for state in ("a", "b")}
        wait_until(lambda: all(is_running(each, PARTITIONS) for each in running.values()), "two processes")
        traffic = Traffic(pipeline)
        for number, state in zip(range(1, KILLS + 1), itertools.cycle(running)):
            wait_until(lambda: all(is_running(each, PARTITIONS) for each in running.values()), "two processes")
            time.sleep(1 + rng.random())
            traffic.longest_wait = 0
            running[state].kill()
            later = time.monotonic() + 1
            time.sleep(2)
            wait_until(lambda later=later: traffic.has_answered_all_before(later), "the takeover")
            time.sleep(1)
            rows.append([str(number), f"{traffic.longest_wait:.1f}"])
            running[state] = pipeline.start(state=state)
        traffic.ended.set()
    show(f"kill -9 of one of two processes, at {RATE} records a second", ["kill", "longest wait, s"], rows)


def takeover(address: str, folder: Path) -> None:
    """From the log's time of the assignment until every partition runs. The gauge may be half a second late."""
    spec = workloads.GENERATED_SPEC + "\n[stream]\nstandby = true\n"
    with Pipeline(address, folder, spec, PARTITIONS) as pipeline:
        pipeline.create(pipeline.input)
        fill(pipeline, claims(iter(range(2 * CLASSES + 20_000)), itertools.repeat(0)))
        owner, heir = (pipeline.start(*KEYED, state=state) for state in ("owner", "heir"))
        pipeline.settle(900)
        wait_until(lambda: heir.metric("standby_partitions")[()] == PARTITIONS // 2, "the standby", 300)
        classes = owner.metric("stored_classes")[()]
        owner.kill()
        wait_until(lambda: is_running(heir, PARTITIONS), "the takeover")
        ready = time.time()
        assigned = re.findall(r"^(\S+) .* assigned; this process has", heir.log, re.MULTILINE)[-1]
        seconds = ready - datetime.fromisoformat(assigned).timestamp()
    show("Takeover by a standby", ["classes taken over", "seconds"], [[f"{classes:,.0f}", f"{seconds:.2f}"]])


if __name__ == "__main__":
    with Broker(fast_start=False) as broker, tempfile.TemporaryDirectory() as scratch:
        kills(broker.address, Path(scratch))
        takeover(broker.address, Path(scratch))
