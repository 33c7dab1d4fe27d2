"""The paper's three data sets, and twelve on truth discovery. PARKER_DATA says where they are."""

import csv
import gzip
import os
import random
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("PARKER_DATA", ROOT.parent / "shared" / "data"))
NAMES = ("allergen", "eudract", "flight")

CATEGORICAL = ("sp", "zc_us", "senti", "duck", "dog", "rte", "trec", "web")
TRUTH_DISCOVERY = (*CATEGORICAL, "weather", "population", "book", "speech")


def available() -> bool:
    return all(records(name).exists() for name in (*NAMES, *TRUTH_DISCOVERY))


def spec(name: str) -> Path:
    return ROOT / "examples" / "paper" / f"{name}.toml" if name in NAMES else _folder(name) / "spec.toml"


def records(name: str) -> Path:
    return _folder(name) / "records.csv.gz"


def gold(name: str) -> Path:
    return _folder(name) / "gold.csv"


def _folder(name: str) -> Path:
    return DATA / name if name in NAMES else DATA / "truth" / name


def shuffled(name: str, target: Path, copies: int = 1) -> int:
    """Write the records in a seeded random order; further copies get keys of their own. Gives their number."""
    with gzip.open(records(name), "rt", newline="") as file:
        header, *rows = csv.reader(file)
    rows += [[f"{row[0]}/{copy}", *row[1:]] for copy in range(1, copies) for row in rows]
    random.Random(0).shuffle(rows)
    with target.open("w", newline="") as file:
        csv.writer(file).writerows([header, *rows])
    return len(rows)
