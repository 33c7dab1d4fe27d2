"""The types of an explanation. They hold plain values, so they can be pickled, compared and printed."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from parker_stream.engine.entities import Entity, ReasonCode
from parker_stream.engine.explaining.notebook import as_html
from parker_stream.engine.explaining.printing import as_text


@dataclass(frozen=True)
class Reason:
    """Why an attribute has its value. `sources` gave that value, and `rules` stand in the way of another."""

    code: ReasonCode
    sources: list[str]
    rules: list[str]
    text: str


@dataclass(frozen=True)
class Candidate:
    """A value that records give, or None if they claim a null. `records` are positions in `Explanation.records`."""

    value: Any
    records: list[int]
    weight: int
    is_published: bool


@dataclass(frozen=True)
class ExplainedAttribute:
    """One attribute's published value, its candidates with the heaviest first, and why it won."""

    value: Any  # None if the attribute is per source; each record then has its own, in `repaired`
    per_source: bool
    group: str | None
    candidates: list[Candidate]
    reason: Reason
    is_notable: bool  # whether the reason says more than that all agree, or that no source gives a value
    confidence: float
    doubt: float


@dataclass(frozen=True)
class ExplainedRecord:
    """What one record gives, and what becomes of it. Times are in ISO 8601."""

    label: str
    source: str | None
    record_id: str | None
    version: int | None
    event_time: str | None
    arrival: str | None  # of its message; None for a record that did not come through Kafka
    values: dict[str, Any]
    violations: list[str]
    unreadable: dict[str, str]  # the text of each value that could not be read, by attribute
    failing: list[str]  # the attributes that are unreadable, or in a rule that it fails
    claims: list[str]  # the clearable attributes of which it says that there is no value
    kept: list[str]  # the attributes whose values the entity keeps
    repaired: dict[str, Any]  # the per-source values that the repair changes, as they become


@dataclass(frozen=True)
class FailedRule:
    """A rule that some records fail. For a sum, `in_numbers` has its text with their values and the repair's."""

    name: str
    section: str
    text: str
    records: list[int]
    in_numbers: list[tuple[str, str]]  # each after a record's label, or "repair"


@dataclass(frozen=True)
class Change:
    """One value of one record that the repair changes."""

    record: int
    attribute: str
    old: Any
    new: Any
    cost: int


@dataclass(frozen=True)
class Tie:
    """Another entity that is as cheap, and in words how it differs."""

    entity: Entity
    differences: list[str]


@dataclass(frozen=True, repr=False)
class Explanation:
    """Why one entity is what it is. It prints as `parker-stream explain` does, and as a table in a notebook."""

    name: str  # of the kind of entity
    key: list[str]  # the value of each key field
    entity: Entity
    records: list[ExplainedRecord]
    attributes: Mapping[str, ExplainedAttribute]
    failed_rules: list[FailedRule]
    changes: list[Change]
    cost: int
    is_optimal: bool
    margin: int | None
    unmet: Mapping[str, int]  # the cost of each expectation that the entity breaks
    imputed: list[str]
    selection: str
    ties: list[Tie]
    more_ties: bool

    @property
    def why(self) -> dict[str, Reason]:
        """The reason for each attribute's value."""
        return {name: attribute.reason for name, attribute in self.attributes.items()}

    def notable_reasons(self) -> list[dict[str, Any]]:
        """Return the reasons that are worth reading, each with a name, its attributes and its text.

        The members of a group that share a reason come as one, under the group's name.
        """
        members: dict[tuple[str, str], list[str]] = {}
        for name, attribute in self.attributes.items():
            if attribute.is_notable:
                is_shared = attribute.group and attribute.reason.code in ("group", "rule", "tie")
                members.setdefault((str(attribute.group) if is_shared else name, attribute.reason.text), []).append(
                    name
                )
        for (title, _), names in members.items():
            if self.attributes[names[0]].group == title:
                names[:] = [name for name, each in self.attributes.items() if each.group == title]
        return [{"name": title, "attributes": names, "text": text} for (title, text), names in members.items()]

    def as_json(self) -> dict[str, Any]:
        """Return what `explain --json` prints for the entity."""
        shown = ("source", "record_id", "values", "violations", "version", "event_time", "arrival")
        return {
            "entity": self.entity,
            "records": [{name: getattr(record, name) for name in shown} for record in self.records],
            "changes": [
                {
                    "source": self.records[change.record].source,
                    "record_id": self.records[change.record].record_id,
                    "attribute": change.attribute,
                    "from": change.old,
                    "to": change.new,
                    "cost": change.cost,
                }
                for change in self.changes
            ],
            "reasons": self.notable_reasons(),
            "ties": [tie.entity for tie in self.ties],
            "more_ties": self.more_ties,
            "why": {name: asdict(reason) for name, reason in self.why.items()},
            "candidates": {name: list(map(asdict, each.candidates)) for name, each in self.attributes.items()},
        }

    def __repr__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return as_html(self)
