"""Delay at steady rates with default settings, and an idle daemon's use of the processor."""

import argparse
import os
import re
import sys
import tempfile
import time
from functools import cache
from itertools import count
from pathlib import Path
from statistics import median, quantiles
from typing import NamedTuple

from confluent_kafka import Producer

from benchmarks import workloads
from benchmarks.contenders import PARTITIONS
from benchmarks.loading import require_data
from benchmarks.messages import Messages, Stream
from benchmarks.tables import show
from benchmarks.timing import Steal, cpu_seconds, output_reader
from devtools import datasets
from devtools.broker import Broker
from devtools.pipeline import Pipeline, Process

RATE, RATE_STEP, P99_LIMIT = 5_000, 2_500, 0.25
SECONDS, WARM_UP, IDLE_SECONDS = 20, 4, 3
WARM_UP_RUNS, RUNS_PER_STEP = 3, 3
_LEAST_ROWS_PER_COPY = 80_000
_RECORDS = re.compile(rb'"records":(\d+)')  # quicker than parsing, and this process shares the cores


class Setup(NamedTuple):
    flags: tuple[str, ...] = ()
    checkout: Path = datasets.ROOT


class Delay(NamedTuple):
    p50: float
    p99: float
    idle_share: float


@cache
def messages_for(rate: int) -> Messages:
    workload = workloads.real("eudract", copies=1 + rate * SECONDS // _LEAST_ROWS_PER_COPY)
    return Stream(workload._replace(records=workload.records[: rate * SECONDS])).messages()


def delays(pipeline: Pipeline, messages: Messages, rate: int) -> list[float]:
    """From when each record is due to be sent until an entity that counts it can be read as committed."""
    producer = Producer(pipeline.client | {"partitioner": "murmur2_random", "linger.ms": 25})
    sent: dict[bytes, list[float]] = {}
    counted: dict[bytes, int] = {}
    found, position, answered = [], 0, 0
    with output_reader(pipeline) as reader:
        start = time.monotonic()
        while answered < len(messages):
            now = time.monotonic()
            assert now - start < 10 * SECONDS
            for key, value in messages[position : int((now - start) * rate)]:
                producer.produce(pipeline.input, value, key)
                sent.setdefault(key, []).append(start + position / rate)
                position += 1
            producer.poll(0)
            for message in reader.consume(2_000, 0.004):
                key, records, now = message.key(), int(_RECORDS.search(message.value())[1]), time.monotonic()
                times = sent[key][counted.get(key, 0) : records]
                found += [now - each for each in times if each - start > WARM_UP]
                counted[key], answered = records, answered + len(times)
    return found


def idle_share(daemon: Process) -> float:
    time.sleep(1)
    before = cpu_seconds(daemon)
    time.sleep(IDLE_SECONDS)
    return (cpu_seconds(daemon) - before) / IDLE_SECONDS


def one_run(address: str, folder: Path, setup: Setup, rate: int = RATE) -> Delay:
    with Pipeline(address, folder, datasets.spec("eudract"), PARTITIONS) as pipeline:
        pipeline.create(pipeline.input)
        daemon = pipeline.start(*setup.flags, env=os.environ | {"PYTHONPATH": str(setup.checkout)}, cwd=folder)
        daemon.wait_ready()
        cuts = quantiles(delays(pipeline, messages_for(rate), rate), n=100)
        delay = Delay(cuts[49], cuts[98], idle_share(daemon))
    print(rate, *setup, *(f"{each:.3f}" for each in delay), sep=" | ", file=sys.stderr)
    return delay


def compare(address: str, folder: Path, setups: dict[str, Setup], runs: int) -> None:
    rounds = [[one_run(address, folder, setup) for setup in setups.values()] for _ in range(runs)]
    rows = []
    for name, results in zip(setups, zip(*rounds)):
        p50, p99, idle = zip(*results)
        spread = f"{1000 * median(p99):.0f} ({1000 * min(p99):.0f} to {1000 * max(p99):.0f})"
        rows.append([name, f"{1000 * median(p50):.0f}", spread, f"{median(idle):.1%}"])
    columns = ["input", "p50, ms", "p99, ms", "idle, share of a core"]
    show(f"At {RATE:,} records per second, median of {runs}", columns, rows)


def climb(address: str, folder: Path, setups: dict[str, Setup]) -> None:
    """Raises the rate until each set-up's p99 has passed its limit. Those that are left take turns at each rate."""
    rows = []
    for rate in count(RATE + RATE_STEP, RATE_STEP):
        rounds = [[one_run(address, folder, each, rate).p99 for each in setups.values()] for _ in range(RUNS_PER_STEP)]
        p99s = dict(zip(setups, map(median, zip(*rounds))))
        rows += [
            [name, f"{rate:,}", f"{1000 * p99:.0f}", "yes" if p99 < P99_LIMIT else "no"] for name, p99 in p99s.items()
        ]
        if not (setups := {name: setups[name] for name, p99 in p99s.items() if p99 < P99_LIMIT}):
            break
    columns = ["input", "records per second", "p99, ms", f"under {1000 * P99_LIMIT:.0f} ms"]
    show(f"Higher steady rates, median of {RUNS_PER_STEP}", columns, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, nargs="?", help="another checkout, whose runs alternate with ours")
    parser.add_argument("--runs", type=int, default=5)
    arguments = parser.parse_args()
    require_data()
    setups = {"routed, the default": Setup(), "keyed": Setup(("--keyed", "murmur2"))}
    if arguments.other:
        setups["routed, the other checkout"] = Setup(checkout=arguments.other.resolve())
    steal = Steal()
    with Broker(fast_start=False) as broker, tempfile.TemporaryDirectory() as folder:
        for _ in range(WARM_UP_RUNS):  # until the broker's JVM has compiled itself, it alone takes seconds
            one_run(broker.address, Path(folder), Setup())
        compare(broker.address, Path(folder), setups, arguments.runs)
        climb(broker.address, Path(folder), {name: each for name, each in setups.items() if not each.flags})
    print(f"Steal was {steal}.")


if __name__ == "__main__":
    main()
