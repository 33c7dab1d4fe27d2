"""`match` on synthetic people, at two sizes, one of them with an address that a tenth of the records share."""

import csv
import os
import random
import subprocess
import tempfile
import time
from pathlib import Path

from benchmarks.tables import show
from devtools.datasets import ROOT
from devtools.pipeline import COMMAND

SPEC = ROOT / "examples/people/spec.toml"


def write_people(path: Path, records: int, sharing: int) -> None:
    """Three systems know most of the people. A fifth of the records lack the address."""
    rng = random.Random(0)
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["system", "id", "name", "email", "born", "city"])
        for number in range(records):
            person, system = divmod(number, 3)
            email = "shared@example.com" if number < sharing else f"p{person}@example.com" if rng.random() < 0.8 else ""
            name, born = f"Person {person * 7919 % 1_000_003}", f"19{person % 90 + 10}-0{person % 9 + 1}-1{person % 7}"
            writer.writerow(
                [("crm", "billing", "shop")[system], f"{person}", name, email, born, f"City {person % 500}"]
            )


def timed(*arguments: object) -> list[str]:
    start = time.perf_counter()
    process = subprocess.Popen([*COMMAND, *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return [f"{time.perf_counter() - start:.0f}", f"{usage.ru_maxrss / 1e3:,.0f}"]


def main() -> None:
    rows = []
    for records, sharing in ((250_000, 0), (1_000_000, 0), (1_000_000, 100_000)):
        with tempfile.TemporaryDirectory() as folder:
            write_people(people := Path(folder, "people.csv"), records, sharing)
            line = "match", SPEC, people, "--links", Path(folder, "links.csv")
            rows.append([f"{records:,}", f"{sharing:,}", *timed(*line), *timed(*line)])
    show("`match` on files", ["records", "with one address", "first run, s", "MB", "again, s", "MB"], rows)


if __name__ == "__main__":
    main()
