"""The checked, frozen form of a spec file."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, TypeAlias, TypeVar

from parker_stream.spec.matching import Matching
from parker_stream.spec.preferences import CRITERIA, Group
from parker_stream.spec.rules.edits import Rule
from parker_stream.spec.values.attributes import Attribute, Holds, IsNull, Preference
from parker_stream.spec.values.domains import Code, Text, Value

Q = TypeVar("Q")
DeletedWhen: TypeAlias = Literal["true", "time"] | frozenset[str]
"""What shows a deletion in the field `deleted`: a truth value, any time, or one of some folded words."""
SELECTIONS = ("frequency", "sample", "random", "newest")
OVERRIDE_FIELDS = ("attribute", "value", "author", "reason", "time")
DETAILS = ("values", "summary", "full")


@dataclass(frozen=True)
class FileLayout:
    """Where a file's records are, if not plainly below one header or at the top of its JSON."""

    columns: tuple[str, ...] = ()  # the names for a table that has no header
    skip_rows: int = 0  # below the header, or from the start of a table without one
    records: str | None = None  # the dotted path to a list in a JSON object


@dataclass(frozen=True)
class Source:
    """What `[sources.NAME]` says of one source: its weights, and how it names and spells things."""

    weight: int | None = None
    attributes: Mapping[str, int] = field(default_factory=dict)
    pinned: bool = False
    fields: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    read: Mapping[int, Attribute] = field(default_factory=dict)  # by position: those that it spells its own way
    deleted_when: DeletedWhen | None = None
    files: FileLayout | None = None
    snapshots: bool = False
    retired: bool = False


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
    groups: tuple[Group, ...] = ()
    expectations: tuple[Rule, ...] = ()
    questions: tuple[Attribute, ...] = ()  # a boolean for each thing that rules ask beside attributes' values
    lineage: bool = False
    confidence: bool = False
    reasons: bool = False
    overrides: bool = False
    flatten: bool = False
    sets_as_text: bool = False
    key_types: Mapping[str, str] = field(default_factory=dict)  # by identifying field, where the spec states one
    deleted_when: DeletedWhen = "true"
    version_formats: tuple[str, ...] = ()
    event_time_formats: tuple[str, ...] = ()
    files: FileLayout = FileLayout()
    unlinked: str | None = None  # with `[links]`, what becomes of a record with no link and no key
    matching: Matching | None = None
    title: tuple[str, ...] = ()  # the attributes that the review page shows beside a key
    warnings: tuple[str, ...] = ()  # about what it says that was hardly meant

    @property
    def has_links(self) -> bool:
        return self.unlinked is not None

    @cached_property
    def naming_fields(self) -> tuple[str, ...]:
        """The fields that every record must give: the key, or under links the record id."""
        return (self.record_id,) if self.has_links and self.record_id else self.key

    @cached_property
    def variables(self) -> tuple[Attribute, ...]:
        """The attributes and then the questions, which are all that rules are about."""
        return self.attributes + self.questions

    def asked(self, kind: type[Q]) -> dict[int, Q]:
        """Return the questions of one kind, by their positions among the variables."""
        return {at: each.question for at, each in enumerate(self.variables) if isinstance(each.question, kind)}

    def with_answers(self, values: Sequence[Code]) -> Sequence[Code]:
        """Return the codes of all variables, given those of the attributes."""
        return (*values, *[_answer(each.question, values) for each in self.questions])

    def attribute_of(self, source: str, at: int) -> Attribute:
        """Return an attribute as one source spells it."""
        return self.sources[source].read.get(at, self.attributes[at]) if source in self.sources else self.attributes[at]

    def fields_of(self, source: str | None) -> Mapping[str, tuple[str, ...]]:
        return self.sources.get(source or "", Source()).fields

    def layout_of(self, source: str | None) -> FileLayout:
        return self.sources.get(source or "", Source()).files or self.files

    @cached_property
    def snapshot_sources(self) -> frozenset[str]:
        return frozenset(name for name, source in self.sources.items() if source.snapshots)

    @cached_property
    def retired_sources(self) -> frozenset[str]:
        return frozenset(name for name, source in self.sources.items() if source.retired)

    @cached_property
    def clearable(self) -> tuple[int, ...]:
        """The attributes in which some sources' null is a claim."""
        return tuple(at for at, each in enumerate(self.attributes) if each.clearable)

    @cached_property
    def preferences(self) -> list[Preference]:
        return [each.prefer for each in self.attributes if each.prefer] + [group.prefer for group in self.groups]

    @cached_property
    def ranks_by_time(self) -> bool:
        return any(CRITERIA[name].needs_time for each in self.preferences for name in each.criteria)

    @cached_property
    def sets(self) -> frozenset[int]:
        return frozenset(at for at, each in enumerate(self.attributes) if each.domain.kind == "set")

    @cached_property
    def survivorship_attributes(self) -> frozenset[int]:
        """The attributes that no cost function prices: sets, groups' members and those with `prefer`."""
        preferring = [at for at, each in enumerate(self.attributes) if each.prefer]
        return self.sets.union(preferring, *(group.members for group in self.groups))

    @cached_property
    def group_of(self) -> Mapping[int, Group]:
        """The group of each attribute that is in one."""
        return {attribute: group for group in self.groups for attribute in group.members}

    @cached_property
    def ruled_attributes(self) -> frozenset[int]:
        """The attributes whose values a rule can change: those that one names, and the rest of their groups."""
        named = {attribute for rule in self.rules + self.expectations if rule.binds for attribute in rule.attributes}
        return frozenset(named.union(*(self.group_of[at].members for at in named & self.group_of.keys())))

    def reliability_of(self, suspect_attributes: int) -> int:
        """Return the reliability of a record with so many attributes that are null or in a rule that it fails."""
        reliability: int = (len(self.attributes) + 1 - suspect_attributes) ** self.reliability
        return reliability

    @cached_property
    def goes_by_tally(self) -> bool:
        """Whether a class's tally is solved as it stands, without a ballot."""
        return not (self.survivorship_attributes or self.expectations)

    @cached_property
    def normalized_attributes(self) -> tuple[int, ...]:
        """The attributes with `ignore`, whose codes are not what is published."""
        return tuple(
            at for at, each in enumerate(self.attributes) if isinstance(each.domain, Text) and each.domain.ignore
        )

    @cached_property
    def coded_attributes(self) -> tuple[tuple[int, Callable[[Code], Value]], ...]:
        """The attributes that are no strings, each with the function that gives a code's published value."""
        domains = enumerate(each.domain for each in self.attributes)
        return tuple((at, domain.value) for at, domain in domains if not isinstance(domain, Text))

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
    def optional_fields(self) -> tuple[str | None, ...]:
        """The fields that an input may lack without a warning."""
        return self.deleted, None if self.ranks_by_time else self.event_time, self.key[0] if self.has_links else None

    @cached_property
    def violation_names(self) -> tuple[str, ...]:
        return (
            *(rule.name for rule in self.rules + self.expectations),
            *(f"domain:{name}" for name in self.attribute_names),
        )

    @cached_property
    def has_plain_output(self) -> bool:
        """Whether an entity shows only its values and a summary of their repair."""
        shows_more = self.margin or self.lineage or self.confidence or self.reasons or self.has_links
        return not (shows_more or self.detail == "full" or self.has_per_source)

    @cached_property
    def has_per_source(self) -> bool:
        return any(attribute.per_source for attribute in self.attributes)

    @cached_property
    def fingerprint(self) -> str:
        """A hash of all that can change an entity, which leaves out `[stream]`, `[match]` and `[review]`."""
        meaning = [
            (name, self.content[name]) for name in sorted(self.content) if name not in ("stream", "match", "review")
        ]
        return hashlib.sha256(ascii(meaning).encode()).hexdigest()[:16]


def _answer(question: object, values: Sequence[Code]) -> int | None:
    if isinstance(question, Holds):
        return None if (members := values[question.attribute]) is None else int(question.member in members)
    return int(values[question.attribute] is None) if isinstance(question, IsNull) else None
