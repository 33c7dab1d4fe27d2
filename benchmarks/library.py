"""What applying records one at a time costs the library's `incremental()`, against applying them in a batch."""

import time
from collections.abc import Callable
from statistics import median

from benchmarks.customers import customers
from benchmarks.tables import ratio_with_range, show
from parker_stream import Fuser, parse_spec

RUNS = 5


def seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def main() -> None:
    workload = customers(1_000)
    spec, records = parse_spec(workload.spec), workload.records

    def in_batches_of(size: int) -> float:
        incremental = Fuser(spec).incremental()
        return seconds(lambda: [incremental.apply(records[at : at + size]) for at in range(0, len(records), size)])

    runs = [{size: in_batches_of(size) for size in (1, 100, len(records))} for _ in range(RUNS)]
    rows = [
        [
            f"{size:,}",
            f"{1e6 * median(run[size] for run in runs) / len(records):.0f}",
            ratio_with_range([(run[1], run[size]) for run in runs]),
        ]
        for size in runs[0]
    ]
    show(f"The customer stream, median of {RUNS}", ["records in a call", "µs a record", "one at a time takes"], rows)


if __name__ == "__main__":
    main()
