"""How a class's tally is held and stored: as dicts, or as one integer where the spec allows."""

import marshal
import struct
from collections.abc import Iterable
from typing import Any

from parker_stream.engine.pricing.tally import RecordWeights, Tally
from parker_stream.memo import Memo
from parker_stream.records.record import Record
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.domains import Code

_MARSHAL_VERSION = 2  # the last without back-references, which are slow to write
_SLOT_BITS, _MOST_SLOTS = 64, 256
_HEAVIEST = 1 << 32  # so that no class has enough records to fill a slot
_Vote = tuple[tuple[Code, ...], int, tuple[str, ...], str]  # a record's values, reliability, violations, source


class TallyForm:
    """Holds and stores a class's tally for the daemon. In this plain form, the held tally is a Tally.

    `add` and `remove` return the tally to hold from then on.
    """

    name = "dicts"  # in stored tallies' stamp, so change it with the bytes that `dumps` gives
    recurs = False  # whether classes that look alike hold equal, hashable tallies

    def __init__(self, weights: RecordWeights) -> None:
        self._weights = weights

    def empty(self) -> Any:
        return self._weights.empty()

    def records(self, held: Any) -> int:
        count: int = held.records
        return count

    def plain(self, held: Any) -> Tally:
        tally: Tally = held
        return tally

    def add(self, held: Any, records: Iterable[Record]) -> Any:
        return self._weights.add(held, records)

    def remove(self, held: Any, records: Iterable[Record]) -> Any:
        return self._weights.remove(held, records)

    def dumps(self, held: Any) -> bytes:
        return marshal.dumps((held.records, held.votes, held.violations), _MARSHAL_VERSION)

    def loads(self, data: bytes) -> Any:
        return Tally(*marshal.loads(data))


class AsInteger(TallyForm):
    """Holds a tally as one integer, with a slot of bits for the records, each value's weight and each violation.

    Adding a record is then one addition, and classes that look alike are equal integers, which can share a repair.
    EudraCT takes a third longer without it.
    """

    name = "integer"
    recurs = True

    def __init__(self, spec: Spec, weights: RecordWeights) -> None:
        super().__init__(weights)
        self._values = [(at, code) for at, each in enumerate(spec.attributes) for code in (None, *each.domain.codes)]
        self._violations = spec.violation_names
        self._slots = struct.Struct(f"<{1 + len(self._values) + len(self._violations)}Q")
        self._numbers = Memo(self._number, capacity=10_000)

    def empty(self) -> int:
        return 0

    def records(self, held: int) -> int:
        return held & (1 << _SLOT_BITS) - 1

    def plain(self, held: int) -> Tally:
        tally = self._weights.empty()
        tally.records, *slots = self._slots.unpack(held.to_bytes(self._slots.size, "little"))
        for (at, code), weight in zip(self._values, slots):
            if weight:
                tally.votes[at][code] = weight
        tally.violations = {name: count for name, count in zip(self._violations, slots[len(self._values) :]) if count}
        return tally

    def add(self, held: int, records: Iterable[Record]) -> int:
        numbers, by_source = self._numbers, self._weights.by_source
        for each in records:
            held += numbers[each.values, each.reliability, each.violations, each.source if by_source else ""]
        return held

    def remove(self, held: int, records: Iterable[Record]) -> int:
        return held - self.add(0, records)

    def dumps(self, held: int) -> bytes:
        return held.to_bytes((held.bit_length() + 7) >> 3, "little")

    def loads(self, data: bytes) -> int:
        return int.from_bytes(data, "little")

    def _number(self, vote: _Vote) -> int:
        values, reliability, violations, source = vote
        tally = self._weights.tally([Record(b"", source, "", None, None, values, reliability, violations)])
        weights = [tally.votes[at].get(code, 0) for at, code in self._values]
        counts = [tally.violations.get(name, 0) for name in self._violations]
        return self.loads(self._slots.pack(tally.records, *weights, *counts))


def tally_form(spec: Spec, weights: RecordWeights, has_few_values: bool) -> TallyForm:
    """Return the fastest form that can hold this spec's tallies."""
    slots = sum(each.domain.codes.size + 1 for each in spec.attributes) + len(spec.violation_names)
    fits = has_few_values and slots < _MOST_SLOTS and weights.heaviest < _HEAVIEST
    return AsInteger(spec, weights) if fits else TallyForm(weights)
