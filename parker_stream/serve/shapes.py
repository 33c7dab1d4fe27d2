"""The shapes of the API's requests and answers. The OpenAPI document is made from them."""

from typing import Any, NotRequired, TypeAlias, TypedDict

from parker_stream.serve.catalog import Publication

Entity: TypeAlias = dict[str, Any]
Object: TypeAlias = dict[str, Any]


class Signed(TypedDict):
    """Who decides something, and why."""

    author: NotRequired[str | None]
    reason: NotRequired[str | None]


class NewOverride(Signed):
    """A value to fix."""

    value: Any


class NewPin(Signed):
    """The key to pin records to. Without one, a record is split off under a new key."""

    key: NotRequired[str | None]


class Summary(TypedDict):
    """An entity in a list. `cost` is that of its repair for each of its records."""

    key: str
    key_parts: list[str]
    title: list[Any]
    confidence: float
    doubt: float
    cost: float
    reviewed: bool
    violates: list[str]
    ambiguous: list[str]


class Queue(TypedDict):
    """A page of entities. `count` is that of the whole list, unless it would take long to count."""

    entities: list[Entity]
    summaries: list[Summary]
    after: str | None
    count: int | None


class Decision(TypedDict):
    """Who decided something, why and when."""

    author: str | None
    reason: str | None
    time: str | None


class EarlierOverride(Decision):
    """An override that another has replaced."""

    value: Any


class ShownOverride(EarlierOverride):
    """An override. `key` is its entity's, and `record` names the record that it is attached to under links."""

    key: str
    record: str | None
    attribute: str
    stands: bool
    replaced: list[EarlierOverride]


class ListedOverride(ShownOverride):
    """An override in a list, with the ETag of its entity."""

    key_parts: list[str]
    title: list[Any]
    etag: str


class OverrideList(TypedDict):
    """A page of overrides."""

    overrides: list[ListedOverride]
    after: str | None
    count: int


class ShownPin(Decision):
    """A record's pin, with the keys of those that it replaced."""

    key: str
    replaced: list[str]


class Member(TypedDict):
    """One record of an entity under links."""

    source: str
    record_id: str
    title: list[Any]
    pin: ShownPin | None


class GivenValue(TypedDict):
    """One distinct value of an attribute, with the labels of some of the records that give it."""

    value: Any
    records: int
    sources: list[str]
    weight: int | None  # None for a text that could not be read
    is_chosen: bool


class ReviewedAttribute(TypedDict):
    """One attribute's fused value, and the values that records give."""

    name: str
    value: Any
    given: list[GivenValue]
    more_given: int


class RuleText(TypedDict):
    """A rule or an expectation."""

    name: str
    section: str
    text: str


class Review(TypedDict):
    """All that the page shows of one entity."""

    entity: Entity
    key_parts: list[str]
    title: list[Any]
    attributes: list[ReviewedAttribute]
    reasons: list[Object]
    why: dict[str, Object]
    ties: list[Entity]
    tie_texts: list[str]
    more_ties: bool
    records: list[Object]
    more_records: int
    members: list[Member]
    confidence: dict[str, float]
    doubt: dict[str, float]
    unmet: list[RuleText]
    overrides: list[ShownOverride]
    accepted: Decision | None
    publication: Publication
    etag: str


class ValueChange(TypedDict):
    """An attribute that would get another value."""

    attribute: str
    old: Any
    new: Any


class Preview(TypedDict):
    """What an override would do. `unmet` are the expectations that the entity would newly break."""

    changes: list[ValueChange]
    unmet: list[RuleText]


class AttributeOutline(TypedDict):
    """What a form needs to know of an attribute. `values` are the allowed ones, or a set's allowed members."""

    name: str
    kind: str
    per_source: bool
    values: list[Any]
    unit: str | None
    hint: str


class Outline(TypedDict):
    """The spec, as far as the page needs it, and what this client may do."""

    name: str
    key: list[str]
    title: list[str]
    attributes: list[AttributeOutline]
    rules: list[RuleText]
    violations: list[str]
    has_links: bool
    writable: bool
    can_pin: bool
    user: str | None  # from the sign-in proxy


class Status(TypedDict):
    """Why the answers may be out of date, if they may."""

    problem: str | None


class Pinned(TypedDict):
    """The key that records are now pinned to. On Kafka, they move once the daemon has read that."""

    key: str | None


class Problem(TypedDict):
    """Why a request was refused. With status 412, `changed` lists what is not as the client saw it."""

    error: str
    changed: NotRequired[list[Object]]
