"""Delay at a steady rate with default settings, and an idle daemon's use of the processor."""

import json
import os
import re
import tempfile
import time
from pathlib import Path
from statistics import median, quantiles

from confluent_kafka import Producer

from benchmarks import workloads
from benchmarks.tables import show
from benchmarks.timing import Steal, output_reader
from devtools.broker import Broker
from devtools.pipeline import Pipeline, Process

RATE, SECONDS, WARM_UP, IDLE_SECONDS = 5_000, 20, 4, 5
WARM_UP_RUNS = 3
_RECORDS = re.compile(rb'"records":(\d+)')  # quicker than parsing, and this process shares the cores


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
                key, count, now = message.key(), int(_RECORDS.search(message.value())[1]), time.monotonic()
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


def one_run(broker: Broker, folder: Path, workload: workloads.Workload, flags: tuple[str, ...]) -> list[float | str]:
    with Pipeline(broker.address, folder, workload.spec, partitions=12) as pipeline:
        pipeline.create(pipeline.input)
        daemon = pipeline.start(*flags)
        daemon.wait_ready()
        steal = Steal()
        cuts = quantiles(delays(pipeline, workload.records[: RATE * SECONDS]), n=100)
        return [cuts[49], cuts[98], str(steal), idle_share(daemon)]


def measure(runs: int = 5) -> None:
    """On a broker of its own, which first sees this load: until its JVM has compiled itself, it alone takes seconds."""
    workload, rows = workloads.real("eudract", copies=2), []
    with Broker(fast_start=False) as broker, tempfile.TemporaryDirectory() as folder:
        for _ in range(WARM_UP_RUNS):
            one_run(broker, Path(folder), workload, ())
        results = {
            placement: [one_run(broker, Path(folder), workload, flags) for _ in range(runs)]
            for placement, flags in (("routed (the default)", ()), ("keyed", ("--keyed", "murmur2")))
        }
    for placement, each in results.items():
        p50, p99, steal, idle = zip(*each)
        each_run = ", ".join(f"{1000 * delay:.0f} ({share})" for delay, share in zip(p99, steal))
        rows.append(
            [placement, f"{1000 * median(p50):.0f}", f"{1000 * median(p99):.0f}", each_run, f"{median(idle):.1%}"]
        )
    columns = ["input", "p50, ms", "p99, ms", "each run's p99 (and steal)", "idle, share of a core"]
    show(f"At {RATE:,} records per second, median of {runs}", columns, rows)


if __name__ == "__main__":
    measure()
