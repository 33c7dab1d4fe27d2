"""Applying overrides exactly once. Every process follows the whole topic, and each ledger holds how far it has come.

An arrival is fused with whatever has been read, which may be ahead of its ledger. That is harmless: repairing the class
again later gives the same entity, which is not published twice.
"""

import time
from collections import defaultdict
from collections.abc import Sequence
from copy import copy

from parker_stream.stream.batch.arrivals import partition_of
from parker_stream.stream.batch.work import Work
from parker_stream.stream.group.partitions import State
from parker_stream.stream.parts import Parts
from parker_stream.stream.state.layout import Ledger
from parker_stream.stream.state.override_topic import SUPERSEDED, OverrideTopic
from parker_stream.stream.state.view import write_overrides_copy

_MOST_AT_ONCE = 500  # for a partition; more are left to a sweep, which works in slices
_READ_BACK_WITHIN = 2.0  # until a tombstone has been read back, it still looks due


class OverrideFollower:
    """Reads the overrides topic, and repairs the classes whose overrides have changed.

    In each turn, the daemon calls `follow` before it fuses the batch, and commits `due_work` afterwards.
    """

    def __init__(self, parts: Parts, topic: OverrideTopic) -> None:
        self.is_behind = False
        self._parts = parts
        self._topic = topic
        self._caught_up_at = self._removed_stale_at = 0.0
        self._copied_to: int | None = None

    def follow(self) -> None:
        """Read new overrides, and update their copy beside the store. Call it before fusing.

        When a partition has just begun to run, it blocks until the topic's end: the last owner may have read further,
        and an entity must not go back.
        """
        running, now = self._parts.assignment.in_state(State.RUNNING), time.monotonic()
        is_new = any(each.since >= self._caught_up_at for each in running)
        self._topic.refresh(self._topic.end() if is_new else 0)
        self._caught_up_at = now
        if self._topic.offset != self._copied_to:
            write_overrides_copy(self._parts.store, self._parts.deployment.spec, self._topic.overrides)
            self._copied_to = self._topic.offset

    def due_work(self) -> Work | None:
        """Return the repair of classes whose overrides have changed since their ledger's offset, if there are any.

        It takes them in the order of the topic, and stops when its time is up. `is_behind` then says so.
        """
        assignment, work = self._parts.assignment, Work()
        behind = defaultdict(list)
        for number, ledger in assignment.running_ledgers().items():
            if ledger.overrides_offset < self._topic.offset:
                behind[ledger.overrides_offset].append(number)
        for offset, numbers in behind.items():
            by_partition = defaultdict(list)
            for key in reversed(self._topic.changed_since(offset)):
                by_partition[self._partition_of(key)].append(key)
            for number in numbers:
                if not self._parts.sweeper.is_out_of_time(work):
                    self._catch_up(number, by_partition[number], work)
        self._remove_stale_spellings(work)
        self.is_behind = self._parts.sweeper.is_out_of_time(work)
        return work if work.ledgers else None

    def _catch_up(self, partition: int, keys: Sequence[bytes], work: Work) -> None:
        ledger = work.ledgers[partition] = copy(self._parts.assignment.ledgers[partition])
        done, has_links = len(keys), self._parts.deployment.spec.has_links
        needs_sweep = self._may_have_missed_some(ledger) or (len(keys) > _MOST_AT_ONCE and not has_links)
        if needs_sweep:
            ledger.repair_all_again()
        # Under links, a record's class may be in another partition, which a sweep of this one would miss.
        if has_links or not needs_sweep:
            done = self._parts.sweeper.repair(partition, keys[:_MOST_AT_ONCE], work)
        if done < len(keys):
            ledger.overrides_offset = self._topic.last_change(keys[done])
        else:
            ledger.overrides_offset, ledger.overrides_at = self._topic.offset, int(time.time() * 1000)

    def _remove_stale_spellings(self, work: Work) -> None:
        stale = self._topic.stale_spellings()
        if stale and time.monotonic() - self._removed_stale_at > _READ_BACK_WITHIN:
            self._removed_stale_at, ledgers = time.monotonic(), self._parts.assignment.running_ledgers()
            for key, spelling in stale:
                if (partition := self._partition_of(key)) in ledgers:
                    work.override_tombstones.append((spelling, SUPERSEDED))
                    work.ledgers.setdefault(partition, ledgers[partition])  # its offset fences the write

    def _partition_of(self, key: bytes) -> int:
        deployment = self._parts.deployment
        return partition_of(key, deployment.topology.partitions, deployment.settings.placement)

    def _may_have_missed_some(self, ledger: Ledger) -> bool:
        """Tell whether an override may have been cleared unseen since the ledger's offset.

        An override that was cleared leaves no trace once compaction has dropped its tombstone.
        """
        age = time.time() - ledger.overrides_at / 1000
        is_old = age > 0.9 * self._parts.deployment.topology.override_tombstone_seconds
        return is_old and ledger.classes > 0 and ledger.overrides_offset < (self._topic.loaded_to or 0)
