"""`run`: poll, process and commit, batch after batch, with a slice of any sweep between them."""

import logging
import time
from collections.abc import Sequence
from functools import partial

from parker_stream.errors import StopError
from parker_stream.stream.batch.work import Work
from parker_stream.stream.erasure import Eraser
from parker_stream.stream.group.partitions import State
from parker_stream.stream.group.polling import Batch
from parker_stream.stream.group.routing_bypass import RoutingBypass
from parker_stream.stream.kafka.cluster import Place
from parker_stream.stream.kafka.messages import Message
from parker_stream.stream.loop import commit, process, run_loop
from parker_stream.stream.override_follower import OverrideFollower
from parker_stream.stream.parts import Parts
from parker_stream.stream.snapshot_follower import SnapshotFollower

log = logging.getLogger("parker")
_LEAST_WAIT = 0.002
_IDLE_WAIT = 0.3  # a message ends it at once; a stop or a new partition waits it out
_WAIT_FOR_PACKS = 0.012  # they take a moment to come back from the broker, and would otherwise miss a batch


class Daemon:
    """Fuses the input topics into the output topic, one transaction at a time, until it is stopped.

    It takes the Parts that `open_parts` made, and runs on the caller's thread. `_turn` is one pass of its loop. Each
    batch, slice of a sweep or set of overrides is first built as a Work, and then committed.
    """

    def __init__(self, parts: Parts) -> None:
        self._parts = parts
        self._assignment = parts.assignment
        self._settings = parts.deployment.settings
        self._bypass = RoutingBypass(parts.cluster, self._settings, parts.deployment.topology)
        self._eraser = Eraser(parts, within) if (within := self._settings.erase_within) else None
        self._overrides = OverrideFollower(parts, parts.override_topic) if parts.override_topic else None
        self._snapshots = SnapshotFollower(parts, parts.snapshot_topic) if parts.snapshot_topic else None
        self._repairing = self._idle = self._sent_packs = False
        self._polled_at = 0.0

    def run(self) -> None:
        """Run the loop, and block until `lifecycle.stop()`. Errors that the loop cannot recover from are raised."""
        run_loop(self._parts, self._turn)

    def _turn(self) -> None:
        """Poll, process and commit one batch, and then do a step each of overrides, snapshots, a sweep and erasure."""
        self._note_repaired()
        batch = self._poll()
        if any(ledger.replaying for ledger in self._assignment.ledgers.values()):
            raise StopError(
                f"a replay under the app id {self._settings.app_id} has not finished. "
                "Run the same replay command again; then start the daemon."
            )
        if self._overrides:
            self._overrides.follow()
        # A partition's starting point is committed at once, so that any later loss of records is noticed.
        fresh = [each for each in self._assignment.in_state(State.RUNNING) if not each.recorded]
        if offsets := {each.place: each.position for each in fresh} | batch.offsets:
            self._process(batch._replace(offsets=offsets))
        if self._overrides and (due := self._overrides.due_work()):
            self._commit(due)
        if self._snapshots and (due := self._snapshots.due_work()):
            self._commit(due)
        if (partition := self._due_for_sweep()) is not None:
            self._sweep(partition)
        if self._eraser and (due := self._eraser.step()):
            self._commit(due)

    def _process(self, batch: Batch) -> None:
        must_route = None if self._settings.keyed else partial(self._must_route, batch.offsets)
        work = process(self._parts, batch, must_route)
        if work.offsets or work.ledgers:
            self._commit(work)

    def _commit(self, work: Work) -> None:
        if work.packs:
            self._bypass.note_packs_sent()
            self._sent_packs = True
        commit(self._parts, work)

    def _poll(self) -> Batch:
        """Return the next batch, waiting out the commit interval unless other work is due."""
        interval = self._settings.commit_interval
        restoring = self._assignment.in_state(State.RESTORING) or self._assignment.restorer.is_behind
        is_overriding = self._overrides is not None and self._overrides.is_behind
        busy = restoring or is_overriding or self._due_for_sweep() is not None
        # Messages gathered while the last batch was at work, so that time counts towards the interval.
        wait = 0 if busy else self._polled_at + interval - time.monotonic()
        least = min(interval, _WAIT_FOR_PACKS) if self._sent_packs else _LEAST_WAIT
        patience = _IDLE_WAIT if self._idle and self._parts.lifecycle.ready and not busy else 0
        with self._parts.metrics.stage("poll"):
            batch = self._assignment.poll(
                self._settings.batch_records, max(wait, least), patience, self._parts.committer.pace.share
            )
        self._polled_at, self._sent_packs, self._idle = time.monotonic(), False, not batch.offsets
        return batch

    def _must_route(self, offsets: dict[Place, int], inputs: Sequence[Message]) -> bool:
        """Tell whether these inputs must go through the routed topic."""
        # A backlog without message keys is always routed: it comes back a partition at a time, and so touches
        # fewer classes. One with keys is already read that way.
        is_scattered = 2 * len(inputs) >= self._settings.batch_records and inputs[0].key is None
        return is_scattered or not self._bypass.is_safe(self._assignment.partitions, offsets)

    def _due_for_sweep(self) -> int | None:
        """Return the partition to sweep next, or None if none is due.

        It is one whose sweep is under way, or else the one that has waited longest to be erased.
        """
        due = []
        for number, ledger in self._assignment.running_ledgers().items():
            if self._parts.sweeper.is_due(ledger) and not ledger.replaying:
                partition = self._assignment.partitions[self._settings.fusing_topic, number]
                if partition.sweep_from <= time.monotonic():
                    due.append((ledger.sweep is None, ledger.erased_at, number))
        return min(due)[-1] if due else None

    def _sweep(self, partition: int) -> None:
        before, work = self._assignment.ledgers[partition], Work(share=self._parts.committer.pace.share)
        with self._parts.metrics.stage("sweep"):
            self._parts.sweeper.slice(partition, before, work, work.share)
        self._commit(work)
        self._repairing |= before.sweep == "repair"

    def _note_repaired(self) -> None:
        """Log once that the repair sweeps have ended."""
        ledgers = self._assignment.ledgers.values()
        if self._repairing and self._parts.lifecycle.ready and not any(each.sweep == "repair" for each in ledgers):
            self._repairing = False
            log.info("every stored class has been repaired under the current spec")
