"""How right each source was in a poll, and what that makes its word worth: by agreement, or by closeness.

A judge's `marks` go from 0 to 1, one for each camp of the poll. `strength` is what each source's word counts so far.
"""

from collections.abc import Sequence
from math import exp, log
from operator import mul
from statistics import fmean

from parker_stream.engine.pricing.costs import cost_of
from parker_stream.learn.sample import Poll
from parker_stream.spec.values.attributes import Attribute

_LEAST_EVIDENCE, _LEAST_ERROR = 0.02, 1e-4
_MOST_CANDIDATES = 20
_WORST_ERROR = 0.9  # as a quantile of all errors; so a few wild values do not decide a source's weight


class ByAgreement:
    def __init__(self, attribute: Attribute) -> None:
        self._listed = attribute.domain.listed

    def marks(self, poll: Poll, strength: Sequence[float]) -> list[float]:
        """The chance that each camp is right."""
        if poll.truth is not None:
            return [float(value == poll.truth) for value in poll.values]
        scores = _weights(poll, strength)
        top = max(scores)
        odds = [exp(score - top) for score in scores]
        total = sum(odds)
        return [each / total for each in odds]

    def evidence(self, accuracy: float, alternatives: float) -> float:
        """How much a source's word raises the odds of a value. Among endless values, any word counts a little."""
        odds = alternatives * accuracy / max(1 - accuracy, _LEAST_ERROR)
        return max(_LEAST_EVIDENCE, log(max(odds, 1e-9)) if self._listed else log(1 + odds))


class ByCloseness:
    """For an attribute whose cost is a distance. A near miss then earns most of a mark."""

    def __init__(self, attribute: Attribute, polls: Sequence[Poll]) -> None:
        self._distance = cost_of(attribute).cell
        self._rows: dict[int, list[list[int]]] = {}  # by poll: from each value that might win, to each that is given
        errors: list[float] = []
        for poll in polls:
            sizes = [len(camp) for camp in poll.camps]
            likeliest = sorted(zip(sizes, poll.values), key=lambda pair: -pair[0])[:_MOST_CANDIDATES]
            self._rows[poll.number] = [[self._distance(old, new) for old in poll.values] for _, new in likeliest]
            errors += [each for each, size in zip(self._from_cheapest(poll, sizes), sizes) for _ in range(size)]
        self._worst = max(1, sorted(errors)[int(len(errors) * _WORST_ERROR)]) if errors else 1

    def marks(self, poll: Poll, strength: Sequence[float]) -> list[float]:
        distances: Sequence[float]
        if poll.truth is None:
            distances = self._from_cheapest(poll, _weights(poll, strength))
        else:
            distances = [self._distance(value, poll.truth) for value in poll.values]
        return [1 - min(1, each / self._worst) for each in distances]

    def evidence(self, accuracy: float, alternatives: float) -> float:
        """The logarithm, since 1 / error would let the source that wins most often take over."""
        return max(_LEAST_EVIDENCE, -log(max(1 - accuracy, _LEAST_ERROR)))

    def _from_cheapest(self, poll: Poll, weights: Sequence[float]) -> list[float]:
        rows = self._rows[poll.number]
        totals = [sum(map(mul, row, weights)) for row in rows]
        least = min(totals) * (1 + 1e-9)
        return [fmean(column) for column in zip(*(row for row, total in zip(rows, totals) if total <= least))]


def _weights(poll: Poll, strength: Sequence[float]) -> list[float]:
    return [sum([strength[source] * reliability for source, reliability in camp]) for camp in poll.camps]
