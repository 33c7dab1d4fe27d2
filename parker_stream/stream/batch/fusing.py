"""Applying arrivals to their classes, and repairing each class that changed.

All effects go into a Work, so an abort leaves nothing behind.
"""

import time
from collections.abc import Iterator, Sequence
from itertools import groupby
from operator import attrgetter

import msgspec

from parker_stream.errors import RecordError
from parker_stream.records.reader import RecordReader
from parker_stream.records.record import Origin, Record
from parker_stream.records.snapshots import SnapshotHistory
from parker_stream.spec.stream_settings import StreamSettings
from parker_stream.stream.batch.arrivals import Arrival
from parker_stream.stream.batch.counting import count_arrivals, count_repairs
from parker_stream.stream.batch.dead_letters import first_sent
from parker_stream.stream.batch.publishing import EntityMessage, Publisher
from parker_stream.stream.batch.small_classes import SmallClasses
from parker_stream.stream.batch.work import Work
from parker_stream.stream.batch.workload import BatchAllowance
from parker_stream.stream.state.announcements import snapshot_of
from parker_stream.stream.state.classes import Classes, StoredClass
from parker_stream.stream.state.cuts import Cuts
from parker_stream.stream.state.layout import Ledger
from parker_stream.stream.state.ledgers import horizon

_MOST_TRIES = 200
_COUNTED_AT_ONCE = 2_000  # records; an entity keeps its records in memory until it has been counted


class _Update(msgspec.Struct, gc=False):
    """A class after some arrivals."""

    stored: StoredClass
    size_before: int
    size: int
    applied: dict[bytes, Record]  # by identity; the other arrivals were superseded or refused
    refused: list[tuple[Arrival, RecordError]]
    message: EntityMessage | None = None
    held_back: int = 0  # how many of `applied` are stored records that only gained a loser, for a cut


class Fusing:
    """Applies arrivals to their stored classes, and adds the changed classes and entities to a Work.

    The Processor calls it with a few whole classes at a time. It reads the store and never writes to it.
    `largest_entry` is the most bytes that a changelog message may have. `allowance` limits a batch's arrivals.
    """

    def __init__(
        self, classes: Classes, publisher: Publisher, reader: RecordReader, settings: StreamSettings, largest_entry: int
    ) -> None:
        self.allowance = BatchAllowance(settings)
        self.small_classes = SmallClasses.of(classes, publisher, reader, settings, largest_entry)
        self._classes = classes
        self._publisher = publisher
        self._history = SnapshotHistory(reader)
        self._settings = settings
        self._largest_entry = largest_entry

    def apply(self, partition: int, arrivals: Sequence[Arrival], work: Work, publish: bool) -> None:
        """Apply the arrivals to their classes, and add the writes, entities, dead letters and counts to the work.

        `arrivals` must be all of the batch's for their classes, grouped by key. The partition's ledger must be in the
        work, and is updated there. Without `publish`, classes are updated but not repaired. Raises OverloadError if the
        batch proves too heavy.
        """
        ledger, spec = work.ledgers[partition], self._publisher.repairer.spec
        by_key = {key: list(own) for key, own in groupby(arrivals, attrgetter("key"))}
        applied, repaired, uncounted, refused = 0, [], 0, set()
        for stored in self._load(partition, ledger, by_key, publish):
            own, size = by_key[stored.key], 0
            update = self._update(stored, ledger, own, publish)
            if self._entry_error(update) or self._entity_error(update):
                update = self._update_within_size(partition, ledger, own, publish)
            for arrival, error in update.refused:
                work.refuse(arrival.message, error)
                refused.add(id(arrival))
            if update.applied:
                applied += len(update.applied) - update.held_back
                size = self._save(partition, update, work)
            if update.message:
                repaired.append((update.message, update.applied.values()))
                uncounted += len(update.message.records)
            if uncounted >= _COUNTED_AT_ONCE:
                count_repairs(work, spec, repaired)
                repaired, uncounted = [], 0
            work.workload.add(stored.key, len(own), size)
            self.allowance.require_on_course(work.workload)
        count_arrivals(work, [each for each in arrivals if id(each) not in refused] if refused else arrivals, applied)
        count_repairs(work, spec, repaired)

    def _load(
        self, partition: int, ledger: Ledger, by_key: dict[bytes, list[Arrival]], publish: bool
    ) -> Iterator[StoredClass]:
        """Yield the classes with all their records if a repair needs them, or else with those that may be replaced."""
        if publish and self._publisher.repairer.needs_records:
            return self._classes.load(partition, ledger, dict.fromkeys(by_key))
        identities = {key: [each.identity for each in own] for key, own in by_key.items()}
        return self._classes.load(partition, ledger, identities)

    def _update(self, stored: StoredClass, ledger: Ledger, arrivals: Sequence[Arrival], publish: bool) -> _Update:
        """Apply the arrivals to `stored` in memory, and with `publish`, repair it if any was applied."""
        update = _Update(stored, stored.size, stored.size, {}, [])
        applied, limit = update.applied, self._settings.max_class_size
        for arrival in arrivals:
            identity = arrival.identity
            old = applied.get(identity) or stored.records.get(identity)
            try:
                record = arrival.record if old is None and not arrival.event else self.after(old, arrival)
            except RecordError as error:
                update.refused.append((arrival, error))
                continue
            if record is None:
                continue
            is_live = not record.is_deletion
            growth = is_live - (old is not None and not old.is_deletion)
            # Updates and deletions always pass, so that a full class can be mended.
            if growth > 0 and update.size >= limit:
                problem = f"its class already has {limit:,} records; check the key, or raise stream.max_class_size"
                update.refused.append((arrival, RecordError("class_too_large", problem)))
                continue
            update.size += growth
            if not is_live and self._settings.erase_within and record is not old:
                record.applied = int(time.time() * 1000)
            if is_live or record.version is not None or record.sent or identity in stored.records:
                applied[identity] = record
            else:  # a deletion that leaves no trace, of a record that was never stored
                applied.pop(identity, None)
        if self._settings.has_snapshots:
            update.held_back = sum(record is stored.records.get(identity) for identity, record in applied.items())
        if applied:
            self._classes.put(stored, ledger, applied)
            update.message = self._publisher.fuse(stored) if publish else None
        return update

    def after(self, old: Record | None, arrival: Arrival) -> Record | None:
        """Return the record to store under an identity after an arrival, or None if the arrival is superseded.

        Under snapshots, a losing arrival is noted in `old.sent`, and `old` is returned. The arrival's record may be
        changed. Raises RecordError for a delete that may have been meant for another record.
        """
        is_resent = arrival.is_resent and old is not None and arrival.record.arrived < old.arrived
        return self._history.after(old, arrival.record, is_resent)

    def _entity_error(self, update: _Update) -> RecordError | None:
        """Return the error for a record that leaves its entity too large for the output topic, if it is."""
        if update.message and update.message.size > (largest := self._publisher.largest):
            problem = f"would make its entity exceed {largest:,} bytes; lower output.detail, or raise max.message.bytes"
            return RecordError("entity_too_large", problem)
        return None

    def _entry_error(self, update: _Update) -> RecordError | None:
        """Return the error for a record that is too large for the changelog, if one is."""
        room = self._largest_entry - len(update.stored.key)
        for identity, entry in update.stored.changed.items():
            if entry and len(identity) + len(entry) > room:
                return RecordError("too_large", "does not fit in the changelog; raise its max.message.bytes")
        return None

    def _update_within_size(self, partition: int, ledger: Ledger, arrivals: list[Arrival], publish: bool) -> _Update:
        """Apply the arrivals that fit after those before them, and refuse the others. Runs that fit are taken whole.

        A record is to blame only if its entity fitted without it. So a deletion is never refused for its entity's
        size, and nor is a record of an entity that is too large already, since it may be what mends it.
        """
        key = arrivals[0].key

        def attempt(chosen: list[Arrival]) -> _Update:
            [stored] = self._load(partition, ledger, {key: chosen}, publish)
            return self._update(stored, ledger, chosen, publish)

        [before] = self._load(partition, ledger, {key: []}, publish)
        fits = not publish or self._publisher.fuse(before).size <= self._publisher.largest
        accepted: list[Arrival] = []
        refused: list[tuple[Arrival, RecordError]] = []
        pending, tries = [arrivals], 0
        while pending:
            run, tries = pending.pop(), tries + 1
            update, deletions = attempt(accepted + run), [each for each in run if each.record.is_deletion]
            error = self._entry_error(update)
            if fits and len(deletions) < len(run):
                error = error or self._entity_error(update)
            if error is None:
                accepted += run
                fits = self._entity_error(update) is None if update.message else fits
            elif len(run) > 1 and tries < _MOST_TRIES:
                pending += [run[len(run) // 2 :], run[: len(run) // 2]]
            elif 0 < len(deletions) < len(run):
                refused += [(each, error) for each in run if not each.record.is_deletion]
                pending.append(deletions)
            else:
                refused += [(each, error) for each in run]
        update = attempt(accepted)
        update.refused += refused
        return update

    def _save(self, partition: int, update: _Update, work: Work) -> int:
        """Add the class and its entity to the work, and return about how many bytes they take."""
        stored, message, ledger = update.stored, update.message, work.ledgers[partition]
        ledger.resize(stored.key, update.size_before, stored.size, stored.growth)
        if message:
            self._publisher.publish(stored, message, ledger, work)
        return self._classes.save(partition, stored, work.writes) + (message.size if message else 0)

    def without_stragglers(self, arrivals: Sequence[Arrival], ledger: Ledger, work: Work) -> list[Arrival]:
        """Give each record of a source with snapshots its origin, and leave out those that are cut already."""
        cuts, sources, kept = Cuts(ledger), self._publisher.repairer.spec.snapshot_sources, []
        for arrival in arrivals:
            record = arrival.record
            if record.source in sources:
                message = arrival.message
                first, snapshot = first_sent(message) or message, snapshot_of(message, self._settings.snapshots)
                topic, log = cuts.topic_hashes.get(first.topic, 0), record.event.log if record.event else None
                record.origin = Origin(topic, first.partition, first.offset, snapshot, log)
                if self._settings.erase_within:
                    record.applied = int(time.time() * 1000)
            if record.origin and cuts.is_cut(record):
                work.counts["records", "superseded"] += 1
            else:
                kept.append(arrival)
        return kept

    def expire_late(self, arrivals: Sequence[Arrival], ledger: Ledger, work: Work) -> None:
        """Advance the ledger's latest event time, and turn each record that is already too old into a deletion.

        Such a record acts as if it had come and expired. `arrivals` must be all of the batch's for the partition, as
        the newest of them says what is too old.
        """
        now = int(time.time() * 1000)  # one wrong date in the future must not expire everything
        newest = max((each.record.time for each in arrivals), default=0)
        ledger.latest_event = max(ledger.latest_event, min(newest, now))
        oldest = horizon(ledger, self._settings.expire_after)
        for record in (each.record for each in arrivals if each.record.time < oldest):
            work.counts["expired_records",] += not record.is_deletion
            record.delete()
