"""The entrance to the typed path."""

from collections.abc import Sequence
from functools import partial
from typing import Self

from parker_stream.engine.pricing.tally import RecordWeights
from parker_stream.engine.survivorship.ranking import Ranking
from parker_stream.engine.typed.canonical import CanonicalValues
from parker_stream.engine.typed.repairs import CommonRepairs
from parker_stream.engine.voting import Voting
from parker_stream.records.record import Record
from parker_stream.spec.spec import Spec

_MOST_EDITS = 2_000  # more would take long to compile


class TypedPath:
    """Repairs the common class of one spec and model. `repair` gives None for any other, which needs the general code.

    It takes records with codes, as the rest of the engine does. The daemon saves the work of making codes, with
    `on_canonical_values`.
    """

    def __init__(self, spec: Spec, weights: RecordWeights, voting: Voting, ranking: Ranking) -> None:
        self._spec = spec
        self._repairs = partial(CommonRepairs, spec, weights, voting, ranking)
        self.repair = self._repairs({}).repair

    @classmethod
    def of(cls, spec: Spec, weights: RecordWeights, voting: Voting, ranking: Ranking) -> Self | None:
        """Return the typed path for a spec, or None if no class of it can be of the common kind."""
        edits = sum(len(rule.edits) for rule in spec.rules + spec.expectations)
        can_apply = voting.may_skip_search and not (spec.margin or spec.has_per_source) and edits <= _MOST_EDITS
        return cls(spec, weights, voting, ranking) if can_apply else None

    def on_canonical_values(self) -> "CanonicalPath | None":
        """Return the same path for canonical values, or None if spellings matter, or differ from source to source."""
        spec = self._spec
        if spec.normalized_attributes or any(each.read for each in spec.sources.values()):
            return None
        values = CanonicalValues(spec)
        return CanonicalPath(spec, values, self._repairs(values.code_of))


class CanonicalPath:
    """Gives records canonical values (`read`), repairs a class of them, and gives its `published` values."""

    def __init__(self, spec: Spec, values: CanonicalValues, repairs: CommonRepairs) -> None:
        self.repair = repairs.repair
        self.published = values.published
        self._spec = spec
        self._values = values
        self._failed = repairs.failed
        self._rules = {rule.name: rule for rule in spec.rules}
        self._reliability = [spec.reliability_of(suspects) for suspects in range(len(spec.attributes) + 1)]

    def read(self, records: Sequence[Record]) -> set[int]:
        """Set each record's `values`, `violations` and `reliability` from its `raw`.

        Returns the positions of those with a value that cannot be read. They must be read as codes instead.
        """
        rows, unreadable = self._values.rows([record.raw or () for record in records])
        failed = self._failed
        for record, row in zip(records, rows):
            record.values, record.violations = row, failed(row)
        if self._spec.reliability:
            for record in records:
                suspects = self._suspects(record) if record.violations else record.values.count(None)
                record.reliability = self._reliability[suspects]
        return unreadable

    def _suspects(self, record: Record) -> int:
        """Count the attributes that are null, or in a rule that the record fails."""
        suspects = {at for at, value in enumerate(record.values) if value is None}
        return len(suspects.union(*[self._rules[name].attributes for name in record.violations if name in self._rules]))
