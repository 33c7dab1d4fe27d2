"""The paper's three data sets. They are not part of this repository; PARKER_DATA says where they are."""

import csv
import gzip
import os
import random
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("PARKER_DATA", ROOT.parent / "shared" / "data"))
NAMES = ("allergen", "eudract", "flight")


def available() -> bool:
    return all(records(name).exists() for name in NAMES)


def spec(name: str) -> Path:
    return ROOT / "examples" / "paper" / f"{name}.toml"


def records(name: str) -> Path:
    return DATA / name / "records.csv.gz"


def gold(name: str) -> Path:
    return DATA / name / "gold.csv"


def shuffled(name: str, target: Path, copies: int = 1) -> int:
    """Write the records in a seeded random order; further copies get keys of their own. Gives their number."""
    with gzip.open(records(name), "rt", newline="") as file:
        header, *rows = csv.reader(file)
    rows += [[f"{row[0]}/{copy}", *row[1:]] for copy in range(1, copies) for row in rows]
    random.Random(0).shuffle(rows)
    with target.open("w", newline="") as file:
        csv.writer(file).writerows([header, *rows])
    return len(rows)
