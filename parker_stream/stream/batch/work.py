"""Everything that one transaction will do. It is built first, and dropped whole if the commit fails."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from parker_stream.errors import RecordError
from parker_stream.stream.batch.workload import Workload
from parker_stream.stream.kafka.cluster import Place
from parker_stream.stream.kafka.messages import Headers, Message
from parker_stream.stream.state.announcements import CutOrder, Refusal
from parker_stream.stream.state.classes import Writes
from parker_stream.stream.state.layout import Ledger


class DeadLetter(NamedTuple):
    """A refused message, with the reason."""

    message: Message
    error: RecordError


@dataclass
class Work:
    """Everything that one transaction will write, and what the metrics will count once it has committed.

    The Processor, the Sweeper and the followers of overrides and snapshots fill it in, and `Committer.commit` writes
    it. Until then it has no effect, so it can simply be dropped. Its `ledgers` replace the committed ones afterwards.
    """

    offsets: dict[Place, int] = field(default_factory=dict)
    outputs: list[tuple[bytes, bytes | None]] = field(default_factory=list)  # class keys and their entities' messages
    packs: list[tuple[int, bytes]] = field(default_factory=list)  # each beside its partition
    dead_letters: list[DeadLetter] = field(default_factory=list)
    override_tombstones: list[tuple[bytes, Headers]] = field(default_factory=list)  # message keys, with headers
    members: list[tuple[bytes, bytes | None]] = field(default_factory=list)  # the members topic's keys and values
    links: list[tuple[bytes, bytes | None]] = field(default_factory=list)  # the same for the links topic, for erasure
    announcements: list[CutOrder | Refusal] = field(default_factory=list)  # for the snapshots topic
    writes: Writes = field(default_factory=Writes)
    ledgers: dict[int, Ledger] = field(default_factory=dict)
    share: float = 0  # of a full batch
    unprocessed: dict[Place, int] = field(default_factory=dict)  # the first offsets that are left to the next batch
    workload: Workload = field(default_factory=Workload)
    overfull: dict[bytes, int] = field(default_factory=dict)  # by key, the sizes of classes that links made too large
    oversized: dict[bytes, int] = field(default_factory=dict)  # by key, the sizes of entities that no longer fit

    # For the metrics and the log, once it has committed.
    counts: Counter[tuple[Any, ...]] = field(default_factory=Counter)  # a metric's name, then its labels
    unreadable: Counter[tuple[str, str]] = field(default_factory=Counter)  # by attribute and cause
    costs: list[int] = field(default_factory=list)
    confidences: list[float] = field(default_factory=list)
    timestamps: list[int] = field(default_factory=list)

    def refuse(self, message: Message, error: RecordError) -> None:
        """Add the message to the work as a dead letter."""
        self.dead_letters.append(DeadLetter(message, error))

    def leave(self, messages: Iterable[Message]) -> None:
        """Leave these messages, and all that follow them in their partitions, to the next batch."""
        for message in messages:
            self.unprocessed.setdefault((message.topic, message.partition), message.offset)
