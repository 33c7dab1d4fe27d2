"""The entrance to the typed path."""

from collections.abc import Sequence
from typing import Self

from parker_stream.engine.pricing.tally import RecordWeights
from parker_stream.engine.survivorship.ranking import Ranking
from parker_stream.engine.typed.canonical import CanonicalValues
from parker_stream.engine.typed.repairs import CommonRepairs
from parker_stream.engine.typed.rules import rule_function
from parker_stream.engine.voting import Voting
from parker_stream.records.record import Record
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.domains import Value

_MOST_EDITS = 2_000  # more would take long to compile


class TypedPath:
    """Repairs the common class of one spec and model, and leaves any other to the general code.

    `repair` takes records as the rest of the engine does, with codes. The daemon saves the work of making codes: it
    gives its records canonical values with `read_canonical`, and then calls `repair_canonical` and `published`.
    Both repairs give None for a class that is not of the common kind.
    """

    def __init__(self, spec: Spec, weights: RecordWeights, voting: Voting, ranking: Ranking) -> None:
        self._spec = spec
        self._canonical = canonical = CanonicalValues(spec)
        self._failed = rule_function(spec, canonical.code_of)
        self._rules = {rule.name: rule for rule in spec.rules}
        self.repair = CommonRepairs(spec, weights, voting, ranking, {}, rule_function(spec, {})).repair
        self.repair_canonical = CommonRepairs(spec, weights, voting, ranking, canonical.code_of, self._failed).repair
        self.reads_canonical = not (spec.normalized_attributes or any(each.read for each in spec.sources.values()))
        """Whether the spec's values have canonical forms. They have none if spellings or sources matter."""

    @classmethod
    def of(cls, spec: Spec, weights: RecordWeights, voting: Voting, ranking: Ranking) -> Self | None:
        """Return the typed path for a spec, or None if no class of it can be of the common kind."""
        edits = sum(len(rule.edits) for rule in spec.rules + spec.expectations)
        can_apply = voting.may_skip_search and not (spec.margin or spec.has_per_source) and edits <= _MOST_EDITS
        return cls(spec, weights, voting, ranking) if can_apply else None

    def read_canonical(self, records: Sequence[Record]) -> set[int]:
        """Set the records' `values` to canonical ones, and their `violations` and `reliability`, from their `raw`.

        Returns the positions of those with a value that cannot be read. They must be read as codes instead.
        """
        rows, unreadable = self._canonical.rows([record.raw or () for record in records])
        failed = self._failed
        for record, row in zip(records, rows):
            record.values, record.violations = row, failed(row)
        if self._spec.reliability:
            for record in records:
                record.reliability = self._reliability(record)
        return unreadable

    def published(self, values: list[Value | None]) -> list[Value | None]:
        """Return an entity's canonical values as they are published."""
        return self._canonical.published(values)

    def _reliability(self, record: Record) -> int:
        if not record.violations:
            return self._spec.reliability_of(record.values.count(None))
        suspects = {at for at, value in enumerate(record.values) if value is None}
        suspects.update(*[self._rules[name].attributes for name in record.violations if name in self._rules])
        return self._spec.reliability_of(len(suspects))
