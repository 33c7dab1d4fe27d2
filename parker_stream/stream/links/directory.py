"""The stage before the classes: it keeps each record and its links under the record's name, and places the record."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from parker_stream import limits
from parker_stream.errors import RecordError
from parker_stream.formats.links import link_value, slot_key
from parker_stream.formats.output.encoders import EntityEncoder
from parker_stream.records.links import Link, Slot, entity_key, name_parts
from parker_stream.records.reader import RecordReader, class_key
from parker_stream.records.record import Record
from parker_stream.stream.batch.arrivals import Arrival
from parker_stream.stream.batch.counting import count_arrivals
from parker_stream.stream.batch.work import Work
from parker_stream.stream.links.packs import LinkChange, Move
from parker_stream.stream.state.entries import entry_of
from parker_stream.stream.state.layout import Ledger, add_to_counts
from parker_stream.stream.state.ledgers import Deployment
from parker_stream.stream.state.named import NO_ENTRY, Named, identity_of_name, load_named, records_of, save_named
from parker_stream.stream.state.store import Store


class MemberFormat(NamedTuple):
    """How the members topic is written."""

    encoder: EntityEncoder
    frame: bytes
    message_key: Callable[[bytes], bytes]
    destination: int  # a hash of the topic and the format, which is never 0


class LoadedName(msgspec.Struct, gc=False):
    """One name in memory, while it is being changed."""

    name: bytes
    named: Named
    record: Record | None  # or its deletion marker
    counted: tuple[bool, bool, bool] = (False, False, False)  # in the ledger: as stored, as unlinked and as dangling
    must_be_sent: bool = False  # to its class, even if that stays the same

    def counts(self) -> tuple[bool, bool, bool]:
        """Tell whether the name has a record, whether that has no link and no key, and whether a link has no record."""
        is_linked = bool(self.named.link or self.named.pin)
        if self.record is None or self.record.raw is None:
            return False, False, is_linked
        return True, not (is_linked or self.record.own_key), False


class Directory:
    """Loads names (`load`), changes them in memory, and turns them into writes, moves and members (`settle`).

    It reads the store and never writes to it, so each name may be loaded only once for a Work. `members` is None if
    nothing is published.
    """

    def __init__(
        self, store: Store, reader: RecordReader, deployment: Deployment, members: MemberFormat | None
    ) -> None:
        self.store = store
        self._reader = reader
        self._spec = deployment.spec
        self._members = members
        self._erases = bool(deployment.settings.erase_within)
        sizes = deployment.topology.limits
        # A move is never refused, so a record must leave room for any key and links.
        self._largest_entry = min(sizes.changelog, sizes.routed) - 2 * limits.LINK_BYTES

    def load(self, partition: int, ledger: Ledger, names: Sequence[bytes]) -> list[LoadedName]:
        """Read these names from the store, and return each with its record. An unknown name is returned empty."""
        return self.entries(ledger, list(zip(names, load_named(self.store, partition, names))))

    def entries(self, ledger: Ledger, named: Sequence[tuple[bytes, Named]]) -> list[LoadedName]:
        """Return names whose stored values have been fetched, with their records."""
        records = records_of(self._reader, ledger, named)
        entries = [LoadedName(name, each, records.get(name)) for name, each in named]
        for entry in entries:
            entry.counted = entry.counts()
        return entries

    def apply_arrivals(
        self,
        entries: Mapping[bytes, LoadedName],
        arrivals: Sequence[Arrival],
        after: Callable[[Record | None, Arrival], Record | None],
        ledger: Ledger,
        work: Work,
    ) -> None:
        """Apply arrivals to their names' entries, as `after` decides, and count or refuse each."""
        accepted, applied, now = [], set(), self._now()
        for arrival in arrivals:
            entry = entries[arrival.key]
            old, sent_before = entry.record, entry.record.sent if entry.record else ()
            try:
                if record := after(old, arrival):
                    if now and record.is_deletion and record is not old:
                        record.applied = now
                    self.set_record(entry, record, ledger)
                    entry.named.changed_at = now
            except RecordError as error:
                if old:
                    old.sent = sent_before
                work.refuse(arrival.message, error)
                continue
            accepted.append(arrival)
            if record is arrival.record:
                applied.add(entry.name)
                entry.must_be_sent = True
        count_arrivals(work, accepted, len(applied))

    def set_record(self, entry: LoadedName, record: Record | None, ledger: Ledger) -> None:
        """Replace a name's record. Raises RecordError, and changes nothing, if it is too large."""
        encoded = record and entry_of(record, len(ledger.layouts) - 1)
        if encoded and len(encoded) > self._largest_entry:
            raise RecordError("too_large", "does not fit in the changelog or the routed topic; raise max.message.bytes")
        entry.named.entry, entry.record = (msgspec.Raw(encoded), record) if encoded else (NO_ENTRY, None)

    def apply_links(self, entry: LoadedName, changes: Iterable[LinkChange], work: Work) -> None:
        """Apply changes to a name's link and pin. Any link that erasure must write is added to the work."""
        named = entry.named
        for change in changes:
            if change.in_place_of is not None:
                self._rename_key(entry, change, work)
            elif (change.is_pin, change.link) in named.unread_writes:
                self._read_back(entry, change, work)
            else:
                named.set_link(change.is_pin, change.link)
                named.changed_at = self._now()
                if change.spelling and change.link and (change.is_pin, change.spelling) not in named.spellings:
                    named.spellings = [*named.spellings, (change.is_pin, change.spelling)]

    def rewrite_link(self, entry: LoadedName, is_pin: bool, link: Link | None, work: Work) -> None:
        """Replace a link on the daemon's own account, here and on the links topic, under every spelling that it had."""
        named = entry.named
        named.set_link(is_pin, link)
        named.changed_at = self._now()
        spellings = [spelling.encode() for of_pin, spelling in named.spellings if of_pin == is_pin]
        for key in (*spellings, slot_key(Slot(entry.name, is_pin))):
            work.links.append((key, link_value(link)))
            named.unread_writes.append((is_pin, link))

    def settle(
        self, partition: int, entry: LoadedName, work: Work, publish: bool, is_changed: bool = True
    ) -> list[Move]:
        """Place a name's record, add its stored value and any member's message to the work, and return its moves.

        Unless it `is_changed`, the stored value is written only if the placement changes.
        """
        name, named, record = entry.name, entry.named, entry.record
        before, key, moves = named.placed.encode() if named.placed else None, None, []
        if record and record.raw is not None:
            key = entity_key(self._spec, named.pin or named.link, name, record.own_key)
        if before and key != before:
            moves.append(Move(before, identity_of_name(name), None))
            work.counts["moves",] += key is not None
        if key and record and (key != before or entry.must_be_sent):
            if key != before:
                named.placed_at = self._now()
            joined_at = named.placed_at or None
            in_class = replace(record, key=key, applied=joined_at, own_key=b"", origin=None, sent=(), event=None)
            moves.append(Move(key, identity_of_name(name), in_class))
        listed = named.listed
        if publish and self._members:
            has_a_say = key and record and record.values and not record.is_retired
            listed = self._members.destination if has_a_say else 0
            if listed != named.listed or (listed and key != before):
                work.members.append(_member_message(self._members, name, key if listed else None))
        if is_changed or (key, listed) != (before, named.listed):
            named.placed, named.listed = key.decode() if key else None, listed
            save_named(partition, name, named, work.writes)
            _count(entry, work.ledgers[partition])
        return moves

    def _rename_key(self, entry: LoadedName, change: LinkChange, work: Work) -> None:
        for is_pin in (False, True):
            link = entry.named.link_of(is_pin)
            if link and change.link and link.key == change.in_place_of:
                self.rewrite_link(entry, is_pin, replace(link, key=change.link.key, replaced=()), work)

    def _read_back(self, entry: LoadedName, change: LinkChange, work: Work) -> None:
        """Take note of one of the daemon's own writes, which changes no link.

        It may have landed on the topic just after a person's or a matcher's. That link is then written again, so that
        it is the one that compaction keeps.
        """
        named, is_pin = entry.named, change.is_pin
        named.unread_writes.remove((is_pin, change.link))
        is_last = all(of_pin != is_pin for of_pin, _ in named.unread_writes)
        if is_last and named.link_of(is_pin) != change.link:
            self.rewrite_link(entry, is_pin, named.link_of(is_pin), work)

    def _now(self) -> int:
        """Return the time in milliseconds, or 0 if nothing is ever erased, and so no time is stored."""
        return int(time.time() * 1000) if self._erases else 0


def _count(entry: LoadedName, ledger: Ledger) -> None:
    if (counts := entry.counts()) != entry.counted:
        stored, unlinked, dangling = (now - before for now, before in zip(counts, entry.counted))
        add_to_counts(ledger, 0, 0, [(name_parts(entry.name)[0], stored)] if stored else [])
        ledger.unlinked += unlinked
        ledger.dangling += dangling


def _member_message(members: MemberFormat, name: bytes, key: bytes | None) -> tuple[bytes, bytes | None]:
    source, record_id = name_parts(name)
    value = key and members.frame + members.encoder.encode(
        {"source": source, "record_id": record_id, "key": key.decode()}
    )
    return members.message_key(class_key([source, record_id])), value
