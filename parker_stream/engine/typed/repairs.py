"""The repair of the common class: each attribute takes its own best value, and that breaks no rule.

No other repair can be cheaper, since a rule can only add to what the attributes cost by themselves.
"""

from collections.abc import Sequence
from functools import partial
from itertools import product
from math import prod
from typing import Any, TypeAlias

from parker_stream.engine.pricing.tally import PINNED, RecordWeights, Votes, most_voted, reported_cost
from parker_stream.engine.survivorship.members import Members
from parker_stream.engine.survivorship.ranking import GivenValue, Ranking, given_tuples
from parker_stream.engine.typed.rules import CodeFunctions, rule_function
from parker_stream.engine.typed.vote import vote
from parker_stream.engine.voting import Repair, Voting, has_majority
from parker_stream.records.record import LiveRecord
from parker_stream.spec.preferences import Group
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.attributes import Attribute, Preference
from parker_stream.spec.values.domains import Code, Domain, Text
from parker_stream.spec.values.sets import Sets

_MOST_MIXES = 64  # of tied values
_Weights: TypeAlias = Sequence[Sequence[int]]


class _UncommonError(Exception):
    """The class needs the general code."""


class CommonRepairs:
    """Repairs a class straight from its records, if it is of the common kind.

    `code_of` is for records whose values are not codes. The repair has its values in the same form as the records.
    """

    def __init__(
        self, spec: Spec, weights: RecordWeights, voting: Voting, ranking: Ranking, code_of: CodeFunctions
    ) -> None:
        self._spec = spec
        self._weights = weights
        self._voting = voting
        self._selector = voting.selector
        self._ranking = ranking
        self._code_of = code_of
        self.failed = rule_function(spec, code_of)
        self._ruled = frozenset(at for rule in spec.rules + spec.expectations for at in rule.attributes)
        self._may_stay_null = {at for at, each in enumerate(spec.attributes) if _stays_null(each)} - self._ruled
        self._metric = {at for at in range(len(spec.attributes)) if voting.costs[at].is_metric}
        self._not_by_vote = spec.survivorship_attributes | self._metric
        self._picks = (0,) * len(spec.groups)

    def repair(self, key: bytes, records: Sequence[LiveRecord]) -> Repair | None:
        """Return what `Repairer.repair` would for a class without overrides, or None if it is not common."""
        if self._spec.clearable and self._weights.claims(records):
            return None
        weights = self._weights.of_each(records)
        values, cost, left_open = vote([record.values for record in records], weights, self._not_by_vote)
        repair = Repair(values, cost, picks=self._picks)
        if left_open:
            try:
                self._settle(key, records, weights, left_open, repair)
            except _UncommonError:
                return None
        if repair.cost >= PINNED:
            repair.cost = reported_cost(repair.cost)
        return None if self.failed(values) else repair

    def _settle(
        self, key: bytes, records: Sequence[LiveRecord], weights: _Weights, attributes: Sequence[int], repair: Repair
    ) -> None:
        """Give these attributes their values in the repair, and add what they cost."""
        spec, values, groups = self._spec, repair.values, {}
        ties: dict[int, Sequence[Any]] = {}
        for at in attributes:
            if group := spec.group_of.get(at):
                groups[group.name] = group
                continue
            column = [record.values[at] for record in records]
            given = set(column) - {None}
            prefer = spec.attributes[at].prefer
            if not given:
                continue
            if len(given) == 1 and (prefer or at in spec.sets):  # to these, a null is silent
                values[at] = given.pop()
            elif at in spec.sets:
                self._settle_set(key, at, _votes(column, weights, at), repair)
            else:
                best = (
                    self._preferred(at, prefer, records, weights)
                    if prefer
                    else self._cheapest(at, column, weights, repair)
                )
                values[at] = best[0]
                if len(best) > 1:
                    ties[at] = best
        if groups:
            self._settle_groups(key, list(groups.values()), records, weights, repair)
        if None in values and any(values[at] is None and at not in self._may_stay_null for at in attributes):
            raise _UncommonError
        if ties:
            self._settle_ties(key, ties, repair)
        if len(repair.ambiguous) > 1:
            repair.ambiguous = tuple(sorted(repair.ambiguous))

    def _cheapest(self, at: int, column: Sequence[Any], weights: _Weights, repair: Repair) -> list[Any]:
        """Return an attribute's equally cheap values, and add their cost to the repair."""
        votes = _votes(column, weights, at)
        best = most_voted(votes)
        if at not in self._metric:
            repair.cost += sum(votes.values()) - votes[best[0]]
        elif has_majority(votes, best[0]):
            by_code = {self._code(at, value): weight for value, weight in votes.items()}
            repair.cost += self._voting.costs[at].total(by_code, self._code(at, best[0]))
        else:
            raise _UncommonError
        return best

    def _preferred(self, at: int, prefer: Preference, records: Sequence[LiveRecord], weights: _Weights) -> list[Any]:
        """Return the values that rank first. They cost nothing."""
        by_value: dict[Any, GivenValue] = {}
        for record, of_record in zip(records, weights):
            if (value := record.values[at]) is not None:
                if value not in by_value:
                    by_value[value] = GivenValue(self._code(at, value))
                by_value[value].add(record, of_record[at])
        return [each.records[0].values[at] for each in self._best(by_value, prefer, self._spec.attributes[at].domain)]

    def _best(self, by_value: dict[Any, GivenValue], prefer: Preference, domain: Domain | None) -> list[GivenValue]:
        given = list(by_value.values())
        if len(given) > 1 and any(each.pinned for each in given):
            raise _UncommonError
        return self._ranking.best(given, prefer, domain, self._code_of)

    def _settle_set(self, key: bytes, at: int, votes: Votes, repair: Repair) -> None:
        attribute = self._spec.attributes[at]
        assert isinstance(attribute.domain, Sets)
        if attribute.domain.combine == "union":  # every member that is given is put in, at no cost
            repair.values[at] = tuple(sorted(set().union(*filter(None, votes))))
            return
        members, kept, is_tied = Members(attribute.domain, votes, attribute.weight * self._weights.unit), [], False
        for member in sorted(members.given):
            to_leave_out, to_put_in = members.prices(member)
            repair.cost += min(to_leave_out, to_put_in)
            is_tied |= to_leave_out == to_put_in
            if to_put_in < to_leave_out or (to_put_in == to_leave_out and self._selector.puts_in(key, at, member)):
                kept.append(member)
        repair.values[at] = tuple(kept)
        if is_tied and at in self._ruled:
            raise _UncommonError
        if is_tied:
            repair.ambiguous += (at,)

    def _settle_groups(
        self, key: bytes, groups: Sequence[Group], records: Sequence[LiveRecord], weights: _Weights, repair: Repair
    ) -> None:
        """Give each group the tuple that ranks first, which costs nothing."""
        mixes = 1
        for group in groups:
            by_tuple = given_tuples(group, records, weights)
            best = self._best(by_tuple, group.prefer, None)
            if len(best) > 1:
                mixes *= len(best)
                columns = zip(group.members, zip(*[each.value for each in best]))
                differing = [at for at, column in columns if len(set(column)) > 1]
                if mixes > _MOST_MIXES or not self._may_stay_null.issuperset(differing):
                    raise _UncommonError
                repair.ambiguous += tuple(differing)
                best.sort(key=partial(self._place, key, group))
            if best:
                for at, value in zip(group.members, best[0].value):
                    repair.values[at] = value

    def _place(self, key: bytes, group: Group, given: GivenValue) -> Any:
        codes = tuple(map(self._code, group.members, given.value))
        return self._selector.place_of_tuple(key, group.name, codes, given.records)

    def _settle_ties(self, key: bytes, ties: dict[int, Sequence[Any]], repair: Repair) -> None:
        """Select among each attribute's tied values, if the rules allow every mix of them."""
        if not self._voting.ties_stand_alone:
            raise _UncommonError
        if ruled := [at for at in ties if at in self._ruled]:
            self._require_valid_mixes(repair.values, ruled, [ties[at] for at in ruled])
        for at, tied in ties.items():
            codes = list(map(self._code_of[at], tied)) if at in self._code_of else tied
            repair.values[at] = tied[codes.index(self._selector.one_of(key, at, codes))]
        repair.ambiguous += tuple(ties)
        repair.drawn = self._selector.draws

    def _require_valid_mixes(self, values: list[Any], attributes: list[int], choices: list[Sequence[Any]]) -> None:
        if prod(map(len, choices)) > _MOST_MIXES:
            raise _UncommonError
        for mix in product(*choices):
            for at, value in zip(attributes, mix):
                values[at] = value
            if self.failed(values):
                raise _UncommonError

    def _code(self, at: int, value: Any) -> Code:
        return self._code_of[at](value) if at in self._code_of and value is not None else value


def _votes(column: Sequence[Any], weights: _Weights, at: int) -> Votes:
    votes = dict.fromkeys(column, 0)
    for value, of_record in zip(column, weights):
        votes[value] += of_record[at]
    return votes


def _stays_null(attribute: Attribute) -> bool:
    """Tell whether an attribute that no record gives and no rule names is published as null."""
    domain = attribute.domain
    if attribute.missing == "fill" and domain.listed:
        return False
    return attribute.missing == "keep" or isinstance(domain, Text | Sets) or domain.codes.size > 1
