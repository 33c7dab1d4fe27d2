"""The repair of the common class: each attribute takes its own best value, and that breaks no rule.

No other repair can be cheaper, since a rule can only add to what the attributes cost by themselves. So such a class
needs no tally, ballot or search. Most classes are of this kind, and the others are left to the general code.
"""

from collections.abc import Sequence
from itertools import product
from math import prod

from parker_stream import typed
from parker_stream.engine.pricing.tally import RecordWeights, Votes, most_voted
from parker_stream.engine.survivorship.ballots import Ballots
from parker_stream.engine.survivorship.members import Members
from parker_stream.engine.voting import Repair, Voting, has_majority
from parker_stream.records.record import LiveRecord
from parker_stream.spec.rules.failures import EditTests
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.attributes import Attribute
from parker_stream.spec.values.domains import Code, Text
from parker_stream.spec.values.sets import Sets

_MOST_MIXES = 64  # of tied values, which are all tested against the rules


class _UncommonError(Exception):
    """The class needs the general code."""


class CommonRepairs:
    """Repairs a class straight from its records, if it is of the common kind. Make one only if `can_apply`."""

    def __init__(self, spec: Spec, weights: RecordWeights, voting: Voting, ballots: Ballots) -> None:
        self._spec = spec
        self._weights = weights
        self._voting = voting
        self._ballots = ballots
        rules = spec.rules + spec.expectations
        self._tests = EditTests([edit for rule in rules for edit in rule.edits], spec.variables)
        self._ruled = frozenset(at for rule in rules for at in rule.attributes)
        self._may_stay_null = {at for at, each in enumerate(spec.attributes) if _stays_null(each)} - self._ruled
        self._metric = {at for at in range(len(spec.attributes)) if voting.costs[at].is_metric}
        self._not_by_vote = spec.survivorship_attributes | self._metric

    @staticmethod
    def can_apply(spec: Spec, voting: Voting) -> bool:
        """Tell whether any class of the spec can be of the common kind."""
        return voting.may_skip_search and not spec.margin and not spec.has_per_source

    def repair(self, key: bytes, records: Sequence[LiveRecord]) -> Repair | None:
        """Return what `Repairer.repair` would for a class without overrides, or None unless it is of the common kind.

        Pinned costs have their full size.
        """
        if self._spec.clearable and self._weights.claims(records):
            return None
        weights = self._weights.of_each(records)
        values, cost, left_open = typed.vote([record.values for record in records], weights, self._not_by_vote)
        repair = Repair(values, cost, picks=(0,) * len(self._spec.groups))
        try:
            ties = self._settle(key, records, weights, left_open, repair) if left_open else None
        except _UncommonError:
            return None
        if ties:
            return repair if self._hold_in_any_mix(values, ties) else None
        return None if self._break_a_rule(values) else repair

    def _settle(
        self,
        key: bytes,
        records: Sequence[LiveRecord],
        weights: Sequence[Sequence[int]],
        attributes: Sequence[int],
        repair: Repair,
    ) -> dict[int, list[Code]]:
        """Give these attributes their values in the repair, and return the tied values of those that a rule names."""
        spec, ties, groups = self._spec, {}, set()
        for at in attributes:
            if at in spec.group_of:
                groups.add(spec.group_of[at].name)
                continue
            votes: Votes = {}
            for record, of_record in zip(records, weights):
                votes[record.values[at]] = votes.get(record.values[at], 0) + of_record[at]
            if len(votes) == 1:  # the vote leaves such a column open only if it is all null
                continue
            if at in spec.sets:
                self._settle_set(key, at, votes, repair)
            elif len(best := self._best_values(at, votes, records, repair)) == 1:
                repair.values[at] = best[0]
            else:
                self._settle_tie(key, at, best, repair)
                if at in self._ruled:
                    ties[at] = best
        if groups:
            self._settle_groups(key, groups, records, repair)
        if any(repair.values[at] is None and at not in self._may_stay_null for at in attributes):
            raise _UncommonError
        if len(repair.ambiguous) > 1:
            repair.ambiguous = tuple(sorted(repair.ambiguous))
        return ties

    def _best_values(self, at: int, votes: Votes, records: Sequence[LiveRecord], repair: Repair) -> list[Code]:
        """Return an attribute's equally cheap values, and add their cost to the repair."""
        if prefer := self._spec.attributes[at].prefer:
            if len(votes) == 2 and None in votes:
                return [value for value in votes if value is not None]
            votes, excess = self._ballots.preferred_votes(at, prefer, records)
            repair.cost -= excess
        best = most_voted(votes)
        if at in self._metric and not has_majority(votes, best[0]):
            raise _UncommonError
        repair.cost += self._voting.costs[at].total(votes, best[0])
        return best

    def _settle_tie(self, key: bytes, at: int, tied: Sequence[Code], repair: Repair) -> None:
        if not self._voting.ties_stand_alone:
            raise _UncommonError
        repair.values[at] = self._voting.selector.one_of(key, at, tied)
        repair.ambiguous += (at,)
        repair.drawn |= self._voting.selector.draws

    def _settle_set(self, key: bytes, at: int, votes: Votes, repair: Repair) -> None:
        attribute = self._spec.attributes[at]
        assert isinstance(attribute.domain, Sets)
        members, kept, is_tied = Members(attribute.domain, votes, attribute.weight * self._weights.unit), [], False
        for member in sorted(members.given):
            to_leave_out, to_put_in = members.prices(member)
            repair.cost += min(to_leave_out, to_put_in)
            is_tied |= to_leave_out == to_put_in
            if to_put_in < to_leave_out or (
                to_put_in == to_leave_out and self._voting.selector.puts_in(key, at, member)
            ):
                kept.append(member)
        repair.values[at] = tuple(kept)
        if is_tied and at in self._ruled:
            raise _UncommonError
        if is_tied:
            repair.ambiguous += (at,)

    def _settle_groups(self, key: bytes, names: set[str], records: Sequence[LiveRecord], repair: Repair) -> None:
        mixes = 1
        for group in self._spec.groups:
            if group.name not in names:
                continue
            best, *others = self._ballots.candidates(key, group, records)
            repair.cost += best.cost
            for at, value in zip(group.members, best.values):
                repair.values[at] = value
            if rivals := [each.values for each in others if each.cost == best.cost]:
                mixes *= len(rivals) + 1
                differing = [at for at, *given in zip(group.members, best.values, *rivals) if len(set(given)) > 1]
                if mixes > _MOST_MIXES or not self._may_stay_null.issuperset(differing):
                    raise _UncommonError
                repair.ambiguous += tuple(differing)

    def _hold_in_any_mix(self, values: Sequence[Code], ties: dict[int, list[Code]]) -> bool:
        if prod(map(len, ties.values())) > _MOST_MIXES:
            return False
        mixed = list(values)
        for mix in product(*ties.values()):
            for at, value in zip(ties, mix):
                mixed[at] = value
            if self._break_a_rule(mixed):
                return False
        return True

    def _break_a_rule(self, values: Sequence[Code]) -> bool:
        return self._tests.fails(self._spec.with_answers(values) if self._spec.questions else values)


def _stays_null(attribute: Attribute) -> bool:
    """Tell whether an attribute that no record gives and no rule names is published as null."""
    domain = attribute.domain
    if attribute.missing == "fill" and domain.listed:
        return False
    return attribute.missing == "keep" or isinstance(domain, Text | Sets) or domain.codes.size > 1
