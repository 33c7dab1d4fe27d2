"""How often each source gives each clearable attribute. The null of a source that seldom gives one says little."""

from collections import Counter
from collections.abc import Iterable

from parker_stream.engine.pricing.model import ALWAYS
from parker_stream.records.record import LiveRecord
from parker_stream.spec.spec import Spec

_MOST_SOURCES = 10_000


class Coverage:
    """Counts the records of each source, and those of them that give each clearable attribute."""

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        self._records: Counter[str] = Counter()
        self._giving: Counter[tuple[str, int]] = Counter()

    def add(self, records: Iterable[LiveRecord]) -> None:
        for record in records:
            if record.source in self._records or len(self._records) < _MOST_SOURCES:
                self._records[record.source] += 1
                self._giving.update((record.source, at) for at in self._spec.clearable if record.values[at] is not None)

    def shares(self) -> dict[str, dict[str, int]]:
        """Return the shares by source and attribute, in thousandths. Only a source that never gives one gets 0."""
        names = self._spec.attribute_names
        return {
            source: {names[at]: -(-ALWAYS * self._giving[source, at] // records) for at in self._spec.clearable}
            for source, records in sorted(self._records.items())
        }
