"""A model's counts, indexed by code, to say how common each tied repair is."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence

from parker_stream.engine.pricing.model import Frequencies
from parker_stream.engine.search.problem import bits
from parker_stream.spec.values.attributes import Attribute
from parker_stream.spec.values.domains import Code
from parker_stream.spec.values.spelling import UnreadableError


def code_or_none(attribute: Attribute, text: str) -> Code:
    """Return the code of a model's value, or None if the spec no longer allows it. So a model outlives small edits."""
    try:
        return attribute.domain.code(text)
    except UnreadableError:
        return None


class FrequencyIndex:
    """Counts how often a value, or a combination of values, occurs in the data that a model learned from."""

    def __init__(self, frequencies: Frequencies, attributes: Sequence[Attribute]) -> None:
        index = {attribute.name: at for at, attribute in enumerate(attributes)}
        self.values: dict[int, dict[Code, int]] = {
            index[name]: {code_or_none(attributes[index[name]], text): count for text, count in counts.items()}
            for name, counts in frequencies.values.items()
        }
        self._counts = [count for count, _ in frequencies.combinations]
        self._columns: dict[int, list[Code]] = {}
        self._rows_with: dict[int, dict[Code, int]] = {}
        for position, name in enumerate(frequencies.columns):
            at = index[name]
            texts = [row[position] for _, row in frequencies.combinations]
            codes = {text: code_or_none(attributes[at], text) for text in set(texts)}
            self._columns[at] = [codes[text] for text in texts]
            rows = self._rows_with[at] = {}
            for row, code in enumerate(self._columns[at]):
                rows[code] = rows.get(code, 0) | 1 << row

    @property
    def columns(self) -> Collection[int]:
        """The attributes that are counted in combination."""
        return self._columns.keys()

    def combinations(self, allowed: Mapping[int, Collection[Code]], wanted: Sequence[int]) -> Counter[tuple[Code, ...]]:
        """Count each combination of the wanted attributes, among the entities that have only allowed values."""
        rows = (1 << len(self._counts)) - 1
        for at, codes in allowed.items():
            rows &= sum(self._rows_with[at].get(code, 0) for code in codes)
        columns = [self._columns[at] for at in wanted]
        counts: Counter[tuple[Code, ...]] = Counter()
        for row in bits(rows):
            counts[tuple([column[row] for column in columns])] += self._counts[row]
        return counts
