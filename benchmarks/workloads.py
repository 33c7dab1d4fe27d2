"""The records that the benchmarks send, with their specs."""

import csv
import gzip
import random
from collections.abc import Sequence
from itertools import islice
from typing import Any, NamedTuple

from devtools import datasets

GENERATED_SPEC = """
[entity]
name = "shipment"
key = ["id"]
source = "source"
[attributes]
title = { type = "string" }
weight = { type = "integer" }
packed = { type = "integer" }
shipped = { type = "integer" }
status = { values = ["open", "sent", "lost"] }
[require]
packed_first = "packed <= shipped"
[forbid]
sent_empty = "status == 'sent' and weight <= 0"
[repair]
reliability = 2
"""


class Workload(NamedTuple):
    spec: str
    records: list[dict[str, Any]]
    links: Sequence[dict[str, Any]] = ()  # as the rows of a links file


def real(name: str, copies: int = 1, most: int | None = None) -> Workload:
    """The file's first `most` rows, shuffled. Further copies get keys of their own."""
    with gzip.open(datasets.records(name), "rt", newline="") as file:
        rows = [{column: text or None for column, text in row.items()} for row in islice(csv.DictReader(file), most)]
    first = next(iter(rows[0]))
    records = rows + [row | {first: f"{row[first]}/{copy}"} for copy in range(1, copies) for row in rows]
    random.Random(0).shuffle(records)
    return Workload(datasets.spec(name).read_text(), records)
