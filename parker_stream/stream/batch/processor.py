"""The way from message to entity. Start reading at `Processor.process`."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from copy import copy

from parker_stream.errors import RecordError
from parker_stream.spec.stream_settings import StreamSettings
from parker_stream.stream.batch.arrivals import Arrival, partition_of
from parker_stream.stream.batch.dead_letters import DeadLetterCap
from parker_stream.stream.batch.fusing import Fusing
from parker_stream.stream.batch.intake import Intake
from parker_stream.stream.batch.packs import Pack, Packer, opened, slices_of
from parker_stream.stream.batch.work import Work
from parker_stream.stream.kafka.messages import Message
from parker_stream.stream.kafka.topics import Topology
from parker_stream.stream.state.layout import Ledger


class Processor:
    """`timed` measures a stage, by name."""

    def __init__(
        self,
        intake: Intake,
        fusing: Fusing,
        settings: StreamSettings,
        topology: Topology,
        timed: Callable[[str], AbstractContextManager[None]],
    ) -> None:
        self._intake = intake
        self._fusing = fusing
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
        """One batch's work. `ledgers` are the committed ones of the partitions that this process runs.

        `must_route` is shown the input messages. Without it, nothing goes through the routed topic.
        Without `publish`, classes are updated but not repaired.
        """
        work, fields, routed = Work(), self._intake.reader.spec.field_names, self._settings.routed
        inputs = [message for message in messages if message.topic != routed]

        # 1. Decode each input message into rows, and pack those by the partitions of their classes.
        with self._timed("decode"):
            placed = (self._placed(some, work) for some in self._intake.decode(inputs, work))
            fresh = Packer(fields, self._largest_pack, work.refuse).packs_of(placed)
        refused_early = len(work.dead_letters)

        # 2. Send the packs through the routed topic, unless they can be fused here. Those that come from it are older.
        with self._timed("route"):
            if fresh and must_route and must_route(inputs):
                work.packs, fresh = fresh, []
            packs: dict[int, list[Pack]] = defaultdict(list)
            for message in messages:
                if message.topic == routed:
                    packs[message.partition].append(opened(message.value, message.position, fields))
            for partition, value in fresh:
                packs[partition].append(opened(value, (routed, partition, -1), fields))

        arrived = 0
        with self._timed("fuse"):
            for partition in packs:
                work.ledgers[partition] = copy(ledgers[partition])
                arrived += sum(len(pack.keys) for pack in packs[partition])
                # 3. Take the rows out again, a few whole classes at a time, and read them as records.
                slices: Iterable[Sequence[Arrival]] = (self._read(some, work) for some in slices_of(packs[partition]))
                if self._settings.expire_after:
                    slices = list(slices)
                    self._fusing.expire_late([each for some in slices for each in some], work.ledgers[partition], work)
                # 4. Update each class, repair it once, and publish its entity if that changed.
                for accepted in slices:
                    self._fusing.apply(partition, accepted, work, publish)

        # 5. Stop if too much was refused. Each side of the routed topic is judged apart.
        if must_route:
            self._input_cap.check(len(inputs), work.dead_letters[:refused_early])
            self._routed_cap.check(arrived, work.dead_letters[refused_early:])
        else:
            self._input_cap.check(len(inputs), work.dead_letters)
        work.dead_letters.sort(key=lambda letter: letter.message.position)
        return work

    def _read(self, arrivals: Sequence[Arrival], work: Work) -> Sequence[Arrival]:
        with self._timed("decode"):
            return self._intake.read(arrivals, work)

    def _placed(self, arrivals: Sequence[Arrival], work: Work) -> Sequence[Arrival]:
        keyed = self._settings.keyed
        for arrival in arrivals:
            arrival.partition = partition_of(arrival.key, self._partitions, keyed)
            if keyed and arrival.partition != arrival.message.partition:
                work.refuse(arrival.message, _misplaced(keyed))
        return [each for each in arrivals if each.partition == each.message.partition] if keyed else arrivals


def _misplaced(keyed: str) -> RecordError:
    return RecordError(
        "misplaced",
        f"is not in the partition where {keyed} puts its key; key each message by the entity's key as "
        "`parker-stream produce` does, or drop `keyed` under a new app id so that records are routed",
    )
