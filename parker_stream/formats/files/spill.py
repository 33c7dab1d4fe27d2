"""Gathering classes from more records than fit in memory, by sorted runs on disk."""

import heapq
import marshal
import tempfile
from collections.abc import Iterable, Iterator
from itertools import groupby, islice
from operator import attrgetter
from typing import IO

import msgspec

from parker_stream.records.history import Class, History
from parker_stream.records.record import Event, Record

DEFAULT_MEMORY = 1 << 30
_MOST_RUNS = 64
_key = attrgetter("key")


def gather(batches: Iterable[list[Record]], history: History, memory: int = DEFAULT_MEMORY) -> Iterator[Class]:
    """Return an iterator over the classes that have a live record, in key order.

    All input has been read when this returns. Past about `memory` bytes, records wait in temporary files.
    """
    runs: list[Iterator[Record]] = []
    held: dict[bytes, list[Record]] = {}
    size = 0
    for records in batches:
        for key, run in groupby(records, _key):
            held.setdefault(key, []).extend(run)
        size += _size(records)
        if size > memory:
            runs.append(_spilled(_in_order(held)))
            held, size = {}, 0
            if len(runs) == _MOST_RUNS:
                runs = [_spilled(heapq.merge(*runs, key=_key))]
    groups: Iterable[tuple[bytes, list[Record]]] = ((key, held.pop(key)) for key in sorted(held))
    if runs:  # merging is stable, so each class keeps its order of arrival
        groups = ((key, list(run)) for key, run in groupby(heapq.merge(*runs, _in_order(held), key=_key), _key))
    return ((key, live) for key, records in groups if (live := history.current(records)))


def _in_order(held: dict[bytes, list[Record]]) -> Iterator[Record]:
    return (record for key in sorted(held) for record in held[key])


def _size(records: list[Record]) -> int:
    """Estimate the records' size in bytes, from a sample."""
    sample = records[:: max(1, len(records) // 20)]
    text = sum(len(record.key) + sum(len(v) + 50 for v in record.values if type(v) is str) for record in sample)
    cells = sum(len(record.values) for record in sample)
    return (300 * len(sample) + text + 24 * cells) * len(records) // max(1, len(sample))


def _spilled(records: Iterable[Record]) -> Iterator[Record]:
    file = tempfile.TemporaryFile()  # noqa: SIM115 (the reader closes it)
    rows = ((*msgspec.structs.astuple(each)[:-1], each.event and msgspec.to_builtins(each.event)) for each in records)
    while piece := list(islice(rows, 500)):
        data = marshal.dumps(piece)
        file.write(len(data).to_bytes(8) + data)
    file.seek(0)
    return _read(file)


def _read(file: IO[bytes]) -> Iterator[Record]:
    with file:
        while length := int.from_bytes(file.read(8)):
            for *fields, event in marshal.loads(file.read(length)):
                record = Record(*fields)
                record.event = event and Event(*event)
                yield record


def gather_placed(records: Iterator[Record], history: History, memory: int = DEFAULT_MEMORY) -> Iterator[Class]:
    """Gather records that have been given their keys by links, as `gather` does."""
    return gather(iter(lambda: list(islice(records, 500)), []), history, memory)
