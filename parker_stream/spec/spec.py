"""The checked, frozen form of a spec file."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from parker_stream.spec.rules.edits import Rule
from parker_stream.spec.values.attributes import Attribute

SELECTIONS = ("frequency", "sample", "random", "newest")
DETAILS = ("values", "summary", "full")


@dataclass(frozen=True)
class Source:
    weight: int | None = None
    attributes: Mapping[str, int] = field(default_factory=dict)
    pinned: bool = False


@dataclass(frozen=True, eq=False)
class Spec:
    """What to fuse and by which rules. Make one with `load_spec` or `parse_spec`."""

    name: str
    key: tuple[str, ...]
    source: str | None
    record_id: str | None
    version: str | None
    deleted: str | None
    event_time: str | None
    fields: Mapping[str, tuple[str, ...]]
    attributes: tuple[Attribute, ...]
    rules: tuple[Rule, ...]
    reliability: int
    selection: str
    seed: int
    budget: int
    bad_value: str
    sources: Mapping[str, Source]
    detail: str
    margin: bool
    content: Mapping[str, Any] = field(repr=False)
    folder: Path = Path()

    @cached_property
    def attribute_names(self) -> tuple[str, ...]:
        return tuple(attribute.name for attribute in self.attributes)

    @cached_property
    def entity_fields(self) -> tuple[str, ...]:
        """The fields of a record that are not attributes. One field may have several roles."""
        roles = (*self.key, self.source, self.record_id, self.version, self.deleted, self.event_time)
        return tuple(dict.fromkeys(name for name in roles if name and name not in self.attribute_names))

    @cached_property
    def field_names(self) -> tuple[str, ...]:
        return self.entity_fields + self.attribute_names

    @cached_property
    def violation_names(self) -> tuple[str, ...]:
        return (*(rule.name for rule in self.rules), *(f"domain:{name}" for name in self.attribute_names))

    @cached_property
    def has_per_source(self) -> bool:
        return any(attribute.per_source for attribute in self.attributes)

    @cached_property
    def fingerprint(self) -> str:
        """Changes with anything that can change an entity; not with comments, layout or `[stream]`."""
        meaning = [(name, self.content[name]) for name in sorted(self.content) if name != "stream"]
        return hashlib.sha256(ascii(meaning).encode()).hexdigest()[:16]
