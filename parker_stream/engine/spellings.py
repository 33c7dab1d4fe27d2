"""From codes back to the values that are published.

Under `ignore`, several spellings share one code. The one that is published is then chosen among the class's records.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property

from parker_stream.engine.pricing.tally import RecordWeights
from parker_stream.records.overrides import Override
from parker_stream.records.record import LiveRecord
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.domains import Code, Value


class Spellings:
    """Turns the codes of one class into values. `overrides` are those that stand, by attribute."""

    def __init__(
        self, spec: Spec, weights: RecordWeights, records: Sequence[LiveRecord], overrides: Mapping[int, Override]
    ) -> None:
        self._spec = spec
        self._weights = weights
        self._records = records
        self._overrides = overrides
        self._chosen: dict[tuple[int, Code], Value] = {}

    def output_value(self, attribute: int, code: Code) -> Value | None:
        """Return the records' spelling with the most weight; then one in mixed case; then the first in order."""
        if code is None:
            return None
        if attribute not in self._spec.normalized_attributes:
            return self._spec.attributes[attribute].domain.value(code)
        if (attribute, code) not in self._chosen:
            self._chosen[attribute, code] = self._choose(attribute, code)
        return self._chosen[attribute, code]

    def entity_value(self, attribute: int, code: Code) -> Value | None:
        """Return a repaired value as the entity shows it. An override keeps its own spelling."""
        override = self._overrides.get(attribute)
        if override and code is not None and attribute in self._spec.normalized_attributes:
            return self._spec.attributes[attribute].spelling(override.value)
        return self.output_value(attribute, code)

    def given_value(self, attribute: int, record: LiveRecord) -> Value | None:
        """Return a record's own value, as it spells it."""
        code = record.values[attribute]
        if code is None:
            return None
        if attribute in self._spec.normalized_attributes and record.spellings:
            return record.spellings[self._spec.normalized_attributes.index(attribute)]
        return self._spec.attributes[attribute].domain.value(code)

    def per_source_value(self, attribute: int, code: Code, record: LiveRecord) -> Value | None:
        """Return a repaired per-source value, which keeps its record's spelling if it is unchanged."""
        if record.values[attribute] == code:
            return self.given_value(attribute, record)
        return self.output_value(attribute, code)

    @cached_property
    def weight_by_spelling(self) -> dict[tuple[int, Code], dict[str, int]]:
        """The weight behind each spelling, by attribute and code."""
        found: dict[tuple[int, Code], dict[str, int]] = {}
        for record in self._records:
            weights = self._weights.of(record)
            for attribute, text in zip(self._spec.normalized_attributes, record.spellings):
                by_text = found.setdefault((attribute, record.values[attribute]), {})
                by_text[text] = by_text.get(text, 0) + weights[attribute]
        return found

    def _choose(self, attribute: int, code: Code) -> Value:
        domain = self._spec.attributes[attribute].domain
        weights = self.weight_by_spelling.get((attribute, code), {})
        if not weights:  # a rule may have brought the value from another attribute
            for other in self._spec.normalized_attributes:
                if self._spec.attributes[other].domain.scale == domain.scale:
                    for text, weight in self.weight_by_spelling.get((other, code), {}).items():
                        weights[text] = weights.get(text, 0) + weight
        if not weights:
            return domain.value(code)
        return min(weights, key=lambda text: (-weights[text], text.isupper() or text.islower(), text))
