"""Weighing a few labels against what thousands of unlabelled items already show."""

from collections.abc import Sequence
from math import lgamma
from typing import NamedTuple

_PRIOR_SIZES = (1024, 256, 64, 32, 16, 8, 4)
_LEAST_GAIN = 2.0  # in log-likelihood: what the labels must show beyond chance, before they count for more
_POWER_OF_INDEPENDENCE = 5  # so the prior reaches its least size where three sources vote as one


class Labelled(NamedTuple):
    """For each source, the number of its labelled items, and its total correctness in them."""

    counts: list[int]
    right: list[float]


def with_labels(estimate: Sequence[float], voted: Labelled, true: Labelled, independence: float) -> list[float]:
    """Return each source's accuracy: its `estimate` from the vote, corrected by how the vote misjudged it.

    Its odds are multiplied by the ratio of its odds by the labels and by the vote, in the same items. So labels that
    confirm the vote add no noise, however few they are. Both odds are smoothed towards the estimate, as a prior. That
    counts for less if the labels contradict it, or if the sources share errors, which mislead a vote. `independence` is
    their mean share of a vote.
    """
    by_independence = max(_PRIOR_SIZES[-1], _PRIOR_SIZES[0] * independence**_POWER_OF_INDEPENDENCE)
    prior_size = min(by_independence, _likeliest_prior_size(estimate, true))

    def odds(accuracy: float, right: float, count: int) -> float:
        return (right + prior_size * accuracy) / (count - right + prior_size * (1 - accuracy))

    corrected = []
    for accuracy, by_vote, by_labels, count in zip(estimate, voted.right, true.right, true.counts):
        ratio = odds(accuracy, by_labels, count) / odds(accuracy, by_vote, count)
        corrected.append(accuracy * ratio / (accuracy * ratio + 1 - accuracy) if count else accuracy)
    return corrected


def is_clear(gains: Sequence[float], standard_errors: float) -> bool:
    """Tell whether a change gains more on the labelled cells than chance would explain."""
    return bool(sum(gains) > standard_errors * sum(gain * gain for gain in gains) ** 0.5)


def _likeliest_prior_size(estimate: Sequence[float], true: Labelled) -> int:
    """Return the number of labels that the estimate is worth: the one under which the real labels are likeliest."""

    def likelihood(prior_size: int) -> float:  # beta-binomial
        return sum(
            _log_beta(prior_size * accuracy + hits, prior_size * (1 - accuracy) + count - hits)
            - _log_beta(prior_size * accuracy, prior_size * (1 - accuracy))
            for accuracy, hits, count in zip(estimate, true.right, true.counts)
            if count
        )

    likeliest = max(_PRIOR_SIZES, key=likelihood)
    return likeliest if likelihood(likeliest) >= likelihood(_PRIOR_SIZES[0]) + _LEAST_GAIN else _PRIOR_SIZES[0]


def _log_beta(a: float, b: float) -> float:
    return lgamma(a) + lgamma(b) - lgamma(a + b)
