"""A pattern that the table shows, and the test of whether chance could explain it."""

from math import log
from typing import NamedTuple

FEWEST_ROWS = 20
MOST_LIFT = 0.1
_MOST_BROKEN_IF_HARD = 0.01
_SIGNIFICANCE = 0.01


class Pattern(NamedTuple):
    """A rule that most rows obey. `tested` and `broken` are sets of rows, as bits.

    `rule` says what must be true, or if `forbids` what must not be. A higher `evidence` is less likely to be chance.
    """

    name: str
    rule: str
    tested: int
    broken: int
    evidence: float = 0
    forbids: bool = False
    is_always_hard: bool = False

    @property
    def broken_share(self) -> float:
        return self.broken.bit_count() / self.tested.bit_count()

    @property
    def is_hard(self) -> bool:
        return self.is_always_hard or self.broken_share <= _MOST_BROKEN_IF_HARD


def evidence_of(breaks: int, trials: int, chance: float, most_lift: float, comparisons: int) -> float:
    """Return how strongly so few breaks speak against independence, or 0 if they are too many or not significant.

    `chance` is the probability of a break in one trial if the columns were independent, and *lift* is the breaks seen
    over those expected. The result is the negative logarithm of Chernoff's bound on the probability of so few. It must
    be significant after Bonferroni's correction for the number of `comparisons`.
    """
    if not 0 < chance < 1 or breaks > most_lift * chance * trials:
        return 0
    outcomes = ((breaks, chance), (trials - breaks, 1 - chance))
    evidence = sum(count * log(count / (trials * probability)) for count, probability in outcomes if count)
    return evidence if evidence > log(comparisons / _SIGNIFICANCE) else 0
