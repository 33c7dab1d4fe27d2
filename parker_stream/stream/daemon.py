"""`run`: route, fuse and sweep, batch after batch, until told to stop."""

import logging
import time
from functools import cached_property
from itertools import compress
from operator import not_

from confluent_kafka import Message

from parker_stream.engine.repair import Repairer
from parker_stream.errors import StopError
from parker_stream.spec.stream_settings import StreamSettings
from parker_stream.stream.batch.dead_letters import DeadLetterCap
from parker_stream.stream.batch.sweeps import sweep_is_due
from parker_stream.stream.batch.work import Work
from parker_stream.stream.group.hop import Hop
from parker_stream.stream.group.partitions import State
from parker_stream.stream.kafka.cluster import Cluster, Place
from parker_stream.stream.lifecycle import Lifecycle
from parker_stream.stream.worker import Worker

log = logging.getLogger("parker")
_LEAST_WAIT = 0.002
_IDLE_WAIT = 0.3  # a message ends it at once; a stop or a new partition waits it out
_WAIT_FOR_PACKS = 0.012  # they take a moment to come back from the broker, and would otherwise miss a batch


class Daemon(Worker):
    def __init__(self, repairer: Repairer, settings: StreamSettings, lifecycle: Lifecycle, cluster: Cluster) -> None:
        super().__init__(repairer, settings, lifecycle, cluster)
        self._repairing = self._idle = False
        self._polled_at = 0.0
        self._least_wait = _LEAST_WAIT
        self._routed_cap = DeadLetterCap(settings.max_dead_letter_percent)

    @cached_property
    def _hop(self) -> Hop:
        return Hop(self.cluster, self.settings, self.topology)

    def leaves_on_close(self) -> bool:
        """With an instance id of the operator's, a stop is a restart: the partitions wait for its return."""
        return self.settings.instance_id is None

    def turn(self) -> None:
        assignment = self.assignment
        self._note_repaired()
        busy = self._due_for_sweep() is not None or assignment.in_state(State.RESTORING)
        # Messages gathered while the last batch was at work, so that time counts towards the interval.
        wait = 0 if busy else self._polled_at + self.settings.commit_interval - time.monotonic()
        patience = _IDLE_WAIT if self._idle and self.lifecycle.ready and not busy else 0
        with self.metrics.stage("poll"):
            messages, offsets = assignment.poll(self.settings.batch_records, max(wait, self._least_wait), patience)
        self._polled_at, self._least_wait, self._idle = time.monotonic(), _LEAST_WAIT, not offsets
        if any(ledger.replaying for ledger in assignment.ledgers.values()):
            raise StopError(
                f"a replay under the app id {self.settings.app_id} has not finished. "
                "Run the same replay command again; then start the daemon."
            )
        offsets = self._first_offsets() | offsets
        if offsets:
            self.commit(self._process(messages, offsets))
        if (partition := self._due_for_sweep()) is not None:
            self._sweep(partition)

    def _first_offsets(self) -> dict[Place, int]:
        """A partition's starting point is committed at once, so that any later loss of records is noticed."""
        fresh = [each for each in self.assignment.in_state(State.RUNNING) if not each.recorded]
        return {each.place: each.position for each in fresh}

    def _process(self, messages: list[Message], offsets: dict[Place, int]) -> Work:
        if self.settings.keyed:
            work = self.fuse_inputs(messages)
            self.input_cap.check(len(messages), work.dead_letters)
        else:
            work = self._route_and_fuse(messages, offsets)
        work.offsets = offsets
        return work

    def _route_and_fuse(self, messages: list[Message], offsets: dict[Place, int]) -> Work:
        work, is_pack = Work(), list(map(self.settings.routed.__eq__, map(Message.topic, messages)))
        inputs, received = list(compress(messages, map(not_, is_pack))), list(compress(messages, is_pack))
        packs = self.route(inputs, work)
        self.input_cap.check(len(inputs), work.dead_letters)
        # A backlog takes the hop regardless: it comes back a partition at a time, and so touches fewer classes.
        caught_up = 2 * len(inputs) < self.settings.batch_records
        if packs and not (caught_up and self._hop.is_idle(self.assignment.partitions, offsets)):
            work.packs, packs = packs, []
            self._hop.taken()
            self._least_wait = min(self.settings.commit_interval, _WAIT_FOR_PACKS)
        gathering, earlier = self.gather(received, packs), len(work.dead_letters)
        self.fuse(gathering.pieces(work), work)
        self._routed_cap.check(len(gathering), work.dead_letters[earlier:])
        return work

    def _due_for_sweep(self) -> int | None:
        for number, ledger in self.assignment.ledgers.items():
            if sweep_is_due(ledger, self.settings.expire_after) and not ledger.replaying:
                partition = self.assignment.partitions[self.settings.fusing_topic, number]
                if partition.state is State.RUNNING and partition.sweep_from <= time.monotonic():
                    return number
        return None

    def _sweep(self, partition: int) -> None:
        before, work = self.assignment.ledgers[partition], Work()
        with self.metrics.stage("sweep"):
            self.sweeper.slice(partition, before, work)
        self.commit(work)
        self._repairing |= before.sweep == "repair"

    def _note_repaired(self) -> None:
        ledgers = self.assignment.ledgers.values()
        if self._repairing and self.lifecycle.ready and not any(each.sweep == "repair" for each in ledgers):
            self._repairing = False
            log.info("every stored class has been repaired under the current spec")
