"""What went wrong while reading files: every refused row and every value read as null."""

from collections import Counter
from collections.abc import Iterator
from typing import IO

from parker_stream.errors import quote
from parker_stream.formats.output.encoders import to_json
from parker_stream.records.history import History
from parker_stream.spec.values.spelling import unmarked

_PLACES_SHOWN = 3
_CAUSES_SHOWN = 20


class Report:
    """Counts the problems of a reading by cause, with their first places. `log` receives each as a JSON line."""

    def __init__(self, log: IO[bytes] | None = None) -> None:
        self.records = 0
        self.refused = 0
        self.unreadable = 0
        self.history: History | None = None  # of the records, which knows how many were replaced
        self._log = log
        self.notes: list[str] = []
        self._counts: Counter[tuple[str, str]] = Counter()
        self._places: dict[tuple[str, str], list[str]] = {}

    def note(self, text: str) -> None:
        self.notes.append(text)

    def refuse(self, place: str, cause: str) -> None:
        self.refused += 1
        self._count(("row(s) refused", cause), place)
        if self._log:
            self._log.write(to_json({"place": place, "problem": "refused", "cause": cause}) + b"\n")

    def null(self, place: str, attribute: str, value: object, cause: str, is_violation: bool) -> None:
        self.unreadable += is_violation
        value = unmarked(value)
        self._count((f"value(s) of {quote(attribute)} read as null", cause), f"{place} ({quote(value, 30)})")
        if self._log:
            entry = {"place": place, "problem": "null", "cause": cause, "attribute": attribute, "value": value}
            self._log.write(to_json(entry) + b"\n")

    def lines(self, where_all_are: str = "--problems FILE lists every one.") -> Iterator[str]:
        """Yield the warnings that sum it all up. If some problems are left out, the last ends with `where_all_are`."""
        yield from self.notes
        if self.history and self.history.replaced:
            yield (
                f"{self.history.replaced:,} row(s) replaced another with the same key, source and record id, or lost "
                "to its version. If each should count, set record_id in [entity], or remove source."
            )
        for kind, count in self._counts.most_common(_CAUSES_SHOWN):
            more = ", ..." if count > _PLACES_SHOWN else ""
            yield f"{count:,} {kind[0]}: {kind[1]}. At {', '.join(self._places[kind])}{more}"
        if len(self._counts) > _CAUSES_SHOWN or max(self._counts.values(), default=0) > _PLACES_SHOWN:
            yield f"{self._counts.total():,} problems in all. {where_all_are}".rstrip()

    def _count(self, kind: tuple[str, str], place: str) -> None:
        self._counts[kind] += 1
        if self._counts[kind] <= _PLACES_SHOWN:
            self._places.setdefault(kind, []).append(place)
