"""Confidence: for each attribute, a number from 0 to 1 that rises with the odds that its published value is right.

The score is the value's share of all support. A value's support is the weight behind it to the power 1.5, since sources
that agree say more than as many that are scattered. Half a record more for the value, and for its nearest rival, keeps
a lone source from looking certain. A model that has seen labels turns the score into a probability.
"""

from collections.abc import Iterable, Mapping, Sequence
from math import fsum, prod, sqrt
from typing import Any

from parker_stream.engine.pricing.tally import RecordWeights, Tally, Votes, among_candidates, is_absent
from parker_stream.engine.survivorship.members import Members
from parker_stream.engine.voting import Repair
from parker_stream.records.record import LiveRecord
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.domains import Code
from parker_stream.spec.values.sets import Sets

CERTAIN = 1_000
"""A curve holds probabilities in thousandths, at evenly spaced scores from 0 to 1."""


class Confidence:
    """Scores how sure each value of a repair is. `curves` are a model's, and turn scores into probabilities."""

    def __init__(self, spec: Spec, weights: RecordWeights, curves: Mapping[str, Sequence[int]]) -> None:
        self._spec = spec
        self._weights = weights
        self._one_record = [each.weight * weights.unit for each in spec.attributes]
        self._curves = [curves.get(name) for name in spec.attribute_names]

    def of(self, repair: Repair, tally: Tally, records: Sequence[LiveRecord]) -> list[float]:
        """Return the confidence in each attribute, to three places.

        A null that no record claims says nothing, and an override is taken as true, so both have 1.
        """
        found, claims = [], self._weights.claims(records) if self._spec.clearable else {}
        for at, (votes, value, curve) in enumerate(zip(tally.votes, repair.values, self._curves)):
            if repair.rows and self._spec.attributes[at].per_source:
                score = self._of_own_values(at, repair.rows, records)
            elif (value is None and at not in repair.cleared) or at in repair.overridden:
                found.append(1.0)
                continue
            elif at in self._spec.sets:
                score = self._of_set(at, votes, value)
            else:
                rivals = among_candidates(votes, claims.get(at, 0))
                score = self.share(at, rivals.pop(value, 0), rivals.values())
            found.append(round(_on_curve(curve, score) if curve else score, 3))
        return found

    def share(self, at: int, behind: int, against: Iterable[float]) -> float:
        """Return the score of a value with some weight behind it, given the weight of each of its rivals."""
        one_record = self._one_record[at]
        rival, *others = sorted([weight / one_record for weight in against], reverse=True) or [0.0]
        support = [each * sqrt(each) for each in (behind / one_record + 0.5, rival + 0.5, *others)]
        return support[0] / fsum(support)

    def _of_set(self, at: int, votes: Votes, published: tuple[Code, ...]) -> float:
        """Return the score of the member that is most in doubt."""
        domain, total = self._spec.attributes[at].domain, sum(votes.values()) - votes.get(None, 0)
        assert isinstance(domain, Sets)
        members, scores = Members(domain, votes, self._one_record[at]), [self.share(at, total, ())]
        if is_absent(votes):
            return scores[0]
        for member in {*members.given, *published}:
            to_leave_out, to_put_in = members.prices(member)
            behind, against = (to_leave_out, to_put_in) if member in published else (to_put_in, to_leave_out)
            scores.append(self.share(at, behind, [against]))
        return min(scores)

    def _of_own_values(self, at: int, rows: Sequence[Sequence[Code]], records: Sequence[LiveRecord]) -> float:
        """Return the share of the weight whose per-source values the repair keeps."""
        kept = total = 0
        for record, row in zip(records, rows):
            if row[at] is not None:
                total += (weight := self._weights.of(record)[at])
                if row[at] == record.values[at]:
                    kept += weight
        return self.share(at, kept, [total - kept]) if total else 1.0


def entity_confidence(content: Mapping[str, Any]) -> float:
    """Return the product of a published entity's confidences."""
    return float(prod(content["_repair"]["confidence"].values()))


def _on_curve(curve: Sequence[int], score: float) -> float:
    place = score * (len(curve) - 1)
    below = min(int(place), len(curve) - 2)
    return (curve[below] + (place - below) * (curve[below + 1] - curve[below])) / CERTAIN
