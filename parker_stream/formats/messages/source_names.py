"""Noticing a source that the spec names one way and the records another."""

from collections.abc import Iterable

from parker_stream.errors import nearest, quote
from parker_stream.spec.spec import Spec

_MOST_COMPARED = 2_000


class SourceNames:
    def __init__(self, spec: Spec) -> None:
        self.misspelled: dict[str, str] = {}
        """Each name in `[sources]` that no record has had, with a near one that records do have."""
        self._listed = spec.sources
        self._unseen = set(spec.sources)
        self._others: set[str] = set()

    def note(self, sources: Iterable[str]) -> None:
        for source in set(sources) - self._others if self._unseen else ():
            if source in self._listed:
                self._unseen.discard(source)
                self.misspelled.pop(source, None)
            elif len(self._others) < _MOST_COMPARED:
                self._others.add(source)
                if listed := nearest(source, sorted(self._unseen)):
                    self.misspelled.setdefault(listed, source)


def misspelled_source(listed: str, near: str) -> str:
    return (
        f"[sources] names {quote(listed)}, which no record has, so its settings have no effect. "
        f"Did you mean {quote(near)}? Sources are compared exactly."
    )
