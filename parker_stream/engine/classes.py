"""The current records of a class: those with one identity replace each other."""

from collections.abc import Hashable, Iterable

from parker_stream.engine.batch import Record

Class = tuple[bytes, list[Record]]


def replacement(stored: Record, arriving: Record) -> Record | None:
    """What stands under an identity after an arrival; None if the arrival is superseded."""
    if not arriving.supersedes(stored):
        return None
    if arriving.version is None and stored.version is not None:
        # A deletion without a version takes that of its record, so a late copy cannot revive it.
        arriving.version = stored.version
    return arriving


def current(records: list[Record]) -> list[Record]:
    """The live records that remain of one key's, given in their order of arrival."""
    if len({(each.source, each.record_id) for each in records if each.values}) == len(records):
        return records
    standing: dict[Hashable, Record] = {}
    for number, record in enumerate(records):
        identity = (record.source, record.record_id) if record.source or record.record_id else number
        if identity not in standing or replacement(standing[identity], record):
            standing[identity] = record
    return [record for record in standing.values() if record.values is not None]


def classes(records: Iterable[Record]) -> list[Class]:
    """Each class that has a live record, in the order of the keys."""
    by_key: dict[bytes, list[Record]] = {}
    for record in records:
        by_key.setdefault(record.key, []).append(record)
    return [(key, live) for key in sorted(by_key) if (live := current(by_key[key]))]
