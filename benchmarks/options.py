"""How much of its plain rate the customer stream keeps under each ordinary option."""

import argparse
import tempfile
from pathlib import Path
from statistics import median

from benchmarks import workloads
from benchmarks.against import PARTITIONS, run_once
from benchmarks.customers import customers, with_tags
from benchmarks.tables import ratio_with_range, show
from benchmarks.workloads import Workload
from devtools.broker import Broker
from devtools.datasets import ROOT
from devtools.pipeline import Pipeline


def options(plain: Workload) -> dict[str, tuple[Workload, str]]:
    """Each with the form of its messages."""
    by_distance = plain.spec.replace('{ type = "string" }', '{ type = "string", cost = { kind = "edit_distance" } }')
    return {
        "plain": (plain, "json"),
        "survivorship": (with_tags(plain), "json"),
        "Debezium JSON": (plain, "debezium"),
        "margin": (plain._replace(spec=f"{plain.spec}[output]\nmargin = true"), "json"),
        "confidence": (plain._replace(spec=f"{plain.spec}[output]\nconfidence = true"), "json"),
        "edit distance": (plain._replace(spec=by_distance), "json"),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--checkout", type=Path, default=ROOT, help="whose daemon to run")
    arguments, jobs = parser.parse_args(), {}
    with tempfile.TemporaryDirectory() as folder, Broker(fast_start=False) as broker:
        for name, (workload, form) in options(customers(5_000)).items():
            source = Pipeline(broker.address, Path(folder), partitions=PARTITIONS)
            messages = len(workload.records) + len(workloads.load(source, workload, form))
            jobs[name] = source, workload.spec, messages, arguments.checkout
        runs = [{name: run_once(*job)[0] for name, job in jobs.items()} for _ in range(arguments.runs)]
    rows = [
        [
            name,
            f"{median(run[name] for run in runs):,.0f}",
            ratio_with_range([(run[name], run["plain"]) for run in runs]),
        ]
        for name in jobs
    ]
    show("The customer stream", ["with", "messages per second", "of the plain rate"], rows)


if __name__ == "__main__":
    main()
