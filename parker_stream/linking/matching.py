"""Exact matching: group the records whose values are equal, rule by rule, within the spec's limits.

Each rule looks at the groups as the earlier rules left them, and all its joins are judged before any is made. So the
groups depend only on the spec and the records, never on their order.
"""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from parker_stream.records.record import LiveRecord
from parker_stream.spec.matching import Matching
from parker_stream.spec.values.domains import Code

_EXAMPLES = 3


@dataclass
class RuleResult:
    """What one rule of `[match]` did. The examples are the lowest record names of what was passed over."""

    attributes: list[str]
    joined: int = 0  # how many fewer groups there are after it
    over_shared: int = 0  # values that are in more than `max_shared` records
    skipped_values: int = 0  # values whose holders would together break a limit
    skipped_chains: int = 0  # sets of joins that would break one only together
    examples: list[str] = field(default_factory=list)


class _Contents(NamedTuple):
    """What the limits need to know of a group."""

    size: int
    sole_sources: Collection[str]  # those of `one_per` that it has a record of
    values: Sequence[Collection[Code]]  # for each attribute with a limit


class Matcher:
    """Takes records with `add`, and then groups them once.

    It keeps only their names and the values that it compares.
    """

    def __init__(self, matching: Matching, attribute_names: Sequence[str]) -> None:
        self.results: list[RuleResult] = []
        self._matching = matching
        self._attribute_names = attribute_names
        self._names: list[bytes] = []
        self._sole_sources: list[tuple[str, ...]] = []
        self._sole = {source: (source,) for source in matching.one_per}
        compared = {at for rule in matching.rules for at in rule} | matching.limits.keys()
        self._columns: dict[int, list[Code]] = {at: [] for at in compared}
        self._parents: list[int] = []  # records go by position, and a group by one of its records
        self._contents: dict[int, _Contents] = {}  # of the groups of several records

    def add(self, records: Iterable[LiveRecord]) -> None:
        for record in records:
            self._names.append(record.name)
            self._sole_sources.append(self._sole.get(record.source, ()))
            for attribute, column in self._columns.items():
                column.append(record.values[attribute])

    def groups(self) -> list[list[bytes]]:
        """Apply the rules, and return the names in each group. It also fills in `results`."""
        self._parents = list(range(len(self._names)))
        self.results = [self._apply(rule) for rule in self._matching.rules]
        groups: dict[int, list[bytes]] = defaultdict(list)
        for record, name in enumerate(self._names):
            groups[_root(self._parents, record)].append(name)
        return list(groups.values())

    def _apply(self, rule: Sequence[int]) -> RuleResult:
        result, passed_over = RuleResult([self._attribute_names[at] for at in rule]), []
        chains, chained = self._parents.copy(), set()
        for holders in self._sharing(rule):
            if len(holders) > self._matching.max_shared:
                result.over_shared += 1
                passed_over.append(min(self._names[each] for each in holders))
            elif len(groups := {_root(self._parents, each) for each in holders}) == 1:
                continue
            elif self._together(groups) is None:
                result.skipped_values += 1
                passed_over.append(min(self._names[each] for each in holders))
            else:
                chained |= groups
                first, *others = {_root(chains, each) for each in groups}
                for other in others:
                    chains[other] = first
        by_chain = defaultdict(list)
        for group in chained:
            by_chain[_root(chains, group)].append(group)
        for root, chain in by_chain.items():
            if contents := self._together(chain):
                self._join(root, chain, contents)
                result.joined += len(chain) - 1
            else:
                result.skipped_chains += 1
                passed_over.append(min(self._names[each] for each in chain))
        result.examples = [name.decode() for name in sorted(passed_over)[:_EXAMPLES]]
        return result

    def _sharing(self, rule: Sequence[int]) -> Iterable[list[int]]:
        """Return the records that have each value of the rule's attributes, for values that several have."""
        first: dict[Hashable, int] = {}
        holders: dict[int, list[int]] = {}
        columns = [self._columns[at] for at in rule]
        for position, attribute in enumerate(rule):
            if blocked := self._matching.blocked.get(attribute):
                columns[position] = [None if code in blocked else code for code in columns[position]]
        for record, values in enumerate(zip(*columns)):
            if None not in values and (earliest := first.setdefault(values, record)) != record:
                holders.setdefault(earliest, [earliest]).append(record)
        return holders.values()

    def _together(self, groups: Iterable[int]) -> _Contents | None:
        """Return the contents of some groups as one, or None if that would break a limit."""
        limits, size = self._matching.limits, 0
        sole_sources: list[str] = []
        values: list[set[Code]] = [set() for _ in limits]
        for group in groups:
            own = self._contents.get(group) or _Contents(
                1, self._sole_sources[group], [(self._columns[at][group],) for at in limits]
            )
            size += own.size
            sole_sources += own.sole_sources
            for together, more in zip(values, own.values):
                together.update(more)
        distinct = [tuple(each - {None}) for each in values]
        is_within = size <= self._matching.max_records and len(set(sole_sources)) == len(sole_sources)
        is_within = is_within and all(len(each) <= limit for each, limit in zip(distinct, limits.values()))
        return _Contents(size, tuple(sole_sources), distinct) if is_within else None

    def _join(self, root: int, groups: Iterable[int], contents: _Contents) -> None:
        for group in groups:
            self._contents.pop(group, None)
            self._parents[group] = root
        self._contents[root] = contents


def _root(parents: list[int], record: int) -> int:
    """Return the record that stands for another's group, shortening the way there."""
    while (parent := parents[record]) != record:
        parents[record] = parents[parent]
        record = parents[parent]
    return record
