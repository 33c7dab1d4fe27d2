"""The finite list of values that the solver has to consider for each cell.

Listed and short domains are taken whole. A long one is cut down to the corners at which a minimal
repair can lie: break points of costs and rules, carried along variable rules by their offsets.
Free strings are the class's values and the rules' constants, with room between them for "some other
string", which is published as null.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from parker_stream.engine.costs import Cost
from parker_stream.engine.independence import RuleSet, linked_groups
from parker_stream.engine.tally import Votes
from parker_stream.spec.domains import Code, Text

_SHORT_DOMAIN = 16


class Cell(NamedTuple):
    """One value that a repair decides: a shared attribute, or a per-source one of some records."""

    attribute: int
    group: int  # which records, or SHARED
    votes: Votes

    @property
    def given(self) -> list[Code]:
        return [value for value in self.votes if value is not None]

    @property
    def absent(self) -> bool:
        return len(self.votes) == (None in self.votes)


SHARED = -1


class Candidates(NamedTuple):
    """Parallel lists with one entry per slot, in the order of `<`."""

    points: Sequence[int]  # what variable rules compare
    zones: Sequence[int]  # what constant rules test
    values: Sequence[Code]


def taken_whole(rule_set: RuleSet, index: int) -> bool:
    domain = rule_set.attributes[index].domain
    return domain.listed or (not isinstance(domain, Text) and domain.codes.size <= _SHORT_DOMAIN)


def candidates(
    rule_set: RuleSet,
    given: Mapping[int, Collection[Code]],
    marks: Mapping[int, Collection[Code]],
    costs: Sequence[Cost],
) -> dict[int, Candidates]:
    """By attribute. The caller will tell `marks` from their neighbours, so both become candidates."""
    found = _strings(rule_set, given)
    corners: dict[int, set[int]] = {}
    for index in rule_set.members:
        codes = rule_set.attributes[index].domain.codes
        if taken_whole(rule_set, index):
            corners[index] = set(codes)
        elif index not in found:
            corners[index] = {*codes.edges(), *Cost().breakpoints(marks.get(index, ()))}
            if given[index]:
                corners[index].update(costs[index].breakpoints(given[index]))
    for index, codes in (member for edit in rule_set.edits for member in edit.members):
        if index in corners and not taken_whole(rule_set, index):
            corners[index].update(edge for low, high in codes.ranges for edge in (low - 1, high + 1))
    for index in corners:
        codes = rule_set.attributes[index].domain.codes
        if taken_whole(rule_set, index):
            points = list(codes)
        else:
            low, high = codes.low, codes.high
            origins = rule_set.reach.origins.get(index, [(index, 0)])
            reached = {corner + offset for origin, offset in origins for corner in corners[origin]}
            points = sorted(point for point in reached if low <= point <= high)
        found[index] = Candidates(points, points, points)
    return found


def _strings(rule_set: RuleSet, given: Mapping[int, Collection[Code]]) -> dict[int, Candidates]:
    domains = {
        index: domain for index in rule_set.members if isinstance(domain := rule_set.attributes[index].domain, Text)
    }
    if not domains:
        return {}
    found: dict[int, Candidates] = {}
    links = [gap[:2] for edit in rule_set.edits for gap in edit.gaps if gap.left in domains]
    for group in linked_groups(domains, links):
        domain = domains[group[0]]
        known = sorted({*domain.constants, *(text for index in group for text in given[index])})
        per_source = sum(index in rule_set.per_source for index in group)
        room = len(group) + per_source * (len(group) - per_source)
        zones = [0] * room
        values: list[Code] = [None] * room
        for text in known:
            zone = domain.position(text)
            zones += [zone, *[zone + zone % 2] * room]
            values += [text, *[None] * room]
        found |= dict.fromkeys(group, Candidates(range(len(zones)), zones, values))
    return found
