"""Timing a contender from outside, by what a `read_committed` reader of its output sees."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from confluent_kafka import OFFSET_BEGINNING, Consumer, Message, TopicPartition

from benchmarks.workloads import MARK, MARK_EVERY
from devtools.pipeline import Pipeline, Process

_SAME_COMMIT = 0.05


class Steal:
    """The processor time that a virtual machine's host has withheld since this was made. It slows every figure."""

    def __init__(self) -> None:
        self._before = self._ticks()

    def __str__(self) -> str:
        ticks = [now - before for now, before in zip(self._ticks(), self._before)]
        return f"{ticks[-1] / sum(ticks):.0%}"

    @staticmethod
    def _ticks() -> list[int]:
        return [int(each) for each in Path("/proc/stat").read_text().split()[1:9]]


@contextmanager
def output_reader(pipeline: Pipeline) -> Iterator[Consumer]:
    settings = {"group.id": "reader", "enable.auto.commit": False, "isolation.level": "read_committed"}
    consumer = Consumer(pipeline.client | settings | {"fetch.wait.max.ms": 10, "fetch.queue.backoff.ms": 5})
    consumer.assign(
        [TopicPartition(pipeline.output, number, OFFSET_BEGINNING) for number in range(pipeline.partitions)]
    )
    try:
        yield consumer
    finally:
        consumer.close()


class Timing(NamedTuple):
    rate: float  # per second, from the end of the first commit to the end of the last, which leaves start-up out
    seconds: float  # for the whole stream, from when the process says it is ready


def watch(pipeline: Pipeline, process: Process, marks: int) -> Timing:
    seen: set[bytes] = set()
    commits: list[tuple[float, int]] = []
    deadline = time.monotonic() + 600
    with output_reader(pipeline) as reader:
        if process.port:
            process.wait_ready()
        ready = time.monotonic()
        while True:
            messages = reader.consume(20_000, 0.02)
            now = time.monotonic()
            if fresh := {key for key in map(Message.key, messages) if key and MARK in key} - seen:
                seen |= fresh
                if commits and now - commits[-1][0] < _SAME_COMMIT + len(messages) * 2e-6 and len(commits) == 1:
                    commits.pop()
                commits.append((now, len(seen)))
            if len(seen) == marks:
                break
            assert process.alive and now < deadline, process.log
    (start, first), (end, last) = commits[0], commits[-1]
    return Timing((last - first) * MARK_EVERY / (end - start), end - ready)
