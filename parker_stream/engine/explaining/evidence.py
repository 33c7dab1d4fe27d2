"""The facts that back a reason up: the counts, weights, times and priorities by which a value beat its rivals."""

from collections.abc import Sequence
from statistics import fmean

from parker_stream.engine.contenders import contenders
from parker_stream.engine.explaining.phrases import counted, givers, iso_time, listed, value_text
from parker_stream.engine.fused import FusedClass
from parker_stream.engine.pricing.tally import reported_cost
from parker_stream.engine.survivorship.ranking import GivenValue
from parker_stream.spec.spec import Source

_WORDS = {"votes": "most weight", "priority": "highest priority", "complete": "most complete"}
_VERSIONS_THAT_ARE_TIMES = range(10**14, 10**16)  # microseconds from 1973 to 2286


class Evidence:
    """Puts into words how one attribute's value, or its group's tuple, compares with the others that were given."""

    def __init__(self, fused: FusedClass, attribute: int) -> None:
        self.contenders = contenders(fused, attribute)
        self._fused = fused
        self._spec = fused.spec
        self._attribute = attribute
        self._group = fused.spec.group_of.get(attribute)

    def named(self, given: GivenValue) -> str:
        """Name a value with those who give it. A group's tuple goes by its givers alone."""
        if self._group:
            return f"that of {givers(given.records)}"
        if given.value is None:
            return f"no value, as claimed by {givers(given.records)}"
        value = self._fused.spellings.output_value(self._attribute, given.value)
        return f"{value_text(value)} from {givers(given.records)}"

    def by_count(self, winner: GivenValue) -> str:
        """Compare the number of the winner's records with that of its most frequent rival."""
        rival = max(self.contenders.rivals, key=lambda each: len(each.records))
        return f"{counted(len(winner.records))} against {len(rival.records):,} for {self.named(rival)}"

    def by_weight(self, winner: GivenValue) -> str:
        """Compare weights with the most frequent rival, and say what makes the winner's records heavier."""
        rival = max(self.contenders.rivals, key=lambda each: len(each.records))
        weights = (
            f"{reported_cost(winner.weight):,} in {counted(len(winner.records))}, against "
            f"{reported_cost(rival.weight):,} in {len(rival.records):,} for {self.named(rival)}"
        )
        return f"{weights}, because of {' and '.join(self._causes_of_weight(winner, rival))}"

    def by_criteria(self) -> list[str]:
        """Return a clause for each criterion that put a rival out, in the order in which they apply."""
        winner, clauses = self.contenders.winner, []
        for criterion in ("pinned", *self.contenders.criteria):
            losers = [each for each in self.contenders.rivals if self.contenders.put_out_by(each) == criterion]
            if winner and losers:
                against = listed([f"{self._standing(criterion, each)} for {self.named(each)}" for each in losers])
                clauses.append(
                    f"{_WORDS.get(criterion, criterion)} ({self._standing(criterion, winner)}, against {against})"
                )
        return clauses

    def _causes_of_weight(self, winner: GivenValue, rival: GivenValue) -> list[str]:
        name, weights = self._spec.attribute_names[self._attribute], self._fused.repairer.weights
        causes = []
        mine, theirs = (
            fmean(weights.of_source(each.source, self._attribute) for each in side.records) for side in (winner, rival)
        )
        if mine > theirs:
            sources = [self._spec.sources.get(each.source, Source()) for each in winner.records + rival.records]
            is_stated = any(source.attributes.get(name, source.weight) for source in sources)
            kind = "the sources' weights" if is_stated else "learned trust"
            causes.append(f"{kind} ({mine:.3g} against {theirs:.3g} on average)")
        mine, theirs = (fmean(each.reliability for each in side.records) for side in (winner, rival))
        if mine > theirs:
            failed = [
                rule.name for rule in self._spec.rules if any(rule.name in each.violations for each in rival.records)
            ]
            why = f"the others fail {listed(failed)}" if failed else "the others have more nulls"
            causes.append(f"reliability ({mine:,.0f} against {theirs:,.0f} on average; {why})")
        return causes or ["its most reliable records being those of its heaviest sources"]

    def _standing(self, criterion: str, given: GivenValue) -> str:
        """Return the fact about a value that a criterion goes by."""
        match criterion:
            case "pinned":
                return "a pinned source" if given.pinned else "none"
            case "votes":
                return f"{reported_cost(given.weight):,} in {counted(len(given.records))}"
            case "priority":
                return self._priority(given)
            case "newest" | "oldest":
                times = [
                    time
                    for time in map(self._fused.repairer.ballots.ranking.time_of, given.records)
                    if time is not None
                ]
                return self._time(max(times) if criterion == "newest" else min(times)) if times else "no time"
            case "complete":
                return self._lacking(given)
        if given.value is None:
            return "the last place"
        value = self._fused.spellings.output_value(self._attribute, given.value)
        if criterion in ("longest", "shortest"):
            length = f"length {abs(given.sort_key[1 + self.contenders.criteria.index(criterion)]):,}"
            return (
                f"{length} without what is ignored" if self._attribute in self._spec.normalized_attributes else length
            )
        return value_text(value)

    def _priority(self, given: GivenValue) -> str:
        prefer = self._group.prefer if self._group else self._spec.attributes[self._attribute].prefer
        listed_sources: Sequence[str] = prefer.priority if prefer else ()
        sources = {record.source for record in given.records}
        return next((f"place {at + 1}" for at, name in enumerate(listed_sources) if name in sources), "no place")

    def _time(self, time: int) -> str:
        if (attribute := self._fused.repairer.ballots.ranking.time_attribute) is not None:
            return str(self._spec.attributes[attribute].domain.value(time))
        if self._spec.event_time:
            return iso_time(1000 * time).removesuffix("T00:00:00Z")
        return iso_time(time).removesuffix("T00:00:00Z") if time in _VERSIONS_THAT_ARE_TIMES else f"version {time}"

    def _lacking(self, given: GivenValue) -> str:
        if self._group:
            lacking = [
                self._spec.attribute_names[at] for at, code in zip(self._group.members, given.value) if code is None
            ]
            return f"no {listed(lacking)}" if lacking else "nothing missing"
        return f"{min(record.values.count(None) for record in given.records):,} null(s)"
