"""Throughput with default settings against Quix Streams and Kafka Streams, on one real broker."""

import argparse
import sys
import tempfile
from pathlib import Path
from statistics import median

from benchmarks import chart, workloads
from benchmarks.contenders import OURS, RIVALS, Race
from benchmarks.customers import customers
from benchmarks.loading import require_data
from benchmarks.messages import Stream
from benchmarks.tables import ratio_with_range, show
from benchmarks.timing import Steal, Timing
from devtools.broker import Broker
from devtools.schema_registry import SchemaRegistry


def scattered(entities: int) -> Stream:
    """Every entity is stored with three records, and then gets one update. No batch has two records of one class."""
    workload = customers(entities)
    stored = [each for each in workload.records if each["version"] == 1]
    updates = [each for each in workload.records if (each["version"], each["source"]) == (2, "crm")]
    return Stream(workload._replace(records=stored + updates), untimed=len(stored))


STREAMS = {
    "EudraCT": lambda _: Stream(workloads.real("eudract", copies=2)),
    "Flight": lambda _: Stream(workloads.real("flight", most=100_000)),
    "customers": lambda _: Stream(customers(10_000)),
    "customers, scattered": lambda _: scattered(20_000),
    "customers, Debezium JSON": lambda _: Stream(customers(5_000), "debezium"),
    "customers, Avro": lambda registry: Stream(customers(5_000), "avro", registry),
}
CLOCKS = {"second": "per_second", "CPU second": "per_cpu_second"}

Runs = dict[str, list[Timing]]  # by contender


def report(results: dict[str, Runs], rivals: list[str]) -> None:
    for clock, field in CLOCKS.items():
        rows = []
        for name, runs in results.items():
            ours, *theirs = ([getattr(each, field) for each in runs[contender]] for contender in (OURS, *rivals))
            rows.append([name, f"{median(ours):,.0f}", *(ratio_with_range(list(zip(ours, each))) for each in theirs)])
        show(f"Messages per {clock}", ["stream", OURS, *(f"× {each}" for each in rivals)], rows)
    rows = [
        [name, *(f"{max(each.peak_memory for each in timings) / 1e6:,.0f}" for timings in runs.values())]
        for name, runs in results.items()
    ]
    show("Peak resident MB", ["stream", OURS, *rivals], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--streams", nargs="*", default=list(STREAMS), choices=list(STREAMS))
    parser.add_argument("--rivals", nargs="*", default=list(RIVALS), choices=list(RIVALS))
    arguments = parser.parse_args()
    require_data()
    results: dict[str, Runs] = {}
    steal = Steal()
    with Broker(fast_start=False) as broker, SchemaRegistry() as registry, tempfile.TemporaryDirectory() as folder:
        for name in arguments.streams:
            race = Race(broker.address, Path(folder), STREAMS[name](registry.url))
            runs = results[name] = {contender: [] for contender in (OURS, *arguments.rivals)}
            for _ in range(arguments.runs):
                for contender, timings in runs.items():
                    timings.append(race.run(contender))
                    print(name, contender, *(f"{each:,.0f}" for each in timings[-1]), sep=" | ", file=sys.stderr)
    report(results, arguments.rivals)
    print(f"Medians of {arguments.runs}. Steal was {steal}.")
    if (arguments.streams, arguments.rivals) == (list(STREAMS), list(RIVALS)):
        chart.write(
            {
                name: {contender: median(each.per_second for each in timings) for contender, timings in runs.items()}
                for name, runs in results.items()
            }
        )


if __name__ == "__main__":
    main()
