"""Gathering records into classes, where those with one identity replace each other."""

from collections.abc import Hashable, Iterable, Iterator

from parker_stream.engine.records import Record


def replacement(stored: Record, arriving: Record) -> Record | None:
    """What stands under an identity after an arrival; None if the arrival is superseded."""
    if not arriving.supersedes(stored):
        return None
    if arriving.version is None and stored.version is not None:
        # A deletion without a version takes that of its record, so a late copy cannot revive it.
        arriving.version = stored.version
    return arriving


class Classes:
    def __init__(self) -> None:
        self._classes: dict[bytes, dict[Hashable, Record]] = {}

    def add(self, records: Iterable[Record]) -> None:
        classes = self._classes
        for record in records:
            members = classes.get(record.key)
            if members is None:
                members = classes[record.key] = {}
            identity = (
                (record.source, record.record_id) if record.source or record.record_id else len(members)
            )
            if identity not in members:
                members[identity] = record
            elif standing := replacement(members[identity], record):
                members[identity] = standing

    def __iter__(self) -> Iterator[tuple[bytes, list[Record]]]:
        """Each class that has a live record, in the order of the keys."""
        for key in sorted(self._classes):
            if live := [record for record in self._classes[key].values() if record.values is not None]:
                yield key, live
