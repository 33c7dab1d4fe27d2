"""This checkout against another, with default settings: the same results, and how fast. See `make bench-against`."""

import argparse
import json
import os
import random
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

import tomlkit

from benchmarks import streams
from benchmarks.contenders import Race
from benchmarks.customers import customers, with_tags
from benchmarks.loading import require_data
from benchmarks.messages import Stream
from benchmarks.tables import ratio_with_range, show
from devtools import datasets
from devtools.broker import Broker
from devtools.random_cases import random_case, random_class
from devtools.schema_registry import SchemaRegistry

STREAMS = streams.STREAMS | {"customers, survivorship": lambda _: Stream(with_tags(customers(5_000)))}

# One process for all, as most of these take less time than starting Python does.
_FUSE_ALL = """
import json, sys
from parker_stream.cli.main import main
for spec, records in json.load(sys.stdin):
    print(main(["fuse", spec, records]), flush=True)
"""


def fused_by(checkout: Path, jobs: list[tuple[str, str]], folder: Path) -> bytes:
    options = {"env": os.environ | {"PYTHONPATH": str(checkout)}, "cwd": folder, "capture_output": True, "check": True}
    return subprocess.run([sys.executable, "-c", _FUSE_ALL], input=json.dumps(jobs).encode(), **options).stdout


def random_jobs(folder: Path, count: int) -> list[tuple[str, str]]:
    jobs = []
    for seed in range(count):
        rng = random.Random(seed)
        case = random_case(rng)
        output = {"detail": rng.choice(["summary", "full"]), "margin": rng.random() < 0.3}
        content = case.content(selection=rng.choice(["frequency", "random"])) | {"output": output}
        records = [each | {"id": key} for key in range(20) for each in random_class(rng, case)]
        (spec := folder / f"{seed}.toml").write_text(tomlkit.dumps(content))
        (data := folder / f"{seed}.jsonl").write_text("".join(json.dumps(each) + "\n" for each in records))
        jobs.append((str(spec), str(data)))
    return jobs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path)
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--streams", nargs="*", default=list(STREAMS), choices=list(STREAMS))
    arguments = parser.parse_args()
    require_data()
    checkouts, rows = (datasets.ROOT, arguments.other.resolve()), []
    with tempfile.TemporaryDirectory() as name, Broker(fast_start=False) as broker, SchemaRegistry() as registry:
        folder = Path(name)
        jobs = [(str(datasets.spec(each)), str(datasets.records(each))) for each in datasets.NAMES]
        jobs += random_jobs(folder, 300)
        ours, theirs = (fused_by(each, jobs, folder) for each in checkouts)
        assert ours == theirs, "`fuse` prints other bytes"
        print(f"`fuse` prints the same {len(ours):,} bytes for the three data sets and 300 random specs.")
        for label in arguments.streams:
            race = Race(broker.address, folder, STREAMS[label](registry.url))
            pairs = [[race.run(checkout=each) for each in checkouts] for _ in range(arguments.runs)]
            ratios = [
                ratio_with_range([[getattr(each, field) for each in pair] for pair in pairs])
                for field in ("per_second", "per_cpu_second", "peak_memory")
            ]
            rows.append([label, f"{median(ours.per_second for ours, _ in pairs):,.0f}", *ratios])
    columns = ["stream", "per second", "× the other's", "× its rate per CPU second", "× its peak memory"]
    show("Messages; the last for each key are the same", columns, rows)


if __name__ == "__main__":
    main()
