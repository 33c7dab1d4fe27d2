"""Weighing a few labels against what thousands of unlabelled items already show."""

from collections.abc import Sequence
from math import lgamma

_PRIOR_SIZES = (1024, 256, 64, 32, 16, 8, 4)
_LEAST_GAIN = 2.0  # in log-likelihood: what the labels must show beyond chance, before they count for more


def with_labels(estimate: Sequence[float], right: Sequence[float], labelled: Sequence[int]) -> list[float]:
    """Return each source's accuracy, combining its `estimate` with being `right` in so many of its `labelled` items.

    The estimate is a prior that counts as the number of labels under which the real ones are likeliest. So labels that
    fit the estimate barely move it, and labels that contradict it soon take over.
    """
    sources = list(zip(estimate, right, labelled))

    def likelihood(prior_size: int) -> float:  # beta-binomial
        return sum(
            _log_beta(prior_size * accuracy + hits, prior_size * (1 - accuracy) + count - hits)
            - _log_beta(prior_size * accuracy, prior_size * (1 - accuracy))
            for accuracy, hits, count in sources
            if count
        )

    prior_size = max(_PRIOR_SIZES, key=likelihood)
    if likelihood(prior_size) < likelihood(_PRIOR_SIZES[0]) + _LEAST_GAIN:
        prior_size = _PRIOR_SIZES[0]
    return [(hits + prior_size * accuracy) / (count + prior_size) for accuracy, hits, count in sources]


def is_clear(gains: Sequence[float], standard_errors: float) -> bool:
    """Tell whether a change gains more on the labelled cells than chance would explain."""
    return bool(sum(gains) > standard_errors * sum(gain * gain for gain in gains) ** 0.5)


def _log_beta(a: float, b: float) -> float:
    return lgamma(a) + lgamma(b) - lgamma(a + b)
