"""Independent rule sets.

Rules that share no attribute, directly or through other rules, cannot affect each other's repair
(the paper's Proposition 4). Each such set is solved alone, and its ties stay apart from the others'.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property

from parker_stream.engine.rule_sets.sufficient import implied_edits
from parker_stream.engine.rule_sets.transitive import without_transitive
from parker_stream.spec.rules.edits import Edit
from parker_stream.spec.rules.failures import EditTests
from parker_stream.spec.values.attributes import Attribute

_SHORT_DOMAIN = 16
_STEPS_PER_EDIT = 40
_MOST_STEPS = 10_000


class RuleSet:
    """Attributes that rules link, by their positions in the spec, and the edits on them."""

    def __init__(self, members: Iterable[int], edits: Sequence[Edit], attributes: Sequence[Attribute]) -> None:
        self.members = tuple(sorted(members))
        self.attributes = attributes
        self.has_sums = any(edit.sums for edit in edits)
        distinct = list(dict.fromkeys(edits))
        self.edits = distinct if self.has_sums else without_transitive(distinct)
        self.per_source = tuple(index for index in self.members if attributes[index].per_source)
        self.shared = tuple(index for index in self.members if not attributes[index].per_source)

    @cached_property
    def tests(self) -> EditTests:
        return EditTests(self.edits, self.attributes, self.members)

    @cached_property
    def gapped_edits(self) -> list[Edit]:
        return [edit for edit in self.edits if edit.gaps]

    @cached_property
    def whole(self) -> frozenset[int]:
        """The attributes with so few values that the solver considers every one."""
        domains = {index: self.attributes[index].domain for index in self.members}
        return frozenset(
            index
            for index, each in domains.items()
            if each.listed or (each.kind != "string" and each.codes.size <= _SHORT_DOMAIN)
        )

    @cached_property
    def edges(self) -> dict[int, set[int]]:
        """The ends of each attribute's domain, and the values just outside each constant condition on it."""
        edges = {index: set(self.attributes[index].domain.codes.edges()) for index in self.members}
        for index, codes in (member for edit in self.edits for member in edit.members):
            edges[index].update(edge for low, high in codes.ranges for edge in (low - 1, high + 1))
        return edges

    @cached_property
    def longest_path(self) -> int:
        """The most variable rules on one path between cells.

        A path may pass another record's cells before, between and after the shared ones.
        """
        compared = {index for edit in self.edits for gap in edit.gaps for index in gap[:2]}
        own = len(compared.intersection(self.per_source))
        shared = len(compared) - own
        return max(0, shared + (shared + 1) * own - 1)

    @cached_property
    def pruning_edits(self) -> list[Edit]:
        """The short constant edits of the sufficient set: long ones cost more to test than they prune."""
        budget = min(_STEPS_PER_EDIT * len(self.edits), _MOST_STEPS)
        implied = implied_edits(self.edits, self.attributes, budget).edits
        short = [edit for edit in implied if not edit.gaps and len(edit.members) <= 2]
        return sorted(short, key=lambda edit: len(edit.members))[: len(self.edits)]


def linked_groups(items: Iterable[int], links: Iterable[Iterable[int]]) -> list[list[int]]:
    """Return the connected groups of items, each in order, and ordered by their first."""
    group_of = {item: [item] for item in items}
    for link in links:
        groups = list({id(group_of[item]): group_of[item] for item in link}.values())
        largest = max(groups, key=len, default=[])
        for group in groups:
            if group is not largest:
                largest += group
                group_of.update(dict.fromkeys(group, largest))
    return sorted(sorted(group) for group in {id(group): group for group in group_of.values()}.values())


def independent_sets(edits: Sequence[Edit], attributes: Sequence[Attribute]) -> list[RuleSet]:
    """Split the attributes and edits into independent rule sets. An attribute in no rule is a set of its own."""
    return [RuleSet(group, own, attributes) for group, own in grouped_edits(edits, range(len(attributes)))]


def grouped_edits(edits: Sequence[Edit], members: Iterable[int]) -> list[tuple[list[int], list[Edit]]]:
    """Return the groups of attributes that the edits link, each with its edits."""
    groups = linked_groups(members, (edit.attributes for edit in edits))
    position = {member: at for at, group in enumerate(groups) for member in group}
    grouped: list[list[Edit]] = [[] for _ in groups]
    for edit in edits:
        grouped[position[min(edit.attributes)]].append(edit)
    return list(zip(groups, grouped))
