"""The customer stream with `prefer` on half of its attributes, a group and a set, against its plain rate."""

import argparse
import tempfile
from pathlib import Path
from statistics import median

from benchmarks import workloads
from benchmarks.against import PARTITIONS, run_once
from benchmarks.customers import customers, with_tags
from benchmarks.tables import ratio_with_range, show
from devtools.broker import Broker
from devtools.datasets import ROOT
from devtools.pipeline import Pipeline


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=5)
    runs, plain = parser.parse_args().runs, customers(10_000)
    with tempfile.TemporaryDirectory() as folder, Broker(fast_start=False) as broker:
        jobs = []
        for workload in (with_tags(plain), plain):
            source = Pipeline(broker.address, Path(folder), partitions=PARTITIONS)
            jobs.append((source, workload.spec, len(workload.records) + len(workloads.load(source, workload)), ROOT))
        pairs = [tuple(run_once(*job)[0] for job in jobs) for _ in range(runs)]
    row = [*(f"{median(rates):,.0f}" for rates in zip(*pairs)), ratio_with_range(pairs)]
    show("Messages per second on the customer stream", ["with survivorship", "plain", "ratio"], [row])


if __name__ == "__main__":
    main()
