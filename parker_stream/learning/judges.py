"""How right each source was in a item, and what that makes its word worth: by agreement, or by closeness.

A judge's `marks` go from 0 to 1, one for each backers of the item. `strength` is what each source's word counts so far.
"""

from collections.abc import Sequence
from math import exp, log
from operator import mul
from statistics import fmean

from parker_stream.engine.pricing.costs import cost_of
from parker_stream.learning.sample import Item
from parker_stream.spec.values.attributes import Attribute

_LEAST_EVIDENCE, _LEAST_ERROR = 0.02, 1e-4
_MOST_CANDIDATES = 20
_WORST_ERROR = 0.9  # as a quantile of all errors; so a few wild values do not decide a source's weight


class ByAgreement:
    def __init__(self, attribute: Attribute) -> None:
        self._listed = attribute.domain.listed

    def marks(self, item: Item, strength: Sequence[float]) -> list[float]:
        """The chance that each backers is right."""
        if item.truth is not None:
            return [float(value == item.truth) for value in item.values]
        scores = _weights(item, strength)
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

    def __init__(self, attribute: Attribute, items: Sequence[Item]) -> None:
        self._distance = cost_of(attribute).cell
        self._rows: dict[int, list[list[int]]] = {}  # by item: from each value that might win, to each that is given
        errors: list[float] = []
        for item in items:
            sizes = [len(backers) for backers in item.supporters]
            likeliest = sorted(zip(sizes, item.values), key=lambda pair: -pair[0])[:_MOST_CANDIDATES]
            self._rows[item.number] = [[self._distance(old, new) for old in item.values] for _, new in likeliest]
            errors += [each for each, size in zip(self._from_cheapest(item, sizes), sizes) for _ in range(size)]
        self._worst = max(1, sorted(errors)[int(len(errors) * _WORST_ERROR)]) if errors else 1

    def marks(self, item: Item, strength: Sequence[float]) -> list[float]:
        distances: Sequence[float]
        if item.truth is None:
            distances = self._from_cheapest(item, _weights(item, strength))
        else:
            distances = [self._distance(value, item.truth) for value in item.values]
        return [1 - min(1, each / self._worst) for each in distances]

    def evidence(self, accuracy: float, alternatives: float) -> float:
        """The logarithm, since 1 / error would let the source that wins most often take over."""
        return max(_LEAST_EVIDENCE, -log(max(1 - accuracy, _LEAST_ERROR)))

    def _from_cheapest(self, item: Item, weights: Sequence[float]) -> list[float]:
        rows = self._rows[item.number]
        totals = [sum(map(mul, row, weights)) for row in rows]
        least = min(totals) * (1 + 1e-9)
        return [fmean(column) for column in zip(*(row for row, total in zip(rows, totals) if total <= least))]


def _weights(item: Item, strength: Sequence[float]) -> list[float]:
    return [sum([strength[source] * reliability for source, reliability in backers]) for backers in item.supporters]
