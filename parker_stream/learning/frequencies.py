"""How often values occur in the clean data: the records that fail no rule."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

from parker_stream.engine.pricing.model import Frequencies
from parker_stream.records.record import LiveRecord
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.domains import Code
from parker_stream.spec.values.spelling import as_text

_MOST_COMBINATIONS = 5_000
_MOST_VALUES = 200  # of an attribute that is not listed
_MOST_COUNTED = 100_000


class FrequencyCounter:
    """Counts the values of clean records, and their combinations of listed values, for a model's `Frequencies`.

    Memory is bounded: a counter that grows too large forgets its rarer half.
    """

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        # Under a distance cost a whole range of values ties, and the commonest of them is no likelier to be close.
        self._counted = [
            at for at, each in enumerate(spec.attributes) if at not in spec.sets and each.cost.kind != "distance"
        ]
        self._listed = [
            at for at in self._counted if spec.attributes[at].domain.listed and not spec.attributes[at].per_source
        ]
        self._expected = {rule.name for rule in spec.expectations}  # failing these leaves a record clean
        self._combinations: Counter[tuple[Code, ...]] = Counter()
        self._values: list[Counter[Code]] = [Counter() for _ in spec.attributes]
        self._room = max(2 * _MOST_COMBINATIONS, _MOST_COUNTED * 10 // max(10, len(spec.attributes)))

    def add(self, records: Iterable[LiveRecord]) -> None:
        """Count the records that have values and fail no rule."""
        clean = [record.values for record in records if record.values and self._expected.issuperset(record.violations)]
        columns = list(zip(*clean))
        for counter, column in zip(self._values, columns):
            counter.update(column)
        if clean and self._listed:
            self._combinations.update(row for row in zip(*(columns[at] for at in self._listed)) if None not in row)
        for counter in (self._combinations, *self._values):
            if len(counter) > self._room:
                kept = counter.most_common(self._room // 2)
                counter.clear()
                counter.update(dict(kept))

    def frequencies(self) -> Frequencies:
        """Return the counts with values as text, commonest first.

        Rare combinations and rare unlisted values are left out.
        """
        attributes = self._spec.attributes
        values = {}
        for position in self._counted:
            attribute, counter = attributes[position], self._values[position]
            least, most = (1, None) if attribute.domain.listed else (2, _MOST_VALUES)
            counts = [item for item in _commonest(counter) if item[1] >= least][:most]
            values[attribute.name] = {self._text(position, code): count for code, count in counts}
        combinations = [
            (count, [self._text(position, code) for position, code in zip(self._listed, row)])
            for row, count in _commonest(self._combinations)[:_MOST_COMBINATIONS]
        ]
        return Frequencies([attributes[position].name for position in self._listed], combinations, values)

    def _text(self, attribute: int, code: Code) -> str:
        return as_text(self._spec.attributes[attribute].domain.value(code))


def _commonest(counter: Counter[Any]) -> list[tuple[Any, int]]:
    return sorted((item for item in counter.items() if item[0] is not None), key=lambda item: (-item[1], item[0]))
