"""The way from message to entity. Start reading at `Processor.process`."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from copy import copy
from itertools import chain, repeat
from typing import Any

from parker_stream.errors import RecordError
from parker_stream.spec.stream_settings import StreamSettings
from parker_stream.stream.batch.arrivals import Arrival, partition_of
from parker_stream.stream.batch.dead_letters import DeadLetterCap
from parker_stream.stream.batch.fusing import Fusing
from parker_stream.stream.batch.intake import Intake
from parker_stream.stream.batch.packs import Items, Pack, Packer, Routed, Unpacked, opened, slices_of, unpacked
from parker_stream.stream.batch.rereading import Rereader
from parker_stream.stream.batch.work import Work
from parker_stream.stream.batch.workload import OverloadError, Workload
from parker_stream.stream.kafka.messages import Message
from parker_stream.stream.kafka.topics import Topology
from parker_stream.stream.state.layout import Ledger

_NOT_REREAD = "left out by a process with another spec, and this one cannot decode the message"
_MOST_GROWTH_IN_A_PACK = 16  # it holds a message beside its row, which may be larger than the message


class Processor:
    """Turns one polled batch into the Work that its transaction will write.

    It reads the store, but writes nothing, so a failed commit leaves nothing to undo. Between batches it keeps only
    the allowance and the recent share of dead letters.
    `timed(name)` is a context manager that adds to that stage's time.
    """

    def __init__(
        self,
        intake: Intake,
        rereader: Rereader,
        fusing: Fusing,
        settings: StreamSettings,
        topology: Topology,
        timed: Callable[[str], AbstractContextManager[None]],
    ) -> None:
        self._intake = intake
        self._rereader = rereader
        self._fusing = fusing
        self._spec = intake.reader.spec
        self._settings = settings
        self._partitions = topology.partitions
        self._largest_pack = topology.limits.routed
        self._timed = timed
        self._input_cap = DeadLetterCap(settings.max_dead_letter_percent)
        self._routed_cap = DeadLetterCap(settings.max_dead_letter_percent)

    def process(
        self,
        messages: Sequence[Message],
        ledgers: Mapping[int, Ledger],
        must_route: Callable[[Sequence[Message]], bool] | None = None,
        publish: bool = True,
    ) -> Work:
        """Return the work for as many of the messages as can be fused in time. Its `unprocessed` says where it stopped.

        `ledgers` are the committed ones of the partitions that this process runs. `must_route` is shown the input
        messages; without it, nothing goes through the routed topic. Without `publish`, classes are updated but not
        repaired.

        The work holds the packs to route, the changed classes, entities and ledgers, and the dead letters, but no
        offsets. If the batch proves too heavy, the work is empty and leaves every message to the next batch. Raises
        StopError if too many messages are refused, and RetryError if a schema cannot be fetched.
        """
        work, routed = Work(), self._settings.routed
        inputs = [message for message in messages if message.topic != routed]

        # 1. Take what the allowance has room for. Packs from the routed topic go first, as they are older.
        with self._timed("route"):
            is_routing = bool(inputs and must_route and must_route(inputs))
            packs, room = self._open_packs([each for each in messages if each.topic == routed], ledgers, work)
            if not is_routing:
                work.leave(inputs[room:])
                inputs = inputs[:room]

        # 2. Decode each input message into rows, and sort those by the partitions of their classes.
        with self._timed("decode"):
            fresh, of_records = self._other_packs(inputs, work)
            placed = (self._placed(some, work) for some in self._intake.decode(of_records, work))
            if is_routing or packs or self._needs_packs(of_records, ledgers):
                fresh += Packer(self._spec, self._largest_pack, work.refuse).packs_of(placed)
            else:
                for partition, own in unpacked(placed).items():
                    packs[partition].append(own)
        refused_early = len(work.dead_letters)

        # 3. Send any new packs through the routed topic, unless they can be fused here.
        with self._timed("route"):
            if is_routing:
                work.packs = fresh
            else:
                for partition, value in fresh:
                    packs[partition].append(self._opened(value, (routed, partition, -1)))

        # 4. Update each class, repair it once, and publish its entity if that changed.
        planned = sum(len(pack.keys) for some in packs.values() for pack in some)
        work.workload = Workload(planned)
        is_alone = must_route is None or (bool(inputs) and not is_routing)
        try:
            with self._timed("fuse"):
                self._fuse(packs, ledgers, work, publish, is_alone)
        except OverloadError:
            nothing = Work()
            nothing.leave(messages)
            return nothing
        self._fusing.allowance.observe(work.workload)

        # 5. Stop if too much was refused. Each side of the routed topic is judged apart.
        if must_route:
            self._input_cap.check(len(inputs), work.dead_letters[:refused_early])
            self._routed_cap.check(planned, work.dead_letters[refused_early:])
        else:
            self._input_cap.check(len(inputs), work.dead_letters)
        work.dead_letters.sort(key=lambda letter: letter.message.position)
        return work

    def _other_packs(self, inputs: Sequence[Message], work: Work) -> tuple[list[tuple[int, bytes]], Sequence[Message]]:
        """Return the packs for the input messages that hold no records, and then the messages that do."""
        return [], inputs

    def _needs_packs(self, inputs: Sequence[Message], ledgers: Mapping[int, Ledger]) -> bool:
        """Tell whether rows that are fused here must be packed all the same, to fare as they would if routed.

        Packing refuses a message that the routed topic could not hold, and a pack can gain removed attributes.
        """
        largest = max([len(each.value or b"") for each in inputs], default=0)
        return largest * _MOST_GROWTH_IN_A_PACK > self._largest_pack or any(each.removed for each in ledgers.values())

    def _opened(self, value: bytes | None, position: tuple[str, int, int]) -> Routed:
        return opened(value, position)

    def _open_packs(
        self, messages: Sequence[Message], ledgers: Mapping[int, Ledger], work: Work
    ) -> tuple[dict[int, list[Items]], int]:
        """Return the packs that fit in the allowance, by partition, and how many more arrivals there is room for.

        One pack may hold more slow classes than a batch has time for. So the last one may be taken in part, and its
        partition's ledger then says how far it has been applied.
        """
        packs: dict[int, list[Items]] = defaultdict(list)
        room = self._fusing.allowance.arrivals
        for position, message in enumerate(messages):
            if not room:
                work.leave(messages[position:])
                break
            ledger = work.ledgers.setdefault(message.partition, copy(ledgers[message.partition]))
            pack, start = self._opened(message.value, message.position), ledger.applied_of(message.offset)
            end = min(len(pack.keys), start + room)
            packs[message.partition].append(pack.part(start, end))
            room -= end - start
            ledger.pack_progress = None
            if end < len(pack.keys):
                ledger.pack_progress = message.offset, end
                work.leave([message])
        return packs, room

    def _fuse(
        self,
        packs: Mapping[int, Sequence[Items]],
        ledgers: Mapping[int, Ledger],
        work: Work,
        publish: bool,
        is_alone: bool,
    ) -> None:
        """Apply each partition's packs. `is_alone` says that this process has every partition, and has every pack."""
        for partition, some in packs.items():
            work.ledgers.setdefault(partition, copy(ledgers[partition]))
            if small_classes := self._fusing.small_classes:
                for arrivals in self._identified(partition, some, work):
                    if others := small_classes.apply(partition, arrivals, work, publish):
                        self._fusing.apply(partition, self._with_values(others, work), work, publish)
                    self._fusing.allowance.require_on_course(work.workload)
            else:
                for arrivals in self._records(partition, some, work):
                    self._fusing.apply(partition, arrivals, work, publish)

    def _identified(self, partition: int, routed: Sequence[Items], work: Work) -> Iterator[Sequence[Arrival]]:
        """Yield one partition's arrivals a few whole classes at a time, with records that have no values yet."""
        ledger, packs = work.ledgers[partition], [each for each in routed if isinstance(each, Pack)]
        ledger.drop_removed(time.time())
        with self._timed("decode"):
            for pack in packs:
                self._complete(pack, partition, list(ledger.removed), work)
        for arrivals in chain(slices_of(packs), *[each.slices() for each in routed if isinstance(each, Unpacked)]):
            with self._timed("decode"):
                accepted = self._intake.identify(arrivals, work)
            yield accepted

    def _records(self, partition: int, routed: Sequence[Items], work: Work) -> Iterable[Sequence[Arrival]]:
        """Return what `_identified` yields, with the records' codes, and under any snapshots and expiry."""
        ledger = work.ledgers[partition]
        slices: Iterable[Sequence[Arrival]]
        slices = (self._with_values(some, work) for some in self._identified(partition, routed, work))
        if self._settings.has_snapshots:
            slices = (self._fusing.without_stragglers(some, ledger, work) for some in slices)
        if self._settings.expire_after:
            slices = list(slices)
            self._fusing.expire_late([each for some in slices for each in some], ledger, work)
        return slices

    def _complete(self, pack: Pack, partition: int, removed: Sequence[str], work: Work) -> None:
        """Give a pack's rows the fields that its partition stores, whichever spec packed them."""
        fields = (*self._spec.field_names, *removed)
        if pack.fields == fields:
            return
        # Whether a row is a deletion was settled by the process that packed it.
        lacking = [name for name in fields if name not in pack.fields and name != self._spec.deleted]
        further: Iterable[Mapping[str, Any]] = repeat({})
        if lacking:
            reread = self._rereader.fields_of(pack.originals(), partition, removed)
            further = [{name: (values or {}).get(name) for name in lacking} for values in reread]
            if failed := reread.count(None):
                work.unreadable.update({(name, _NOT_REREAD): failed for name in lacking if name not in removed})
        pack.rearrange(fields, further)

    def _with_values(self, arrivals: Sequence[Arrival], work: Work) -> Sequence[Arrival]:
        with self._timed("decode"):
            return self._intake.read_values(arrivals, work)

    def _placed(self, arrivals: Sequence[Arrival], work: Work) -> Sequence[Arrival]:
        """Set each arrival's partition, and return the arrivals, less those that a keyed input has misplaced."""
        keyed, placement = self._settings.keyed, self._settings.placement
        for arrival in arrivals:
            arrival.partition = partition_of(arrival.key, self._partitions, placement)
            if keyed and arrival.partition != arrival.message.partition:
                work.refuse(arrival.message, _misplaced(keyed))
        return [each for each in arrivals if each.partition == each.message.partition] if keyed else arrivals


def _misplaced(keyed: str) -> RecordError:
    return RecordError(
        "misplaced",
        f"is not in the partition where {keyed} puts its key; key each message by the entity's key as "
        "`parker-stream produce` does, or drop `keyed` under a new app id so that records are routed",
    )
