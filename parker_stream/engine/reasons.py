"""Why each contested value won, in words."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from parker_stream.engine.fused import FusedClass
from parker_stream.engine.survivorship.ranking import GivenValue
from parker_stream.records.overrides import Override
from parker_stream.spec.rules.failures import EditTests
from parker_stream.spec.rules.syntax import spell_constant
from parker_stream.spec.values.attributes import Preference
from parker_stream.spec.values.domains import Code
from parker_stream.spec.values.sets import Sets

_BY_VOTES = Preference(("votes",))
_WORDS = {"votes": "most votes", "priority": "highest priority", "complete": "most complete"}
_MOST_NAMED = 3


class Reason(NamedTuple):
    name: str  # of an attribute or a group
    attributes: tuple[int, ...]
    text: str


class Reasons:
    """Nothing is said of a value that every record with a value gives."""

    def __init__(self, fused: FusedClass) -> None:
        self._repairer, self._spec, self._repair, self._records = (
            fused.repairer,
            fused.spec,
            fused.repair,
            fused.records,
        )
        self._ballot = fused.ballot()
        self._overrides = {each.attribute: each for each in fused.overrides}

    def __iter__(self) -> Iterator[Reason]:
        spec, ranking = self._spec, self._repairer.ballots.ranking
        grouped = {at for group in spec.groups for at in group.members}
        for at, attribute in enumerate(spec.attributes):
            if override := self._overrides.get(attribute.name):
                yield Reason(attribute.name, (at,), _of_override(override, at in self._repair.overridden))
            if at in grouped or attribute.per_source or at in self._repair.overridden:
                continue
            if isinstance(attribute.domain, Sets):
                text = self._of_set(at, attribute.domain)
            else:
                prefer = attribute.prefer or _BY_VOTES
                ranked = ranking.of_attribute(at, prefer, self._records)
                text = self._of_ranked((at,), ranked, self._repair.values[at], prefer)
            if text:
                yield Reason(attribute.name, (at,), text)
        for group, candidates, pick in zip(spec.groups, self._ballot.candidates, self._repair.picks):
            ranked = ranking.of_group(group, self._records)
            if text := self._of_ranked(group.members, ranked, candidates[pick].values, group.prefer):
                yield Reason(group.name, group.members, text)

    def _of_ranked(self, members: tuple[int, ...], ranked: list[GivenValue], value: Code, prefer: Preference) -> str:
        winner = next((each for each in ranked if each.value == value), None)
        if not ranked:
            filled = any(self._repair.values[at] is not None for at in members)
            return "given by no source, and filled in to fit the rules" if filled else ""
        if winner and len(ranked) == 1:
            return ""
        # An equal given that did not end in a tie was passed over too.
        is_tied = not set(members).isdisjoint(self._repair.ambiguous)
        last = winner.rank - is_tied if winner else len(ranked)
        passed = [each for each in ranked if each is not winner and each.rank <= last]
        left = ranked[len(passed) :] if is_tied else [each for each in ranked if each.rank > last]
        parts = [f"{_merit(winner, left, prefer)}, from {_givers(winner)}" if winner else "given by no source"]
        parts += [f"{_whose(each)} was passed over {self._obstacle(members, each)}" for each in passed[:_MOST_NAMED]]
        return "; ".join(parts + [f"so were {len(passed) - _MOST_NAMED:,} more"] * (len(passed) > _MOST_NAMED))

    def _of_set(self, at: int, domain: Sets) -> str:
        members, published = self._ballot.sets.get(at), self._repair.values[at]
        if members is None or {record.values[at] for record in self._records if record.values} <= {published, None}:
            return ""
        parts = ["every member that a source gave" if domain.combine == "union" else "the members with a majority"]
        for member in sorted({*members.given, *published}):
            to_leave_out, to_put_in = members.prices(member)
            is_in = member in published
            if to_leave_out == to_put_in:
                parts.append(f"{spell_constant(member)} is tied")
            elif is_in != (to_put_in < to_leave_out):
                obstacle = self._blame({at: tuple(set(published) ^ {member})})
                parts.append(f"{spell_constant(member)} was {'added' if is_in else 'left out'} {obstacle}")
        return "; ".join(parts)

    def _obstacle(self, members: tuple[int, ...], given: GivenValue) -> str:
        return self._blame(dict(zip(members, given.value if len(members) > 1 else [given.value])))

    def _blame(self, instead: dict[int, Code]) -> str:
        """The rules that the entity would fail with these values. With none, a null or a cost stands between."""
        spec = self._spec
        rows = [
            spec.with_answers([instead.get(at, value) for at, value in enumerate(row)])
            for row in self._repair.rows or [self._repair.values]
        ]
        near = [
            rule for rule in spec.rules + spec.expectations if rule.binds and not rule.attributes.isdisjoint(instead)
        ]
        failed = [rule.name for rule in near if any(map(EditTests(rule.edits, spec.variables).fails, rows))]
        if failed:
            return f"because of rule {' and '.join(failed)}"
        rules = f" and rule {' and '.join(rule.name for rule in near[:_MOST_NAMED])}" if near else ""
        return f"as it is no cheaper under the costs{rules}"


def _of_override(override: Override, stands: bool) -> str:
    who = f" by {override.author}" if override.author else ""
    if not stands:
        return f"an override{who} has no effect, as the spec forbids its value"
    return f"overridden{who}: {override.reason}" if override.reason else f"overridden{who}"


def _merit(winner: GivenValue, ranked: Sequence[GivenValue], prefer: Preference) -> str:
    """The first criterion that sets it above the best of those that were not passed over."""
    rival = next((each for each in ranked if each is not winner), None)
    if rival is None:
        return "the only one left"
    names = ("pinned", *(_WORDS.get(criterion, criterion) for criterion in prefer.criteria))
    merit = next((name for name, mine, theirs in zip(names, winner.sort_key, rival.sort_key) if mine != theirs), None)
    if merit is None:
        return f"tied with {_whose(rival)}"
    return f"{merit} of the rest" if winner.rank else merit


def _givers(given: GivenValue) -> str:
    names = sorted({record.source or record.record_id for record in given.records} - {""})
    if not 0 < len(names) <= _MOST_NAMED:
        return f"{len(given.records):,} record(s)"
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))


def _whose(given: GivenValue) -> str:
    givers = _givers(given)
    return f"that of {givers}" if " " in givers else f"{givers}'s"
