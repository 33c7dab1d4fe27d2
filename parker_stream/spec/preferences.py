"""`prefer` and `[groups]`: how given values are ranked, and which attributes come from one record."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from parker_stream.errors import quote, suggest
from parker_stream.spec.tables import SpecTable
from parker_stream.spec.values.attributes import Attribute, CostSpec, Preference
from parker_stream.spec.values.domains import Domain, Listed, Text
from parker_stream.spec.values.spelling import tidy


class Criterion(NamedTuple):
    """What the spec must check of a criterion of `prefer`. The engine has a sort key for each."""

    applies_to: Literal["records", "text", "ordered values"]
    needs_time: bool = False


CRITERIA = {
    "votes": Criterion("records"),
    "priority": Criterion("records"),
    "newest": Criterion("records", needs_time=True),
    "oldest": Criterion("records", needs_time=True),
    "complete": Criterion("records"),
    "longest": Criterion("text"),
    "shortest": Criterion("text"),
    "largest": Criterion("ordered values"),
    "smallest": Criterion("ordered values"),
}


@dataclass(frozen=True)
class Group:
    """Attributes whose values are picked together from one record. `members` are their positions in the spec."""

    name: str
    members: tuple[int, ...]
    prefer: Preference
    weight: int


def load_preference(table: SpecTable, repair: SpecTable, domain: Domain | None) -> Preference | None:
    """Return a table's `prefer` and `priority`, or None if it has no `prefer`.

    `repair` holds the default `priority`. `domain` is None for a group.
    """
    criteria = table.texts("prefer")
    if "prefer" in table and (not criteria or len(set(criteria)) < len(criteria)):
        raise table.error("prefer", 'must list one or more criteria, each once, as in ["newest", "votes"].')
    for criterion in criteria:
        if criterion not in CRITERIA:
            raise table.error("prefer", f"{quote(criterion)} is not known. {suggest(criterion, CRITERIA)}")
        if cause := _why_inapplicable(CRITERIA[criterion], domain):
            raise table.error("prefer", f"{criterion} {cause}")
    if "priority" not in criteria:
        if "priority" in table:
            raise table.error("priority", 'has no effect unless prefer lists "priority". Add that, or remove it.')
        return Preference(criteria) if criteria else None
    owner = table if "priority" in table else repair
    sources = tuple(map(tidy, owner.texts("priority")))
    if not sources or len(set(sources)) < len(sources):
        raise table.error("priority", 'must list sources, best first and each once, as in ["crm", "shop"].')
    return Preference(criteria, sources)


def load_groups(
    root: SpecTable, repair: SpecTable, attributes: Sequence[Attribute]
) -> tuple[list[Attribute], list[Group]]:
    """Read `[groups]`. Return the attributes, with each member under its group's weight, and the groups."""
    tables, attributes = root.table("groups"), list(attributes)
    index = {attribute.name: at for at, attribute in enumerate(attributes)}
    groups: list[Group] = []
    for name in tables.content:
        table = tables.table(name, ("attributes", "prefer", "priority", "weight"))
        names, weight = table.texts("attributes"), table.integer("weight", 1, low=1)
        if len(names) < 2 or len(set(names)) < len(names):
            raise table.error("attributes", 'must name two or more attributes, each once, as in ["street", "zip"].')
        for member in names:
            if member not in index:
                raise table.error("attributes", f"{quote(member)} is not an attribute. {suggest(member, index)}")
            if other := next((group for group in groups if index[member] in group.members), None):
                problem = f"{quote(member)} is also in the group {quote(other.name)}. Keep it in one, or join them."
                raise table.error("attributes", problem)
            _require_groupable(root.table("attributes").table(member), name)
            attributes[index[member]] = replace(attributes[index[member]], weight=weight, cost=CostSpec())
        prefer = load_preference(table, repair, None) or Preference(("votes", "complete"))
        groups.append(Group(name, tuple(index[member] for member in names), prefer, weight))
    return attributes, groups


def _require_groupable(member: SpecTable, group: str) -> None:
    if member.content.get("clearable"):
        raise member.error(
            "clearable", f"does not apply in the group {quote(group)}, which takes one record's nulls too."
        )
    if member.content.get("type") == "set":
        raise member.error("type", f"a set is fused member by member, so it cannot be in the group {quote(group)}.")
    for key in ("prefer", "cost", "weight", "per_source"):
        if member.content.get(key):
            raise member.error(key, f"has no meaning here, as the group {quote(group)} picks the value. Remove it.")


def _why_inapplicable(criterion: Criterion, domain: Domain | None) -> str | None:
    if criterion.applies_to == "records":
        return None
    if domain is None:
        usable = [name for name, each in CRITERIA.items() if each.applies_to == "records"]
        return f"compares single values, and a group has several. Use one of {', '.join(usable)}."
    is_text = isinstance(domain, Text) or (isinstance(domain, Listed) and isinstance(domain.values[0], str))
    if criterion.applies_to == "text" and not is_text:
        return f"compares the lengths of texts, and this is of type {domain.kind}. Use largest or smallest."
    if criterion.applies_to == "ordered values" and isinstance(domain, Text):
        return "needs values with a size, and free text has none. Use longest or shortest."
    return None
