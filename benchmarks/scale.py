"""Memory, restore, replay, sharing, and large and slow classes, each within one run. `make bench-scale` runs this."""

import json
import random
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import product
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks import workloads
from benchmarks.loading import require_data
from benchmarks.messages import Stream, producer_for, send
from benchmarks.tables import show
from benchmarks.timing import Steal
from devtools.broker import Broker
from devtools.invoices import THREE_AMOUNTS
from devtools.pipeline import COMMAND, Pipeline, Process, wait_until

KEYED = ("--keyed", "murmur2")
CLASSES = 3_000_000
SNAPSHOT_ROWS = 1_000_000
INVOICE_RECORDS = 40_000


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


def shares(address: str, folder: Path) -> None:
    """Each process's part of the partitions of classes, and of the CPU that one backlog takes."""
    rows, count = [], 240_000
    for (placement, flags), size in product((("routed", ()), ("keyed", KEYED)), (2, 3, 4)):
        with Pipeline(address, folder, workloads.GENERATED_SPEC, partitions=12) as pipeline:
            pipeline.create(pipeline.input)
            daemons = [pipeline.start(*flags, state=f"state-{number}") for number in range(size)]
            owned = wait_until(partial(_even_shares, pipeline, pipeline.input if flags else pipeline.routed), "shares")
            for daemon in daemons:
                daemon.wait_ready()
            before = [daemon.cpu_seconds() for daemon in daemons]
            fill(pipeline, claims((n // 3 for n in range(count)), (n % 3 for n in range(count))))
            pipeline.settle(900)
            used = [daemon.cpu_seconds() - earlier for daemon, earlier in zip(daemons, before)]
            cpu = " / ".join(f"{100 * seconds / sum(used):.0f}" for seconds in used)
            rows.append([placement, str(size), " / ".join(map(str, owned)), cpu])
    show("Shares of a backlog on 12 partitions", ["input", "processes", "partitions of classes", "CPU, %"], rows)


def _even_shares(pipeline: Pipeline, topic: str) -> list[int] | None:
    owned = [len(each) for each in pipeline.owners().get(topic, ())]
    is_even = len(owned) == len(pipeline.processes) and sum(owned) == 12 and max(owned) - min(owned) <= 1
    return owned if is_even else None


def slow_classes(address: str, folder: Path) -> None:
    """A backlog of invoices of which one in five does not add up, under distance costs."""
    rng, records = random.Random(0), []
    for number in range(INVOICE_RECORDS // 2):
        net, is_wrong = rng.randrange(1_000, 1_000_000), number % 5 == 0
        for source in "ab":
            cents = {"net": net, "vat": net // 5, "gross": net + net // 5 + (rng.randint(1, 99) if is_wrong else 0)}
            records.append({"id": f"i{number}", "source": source} | {name: each / 100 for name, each in cents.items()})
    with Pipeline(address, folder, THREE_AMOUNTS, partitions=12) as pipeline:
        pipeline.create(pipeline.input)
        pipeline.send(records, key="id")
        start, daemon = time.perf_counter(), pipeline.start()
        wait_until(lambda: not daemon.alive or daemon.metric("published_total")["entity"], "the first entity", 900)
        first, unhealthy = time.perf_counter() - start, 0
        while not pipeline.caught_up():
            assert daemon.alive, daemon.log
            try:
                daemon.get("/healthz")
            except OSError:
                unhealthy += 1
            time.sleep(1)
        assert len(pipeline.entities()) == len(records) // 2
        aborted = daemon.metric("transactions_total")["aborted"]
        row = [f"{first:.1f}", f"{time.perf_counter() - start:.0f}", f"{aborted:.0f}", str(unhealthy)]
    header = ["first entity, s", "all, s", "aborted transactions", "failed health checks"]
    show(f"{len(records):,} invoice records under a sum and distance costs, start-up included", header, [row])


def heavy_classes(address: str, folder: Path) -> None:
    """Tiny updates to classes that must be read whole."""
    spec = '[entity]\nkey = ["id"]\nsource = "source"\n[attributes]\nnote = { type = "string", prefer = ["longest"] }'
    rng = random.Random(0)
    with Pipeline(address, folder, spec, partitions=12) as pipeline:
        pipeline.create(pipeline.input)
        for key in map(str, range(300)):
            pipeline.send(({"id": key, "source": at, "note": rng.randbytes(1_000).hex()} for at in range(200)), "id")
        timed_run(pipeline, ())[1].stop()
        daemon = pipeline.start()
        daemon.wait_ready()
        before = daemon.peak_memory()
        pipeline.send(({"id": str(key), "source": "new", "note": "x"} for key in range(300)), key="id")
        pipeline.settle()
        row = [f"{before / 1e6:.0f}", f"{daemon.peak_memory() / 1e6:.0f}"]
    show("300 tiny updates to classes of 200 records of 2 kB, under prefer", ["MB before", "peak MB"], [row])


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


def snapshots(address: str, folder: Path) -> None:
    """Load a million rows as a snapshot twice, the second time without one in a hundred, while another source sends."""
    rows, spec = [], workloads.GENERATED_SPEC + "[sources.s0]\nsnapshots = true\n"
    with Pipeline(address, folder, spec, partitions=12) as pipeline:
        pipeline.create(pipeline.input)
        pipeline.create(f"{pipeline.input}-live")
        (daemon := pipeline.start("--input", f"{pipeline.input}-live")).wait_ready()
        for name, step in (("first", 1), ("again, 1% fewer", 100)):
            with (folder / "export.jsonl").open("w") as file:
                every = enumerate(claims(iter(range(SNAPSHOT_ROWS)), iter(int, 1)))
                file.writelines(f"{text}\n" for number, (_, text) in every if step == 1 or number % step)
            line = [*COMMAND, "produce", pipeline.spec, *pipeline.flags("produce"), "--snapshot"]
            loader = Process([*line, "--source", f"s0={folder / 'export.jsonl'}"], folder / "loader.log", 0)
            before, start, waits, memory = sum(daemon.metric("published_total").values()), time.time(), [], 0
            while not _is_cut(daemon, start, SNAPSHOT_ROWS - (SNAPSHOT_ROWS // step if step > 1 else 0)):
                with suppress(OSError, IndexError):  # it has ended
                    memory = loader.peak_memory()
                waits.append(_wait_of_a_record(pipeline, daemon, f"live-{step}-{len(waits)}"))
            published = sum(daemon.metric("published_total").values()) - before - len(waits)
            sizes = (f"{each / 1e6:.0f}" for each in (memory, daemon.peak_memory()))
            rows.append(
                [
                    name,
                    f"{time.time() - start:.0f}",
                    *sizes,
                    f"{published:,.0f}",
                    f"{median(waits):.1f}",
                    f"{max(waits):.1f}",
                ]
            )
    columns = ["snapshot", "s", "produce, MB", "daemon, MB", "published", "another source's median wait, s", "longest"]
    show(f"Snapshots of {SNAPSHOT_ROWS:,} rows", columns, rows)


def _is_cut(daemon: Process, since: float, left: int) -> bool:
    has_begun = daemon.metric("source_snapshot_timestamp_seconds")["s0"] > since
    return has_begun and daemon.metric("source_stored_records")["s0"] == left


def _wait_of_a_record(pipeline: Pipeline, daemon: Process, key: str) -> float:
    count, start = daemon.metric("source_records_total").get("live", 0), time.perf_counter()
    pipeline.send([{"id": key, "source": "live", "title": "a probe"}], key="id", topic=f"{pipeline.input}-live")
    wait_until(lambda: daemon.metric("source_records_total").get("live", 0) > count, "the probe", 600)
    waited = time.perf_counter() - start
    time.sleep(0.5)
    return waited


if __name__ == "__main__":
    parts = {
        "classes": many_classes,
        "large": large_classes,
        "heavy": heavy_classes,
        "slow": slow_classes,
        "shares": shares,
        "snapshots": snapshots,
        "replay": replay_against_run,
    }
    with Broker(fast_start=False) as broker, tempfile.TemporaryDirectory() as scratch:
        for part in sys.argv[1:] or parts:
            parts[part](broker.address, Path(scratch))
