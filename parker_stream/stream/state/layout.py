"""The stored format, version 3. docs/reference/storage.md describes it; a change needs a new version.

The changelog is the truth. The local store holds the same entries, each behind its partition's
number, and beside them only what can be worked out again.
"""

import struct
from collections.abc import Iterable
from copy import deepcopy
from functools import cache
from typing import Any, Self

import msgspec
from msgspec.structs import replace

from parker_stream.errors import StopError
from parker_stream.records.record import LogPosition
from parker_stream.spec.stream_settings import LINKED

FORMAT = 3
FORMAT_BYTE = bytes([FORMAT])
READABLE_FORMATS = (b"\1", b"\2", FORMAT_BYTE)
"""Each format only adds to the one before: at the ends of arrays, as keys of objects, and as kinds of entries."""

RECORD, CLASS, LEDGER, DECLARATIONS, CHECKPOINT = b"r", b"c", b"l", b"d", b"k"
NAMED = b"n"
LOGGED_KINDS = (RECORD, CLASS, LEDGER, DECLARATIONS, NAMED)
# UTF-8 has none of these bytes, so no user's text can be mistaken for a separator.
AFTER_KEY, AFTER_SOURCE, STANDS_ALONE = b"\xff", b"\xfe", b"\xfd"

PREFIX_BYTES = 2
DIGEST_BYTES = 8
NOTHING_PUBLISHED = bytes(DIGEST_BYTES)
OVERSIZED = b"\xff" * DIGEST_BYTES
"""In place of a digest: the entity is too large for the output topic, which therefore holds none for its key."""
HEADER_BYTES = 1 + DIGEST_BYTES
"""A record's or a class's value starts with the format and a digest of the class's last message."""
HEAD = struct.Struct(f">{DIGEST_BYTES}s8siH")
"""How a class's value starts in the store: digest, stamp, its entries or else minus its bundle's length, credit."""

MOST_SOURCES, OTHER_SOURCES = 100, "(other)"
"""Sources beyond the first so many are counted together, under this name."""


class ReplayState(msgspec.Struct):
    """A replay's offset ranges, arguments and running totals, stored so that it can be resumed."""

    ranges: dict[str, dict[int, tuple[int, int]]]
    arguments: tuple[str, str]
    fingerprint: str
    totals: dict[str, int] = {}


class Cut(msgspec.Struct, frozen=True, omit_defaults=True):
    """Which of a source's messages count as never sent, since a snapshot or a TRUNCATE came after them."""

    time: int  # when that was sent, for records that were stored without their origin
    offsets: dict[str, list[int]] = {}  # by input topic, the first offset of each partition that is not cut
    snapshot: int = -1  # the rows of earlier snapshots are cut, wherever they are
    truncation: tuple[int, LogPosition] | None = None  # the time of a TRUNCATE, and its place in the database's log


class Recount(msgspec.Struct):
    """A ledger's counts, made anew by a sweep for the classes that it has passed."""

    classes: int = 0
    records: int = 0
    sources: dict[str, int] = {}


class Ledger(msgspec.Struct):
    """What is known of a whole partition. Every transaction that touches the partition rewrites it."""

    identity: list[Any]  # key, source, record_id and version, then any key_type and version_formats
    placement: str
    partitions: int
    layouts: list[list[str]]
    fingerprint: str
    topics: dict[str, tuple[str, int]]  # id and partitions
    superseded: dict[str, float] = {}  # earlier fingerprints, and when each gave way
    classes: int = 0
    records: int = 0
    sweep: str | None = None  # "repair", "cut", "expire" or "erase", while one is under way
    sweep_after: bytes = b""
    swept: int = 0
    latest_event: int = 0
    expired_before: int = 0
    replaying: bool = False
    replay: ReplayState | None = None  # in partition 0
    format: int = 1  # of the release that last repaired the partition's classes
    added: list[str] = []  # attributes that an operator added, so that earlier layouts may lack them
    erased_at: int = 0  # when the last sweep for old deletion markers began
    overrides_offset: int = 0  # the classes have been repaired with every override before it
    overrides_at: int = 0
    oversized: int = 0  # classes whose digest is OVERSIZED
    output_limit: int = 0  # the size that they exceed
    pack_progress: tuple[int, int] | None = None  # the offset of a pack, and how many of its arrivals have been applied
    removed: dict[str, float] = {}  # attributes that the spec has lost, each with the time until which it is stored
    sources: dict[str, int] = {}  # how many records of each are stored, retired or not
    recount: Recount | None = None  # while a sweep counts again, as another spec may let other records count
    input_sources: list[str] = []  # every source that an input has named
    cuts: dict[str, Cut] = {}  # by source
    cutting: list[str] = []  # the sources whose stored records the sweep must cut
    cuts_offset: int = 0  # every cut before it in the snapshots topic is in `cuts`
    announcements_offset: int = 0  # in partition 0: every announcement before it has been dealt with
    names_after: bytes | None = b""  # under links, a sweep first passes the named records; None once it has
    unlinked: int = 0  # stored records with no link and no key of their own
    dangling: int = 0  # names with a link but no record

    def __copy__(self) -> Self:
        """Return a copy whose counts can be changed. Other containers are shared, and are only ever replaced."""
        return replace(self, sources=self.sources.copy(), recount=self.recount and deepcopy(self.recount))

    def applied_of(self, offset: int) -> int:
        """Return how many arrivals of the pack at this offset of the routed topic have been applied."""
        return self.pack_progress[1] if self.pack_progress and self.pack_progress[0] == offset else 0

    def drop_removed(self, now: float) -> None:
        """Stop storing the removed attributes whose time is over."""
        if over := [name for name, until in self.removed.items() if until <= now]:
            self.removed = {name: until for name, until in self.removed.items() if name not in over}
            self.layouts = [*self.layouts, [name for name in self.layouts[-1] if name not in over]]

    def repair_all_again(self) -> None:
        """Start a sweep that repairs every class, in place of any sweep that is under way."""
        self.sweep, self.sweep_after, self.swept = "repair", b"", 0
        self.names_after = b""
        self.recount = self.recount and Recount()

    def end_sweep(self) -> None:
        """Note that the sweep has passed every class."""
        if self.recount:
            self.classes, self.records = self.recount.classes, self.recount.records
        if self.recount and self.placement != LINKED:  # under links, sources are counted where their records are named
            self.sources = self.recount.sources
        self.names_after = b""
        self.sweep, self.sweep_after, self.swept, self.recount, self.cutting = None, b"", 0, None, []

    def resize(self, key: bytes, before: int, after: int, growth: Iterable[tuple[str, int]]) -> None:
        """Note that a class's number of live records has changed. `growth` is that of its stored ones, by source."""
        add_to_counts(self, before, after, growth)
        if self.recount and key <= self.sweep_after:
            add_to_counts(self.recount, before, after, growth)


def add_to_counts(counts: Ledger | Recount, before: int, after: int, growth: Iterable[tuple[str, int]]) -> None:
    """Count a change of one class, as `Ledger.resize` describes it."""
    counts.records += after - before
    counts.classes += bool(after) - bool(before)
    sources = counts.sources
    for source, records in growth:
        name = source if source in sources or len(sources) < MOST_SOURCES else OTHER_SOURCES
        sources[name] = sources.get(name, 0) + records


class Checkpoint(msgspec.Struct, array_like=True):
    """How far the local store has followed the changelog."""

    topic_id: str
    offset: int  # of the last message applied
    checksum: int  # of that message's value
    sound_at: float  # no tombstone that the store lacks is older


to_json = msgspec.json.Encoder().encode


def prefix(partition: int) -> bytes:
    """Return the bytes that start each of the partition's keys in the store."""
    return partition.to_bytes(PREFIX_BYTES)


@cache
def class_start(partition: int) -> bytes:
    """Return what precedes a class's key in the store."""
    return prefix(partition) + CLASS


def record_start(partition: int, key: bytes) -> bytes:
    """Return what precedes the identities of a class's records in the store."""
    return prefix(partition) + RECORD + key + AFTER_KEY


def bare_head(logged: bytes) -> bytes:
    """Return a class's value for the store, from its value in the changelog.

    The tally is worked out when next needed.
    """
    digest, bundle = logged[1:HEADER_BYTES], logged[HEADER_BYTES:]
    return HEAD.pack(digest, b"", -len(bundle), 0) + bundle if bundle else digest


def ledger_value(ledger: Ledger) -> bytes:
    return FORMAT_BYTE + to_json(ledger)


def read_ledger(value: bytes) -> Ledger:
    return msgspec.json.decode(value[1:], type=Ledger)


def foreign_message(topic: str, partition: int, offset: int, value: bytes) -> StopError:
    """Return the error for a message in one of the daemon's own topics that it cannot read."""
    place = f"{topic} partition {partition} offset {offset}"
    if value and FORMAT < value[0] < 32:
        return newer_format(place, value[0])
    return StopError(f"{place} was not written by parker-stream. Keep other producers off it, and use a new app id.")


def newer_format(what: str, version: int) -> StopError:
    """Return the error for data that a later release has written."""
    return StopError(
        f"{what} has format version {version}, and this release reads only up to {FORMAT}. "
        "Upgrade parker-stream; nothing was changed."
    )
