"""Applying snapshots exactly once, in three steps that each commit with a ledger.

1. The owner of partition 0 checks each announcement in turn. At a snapshot's end, it waits until the group has
   committed the inputs up to there. Every row is then in the routed topic, or applied, and it writes a *cut order*.
2. Each partition waits until it has read the routed topic as far as the order says. It then adds the cut to its ledger.
3. A sweep removes what was cut.

Nothing is removed before every row has been applied, so the entity of an unchanged row is never published again.
"""

import logging
from concurrent.futures import Future
from copy import copy
from dataclasses import dataclass, field

from parker_stream.errors import RecordError, quote
from parker_stream.stream.batch.work import Work
from parker_stream.stream.group.offset_lookup import Committed
from parker_stream.stream.kafka.cluster import LATEST, Place, places_of
from parker_stream.stream.parts import Parts
from parker_stream.stream.state.announcements import CutOrder, Refusal
from parker_stream.stream.state.cuts import add_cut
from parker_stream.stream.state.layout import Ledger
from parker_stream.stream.state.snapshot_topic import Announced, FutureError, Snapshot, SnapshotTopic

log = logging.getLogger("parker")


@dataclass
class _Waiting:
    """What one announcement is waiting for."""

    offset: int
    read_to: int  # the snapshots topic must be read this far first, as it may hold a refusal of the start
    snapshot: Snapshot | None = None
    unread: dict[Place, Future[Committed | None] | None] = field(default_factory=dict)  # each with its open question


class SnapshotFollower:
    """Reads the snapshots topic, and takes its announcements and cut orders a step further in each turn."""

    def __init__(self, parts: Parts, topic: SnapshotTopic) -> None:
        self._parts = parts
        self._topic = topic
        self._settings = parts.deployment.settings
        self._waiting: _Waiting | None = None

    def due_work(self) -> Work | None:
        """Return the work that has become possible, if there is any. It may block to ask Kafka for offsets."""
        self._topic.refresh()
        work, ledgers = Work(), self._parts.assignment.running_ledgers()
        announced = next(self._topic.announced_from(ledgers[0].announcements_offset), None) if 0 in ledgers else None
        if announced and self._deal_with(announced, work):
            work.ledgers[0] = copy(ledgers[0])
            work.ledgers[0].announcements_offset = announced.message.offset + 1
        for partition, ledger in ledgers.items():
            if ledger.sweep is None:
                self._take_orders(partition, work.ledgers.get(partition, ledger), work)
        return work if work.ledgers else None

    def _deal_with(self, announced: Announced, work: Work) -> bool:
        """Add an announcement's dead letter or cut order to the work, and tell whether it is done with."""
        offset, cluster, place = announced.message.offset, self._parts.cluster, (self._settings.snapshots, 0)
        if self._waiting is None or self._waiting.offset != offset:
            self._waiting = _Waiting(offset, cluster.offsets([place], LATEST)[place])
        waiting = self._waiting
        if self._topic.offset < waiting.read_to:
            return False
        if waiting.snapshot is None:
            try:
                waiting.snapshot = self._topic.check(announced, *self._topic.input_ends())
            except RecordError as error:
                work.refuse(announced.message, error)
                if isinstance(error, FutureError):
                    work.announcements.append(Refusal(offset))
                return True
            if waiting.snapshot is None:
                return True
            waiting.unread = dict.fromkeys(waiting.snapshot.ends)
        if not self._has_been_read(waiting, waiting.snapshot):
            return False
        source, cut, _ = waiting.snapshot
        work.announcements.append(CutOrder(self._settings.app_id, source, cut, self._routed_ends()))
        log.info("a snapshot of %s has been read to its end; the records that it lacks are now removed", quote(source))
        return True

    def _has_been_read(self, waiting: _Waiting, snapshot: Snapshot) -> bool:
        """Tell whether the group has committed the inputs up to a snapshot's end. It never blocks."""
        assignment = self._parts.assignment
        for place, asking in list(waiting.unread.items()):
            position = 0
            if (own := assignment.partitions.get(place)) and own.recorded:
                position = own.position
            elif asking is None or asking.done():
                position = max(0, committed.offset) if asking and (committed := asking.result()) else 0
                waiting.unread[place] = assignment.ask_committed(place)
            if position >= snapshot.ends[place]:
                del waiting.unread[place]
        return not waiting.unread

    def _routed_ends(self) -> list[int]:
        if self._settings.keyed:
            return []
        routed = {self._settings.routed: self._parts.deployment.topology.topics[self._settings.routed]}
        return [end for _, end in sorted(self._parts.cluster.offsets(places_of(routed), LATEST).items())]

    def _take_orders(self, partition: int, ledger: Ledger, work: Work) -> None:
        position = self._parts.assignment.partitions[self._settings.fusing_topic, partition].position
        for offset, order in self._topic.orders_from(ledger.cuts_offset):
            if partition < len(order.after) and position < order.after[partition]:
                return
            ledger = work.ledgers[partition] = copy(ledger)
            add_cut(ledger, order.source, order.cut)
            ledger.cuts_offset = offset + 1
