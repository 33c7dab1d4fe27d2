"""The daemon's way through the typed path: new and changed records for small classes, which is most of its work.

It has the same effect as `Fusing.apply`, in about half the time. It decides nothing unusual: a class that meets a
deletion, an unreadable value, a limit, an override or a broken rule is left to `Fusing`, with all its arrivals.
"""

from collections.abc import Iterable, Sequence
from itertools import groupby
from operator import attrgetter
from typing import Self

from parker_stream.engine.entities import Entity, summary_of
from parker_stream.engine.pricing.tally import violations_of
from parker_stream.engine.typed.path import CanonicalPath
from parker_stream.records.history import History
from parker_stream.records.reader import RecordReader, key_parts
from parker_stream.records.record import LiveRecord, Record, live
from parker_stream.spec.stream_settings import StreamSettings
from parker_stream.stream.batch.arrivals import Arrival
from parker_stream.stream.batch.counting import count_arrivals, count_repairs
from parker_stream.stream.batch.publishing import EntityMessage, Publisher
from parker_stream.stream.batch.work import Work
from parker_stream.stream.state.classes import MOST_UNTALLIED, Classes, StoredClass
from parker_stream.stream.state.entries import entry_of

_MOST_BYTES = 16 << 10  # of a class's stored entries, of its new entries and of its entity


class SmallClasses:
    """Applies arrivals to the small classes of the common kind, and adds the changed classes and entities to a Work.

    Its records hold canonical values in place of codes, so none of them may reach the rest of the engine.
    `largest_entry` is the most bytes that a changelog message may have.
    """

    def __init__(
        self,
        typed: CanonicalPath,
        classes: Classes,
        publisher: Publisher,
        reader: RecordReader,
        settings: StreamSettings,
        largest_entry: int,
    ) -> None:
        self._typed = typed
        self._classes = classes
        self._publisher = publisher
        self._history = History(reader)
        self._spec = spec = reader.spec
        self._fields = spec.key + spec.attribute_names
        self._most_records = settings.max_class_size
        self._most_bytes = min(_MOST_BYTES, largest_entry // 4, publisher.largest)

    @classmethod
    def of(
        cls, classes: Classes, publisher: Publisher, reader: RecordReader, settings: StreamSettings, largest_entry: int
    ) -> Self | None:
        """Return None if the spec or the settings need more than this does, or if look-alike classes are quicker."""
        repairer = publisher.repairer
        needs_more = settings.has_snapshots or settings.expire_after or not repairer.spec.has_plain_output
        if needs_more or repairer.form.recurs or not repairer.typed:
            return None
        typed = repairer.typed.on_canonical_values()
        return cls(typed, classes, publisher, reader, settings, largest_entry) if typed else None

    def apply(self, partition: int, arrivals: Sequence[Arrival], work: Work, publish: bool) -> list[Arrival]:
        """Do what `Fusing.apply` does for the classes that it can, and return the arrivals of the others.

        The arrivals' records need no values. Those that are returned must be given their codes. It does not check the
        allowance, so the caller must.
        """
        ledger, publisher = work.ledgers[partition], self._publisher
        if ledger.removed:  # History may have to fill in such an attribute, and would then read codes
            return list(arrivals)
        by_key = {key: list(own) for key, own in groupby(arrivals, attrgetter("key"))}
        layout, applied_count, size = len(ledger.layouts) - 1, 0, 0
        taken: list[Arrival] = []
        repaired: list[tuple[EntityMessage, Iterable[Record]]] = []
        for stored in self._load(partition, by_key, work):
            own = by_key[stored.key]
            if (applied := self._update(stored, own)) is None:
                continue
            if applied:
                stored.changed = {identity: entry_of(record, layout) for identity, record in applied.items()}
                records = live(stored.records.values())
                if not self._fits(stored, records):
                    continue
                if publish:
                    if (message := self._message(stored.key, records)) is None:
                        continue
                    publisher.publish(stored, message, ledger, work)
                    repaired.append((message, applied.values()))
                    size += message.size
                if stored.growth:
                    added = sum(source not in self._spec.retired_sources for source, _ in stored.growth)
                    ledger.resize(stored.key, len(records) - added, len(records), stored.growth)
                size += self._classes.save(partition, stored, work.writes)
                applied_count += len(applied)
            taken += own
            del by_key[stored.key]
        count_arrivals(work, taken, applied_count)
        count_repairs(work, self._spec, repaired)
        work.workload.add_light(len(taken), size)
        return [arrival for own in by_key.values() for arrival in own]

    def _load(self, partition: int, by_key: dict[bytes, list[Arrival]], work: Work) -> list[StoredClass]:
        """Return the small classes whose records, stored and arriving, have all been given canonical values."""
        keys = [key for key, own in by_key.items() if len(own) <= MOST_UNTALLIED or _are_of_few_records(own)]
        if self._spec.overrides:
            keys = [key for key in keys if key not in self._publisher.overrides]
        classes = self._classes.load_small(partition, work.ledgers[partition], keys, self._most_bytes)
        records = [record for stored in classes for record in stored.records.values() if record.raw is not None]
        arriving = [arrival.record for stored in classes for arrival in by_key[stored.key]]
        records += [record for record in arriving if record.raw is not None]
        unreadable = {records[row].key for row in self._typed.read(records)}
        return [each for each in classes if each.key not in unreadable] if unreadable else classes

    def _update(self, stored: StoredClass, arrivals: Sequence[Arrival]) -> dict[bytes, Record] | None:
        """Apply the arrivals to the class's `records` and `growth`. Return those that stand, or None to give it up."""
        held, applied = stored.records, {}
        for arrival in arrivals:
            record, identity = arrival.record, arrival.identity
            old = held.get(identity)
            if record.raw is None or arrival.is_resent:
                return None
            if old is not None:
                if old.version is not None and _needs_more_than_versions(old, record):
                    return None
                if self._history.after(old, record) is None:
                    continue
            if old is None or old.raw is None:
                stored.growth.append((record.source, 1))
            held[identity] = applied[identity] = record
        if stored.spread is not None:
            stored.spread = len(held)
        return applied

    def _fits(self, stored: StoredClass, records: Sequence[LiveRecord]) -> bool:
        size = len(stored.key) + sum([len(identity) + len(entry or b"") for identity, entry in stored.changed.items()])
        return len(records) > 0 and len(stored.records) <= self._most_records and size <= self._most_bytes

    def _message(self, key: bytes, records: Sequence[LiveRecord]) -> EntityMessage | None:
        """Return the message of a class's entity, or None if its repair is not common or the message is large."""
        spec = self._spec
        if (repair := self._typed.repair(key, records)) is None:
            return None
        content: Entity = dict(zip(self._fields, [*key_parts(spec, key), *self._typed.published(repair.values)]))
        if spec.detail != "values":
            content["_repair"] = summary_of(spec, repair, len(records), violations_of(records))
        message = self._publisher.message_of(key, repair, content)
        return message if message.size <= self._most_bytes else None


def _are_of_few_records(arrivals: Sequence[Arrival]) -> bool:
    """Tell whether the arrivals could leave a class small. A larger one is better given its tally at once."""
    return len({each.identity for each in arrivals}) <= MOST_UNTALLIED


def _needs_more_than_versions(old: Record, arriving: Record) -> bool:
    """Tell whether History would change the arriving record, or would decide by the order of the two's codes."""
    return arriving.version is None or (
        arriving.version == old.version and arriving.event is None and arriving.values != old.values
    )
