"""Applying overrides exactly once. Every process follows the whole topic, and each ledger holds how far it has come.

An arrival is fused with whatever has been read, which may be ahead of its ledger. That is harmless: repairing the class
again later gives the same entity, which is not published twice.
"""

import time
from collections import defaultdict
from copy import copy

from parker_stream.formats.output.overrides import write_overrides
from parker_stream.stream.batch.arrivals import partition_of
from parker_stream.stream.batch.work import Work
from parker_stream.stream.group.partitions import State
from parker_stream.stream.parts import Parts
from parker_stream.stream.state.layout import Ledger
from parker_stream.stream.state.override_topic import OverrideTopic
from parker_stream.stream.state.view import OVERRIDES_COPY

_MOST_AT_ONCE = 500  # for a partition; more are left to a sweep, which works in slices


class Overriding:
    def __init__(self, parts: Parts, topic: OverrideTopic) -> None:
        self._parts = parts
        self._topic = topic
        self._caught_up_at = 0.0
        self._copied_to: int | None = None

    def follow(self) -> None:
        """Call before fusing. A partition's last owner may have read further, and an entity must not go back."""
        running, now = self._parts.assignment.in_state(State.RUNNING), time.monotonic()
        is_new = any(each.since >= self._caught_up_at for each in running)
        self._topic.refresh(self._topic.end() if is_new else 0)
        self._caught_up_at = now
        if self._topic.offset != self._copied_to:
            repairer = self._parts.publisher.repairer
            write_overrides(repairer.spec, self._parts.store.folder / OVERRIDES_COPY, repairer.overrides)
            self._copied_to = self._topic.offset

    def due_work(self) -> Work | None:
        """The repair of each class whose overrides have changed since its ledger's offset."""
        assignment, deployment, work = self._parts.assignment, self._parts.deployment, Work()
        behind = defaultdict(list)
        for number, ledger in assignment.ledgers.items():
            partition = assignment.partitions[deployment.settings.fusing_topic, number]
            if ledger.overrides_offset < self._topic.offset and partition.state is State.RUNNING:
                behind[ledger.overrides_offset].append(number)
        for offset, numbers in behind.items():
            by_partition = defaultdict(list)
            for key in self._topic.changed_since(offset):
                by_partition[partition_of(key, deployment.topology.partitions, deployment.settings.keyed)].append(key)
            for number in numbers:
                work.ledgers[number] = ledger = copy(assignment.ledgers[number])
                if len(by_partition[number]) > _MOST_AT_ONCE or self._may_have_missed_some(ledger):
                    ledger.repair_all_again()
                else:
                    self._parts.sweeper.repair(number, by_partition[number], work)
                ledger.overrides_offset, ledger.overrides_at = self._topic.offset, int(time.time() * 1000)
        return work if behind else None

    def _may_have_missed_some(self, ledger: Ledger) -> bool:
        """An override that was cleared leaves no trace once compaction has dropped its tombstone."""
        age = time.time() - ledger.overrides_at / 1000
        is_old = age > 0.9 * self._parts.deployment.topology.override_tombstone_seconds
        return is_old and ledger.classes > 0 and ledger.overrides_offset < (self._topic.loaded_to or 0)
