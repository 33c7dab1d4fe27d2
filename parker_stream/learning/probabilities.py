"""From confidence as a score to confidence as a probability: a logistic curve for each attribute, fitted to labels."""

from collections.abc import Sequence
from math import exp, log

from parker_stream.engine.confidence import CERTAIN
from parker_stream.engine.fused import FusedClass
from parker_stream.engine.repair import Repairer
from parker_stream.learning.sample import Sample
from parker_stream.learning.scoring import Verdict

_POINTS = 40
_FEWEST_LABELS = 10
_PULL = 1.0  # towards the score as it stands, so that a few labels cannot bend the curve far
_LEAST_SLOPE = 0.1  # the probability must still rise with the score
_STEPS = 30


def fit_curves(repairer: Repairer, sample: Sample) -> dict[str, list[int]]:
    """Return a curve from confidence score to probability for each attribute that has enough labels.

    The repairer's own model must have no curves.
    """
    spec = repairer.spec
    verdicts: list[list[Verdict]] = [[] for _ in spec.attributes]
    for each in sample.classes():
        truths = [sample.impartial_truth(each, attribute) for attribute in range(len(spec.attributes))]
        if truths.count(None) < len(truths) and (records := sample.unpinned(each)):
            fused = FusedClass(repairer, each[0], records)
            values = fused.repair.values
            for attribute, score in enumerate(fused.confidence()):
                if truths[attribute] is not None and values[attribute] is not None:
                    verdicts[attribute].append(Verdict(score, values[attribute] == truths[attribute]))
    return {name: _curve(own) for name, own in zip(spec.attribute_names, verdicts) if len(own) >= _FEWEST_LABELS}


def _curve(verdicts: Sequence[Verdict]) -> list[int]:
    slope, shift = _fit([(_logit(each.confidence), each.right) for each in verdicts])
    return [round(CERTAIN * _logistic(slope * _logit(point / _POINTS) + shift)) for point in range(_POINTS + 1)]


def _fit(points: Sequence[tuple[float, bool]]) -> tuple[float, float]:
    """Return the slope and shift of a logistic regression, found by Newton's method in steps of at most 1."""
    slope, shift = 1.0, 0.0
    for _ in range(_STEPS):
        by_slope, by_shift = _PULL * (slope - 1), _PULL * shift
        xx, x1, ones = _PULL, 0.0, _PULL
        for x, right in points:
            chance = _logistic(slope * x + shift)
            miss, spread = chance - right, chance * (1 - chance)
            by_slope, by_shift = by_slope + miss * x, by_shift + miss
            xx, x1, ones = xx + spread * x * x, x1 + spread * x, ones + spread
        slope_step = (ones * by_slope - x1 * by_shift) / (xx * ones - x1 * x1)
        slope_step = min(max(slope_step, -1), 1, slope - _LEAST_SLOPE)
        slope, shift = slope - slope_step, shift - min(max((by_shift - x1 * slope_step) / ones, -1), 1)
    return slope, shift


def _logit(score: float) -> float:
    bounded = min(max(score, 0.01), 0.99)
    return log(bounded / (1 - bounded))


def _logistic(x: float) -> float:
    return 1 / (1 + exp(min(-x, 100)))
