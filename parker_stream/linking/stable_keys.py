"""Stable keys: from a matcher's groups, whose labels change from run to run, to links whose keys stay.

A key stays with the record that it is named after, or else with most of its holders. In a merge the most held key
survives. Ties go to the lowest, and a new group is named after its lowest record.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import chain, count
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


def require_plausible(groups: Iterable[Collection[bytes]], current: Links, retired: Collection[str]) -> None:
    """Raise InputError if a matcher's result is empty, or has under half as many records as have links now."""
    size, before = sum(map(len, groups)), len(current.unpinned) - len(_of_sources(current.unpinned, retired))
    if not size or 2 * size < before:
        raise InputError(
            f"this result has {size:,} record(s), and would replace all {before:,} link(s). Nothing was changed. "
            "If that is meant, add --force."
        )


def relink(
    groups: Sequence[Sequence[bytes]], current: Links, members: Members, retired: Collection[str], erases: bool = False
) -> LinkChanges:
    """Return the changes that replace all unpinned links by those of the groups.

    The links of `retired` sources are kept, so that their records can come back. Like pins, they follow a merge.
    With `erases`, a key goes if the record that it is named after has gone.
    """
    group_of = {name: number for number, group in enumerate(groups) for name in group}
    left_out = current.unpinned.keys() - group_of.keys()
    dormant = _of_sources(left_out, retired)
    taken = {
        *members.values(),
        *(link.key.encode() for link in chain(current.unpinned.values(), current.pinned.values())),
    }
    held = _held_keys(current, members, taken & group_of.keys())
    # A record that is left out falls back on its own name, so no group may keep that as its key.
    lost = (members.keys() - group_of.keys() - current.pinned.keys() - dormant) & taken
    if erases:
        lost |= _keys_of_erased_records(taken, {*group_of, *members, *dormant}, held)
    won = _won_keys(held, group_of, lost)
    # A key that only pinned records hold is theirs to keep, whatever the matcher says of them.
    mergeable = {key for name, key in held.items() if name not in current.pinned}
    in_use = {*lost, *held.values()}
    changes: dict[Slot, Link | None] = {Slot(name, False): None for name in left_out - dormant}
    merged_into: dict[str, str] = {}
    for number, group in sorted(enumerate(groups), key=lambda each: min(each[1])):
        key = min(won[number])[1] if number in won else _new_key(group, current, in_use, taken)
        taken.add(key)
        in_use.add(key)
        link = Link(key.decode())
        merged_into |= {old.decode(): link.key for _, old in won.get(number, ()) if old != key and old in mergeable}
        for name in group:
            if name not in current.unpinned or current.unpinned[name].key != link.key:
                changes[Slot(name, False)] = link
    for slot in (*(Slot(name, True) for name in current.pinned), *(Slot(name, False) for name in dormant)):
        if (following := current.get(slot)) and following.key in merged_into:
            changes[slot] = replace(following, key=merged_into[following.key])
    return changes


def namesakes_left_out(changes: LinkChanges, current: Links) -> list[bytes]:
    """Return the records that lose their link, but would fall back into the same entity, as it is named after them."""
    cleared = {slot.name for slot, link in changes.items() if link is None and slot.name not in current.pinned}
    kept = (changes.get(Slot(name, False), link) for name, link in current.unpinned.items())
    return sorted(cleared & {link.key.encode() for link in kept if link})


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


def _of_sources(names: Iterable[bytes], sources: Collection[str]) -> set[bytes]:
    starts = tuple(f"{source}:".encode() for source in sources)
    return {name for name in names if name.startswith(starts)} if starts else set()


def _held_keys(current: Links, members: Members, namesakes_of_keys: Iterable[bytes]) -> dict[bytes, bytes]:
    """Return the key that each record holds, by its name. One that is pinned away from its link holds none.

    A record with no link and no known key holds its own name if others were linked to that while it was alone.
    """
    held = {name: name for name in namesakes_of_keys}
    held |= {name: key for name, key in members.items() if name not in current.pinned}
    held |= {name: link.key.encode() for name, link in current.unpinned.items()}
    for name, pin in current.pinned.items():
        if held.get(name) != pin.key.encode():
            held.pop(name, None)
    return held


def _keys_of_erased_records(keys: Iterable[bytes], present: Collection[bytes], linked: Iterable[bytes]) -> set[bytes]:
    """Return the keys that are named after a record of a known source which is not among those `present`."""
    sources = {name.partition(b":")[0] + b":" for name in chain(present, linked)}
    named = (key for key in keys if key[: key.find(b":") + 1] in sources)
    return {key for key in named if not any(name in present for name in namesakes(key))}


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


def _new_key(group: Sequence[bytes], current: Links, in_use: Collection[bytes], taken: Collection[bytes]) -> bytes:
    """Return the key for a group that has won none: a link that its pins hide, or else its lowest record's name."""
    hidden = {current.unpinned[name].key.encode() for name in group if name in current.unpinned}
    if unused := [key for key in hidden if key not in in_use]:
        return min(unused)
    if (name := min(group)) not in taken:
        return name
    return next(key for number in count(2) if (key := with_suffix(name, number)) not in taken)
