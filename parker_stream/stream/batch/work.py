"""Everything that one transaction will do. It is built first, and dropped whole if the commit fails."""

from array import array
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from parker_stream.errors import RecordError
from parker_stream.stream.kafka.cluster import Place
from parker_stream.stream.kafka.messages import Origin
from parker_stream.stream.state.layout import Ledger
from parker_stream.stream.state.store import Entry


class Entries(NamedTuple):
    """Of one partition. A value of None deletes."""

    partition: int
    keys: list[bytes]
    values: list[bytes | None]


class DeadLetter(NamedTuple):
    origin: Origin
    error: RecordError


@dataclass
class Work:
    offsets: dict[Place, int] = field(default_factory=dict)
    outputs: list[Entry] = field(default_factory=list)
    packs: list[tuple[int, bytes]] = field(default_factory=list)
    dead_letters: list[DeadLetter] = field(default_factory=list)
    records: list[Entries] = field(default_factory=list)  # for the changelog and the store, by store key
    classes: list[Entries] = field(default_factory=list)  # for the changelog alone
    heads: list[Entry] = field(default_factory=list)  # for the store alone
    ledgers: dict[int, Ledger] = field(default_factory=dict)
    counts: Counter[tuple[Any, ...]] = field(default_factory=Counter)  # a metric's name, then its labels
    by_source: defaultdict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))  # by metric
    unreadable: Counter[tuple[str, str]] = field(default_factory=Counter)  # by attribute and cause
    costs: list[int] = field(default_factory=list)
    timestamps: "array[int]" = field(default_factory=lambda: array("q"))

    def refuse(self, origin: Origin, error: RecordError) -> None:
        self.dead_letters.append(DeadLetter(origin, error))

    def refuse_rows(self, origins: Sequence[Origin], refused: Mapping[int, RecordError]) -> None:
        self.dead_letters += [DeadLetter(origins[row], refused[row]) for row in sorted(refused)]
