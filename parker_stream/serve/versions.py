"""The ETag of an entity's review, by which a write says what its steward was looking at.

It has a short hash of each attribute's value and of its overrides, and one of the members and their pins. So a stale
one tells what has changed, although the server keeps no earlier version.
"""

import base64
from hashlib import blake2b
from typing import Any, NamedTuple

from parker_stream.formats.output.encoders import to_json
from parker_stream.plain_text import shortened, shown
from parker_stream.records.overrides import ON_RECORD, Override, newest_of_each
from parker_stream.serve.catalog import Catalog

_HASH_CHARACTERS = 6


class Changed(NamedTuple):
    """Something that is not as a steward saw it. `attribute` is None for the entity's records."""

    attribute: str | None
    value: Any
    author: str | None
    reason: str | None
    time: str | None
    text: str


class Version:
    """An entity as it is now, which need not have records."""

    def __init__(self, catalog: Catalog, key: bytes) -> None:
        spec, records = catalog.repairer.spec, catalog.records(key)
        nested = catalog.fused(key, records).nested_entity() if records else {}
        self._values = {name: nested.get(name) for name in spec.attribute_names}
        self._overrides = attached(catalog, key)
        names = sorted(each.name for each in records) if spec.has_links else []
        self._pins = {name.decode(): catalog.pin_of(name) for name in names}
        self._hashes = [_hash(self._pins)]
        for name, value in self._values.items():
            self._hashes += _hash(value), _hash([each[2:] for each in self._overrides if each.attribute == name])
        self.etag = f'"{"".join(self._hashes)}"'

    def matches(self, if_match: str) -> bool:
        return any(each.strip().removeprefix("W/") in ("*", self.etag) for each in if_match.split(","))

    def changes_since(self, etag: str, removers: dict[str, str | None]) -> list[Changed]:
        """Return what differs from the version with another ETag, or nothing if that is not one of this spec's.

        `removers` says who took back each attribute's override, where that was the last thing done to it.
        """
        seen = etag.strip().removeprefix("W/").strip('"')
        if len(seen) != len(self.etag) - 2:
            return []
        differs = [not seen.startswith(each, _HASH_CHARACTERS * at) for at, each in enumerate(self._hashes)]
        newest = {each.attribute: each for each in newest_of_each(self._overrides)}
        changes = [self._of_members()] if differs[0] else []
        for (name, value), has_other_value, has_other_override in zip(
            self._values.items(), differs[1::2], differs[2::2]
        ):
            now = shortened(shown(value), 60)
            if has_other_override and name in removers:
                text = f"{removers[name] or 'Someone'} took back an override of {name}, which is now {now}"
                changes.append(Changed(name, value, removers[name], None, None, text))
            elif has_other_override and (override := newest.get(name)):
                text = f"{override.author or 'Someone'} set {name} to {now}" + (
                    f" ({override.reason})" if override.reason else ""
                )
                changes.append(Changed(name, value, override.author, override.reason, override.time, text))
            elif has_other_override:
                changes.append(
                    Changed(name, value, None, None, None, f"the override of {name} is gone, and it is now {now}")
                )
            elif has_other_value:
                changes.append(Changed(name, value, None, None, None, f"{name} is now {now}"))
        return changes

    def _of_members(self) -> Changed:
        pins = [(pin.time or "", name, pin) for name, pin in self._pins.items() if pin]
        if not pins:
            return Changed(None, list(self._pins), None, None, None, "its records have changed")
        _, name, pin = max(pins, key=lambda each: each[:2])
        text = f"its records have changed; the latest pin is of {name}, by {pin.author or 'someone'}"
        return Changed(None, list(self._pins), pin.author, pin.reason, pin.time, text)


def attached(catalog: Catalog, key: bytes) -> list[Override]:
    """Return the overrides of a key and of its records.

    If it has none, the key may be the name of a record that is gone.
    """
    if not catalog.repairer.spec.has_links:
        return catalog.overrides.of(key)
    records = catalog.records(key)
    orphans = [] if records or catalog.key_of(key) else catalog.overrides.of(ON_RECORD + key)
    return sorted(catalog.overrides.attached_to(key, records) + orphans, key=lambda each: each.subject)


def _hash(content: object) -> str:
    return base64.urlsafe_b64encode(blake2b(to_json(content), digest_size=5).digest()).decode()[:_HASH_CHARACTERS]
