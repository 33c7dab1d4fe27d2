"""How a class's tally is held and stored: as dicts, or as one integer where the spec allows."""

import marshal
import struct
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from itertools import compress, repeat
from operator import attrgetter
from typing import Any, Protocol

from parker_stream.engine.pricing.tally import Scales, Tally
from parker_stream.memo import Memo
from parker_stream.records.record import Batch, Record
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.domains import Code

_MARSHAL_VERSION = 2  # the last without back-references, which are slow to write
_SLOT_BITS, _MOST_SLOTS = 64, 256
_HEAVIEST = 1 << 32  # so that no class has enough records to fill a slot
_Saying = tuple[tuple[Code, ...] | None, int, tuple[str, ...], str]  # values, reliability, violations and source


class Holder(Protocol):
    tally: Any


class TallyForm(ABC):
    name: str  # in stored tallies' stamp, so change it with the bytes that `dumps` gives
    records: Callable[[Any], int]

    def __init__(self, scales: Scales) -> None:
        self._scales = scales

    @abstractmethod
    def empty(self) -> Any: ...

    @abstractmethod
    def hold(self, tally: Tally) -> Any: ...

    @abstractmethod
    def plain(self, held: Any) -> Tally: ...

    @abstractmethod
    def dumps(self, held: Any) -> bytes: ...

    @abstractmethod
    def loads(self, data: bytes) -> Any: ...

    @abstractmethod
    def add(self, holders: Iterable[Holder], batch: Batch) -> None:
        """Each row to its holder. The batch has no deletion."""

    @abstractmethod
    def remove(self, holder: Holder, record: Record) -> None: ...


class AsDicts(TallyForm):
    name = "dicts"
    records = attrgetter("records")

    def empty(self) -> Tally:
        return self._scales.empty()

    def hold(self, tally: Tally) -> Tally:
        return tally

    def plain(self, held: Tally) -> Tally:
        return held

    def dumps(self, held: Tally) -> bytes:
        return marshal.dumps((held.records, held.votes, held.violations), _MARSHAL_VERSION)

    def loads(self, data: bytes) -> Tally:
        return Tally(*marshal.loads(data))

    def add(self, holders: Iterable[Holder], batch: Batch) -> None:
        self._scales.add_batch(list(map(attrgetter("tally"), holders)), batch)

    def remove(self, holder: Holder, record: Record) -> None:
        self._scales.remove(holder.tally, record)


class AsInteger(TallyForm):
    """A slot of bits each for the records, every value's weight and every violation.

    Adding a record is then one addition, and classes that look alike are equal integers.
    """

    name = "integer"
    records = ((1 << _SLOT_BITS) - 1).__and__

    def __init__(self, spec: Spec, scales: Scales) -> None:
        super().__init__(scales)
        self._values = [(at, code) for at, each in enumerate(spec.attributes) for code in (None, *each.domain.codes)]
        self._violations = spec.violation_names
        self._slots = struct.Struct(f"<{1 + len(self._values) + len(self._violations)}Q")
        self._numbers = Memo(self._number, capacity=10_000)

    def empty(self) -> int:
        return 0

    def hold(self, tally: Tally) -> int:
        weights = [tally.votes[at].get(code, 0) for at, code in self._values]
        violations = map(tally.violations.get, self._violations, repeat(0))
        return self.loads(self._slots.pack(tally.records, *weights, *violations))

    def plain(self, held: int) -> Tally:
        tally = self._scales.empty()
        tally.records, *slots = self._slots.unpack(held.to_bytes(self._slots.size, "little"))
        for (at, code), weight in compress(zip(self._values, slots), slots):
            tally.votes[at][code] = weight
        counts = slots[len(self._values) :]
        tally.violations = dict(compress(zip(self._violations, counts), counts))
        return tally

    def dumps(self, held: int) -> bytes:
        return held.to_bytes((held.bit_length() + 7) >> 3, "little")

    def loads(self, data: bytes) -> int:
        return int.from_bytes(data, "little")

    def add(self, holders: Iterable[Holder], batch: Batch) -> None:
        sources = batch.sources if self._scales.by_source else repeat("")
        sayings = zip(batch.values, batch.reliabilities, batch.violations, sources)
        for holder, number in zip(holders, map(self._numbers.__getitem__, sayings)):
            holder.tally += number

    def remove(self, holder: Holder, record: Record) -> None:
        holder.tally -= self.of([record])

    def of(self, records: Iterable[Record]) -> int:
        numbers, by_source = self._numbers, self._scales.by_source
        held = 0
        for each in records:
            held += numbers[each.values, each.reliability, each.violations, each.source if by_source else ""]
        return held

    def _number(self, saying: _Saying) -> int:
        values, reliability, violations, source = saying
        return self.hold(self._scales.tally([Record(b"", source, "", None, None, values, reliability, violations)]))


def tally_form(spec: Spec, scales: Scales, classes_recur: bool) -> TallyForm:
    slots = sum(each.domain.codes.size + 1 for each in spec.attributes) + len(spec.violation_names)
    fits = classes_recur and slots < _MOST_SLOTS and scales.heaviest < _HEAVIEST
    return AsInteger(spec, scales) if fits else AsDicts(scales)
