"""Weighing a few labels against what thousands of unlabelled items already show."""

from collections.abc import Sequence
from math import lgamma

_WORTHS = (1024, 256, 64, 32, 16, 8, 4)
_DOUBT = 2.0  # in log-likelihood: what the labels must show beyond chance, before they count for more


def with_labels(estimate: Sequence[float], right: Sequence[float], labelled: Sequence[int]) -> list[float]:
    """Each source's accuracy. The estimate counts as so many labels as makes the real ones likeliest.

    So labels that fit the estimate barely move it, and labels that contradict it soon take over.
    """
    sources = list(zip(estimate, right, labelled))

    def likelihood(worth: int) -> float:  # beta-binomial
        return sum(
            _log_beta(worth * accuracy + hits, worth * (1 - accuracy) + count - hits)
            - _log_beta(worth * accuracy, worth * (1 - accuracy))
            for accuracy, hits, count in sources
            if count
        )

    worth = max(_WORTHS, key=likelihood)
    if likelihood(worth) < likelihood(_WORTHS[0]) + _DOUBT:
        worth = _WORTHS[0]
    return [(hits + worth * accuracy) / (count + worth) for accuracy, hits, count in sources]


def is_clear(gains: Sequence[float], standard_errors: float) -> bool:
    """Whether a change gains more on the labelled cells than chance would explain."""
    return bool(sum(gains) > standard_errors * sum(gain * gain for gain in gains) ** 0.5)


def _log_beta(a: float, b: float) -> float:
    return lgamma(a) + lgamma(b) - lgamma(a + b)
