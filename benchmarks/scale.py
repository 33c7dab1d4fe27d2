"""Memory, restore, replay and large classes, each as a ratio within one run. `make bench-scale` runs this."""

import json
import random
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks import workloads
from benchmarks.loading import require_data
from benchmarks.messages import Stream, producer_for, send
from benchmarks.tables import show
from benchmarks.timing import Steal
from devtools.broker import Broker
from devtools.pipeline import Pipeline, Process, wait_until

KEYED = ("--keyed", "murmur2")
CLASSES = 3_000_000


def claims(keys: Iterator[int], sources: Iterator[int]) -> Iterator[tuple[str, str]]:
    """Synthetic. A class's sources choose among three versions of it."""
    rng = random.Random(0)
    for key, source in zip(keys, sources):
        packed = key * 7 + rng.choice((0, 0, 0, 1, 2))
        record = {"id": f"S-{key}", "source": f"s{source}", "title": f"item {key}", "weight": 1 + key % 9_000}
        yield record["id"], json.dumps(record | {"packed": packed, "shipped": packed + 50, "status": "sent"})


def fill(pipeline: Pipeline, messages: Iterable[tuple[Any, Any]]) -> None:
    send(producer_for(pipeline), pipeline.input, messages)


def timed_run(pipeline: Pipeline, flags: tuple[str, ...] = KEYED) -> tuple[float, Process]:
    """From when the daemon is ready until it has committed all input."""
    daemon = pipeline.start(*flags)
    daemon.wait_ready()
    start = time.perf_counter()
    wait_until(lambda: time.sleep(0.2) or not daemon.alive or pipeline.caught_up(), "the daemon", 1_800)
    assert daemon.alive, daemon.log
    return time.perf_counter() - start, daemon


def many_classes(address: str, folder: Path) -> None:
    rows = []
    for count in (CLASSES // 10, CLASSES):
        with Pipeline(address, folder, workloads.GENERATED_SPEC, partitions=32) as pipeline:
            pipeline.create(pipeline.input)
            fill(pipeline, claims(iter(random.Random(0).sample(range(count), count)), iter(int, 1)))
            seconds, daemon = timed_run(pipeline)
            memory = daemon.peak_memory()
            daemon.stop()
            start = time.perf_counter()
            restoring = pipeline.start(*KEYED, state="empty")
            restoring.wait_ready()
            restore = time.perf_counter() - start
            assert wait_until(lambda each=restoring: each.metric("stored_classes")[()], "the gauge") <= count
            rates = [f"{count / seconds:,.0f}", f"{count / restore:,.0f}", f"{seconds / restore:.1f}"]
            rows.append([f"{count:,}", f"{memory / 1e6:.0f}", f"{restoring.peak_memory() / 1e6:.0f}", *rates])
    show(
        "Classes on 32 partitions",
        ["classes", "peak MB", "peak MB in restore", "live, per s", "restore, per s", "ratio"],
        rows,
    )


def large_classes(address: str, folder: Path) -> None:
    """Small batches, so that nearly every arrival is a repair of its own."""
    rows, arrivals = [], 4_000
    for size in (50, 5_000):
        with Pipeline(address, folder, workloads.GENERATED_SPEC + "[stream]\nbatch_records = 40", 1) as pipeline:
            pipeline.create(pipeline.input)
            spec, members = pipeline.spec.read_text(), range(40 * size)
            pipeline.spec.write_text(workloads.GENERATED_SPEC)
            fill(pipeline, claims((n % 40 for n in members), (n // 40 for n in members)))
            timed_run(pipeline)[1].stop()
            pipeline.spec.write_text(spec)
            fill(pipeline, claims((n % 40 for n in range(arrivals)), (size + n // 40 for n in range(arrivals))))
            stages = timed_run(pipeline)[1].metric("stage_seconds_total")
            rows.append(
                [
                    f"{size:,}",
                    f"{1e6 * (stages['decode'] + stages['fuse']) / arrivals:.0f}",
                    f"{1e6 * stages['commit'] / arrivals:.0f}",
                ]
            )
    show("A record that joins a class", ["records in the class", "µs to fuse", "µs to commit"], rows)


def replay_against_run(address: str, folder: Path) -> None:
    require_data()
    flight, rows = workloads.real("flight"), []
    with Pipeline(address, folder, partitions=8) as source:
        source.create(source.input)
        fill(source, Stream(flight).messages())

    def both(flags: tuple[str, ...]) -> tuple[float, float]:
        with Pipeline(address, folder, flight.spec, 8) as live, Pipeline(address, folder, flight.spec, 8) as backfill:
            live.input = live.inputs[0] = backfill.input = backfill.inputs[0] = source.input
            start = time.perf_counter()
            daemon = timed_run(live, flags)[1]
            run = time.perf_counter() - start
            daemon.kill()
            start = time.perf_counter()
            assert backfill.call("replay", *flags).returncode == 0
            replay = time.perf_counter() - start
            assert backfill.entities() == live.entities()
            assert len(backfill.read(backfill.output)) == len(backfill.entities())
        return run, replay

    for name, flags in (("defaults", ()), ("--keyed", KEYED)):
        steal = Steal()
        run, replay = map(median, zip(*(both(flags) for _ in range(3))))
        rows.append([name, f"{run:.1f}", f"{replay:.1f}", f"{run / replay:.2f}", str(steal)])
    show("Flight, start-up included, median of 3", ["both with", "run, s", "replay, s", "ratio", "steal"], rows)


if __name__ == "__main__":
    parts = {"classes": many_classes, "large": large_classes, "replay": replay_against_run}
    with Broker(fast_start=False) as broker, tempfile.TemporaryDirectory() as scratch:
        for part in sys.argv[1:] or parts:
            parts[part](broker.address, Path(scratch))
