"""Timing any contender in the same way, from outside."""

import os
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition
from confluent_kafka.admin import OffsetSpec

from benchmarks.messages import Messages, producer_for, send
from devtools.pipeline import Pipeline, Process

_LONGEST_RUN = 600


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


class Timing(NamedTuple):
    per_second: float
    per_cpu_second: float
    peak_memory: int


def cpu_seconds(process: Process) -> float:
    """Of all its threads."""
    fields = Path(f"/proc/{process.popen.pid}/stat").read_text().split()
    return (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")


def time_backlog(pipeline: Pipeline, process: Process, messages: Messages, untimed: int) -> Timing:
    """The `untimed` messages show that the process has started. The rest then appear at once, in one transaction."""
    work_off(pipeline, process, messages[:untimed])
    return work_off(pipeline, process, messages[untimed:])


def work_off(pipeline: Pipeline, process: Process, messages: Messages) -> Timing:
    """Until the process has committed their offsets, and those of any routed topic."""
    producer = producer_for(pipeline, transactional_id=f"{pipeline.app_id}-backlog")
    places = [each for each in map(pipeline.places, (pipeline.input, pipeline.routed)) if each]
    group = Consumer(pipeline.client | {"group.id": pipeline.app_id, "isolation.level": "read_uncommitted"})
    with closing(group):
        group.committed(places[0], 30)  # so that it has found its coordinator
        producer.init_transactions()
        producer.begin_transaction()
        send(producer, pipeline.input, messages)
        producer.commit_transaction()
        start, cpu_before = time.monotonic(), cpu_seconds(process)
        for of_topic in places:
            while _is_behind(pipeline, group, of_topic):
                assert process.alive and time.monotonic() - start < _LONGEST_RUN, process.log
                time.sleep(0.05)
        seconds, cpu = time.monotonic() - start, cpu_seconds(process) - cpu_before
    return Timing(len(messages) / seconds, len(messages) / max(cpu, 0.01), process.peak_memory())


def _is_behind(pipeline: Pipeline, group: Consumer, places: list[TopicPartition]) -> bool:
    """A partition's last offset is a transaction's marker, which a consumer need not commit."""
    committed = {each.partition: max(0, each.offset) for each in group.committed(places, 10)}
    ends = pipeline.admin.list_offsets(dict.fromkeys(places, OffsetSpec.latest()), request_timeout=10)
    return any(committed[place.partition] < end.result().offset - 1 for place, end in ends.items())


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
