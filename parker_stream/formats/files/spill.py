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
_DROP_AFTER = 20_000  # records
_WORTH_DROPPING = 0.05  # of those, or it is not tried again
_key = attrgetter("key")


class _Held:
    """Records in memory, by key and in their order of arrival, with an estimate of their `size` in bytes.

    With a `history`, those that have been replaced are dropped from time to time, for as long as there are many.
    """

    def __init__(self, history: History | None) -> None:
        self.by_key: dict[bytes, list[Record]] = {}
        self.size = 0
        self._history = history
        self._recent: list[Record] = []

    def add(self, records: list[Record]) -> None:
        for key, run in groupby(records, _key):
            self.by_key.setdefault(key, []).extend(run)
        self.size += _size(records)
        if self._history:
            self._recent += records
            if len(self._recent) >= _DROP_AFTER:
                self._drop_replaced(self._history)

    def _drop_replaced(self, history: History) -> None:
        recent, self._recent, dropped = self._recent, [], 0
        for key in set(map(_key, recent)):
            if len(records := self.by_key[key]) > 1:
                self.by_key[key] = history.standing(records)
                dropped += len(records) - len(self.by_key[key])
        self.size -= _size(recent) * dropped // len(recent)
        if dropped < _WORTH_DROPPING * len(recent):
            self._history = None


def gather(batches: Iterable[list[Record]], history: History, memory: int = DEFAULT_MEMORY) -> Iterator[Class]:
    """Return an iterator over the classes that have a live record, in key order.

    All input has been read when this returns. Past about `memory` bytes, records wait in temporary files.
    """
    runs: list[Iterator[Record]] = []
    classes = _Held(history)
    for records in batches:
        classes.add(records)
        if classes.size > memory:
            runs.append(_spilled(_in_order(classes.by_key)))
            classes = _Held(None)  # what stands among later records depends on those that have been spilled
            if len(runs) == _MOST_RUNS:
                runs = [_spilled(heapq.merge(*runs, key=_key))]
    held = classes.by_key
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
