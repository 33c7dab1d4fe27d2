"""Stable keys: from a matcher's groups, whose labels change from run to run, to links whose keys stay.

A key stays with the record that it is named after, or else with most of its holders. In a merge the most held key
survives. Ties go to the lowest, and a new group is named after its lowest record.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import count
from typing import NamedTuple

from msgspec.structs import replace

from parker_stream.errors import InputError
from parker_stream.records.links import Link, LinkChanges, Links, Slot, namesakes, with_suffix

Members = Mapping[bytes, bytes]
"""The key that each record has now, by its name, as far as that is known beside the links."""


class Effect(NamedTuple):
    """What a change of links does to the entities."""

    merges: int  # entities that then hold records of several earlier ones
    splits: int  # earlier entities whose records are then in several
    moves: int  # records whose key changes


def groups_of(labels: Links) -> list[list[bytes]]:
    """Return the names that share each label of a matcher's result."""
    groups: dict[str, list[bytes]] = defaultdict(list)
    for name, label in labels.unpinned.items():
        groups[label.key].append(name)
    return list(groups.values())


def require_plausible(groups: Iterable[Collection[bytes]], current: Links) -> None:
    """Raise InputError if a matcher's result is empty, or has under half as many records as have links now."""
    size, before = sum(map(len, groups)), len(current.unpinned)
    if not size or 2 * size < before:
        raise InputError(
            f"this result has {size:,} record(s), and would replace all {before:,} link(s). Nothing was changed. "
            "If that is meant, add --force."
        )


def relink(groups: Sequence[Sequence[bytes]], current: Links, members: Members, erases: bool = False) -> LinkChanges:
    """Return the changes that replace all unpinned links by those of the groups.

    With `erases`, a key goes if the record that it is named after has gone.
    """
    group_of = {name: number for number, group in enumerate(groups) for name in group}
    held = {name: key for name, key in members.items() if name not in current.pinned}
    held |= {name: link.key.encode() for name, link in current.unpinned.items()}
    taken = {*held.values(), *members.values(), *(link.key.encode() for link in current.pinned.values())}
    held |= {
        name: name for name in taken & group_of.keys() - held.keys()
    }  # others were linked to it while it was alone
    # A record that is left out falls back on its own name, so no group may keep that as its key.
    lost = {name for name in members.keys() - group_of.keys() - current.pinned.keys() if name in taken}
    if erases:
        sources = {name.partition(b":")[0] + b":" for name in (*group_of, *held)}
        lost |= {
            key
            for key in taken
            if key[: key.find(b":") + 1] in sources
            and not any(name in group_of or name in members for name in namesakes(key))
        }
    won = _won_keys(held, group_of, lost)
    changes: dict[Slot, Link | None] = {Slot(name, False): None for name in current.unpinned.keys() - group_of.keys()}
    merged_into: dict[str, str] = {}
    for number, group in sorted(enumerate(groups), key=lambda each: min(each[1])):
        key = min(won[number])[1] if number in won else _free_key(min(group), taken)
        taken.add(key)
        link = Link(key.decode())
        merged_into |= {other.decode(): link.key for _, other in won.get(number, ()) if other != key}
        for name in group:
            if name not in current.unpinned or current.unpinned[name].key != link.key:
                changes[Slot(name, False)] = link
    for name, pin in current.pinned.items():
        if pin.key in merged_into:
            changes[Slot(name, True)] = replace(pin, key=merged_into[pin.key])
    return changes


def effect_of(changes: LinkChanges, current: Links, members: Members) -> Effect:
    """Count what some changes would do. A record with no link and no known key is taken to be alone."""
    moved: dict[bytes, bytes] = {}

    def key_now(name: bytes) -> bytes:
        return link.key.encode() if (link := current.of(name)) else members.get(name, name)

    for name in {slot.name for slot in changes}:
        pin, link = (changes.get(slot, current.get(slot)) for slot in (Slot(name, True), Slot(name, False)))
        counting = pin or link
        if (key := counting.key.encode() if counting else name) != key_now(name):
            moved[name] = key
    touched = {*moved.values(), *map(key_now, moved)}
    known = {*members, *current.unpinned, *current.pinned, *(slot.name for slot in changes)}
    if not members:  # a key that looks like a name is then taken for that of a record that is alone
        known.update(key for key in moved.values() if b":" in key and namesakes(key)[1] == key)
    pairs = {(key, moved.get(name, key)) for name in known if (key := key_now(name)) in touched}
    splits, merges = (sum(each > 1 for each in Counter(pair[side] for pair in pairs).values()) for side in (0, 1))
    return Effect(merges, splits, len(moved))


def _won_keys(
    held: Members, group_of: Mapping[bytes, int], lost: Collection[bytes]
) -> dict[int, list[tuple[int, bytes]]]:
    """Give each key to one group. Returns each group's keys, each after minus the number of its holders there."""
    holders: dict[bytes, list[bytes]] = defaultdict(list)
    for name, key in held.items():
        if name in group_of and key not in lost:
            holders[key].append(name)
    won = defaultdict(list)
    for key, names in holders.items():
        sizes = Counter(group_of[name] for name in names)
        own = [name for name in namesakes(key) if held.get(name) == key and name in group_of]
        winner = group_of[own[0] if own else min(names, key=lambda name: (-sizes[group_of[name]], name))]
        won[winner].append((-sizes[winner], key))
    return dict(won)


def _free_key(name: bytes, taken: Collection[bytes]) -> bytes:
    if name not in taken:
        return name
    return next(key for number in count(2) if (key := with_suffix(name, number)) not in taken)
