"""Delay at a steady rate with default settings, and an idle daemon's use of the processor."""

import json
import os
import tempfile
import time
from pathlib import Path
from statistics import quantiles

from confluent_kafka import Producer

from benchmarks import workloads
from benchmarks.tables import show
from benchmarks.timing import output_reader
from devtools.broker import Broker
from devtools.pipeline import Pipeline, Process

RATE, SECONDS, WARM_UP, IDLE_SECONDS = 5_000, 20, 4, 10


def delays(pipeline: Pipeline, records: list[dict]) -> list[float]:
    """Each record's time from `produce` until an entity that counts it can be read as committed."""
    producer = Producer(pipeline.client | {"partitioner": "murmur2_random", "linger.ms": 25})
    messages = [(record["eudract_number"].encode(), json.dumps(record)) for record in records]
    sent: dict[bytes, list[float]] = {}
    counted: dict[bytes, int] = {}
    found, position, answered = [], 0, 0
    with output_reader(pipeline) as reader:
        start = time.monotonic()
        while answered < len(messages):
            now = time.monotonic()
            assert now - start < 10 * SECONDS
            for key, value in messages[position : int((now - start) * RATE)]:
                producer.produce(pipeline.input, value, key)
                sent.setdefault(key, []).append(start + position / RATE)
                position += 1
            producer.poll(0)
            for message in reader.consume(2_000, 0.004):
                key, count, now = message.key(), json.loads(message.value())["_repair"]["records"], time.monotonic()
                times = sent[key][counted.get(key, 0) : count]
                found += [now - each for each in times if each - start > WARM_UP]
                counted[key], answered = count, answered + len(times)
    return found


def idle_share(daemon: Process) -> float:
    def used() -> float:
        fields = Path(f"/proc/{daemon.popen.pid}/stat").read_text().split()
        return (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")

    time.sleep(1)
    before = used()
    time.sleep(IDLE_SECONDS)
    return (used() - before) / IDLE_SECONDS


def measure(broker: Broker, folder: Path) -> None:
    spec, records = workloads.real("eudract", copies=2)
    rows = []
    for placement, flags in (("routed (the default)", ()), ("keyed", ("--keyed", "murmur2"))):
        with Pipeline(broker.address, folder, spec, partitions=12) as pipeline:
            pipeline.create(pipeline.input)
            daemon = pipeline.start(*flags)
            daemon.wait_ready()
            cuts = quantiles(delays(pipeline, records[: RATE * SECONDS]), n=100)
            rows.append([placement, f"{1000 * cuts[49]:.0f}", f"{1000 * cuts[98]:.0f}", f"{idle_share(daemon):.1%}"])
    show(f"At {RATE:,} records per second", ["input", "p50, ms", "p99, ms", "idle, share of a core"], rows)


if __name__ == "__main__":
    with Broker(fast_start=False) as node, tempfile.TemporaryDirectory() as scratch:
        measure(node, Path(scratch))
