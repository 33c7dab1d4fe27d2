"""A bounded sample of classes, from which the trust in sources is estimated."""

import heapq
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from hashlib import blake2b
from typing import NamedTuple

from parker_stream.learning.scoring import Gold
from parker_stream.records.history import Class
from parker_stream.records.record import LiveRecord, in_fixed_order
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.domains import Code

_MOST_CELLS = 600_000
_MOST_RECORDS_OF_A_CLASS = 1_000

Corrections = Mapping[bytes, Mapping[int, Code]]
"""What overrides say, by key and attribute."""


class Item(NamedTuple):
    """What the sources said of one attribute of one class."""

    number: int  # of the class in the sample
    supporters: list[list[tuple[int, float]]]  # per value given: each source, and its record's relative reliability
    values: list[Code]
    truth: Code  # None unless a label or a pinned record gives it


class Sample:
    """Holds a bounded sample of the classes that it is shown, and gives their items and their known true values.

    It keeps the classes whose keys hash lowest, so the choice does not depend on the order of the input. True values
    come from `corrections`, `labels` and pinned sources.
    """

    def __init__(self, spec: Spec, labels: Gold | None, corrections: Corrections | None = None) -> None:
        self._spec = spec
        self._labels = labels or Gold((), {})
        self._corrections = {} if corrections is None else corrections  # the caller adds to it as it goes
        self._pinned = {name for name, source in spec.sources.items() if source.pinned}
        self._room = max(2_000, _MOST_CELLS // len(spec.attributes))
        # Labelled classes are scarce and have a share of their own.
        self._heaps: tuple[list[tuple[int, Class]], ...] = ([], [])
        self._sizes = [0, 0]

    def add(self, key: bytes, records: list[LiveRecord]) -> None:
        """Add a class if its key hashes low enough, and evict others to make room.

        An unlabelled class of one record is never kept, and a very large class is cut short.
        """
        labelled = key in self._labels.entities or key in self._corrections
        labelled |= bool(self._pinned) and any(record.source in self._pinned for record in records)
        heap, rank = self._heaps[labelled], -int.from_bytes(blake2b(key, digest_size=8).digest())
        if (len(records) > 1 or labelled) and (self._sizes[labelled] < self._room or rank > heap[0][0]):
            ordered = sorted(in_fixed_order(records), key=lambda record: record.source not in self._pinned)
            heapq.heappush(heap, (rank, (key, ordered[:_MOST_RECORDS_OF_A_CLASS])))
            self._sizes[labelled] += min(len(records), _MOST_RECORDS_OF_A_CLASS)
            while self._sizes[labelled] - len(heap[0][1][1]) >= self._room:
                self._sizes[labelled] -= len(heapq.heappop(heap)[1][1])

    @property
    def has_labels(self) -> bool:
        return bool(self._heaps[True])

    def unpinned(self, each: Class) -> list[LiveRecord]:
        """Return the records of a class that do not come from a pinned source."""
        return [record for record in each[1] if record.source not in self._pinned]

    def classes(self) -> list[Class]:
        """Return the sampled classes in a fixed order, with the labelled ones last."""
        return [each for heap in self._heaps for _, each in sorted(heap)]

    def sources(self) -> list[str]:
        """Return the names of the sources, commonest first. Pinned sources serve as labels, and are left out."""
        counts = Counter(record.source for _, records in self.classes() for record in records)
        named = (source for source in counts if source and source not in self._pinned)
        return sorted(named, key=lambda source: (-counts[source], source))

    def truth(self, each: Class, attribute: int) -> Code:
        """Return an attribute's true value by an override, a label or the pinned records, or None if it is unknown."""
        corrected = self._corrections.get(each[0], {}).get(attribute)
        return self.impartial_truth(each, attribute) if corrected is None else corrected

    def impartial_truth(self, each: Class, attribute: int) -> Code:
        """Return the true value as `truth` does, but ignore overrides.

        Overrides are made where a value was wrong, so they say nothing of how often one is.
        """
        key, records = each
        if attribute in self._labels.attributes and key in self._labels.entities:
            return self._labels.entities[key][attribute]
        pinned = {record.values[attribute] for record in records if record.source in self._pinned} - {None}
        return pinned.pop() if len(pinned) == 1 else None

    def items(self, attribute: int, sources: Sequence[str]) -> Iterator[Item]:
        """Yield an item for each class in which one of the `sources` gives the attribute a value.

        A source with several records in a class counts once.
        """
        index = {source: at for at, source in enumerate(sources)}
        for number, each in enumerate(self.classes()):
            by_source: dict[int, LiveRecord] = {}
            for record in each[1]:
                if record.source in index and record.values[attribute] is not None:
                    by_source.setdefault(index[record.source], record)
            most = max((record.reliability for record in by_source.values()), default=1)
            supporters: dict[Code, list[tuple[int, float]]] = {}
            for source, record in by_source.items():
                supporters.setdefault(record.values[attribute], []).append((source, record.reliability / most))
            if supporters:
                yield Item(number, list(supporters.values()), list(supporters), self.truth(each, attribute))
