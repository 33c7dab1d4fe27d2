"""How much of its plain rate the customer stream keeps under each ordinary option."""

import argparse
import tempfile
from pathlib import Path
from statistics import median

from benchmarks.contenders import Race
from benchmarks.customers import customers, with_links, with_tags
from benchmarks.messages import Stream
from benchmarks.tables import ratio_with_range, show
from benchmarks.timing import Steal
from benchmarks.workloads import Workload
from devtools.broker import Broker


def options(plain: Workload) -> dict[str, Stream]:
    by_distance = plain.spec.replace('{ type = "string" }', '{ type = "string", cost = { kind = "edit_distance" } }')
    return {
        "plain": Stream(plain),
        "survivorship": Stream(with_tags(plain)),
        "Debezium JSON": Stream(plain, "debezium"),
        "margin": Stream(plain._replace(spec=f"{plain.spec}[output]\nmargin = true")),
        "confidence": Stream(plain._replace(spec=f"{plain.spec}[output]\nconfidence = true")),
        "reasons": Stream(plain._replace(spec=f"{plain.spec}[output]\nreasons = true")),
        "links": Stream(with_links(plain)),
        "edit distance": Stream(plain._replace(spec=by_distance)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("only", nargs="*", help="the options to measure; default: all")
    arguments, steal = parser.parse_args(), Steal()
    with tempfile.TemporaryDirectory() as folder, Broker(fast_start=False) as broker:
        races = {
            name: Race(broker.address, Path(folder), each)
            for name, each in options(customers(5_000)).items()
            if name in ("plain", *arguments.only) or not arguments.only
        }
        runs = [{name: race.run().per_second for name, race in races.items()} for _ in range(arguments.runs)]
    rows = [
        [
            name,
            f"{median(run[name] for run in runs):,.0f}",
            ratio_with_range([(run[name], run["plain"]) for run in runs]),
            f"{races[name].stored_bytes / races['plain'].stored_bytes:.2f}",
        ]
        for name in races
    ]
    show("The customer stream", ["with", "messages per second", "of the plain rate", "of its state"], rows)
    print(f"Medians of {arguments.runs}. Steal was {steal}.")


if __name__ == "__main__":
    main()
