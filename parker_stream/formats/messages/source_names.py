"""Noticing a source that the spec names one way and the records another."""

from collections.abc import Collection, Iterable

from parker_stream.errors import nearest, quote
from parker_stream.spec.spec import Spec

_MOST_COMPARED = 2_000


class SourceNames:
    """Watches the sources of records for those that the spec names, in `[sources]`, `priority` or `clearable`."""

    def __init__(self, spec: Spec) -> None:
        self.misspelled: dict[str, str] = {}
        """Each of the spec's names that no record has had, with a near one that records do have."""
        self._lists: list[tuple[str, Collection[str]]] = [("[sources]", spec.sources)]
        self._lists += [("priority", each.priority) for each in spec.preferences]
        self._lists += [
            ("clearable", each.clearable) for each in spec.attributes if isinstance(each.clearable, frozenset)
        ]
        self._unseen = {name for _, names in self._lists for name in names} - spec.retired_sources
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
        place = next(place for place, names in self._lists if listed in names)
        effect = "its settings have" if place == "[sources]" else "it has"
        return (
            f"{place} names {quote(listed)}, which no record has, so {effect} no effect. "
            f"Did you mean {quote(self.misspelled[listed])}? Sources are compared exactly."
        )

    def _slips_for(self, source: str) -> list[str]:
        """Return the unseen names that could be typos of a source: those in a list that lacks the source."""
        return sorted({name for _, names in self._lists if source not in names for name in names} & self._unseen)
