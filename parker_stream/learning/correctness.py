"""Two measures of how right a source was in an item, and of the weight that its accuracy earns: agreement and
closeness.

`correctness` gives a number from 0 to 1 for each value of the item. `strength` is each source's weight so far.
"""

from bisect import bisect_left
from collections.abc import Sequence
from itertools import accumulate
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
    """Measures sources by exact agreement: a value is either right or wrong."""

    def __init__(self, attribute: Attribute) -> None:
        self._listed = attribute.domain.listed

    def correctness(self, item: Item, strength: Sequence[float]) -> list[float]:
        """Return the chance that each of the item's values is right. A label decides, if there is one."""
        if item.truth is not None:
            return [float(value == item.truth) for value in item.values]
        scores = _weights(item, strength)
        top = max(scores)
        odds = [exp(score - top) for score in scores]
        total = sum(odds)
        return [each / total for each in odds]

    def evidence(self, accuracy: float, alternatives: float) -> float:
        """Return the log-odds that a source of this accuracy adds to a value that it gives.

        Where the values are not listed, even a poor source counts a little.
        """
        odds = alternatives * accuracy / max(1 - accuracy, _LEAST_ERROR)
        return max(_LEAST_EVIDENCE, log(max(odds, 1e-9)) if self._listed else log(1 + odds))


class ByCloseness:
    """Measures sources by distance, for an attribute whose cost is a distance. A near miss counts as mostly right."""

    def __init__(self, attribute: Attribute, items: Sequence[Item]) -> None:
        self._distance = cost_of(attribute).cell
        self._rows: dict[int, list[list[int]]] = {}  # by item: from each value that might win, to each that is given
        errors: list[float] = []
        for item in items:
            sizes = [len(supporters) for supporters in item.supporters]
            likeliest = sorted(zip(sizes, item.values), key=lambda pair: -pair[0])[:_MOST_CANDIDATES]
            self._rows[item.number] = [[self._distance(old, new) for old in item.values] for _, new in likeliest]
            errors += [each for each, size in zip(self._from_cheapest(item, sizes), sizes) for _ in range(size)]
        self._worst = max(1, sorted(errors)[int(len(errors) * _WORST_ERROR)]) if errors else 1

    def correctness(self, item: Item, strength: Sequence[float]) -> list[float]:
        """Return how close each of the item's values is to the label, or else to the cheapest value, from 0 to 1."""
        distances: Sequence[float]
        if item.truth is None:
            distances = self._from_cheapest(item, _weights(item, strength))
        else:
            distances = [self._distance(value, item.truth) for value in item.values]
        return [1 - min(1, each / self._worst) for each in distances]

    def evidence(self, accuracy: float, alternatives: float) -> float:
        """Return a source's weight: the negative logarithm of its error.

        A weight of 1 / error would let the source that wins most often take over.
        """
        return max(_LEAST_EVIDENCE, -log(max(1 - accuracy, _LEAST_ERROR)))

    def _from_cheapest(self, item: Item, weights: Sequence[float]) -> list[float]:
        """Return each value's distance from the value of least weighted cost, averaged if several tie."""
        rows = self._rows[item.number]
        totals = [sum(map(mul, row, weights)) for row in rows]
        least = min(totals) * (1 + 1e-9)
        return [fmean(column) for column in zip(*(row for row, total in zip(rows, totals) if total <= least))]


def _weights(item: Item, strength: Sequence[float]) -> list[float]:
    """Return the total weight of each value's supporters."""
    return [sum([strength[source] * reliability for source, reliability in group]) for group in item.supporters]


def weighted_median(item: Item, strength: Sequence[float]) -> float:
    """Return the weighted median of an item's numbers: the middle of the range if there is a tie."""
    values, weights = zip(*sorted(zip(item.values, _weights(item, strength))))
    half, totals = sum(weights) / 2, list(accumulate(weights))
    return fmean(values[min(bisect_left(totals, half * side), len(values) - 1)] for side in (1 - 1e-9, 1 + 1e-9))
