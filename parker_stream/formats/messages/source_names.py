"""Noticing a source that the spec names one way and the records another."""

from collections.abc import Iterable

from parker_stream.errors import nearest, quote
from parker_stream.spec.spec import Spec

_MOST_COMPARED = 2_000


class SourceNames:
    """Watches the sources of records for those that the spec names, in `[sources]` or in a `priority`."""

    def __init__(self, spec: Spec) -> None:
        self.misspelled: dict[str, str] = {}
        """Each of the spec's names that no record has had, with a near one that records do have."""
        self._spec = spec
        self._unseen = {*spec.sources, *(name for each in spec.preferences for name in each.priority)}
        self._seen: set[str] = set()

    def note(self, sources: Iterable[str]) -> None:
        """Take note of some records' sources, and update `misspelled`."""
        if not self._unseen:
            return
        for source in set(sources) - self._seen:
            self._unseen.discard(source)
            self.misspelled.pop(source, None)
            if len(self._seen) < _MOST_COMPARED:
                self._seen.add(source)
                if listed := nearest(source, self._slips_for(source)):
                    self.misspelled.setdefault(listed, source)

    def warning(self, listed: str) -> str:
        """Return the warning about one of the `misspelled` names."""
        place, effect = ("[sources]", "its settings have") if listed in self._spec.sources else ("priority", "it has")
        return (
            f"{place} names {quote(listed)}, which no record has, so {effect} no effect. "
            f"Did you mean {quote(self.misspelled[listed])}? Sources are compared exactly."
        )

    def _slips_for(self, source: str) -> list[str]:
        """Return the unseen names that could be typos of a source: those in a list that lacks the source."""
        lists = [self._spec.sources, *(each.priority for each in self._spec.preferences)]
        return sorted({name for names in lists if source not in names for name in names} & self._unseen)
