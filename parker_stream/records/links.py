"""Links: which entity each record belongs to, where the sources share no key.

A record is *named* by its source and record id, as in `crm:C1`. A matcher or a person links that name to a key.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from typing import NamedTuple, TypeAlias

import msgspec
from msgspec.structs import replace

from parker_stream.errors import nearest, quote
from parker_stream.limits import LINK_BYTES
from parker_stream.records.history import Class
from parker_stream.records.record import Record
from parker_stream.spec.spec import Spec

_MOST_REPLACED = 10
_SUFFIX = re.compile(rb"~[0-9]+\Z")


class Link(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """The key that a record is linked to. A person's link may say who made it, why and when."""

    key: str
    author: str | None = None
    reason: str | None = None
    time: str | None = None
    replaced: tuple["Link", ...] = ()  # a pin's predecessors, the latest first

    def after(self, earlier: "Link | None") -> "Link":
        """Return the pin as the one that replaces another, and keeps that for an undo."""
        history = (replace(earlier, replaced=()), *earlier.replaced)[:_MOST_REPLACED] if earlier else ()
        while len(msgspec.json.encode(pin := replace(self, replaced=history))) > LINK_BYTES // 2 and history:
            history = history[:-1]
        return pin

    def undone(self) -> "Link | None":
        """Return the pin that this one replaced, or None if it was the first."""
        return replace(self.replaced[0], replaced=self.replaced[1:]) if self.replaced else None


class Slot(NamedTuple):
    """The place of one link. Each record has two: a matcher's, and a person's pin, which beats it."""

    name: bytes
    is_pin: bool


LinkChanges: TypeAlias = Mapping[Slot, Link | None]
"""None clears one."""


class Links:
    """Holds the links and the pins, each by its record's name."""

    def __init__(self) -> None:
        self.unpinned: dict[bytes, Link] = {}
        self.pinned: dict[bytes, Link] = {}
        # What the last call of `place` met.
        self._placed = self._linked = self._waiting = 0
        self._sources: set[str] = set()

    def __iter__(self) -> Iterator[tuple[Slot, Link]]:
        for name in sorted(self.unpinned.keys() | self.pinned.keys()):
            if name in self.unpinned:
                yield Slot(name, False), self.unpinned[name]
            if name in self.pinned:
                yield Slot(name, True), self.pinned[name]

    def get(self, slot: Slot) -> Link | None:
        return (self.pinned if slot.is_pin else self.unpinned).get(slot.name)

    def update(self, changes: LinkChanges) -> None:
        for (name, is_pin), link in changes.items():
            links = self.pinned if is_pin else self.unpinned
            if link is None:
                links.pop(name, None)
            else:
                links[name] = link

    def of(self, name: bytes) -> Link | None:
        """Return the link that counts for a record: its pin, or else its other one."""
        return self.pinned.get(name) or self.unpinned.get(name)

    def place(self, spec: Spec, named: Iterable[Class]) -> Iterator[Record]:
        """Give each record, which comes under its name, its entity's key, and yield it unless it must wait for one."""
        self._placed = self._linked = self._waiting = 0
        self._sources = set()
        for name, (record,) in named:
            self._sources.add(record.source)
            link = self.of(name)
            self._linked += link is not None
            if key := entity_key(spec, link, name, record.own_key):
                self._placed += 1
                record.key = key
                yield record
            else:
                self._waiting += 1

    def warnings(self) -> list[str]:
        """Return what looked amiss in the last call of `place`."""
        found = []
        if self._placed + self._waiting and not self._linked and (some := self.unpinned or self.pinned):
            found.append(
                f"no link names any of the records. One is for {quote(min(some).decode())}; names are compared exactly."
            )
        linked_sources = {name.partition(b":")[0] for name in chain(self.unpinned, self.pinned)}
        for source in sorted(set(map(bytes.decode, linked_sources)) - self._sources):
            if near := nearest(source, sorted(self._sources)):
                found.append(f"links name the source {quote(source)}, which no record has. Did you mean {quote(near)}?")
        if self._waiting:
            found.append(f'{self._waiting:,} record(s) have no link and no key, and are left out by unlinked = "wait".')
        return found


def entity_key(spec: Spec, link: Link | None, name: bytes, own_key: bytes) -> bytes | None:
    """Return the key of a record's entity, or None if it waits for a link."""
    if link:
        return link.key.encode()
    return own_key or (name if spec.unlinked == "alone" else None)


def name_parts(name: bytes) -> tuple[str, str]:
    """Return the source and the record id in a record's name."""
    source, _, record_id = name.decode().partition(":")
    return source, record_id


def with_suffix(name: bytes, number: int) -> bytes:
    """Return a further key that is named after a record."""
    return b"%s~%d" % (name, number)


def namesakes(key: bytes) -> tuple[bytes, bytes]:
    """Return the two names that a key may be named after: itself, and itself without its suffix."""
    return key, _SUFFIX.sub(b"", key) if b"~" in key else key


def stem(key: bytes) -> bytes:
    """Return what a key has in common with the record that it is named after."""
    while (shorter := namesakes(key)[1]) != key:
        key = shorter
    return key
