"""The way from message to entity. Start reading at `Processor.process`."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from copy import copy

from parker_stream.errors import RecordError
from parker_stream.spec.stream_settings import StreamSettings
from parker_stream.stream.batch.arrivals import Arrival, partition_of
from parker_stream.stream.batch.dead_letters import DeadLetterCap
from parker_stream.stream.batch.fusing import Fusing
from parker_stream.stream.batch.intake import Intake
from parker_stream.stream.batch.packs import arrivals_in, packs_of
from parker_stream.stream.batch.work import Work
from parker_stream.stream.kafka.messages import Message
from parker_stream.stream.state.layout import Ledger

_SLICE_ARRIVALS = 500


class Processor:
    """`timed` measures a stage, by name."""

    def __init__(
        self,
        intake: Intake,
        fusing: Fusing,
        settings: StreamSettings,
        partitions: int,
        timed: Callable[[str], AbstractContextManager[None]],
    ) -> None:
        self._intake = intake
        self._fusing = fusing
        self._settings = settings
        self._partitions = partitions
        self._timed = timed
        self._input_cap = DeadLetterCap(settings.max_dead_letter_percent)
        self._routed_cap = DeadLetterCap(settings.max_dead_letter_percent)

    def process(
        self,
        messages: Sequence[Message],
        ledgers: Mapping[int, Ledger],
        must_route: Callable[[int], bool] | None = None,
        publish: bool = True,
    ) -> Work:
        """One batch's work. `ledgers` are the committed ones of the partitions that this process runs.

        `must_route` is told how many input messages there are. Without it, nothing goes through the routed topic.
        Without `publish`, classes are updated but not repaired.
        """
        work, fields, routed = Work(), self._intake.reader.spec.field_names, self._settings.routed
        inputs = [message for message in messages if message.topic != routed]

        # 1. Decode each input message into rows, and find their classes' partitions.
        with self._timed("decode"):
            decoded = self._by_partition(self._intake.decode(inputs, work), work)
        refused_early = len(work.dead_letters)

        # 2. Send the rows there in packs, unless they are there already. Packs that have come in are older.
        with self._timed("route"):
            ours: dict[int, list[Arrival]] = defaultdict(list)
            for message in messages:
                if message.topic == routed:
                    ours[message.partition] += arrivals_in(message, fields)
            if decoded and must_route and must_route(len(inputs)):
                work.packs = [(at, pack) for at, arrivals in decoded.items() for pack in packs_of(arrivals, fields)]
                decoded.clear()
            for partition, arrivals in decoded.items():
                ours[partition] += arrivals

        for partition, arrivals in ours.items():
            work.ledgers[partition] = copy(ledgers[partition])
            for some in _slices(arrivals):
                # 3. Read the rows as records.
                with self._timed("decode"):
                    accepted = self._intake.read(some, work)
                # 4. Update each class with its records, repair it once, and publish its entity if that changed.
                with self._timed("fuse"):
                    self._fusing.apply(partition, accepted, work, publish)

        # 5. Stop if too much was refused. Each side of the routed topic is judged apart.
        if must_route:
            self._input_cap.check(len(inputs), work.dead_letters[:refused_early])
            self._routed_cap.check(sum(map(len, ours.values())), work.dead_letters[refused_early:])
        else:
            self._input_cap.check(len(inputs), work.dead_letters)
        work.dead_letters.sort(key=lambda letter: letter.message.position)
        return work

    def _by_partition(self, arrivals: Sequence[Arrival], work: Work) -> dict[int, list[Arrival]]:
        keyed = self._settings.keyed
        placed: dict[int, list[Arrival]] = defaultdict(list)
        for arrival in arrivals:
            partition = partition_of(arrival.key, self._partitions, keyed)
            if keyed and partition != arrival.message.partition:
                work.refuse(arrival.message, _misplaced(keyed))
            else:
                placed[partition].append(arrival)
        return placed


def _slices(arrivals: list[Arrival]) -> Iterator[list[Arrival]]:
    """Whole classes in key order, each in its order of arrival, and few enough to stay in the processor's cache."""
    by_key: dict[bytes, list[Arrival]] = defaultdict(list)
    for arrival in arrivals:
        by_key[arrival.key].append(arrival)
    some: list[Arrival] = []
    for key in sorted(by_key):
        some += by_key[key]
        if len(some) >= _SLICE_ARRIVALS:
            yield some
            some = []
    if some:
        yield some


def _misplaced(keyed: str) -> RecordError:
    return RecordError(
        "misplaced",
        f"is not in the partition where {keyed} puts its key; key each message by the entity's key as "
        "`parker-stream produce` does, or drop `keyed` under a new app id so that records are routed",
    )
