"""The engine on hard specs and against CP-SAT, and `fuse` against a bare read and DuckDB: `make bench-solver`."""

import compileall
import csv
import gzip
import os
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import fmean, median

import pyarrow.csv
import pyarrow.parquet

from benchmarks import customers
from benchmarks.loading import classes_of, require_data
from benchmarks.tables import ratio_with_range, show
from devtools import datasets, invoices
from devtools.constraint_model import lowest_cost
from devtools.hard_cases import CASES
from devtools.pipeline import COMMAND
from parker_stream import Fuser, load_spec, parse_spec
from parker_stream.cli.inputs import collect_rarely
from parker_stream.engine.fused import FusedClass
from parker_stream.engine.repair import Repairer
from parker_stream.spec.load import build_spec

PAPER_SECONDS = {"allergen": 0.005, "eudract": 6.00, "flight": 2.02}  # Java, on an i9-10940X
TURNS = 9


def seconds(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def hard_cases() -> None:
    rows = []
    for name, make in CASES.items():
        loads, times, proven = [], [], 0
        for seed in range(3):
            content, classes = make(random.Random(seed), 20)
            start = time.perf_counter()
            fuser = Fuser(build_spec(content))
            loads.append(time.perf_counter() - start)
            for records in classes:
                start = time.perf_counter()
                [entity] = fuser.fuse(records)
                times.append(1000 * (time.perf_counter() - start))
                proven += entity["_repair"]["status"] == "optimal"
        rows.append(
            [name, f"{max(loads):.2f}", f"{median(times):.1f}", f"{max(times):.1f}", f"{proven} of {len(times)}"]
        )
    show("Hard specs", ["case", "slowest load, s", "median class, ms", "slowest class, ms", "proven optimal"], rows)


def sums() -> None:
    rows = []
    cases = {
        "3 sources": (invoices.SPEC, lambda rng: invoices.with_bad_cells(rng, invoices.invoice(rng), 3)),
        "1 source": (invoices.SPEC, lambda rng: invoices.with_bad_cells(rng, invoices.invoice(rng), 1)),
        "three amounts under distance, none adding up": (invoices.THREE_AMOUNTS, invoices.that_do_not_add_up),
    }
    for label, (spec, make_records) in cases.items():
        rng, fuser = random.Random(0), Fuser(parse_spec(spec))
        times, proven = [], 0
        for _ in range(2_000):
            records = make_records(rng)
            start = time.perf_counter()
            [entity] = fuser.fuse(records)
            times.append(1000 * (time.perf_counter() - start))
            proven += entity["_repair"]["status"] == "optimal"
        rows.append([label, f"{fmean(times):.2f}", f"{max(times):.0f}", f"{proven:,} of {len(times):,}"])
    show("Invoices", ["records", "mean class, ms", "slowest class, ms", "proven optimal"], rows)


def against_cp_sat() -> None:
    rows = []
    for name in datasets.NAMES:
        spec = load_spec(datasets.spec(name))
        classes = classes_of(spec, name)
        collect_rarely()  # as `fuse` does

        def repair(some: list, spec=spec) -> list[int]:
            repairer = Repairer(spec)  # with cold caches
            return [FusedClass(repairer, key, records).repair.cost for key, records in some]

        # The two take turns, so that both meet the same swings in the machine's speed.
        ours, theirs = [], 0.0
        for turn in range(TURNS):
            start = time.perf_counter()
            costs = repair(classes)
            ours.append(time.perf_counter() - start)
            if name == "eudract":
                start = time.perf_counter()
                lowest = [lowest_cost(spec, records) for _, records in classes[turn::TURNS]]
                theirs += time.perf_counter() - start
                assert lowest == costs[turn::TURNS]
        against = (f"{theirs:.1f}", f"{theirs / median(ours):.0f}") if theirs else ("", "")
        rows.append([name, f"{len(classes):,}", f"{median(ours):.3f}", PAPER_SECONDS[name], *against])
    show(
        "The engine alone",
        ["data", "classes", "engine, s", "paper, s (other hardware)", "CP-SAT, s", "times as fast"],
        rows,
    )


def fuse_against_bare_read() -> None:
    path = datasets.records("flight")

    def bare() -> None:
        with gzip.open(path, "rt", newline="") as file:
            for _ in csv.reader(file):
                pass

    compileall.compile_dir(datasets.ROOT / "parker_stream", quiet=1)  # as an install does
    command = [*COMMAND, "fuse", datasets.spec("flight"), path]
    with open(os.devnull, "w") as nowhere:
        pairs = [
            (seconds(bare), seconds(lambda: subprocess.run(command, stdout=nowhere, check=True))) for _ in range(TURNS)
        ]
    read, fuse = map(median, zip(*pairs))
    show(
        "`fuse` on Flight",
        ["csv.reader, s", "fuse, with start-up, s", "ratio (least and most)"],
        [[f"{read:.2f}", f"{fuse:.2f}", ratio_with_range([(ours, theirs) for theirs, ours in pairs])]],
    )


def parquet_against_csv() -> None:
    """The Parquet file has the types that pyarrow infers, and the CSV file is not gzipped."""
    with tempfile.TemporaryDirectory() as folder:
        text, typed = Path(folder, "flight.csv"), Path(folder, "flight.parquet")
        text.write_bytes(gzip.decompress(datasets.records("flight").read_bytes()))
        pyarrow.parquet.write_table(pyarrow.csv.read_csv(text), typed)
        printed = set()

        def fuse(path: Path) -> float:
            command = [*COMMAND, "fuse", datasets.spec("flight"), path]
            return seconds(lambda: printed.add(subprocess.check_output(command)))

        pairs = [(fuse(typed), fuse(text)) for _ in range(TURNS)]
    assert len(printed) == 1
    row = [*(f"{median(each):.2f}" for each in zip(*pairs)), ratio_with_range(pairs)]
    show("`fuse` on Flight, with start-up", ["Parquet, s", "CSV, s", "ratio (least and most)"], [row])


def fuse_against_duckdb() -> None:
    """DuckDB keeps each source's newest record, and takes each column's `mode`, with no rules and on one thread."""
    with tempfile.TemporaryDirectory() as folder:
        spec, records = Path(folder, "spec.toml"), Path(folder, "customers.csv")
        spec.write_text(customers.SPEC)
        with records.open("w", newline="") as file:
            writer = csv.DictWriter(file, parse_spec(customers.SPEC).field_names)
            writer.writeheader()
            for seed in range(100):
                writer.writerows(customers.customers(1_667, seed).records)
        modes = ", ".join(f"mode({name}) AS {name}" for name in load_spec(spec).attribute_names)
        newest = (
            f"SELECT * FROM '{records}' QUALIFY row_number() OVER (PARTITION BY id, source ORDER BY version DESC) = 1"
        )
        query = (
            f"SET threads = 1; COPY (SELECT id, {modes} FROM ({newest}) GROUP BY id ORDER BY id) TO '{folder}/out.json'"
        )
        commands = (
            [*COMMAND, "fuse", spec, records, "-o", Path(folder, "out.jsonl")],
            [sys.executable, "-c", "import duckdb, sys; duckdb.sql(sys.argv[1])", query],
        )
        pairs = [[cpu_seconds(each) for each in commands] for _ in range(3)]
    row = [*(f"{median(each):.1f}" for each in zip(*pairs)), ratio_with_range(pairs)]
    show("A million customer records, in CPU seconds", ["fuse", "DuckDB", "ratio (least and most)"], [row])


def cpu_seconds(command: list) -> float:
    _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL).pid, 0)
    assert status == 0
    return usage.ru_utime + usage.ru_stime


if __name__ == "__main__":
    parts = {"hard": hard_cases, "sums": sums, "cp-sat": against_cp_sat, "fuse": fuse_against_bare_read}
    parts |= {"parquet": parquet_against_csv, "duckdb": fuse_against_duckdb}
    for part in sys.argv[1:] or parts:
        if part not in ("hard", "sums", "duckdb"):
            require_data()
        parts[part]()
