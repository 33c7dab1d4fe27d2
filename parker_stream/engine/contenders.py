"""The values that compete for an attribute, in the order in which they would win if there were no rules."""

from typing import TYPE_CHECKING, NamedTuple

from parker_stream.engine.survivorship.ballots import agreeing_records
from parker_stream.engine.survivorship.ranking import GivenValue
from parker_stream.spec.values.attributes import Preference

if TYPE_CHECKING:
    from parker_stream.engine.fused import FusedClass

_BY_VOTES = Preference(("votes",))


class Contenders(NamedTuple):
    """What records give for an attribute, best first. For a member of a group, those are the group's tuples."""

    ranked: list[GivenValue]
    winner: GivenValue | None  # None if no record gives what was published
    criteria: tuple[str, ...]

    @property
    def rivals(self) -> list[GivenValue]:
        return [each for each in self.ranked if each is not self.winner]

    def put_out_by(self, rival: GivenValue) -> str | None:
        """Return "pinned" or the first criterion that ranks a rival below the winner, or None if it is not below."""
        if self.winner is None or rival.rank <= self.winner.rank:
            return None
        keys = zip(("pinned", *self.criteria), self.winner.sort_key, rival.sort_key)
        return next(name for name, winning, losing in keys if winning != losing)


def contenders(fused: "FusedClass", attribute: int) -> Contenders:
    """Rank what the records give for a shared attribute: by its group's `prefer`, its own, or else by weight."""
    spec, ranking = fused.spec, fused.repairer.ballots.ranking
    if group := spec.group_of.get(attribute):
        prefer, number = group.prefer, spec.groups.index(group)
        ranked = ranking.of_group(group, agreeing_records(group, fused.records, fused.fixed))
        published = fused.ballot().candidates[number][fused.repair.picks[number]].values
    else:
        prefer, published = spec.attributes[attribute].prefer or _BY_VOTES, fused.repair.values[attribute]
        ranked = ranking.of_attribute(attribute, prefer, fused.records)
    return Contenders(ranked, next((each for each in ranked if each.value == published), None), prefer.criteria)
