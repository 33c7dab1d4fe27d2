"""Trust per source and attribute: how often a source is right, discounted for the sources that copy it.

Without labels the truth is unknown, so accuracy and truth are estimated in turn (expectation
maximisation). Each round holds the engine's own vote, reliability included. A source's weight is the
log-odds of its being right, which is the best weight for independent voters, times its share of a vote.
Where the cost is a distance, further rounds then go by how close it comes.
"""

from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import NamedTuple

from parker_stream.engine.pricing.model import Trust
from parker_stream.learning.correctness import ByAgreement, ByCloseness, weighted_median
from parker_stream.learning.dependence import MOST_COMPARED, Errors, Overlap, Pair, as_bits, copier_blocks, likeness
from parker_stream.learning.labels import Labelled, with_labels
from parker_stream.learning.sample import Item, Sample
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.attributes import Attribute

NEUTRAL, HEAVIEST = 100, 10_000
_ROUNDS, _ROUNDS_BY_CLOSENESS = 5, 3
_STARTS = (16, 1)  # powers of likeness: a start that discounts only near copies, and one that discounts any group
_FIRST_GUESS = 0.8
_PRIOR_ITEMS = 4  # how many items an earlier belief about a source is worth
_FEWEST_ITEMS = 20  # below which a source is rare, and pooled with the other rare ones
_MOST_LISTED = 1_000
_FEWEST_DISPUTED = 10
_MOST_ALTERNATIVES = 10
_INDEPENDENT_VOTES = 1.5  # with fewer, an item shows only that copies agree
_NEARLY_EXACT, _ONE_SIDED = 0.9, 0.5
_DEVIATIONS = 5  # generous, because a vote that feeds on itself magnifies noise


def learn_trust(spec: Spec, sample: Sample) -> Trust:
    """Return each source's weight for each shared attribute, and the blocks of sources that copy each other.

    The result is empty if every weight is neutral.
    """
    sources, classes = sample.sources(), sample.classes()
    # Whole sets seldom agree even where their sources are right, so they say nothing of trust.
    shared = [
        position
        for position, attribute in enumerate(spec.attributes)
        if not attribute.per_source and position not in spec.sets
    ]
    items = [list(sample.items(position, sources)) for position in shared]
    # One more source, which has no items, stands for all rare and unseen sources.
    overlaps = [Overlap(each, len(sources) + 1, len(classes)) for each in items]
    sources_by_class = [{record.source for record in records} for _, records in classes]
    present = [
        as_bits((number for number, names in enumerate(sources_by_class) if source in names), len(classes))
        for source in sources[:MOST_COMPARED]
    ]
    alike = likeness(overlaps, present)
    weights: dict[str, dict[str, int]] = {}
    rare: dict[str, int] = {}
    errors = []
    for position, own_items, overlap in zip(shared, items, overlaps):
        attribute_trust = _AttributeTrust(spec.attributes[position], own_items, overlap)
        for source, weight in attribute_trust.weights(alike).items():
            by_attribute = rare if source == len(sources) else weights.setdefault(sources[source], {})
            by_attribute[spec.attribute_names[position]] = weight
        errors.append(attribute_trust.errors)
    if all(weight == NEUTRAL for each in (*weights.values(), rare) for weight in each.values()):
        return Trust()
    return Trust(NEUTRAL, dict(sorted(weights.items())), copier_blocks(errors, sources), rare)


class _Estimate(NamedTuple):
    """One estimate of which sources are right. `accuracy`, `shares` and `counted` have an entry for each source."""

    accuracy: list[float]  # by the vote, corrected by any labels
    shares: list[float]
    counted: list[int]  # the number of items behind the accuracy
    alternatives: float  # wrong values, in effect
    errors: Mapping[Pair, Errors]
    winners: list[int]  # for each item, the position of the value that won


class _AttributeTrust:
    """Estimates the weights of the sources for one attribute. `weights` also sets `errors`, for finding copiers."""

    def __init__(self, attribute: Attribute, items: Sequence[Item], overlap: Overlap) -> None:
        self.errors: Mapping[Pair, Errors] = {}
        self._attribute = attribute
        self._items = items
        self._overlap = overlap
        self._measure: ByAgreement | ByCloseness = ByAgreement(attribute)
        self._by_labels = self._count_right()
        self._alternatives = _MOST_ALTERNATIVES
        if attribute.domain.listed:
            self._alternatives = max(1, min(attribute.domain.codes.size - 1, _MOST_ALTERNATIVES))

    def weights(self, alike: Mapping[Pair, float]) -> dict[int, int]:
        """Return the weights by source, with a mean of NEUTRAL over the records, or none if a plain vote is best.

        Rare sources are left out. The last source stands for them all.
        """
        item_counts, has_labels = self._overlap.item_counts, any(item.truth is not None for item in self._items)
        # Of two sources that disagree, nothing but a label says which is wrong.
        if sum(map(bool, item_counts)) < 3 and not has_labels:
            return {}
        estimate = self._best_estimate(alike)
        accuracy, _, counted, alternatives, self.errors, _ = estimate
        labelled = self._by_labels.counts
        known = [
            source
            for source in range(len(item_counts))
            if counted[source] >= _FEWEST_ITEMS or labelled[source] >= _PRIOR_ITEMS
        ]
        del known[_MOST_LISTED:]
        if not known:
            return {}
        if not has_labels and (not self._differ(known, estimate) or self._takes_sides(known, estimate)):
            return {}
        whole = [self._measure.evidence(each, alternatives) for each in accuracy]
        strength = self._better_by_labels(self._strength(estimate), whole)
        mean = sum(strength[source] * item_counts[source] for source in known) / sum(
            item_counts[source] for source in known
        )
        return {
            source: max(1, min(HEAVIEST, round(NEUTRAL * strength[source] / mean)))
            for source in (*known, len(item_counts) - 1)
        }

    def _differ(self, sources: Sequence[int], estimate: _Estimate) -> bool:
        """Tell whether the sources differ by more than noise, both in the estimate and against a plain vote.

        The estimate feeds on itself, so it can blow a chance agreement of two sources up into a large difference.
        """
        size = len(estimate.shares)
        plain = self._round(estimate._replace(accuracy=[_FIRST_GUESS] * size, shares=[1.0] * size))
        return not any(
            _look_equal([(each.accuracy[at], each.counted[at], each.shares[at]) for at in sources])
            for each in (estimate, plain)
        )

    def _best_estimate(self, alike: Mapping[Pair, float]) -> _Estimate:
        """Estimate from both starts, and return the result with more support, refined by closeness if that applies."""
        cautious, bold = (self._iterate({pair: each**power for pair, each in alike.items()}) for power in _STARTS)
        best = cautious if self._support(cautious, bold) >= self._support(bold, cautious) else bold
        if self._attribute.cost.kind in ("distance", "edit_distance"):
            self._measure = ByCloseness(self._attribute, self._items)
            self._by_labels = self._count_right()
            for _ in range(_ROUNDS_BY_CLOSENESS):  # copying shows in equal values, so the shares stay
                best = best._replace(accuracy=self._round(best).accuracy)
        return best

    def _takes_sides(self, sources: Sequence[int], estimate: _Estimate) -> bool:
        """Tell whether the sources give rough numbers, and the weights would move the results mostly one way.

        The weights then favour sources with one bias over those with another, and only labels can say which is right.
        """
        # Any one source may look exact by deciding the vote, but two do so only by agreeing.
        exact = [source for source in sources if estimate.accuracy[source] >= _NEARLY_EXACT]
        if self._attribute.cost.kind != "distance" or len(exact) > 1:
            return False
        strength, equal = self._strength(estimate), [1.0] * len(estimate.shares)
        moves = [weighted_median(item, strength) - weighted_median(item, equal) for item in self._items]
        return abs(sum(moves)) > _ONE_SIDED * sum(map(abs, moves))

    def _strength(self, estimate: _Estimate) -> list[float]:
        """Return each source's weight in a vote."""
        return [
            self._measure.evidence(accuracy, estimate.alternatives) * share
            for accuracy, share in zip(estimate.accuracy, estimate.shares)
        ]

    def _count_right(self, strength: Sequence[float] = ()) -> Labelled:
        """Return, by source, the total correctness in labelled items, and the number of those items.

        The labels decide what is right, or if `strength` is given, a vote with those weights does.
        """
        right, labelled = [0.0] * len(self._overlap.item_counts), [0] * len(self._overlap.item_counts)
        for item in (item for item in self._items if item.truth is not None):
            judged = item._replace(truth=None) if strength else item
            for supporters, correctness in zip(item.supporters, self._measure.correctness(judged, strength)):
                for source, _ in supporters:
                    labelled[source] += 1
                    right[source] += correctness
        return Labelled(labelled, right)

    def _better_by_labels(self, discounted: list[float], whole: list[float]) -> list[float]:
        """Return the `whole` weights if they do at least as well on the labels, and otherwise the `discounted` ones.

        Discounting guards against a bad block but also weakens a good one. Enough labels can tell which it is.
        """

        def credit(item: Item, strength: Sequence[float]) -> float:
            beliefs = self._measure.correctness(item._replace(truth=None), strength)
            return self._measure.correctness(item, strength)[beliefs.index(max(beliefs))]

        disputed = [item for item in self._items if item.truth is not None and len(item.supporters) > 1]
        gains = [credit(item, whole) - credit(item, discounted) for item in disputed]
        return whole if len(gains) >= _FEWEST_DISPUTED and sum(gains) >= 0 else discounted

    def _iterate(self, dependence: Mapping[Pair, float]) -> _Estimate:
        shares = self._overlap.shares(dependence)
        estimate = _Estimate([_FIRST_GUESS] * len(shares), shares, [], self._alternatives, {}, [])
        for _ in range(_ROUNDS):
            estimate = self._round(estimate)
        return estimate

    def _support(self, estimate: _Estimate, rival: _Estimate) -> float:
        """Return the votes behind an estimate where it differs from its rival, as the rival counts them.

        Each estimate takes the sources that disagree with it to share errors. The likelier estimate is the one whose
        supporters still look more independent, and more reliable, by the other's shares.
        """
        return sum(
            rival.shares[source] * reliability
            for item, chosen, rival_chosen in zip(self._items, estimate.winners, rival.winners)
            if chosen != rival_chosen
            for source, reliability in item.supporters[chosen]
        )

    def _round(self, before: _Estimate) -> _Estimate:
        """Run one round of expectation maximisation: vote on each item, then estimate accuracy and dependence again."""
        shares, strength = before.shares, self._strength(before)
        right, counted = [0.0] * len(shares), [0] * len(shares)
        wrong: list[list[int]] = [[] for _ in shares]
        winners = []
        for item in self._items:
            beliefs = self._measure.correctness(item, strength)
            winners.append(beliefs.index(max(beliefs)))
            if len(item.supporters) == 1 and item.truth is None:
                votes = [shares[source] for source, _ in item.supporters[0]]
                if sum(votes) <= _INDEPENDENT_VOTES * max(votes):
                    continue
            for supporters, belief in zip(item.supporters, beliefs):
                for source, _ in supporters:
                    right[source] += belief
                    counted[source] += 1
                    if belief < 0.5:
                        wrong[source].append(item.number)
        masks = [as_bits(numbers, self._overlap.size) for numbers in wrong[:MOST_COMPARED]]
        errors = self._overlap.errors(masks, self._alternatives)
        dependence = {pair: each.shared / (each.either + 2) for pair, each in errors.items()}
        alternatives = min(self._alternatives, self._overlap.alternatives(masks) or self._alternatives)
        shares = self._overlap.shares(dependence)
        independence = fmean(shares, self._overlap.item_counts) if self._items else 1
        accuracy = with_labels(_accuracies(right, counted), self._count_right(strength), self._by_labels, independence)
        return _Estimate(accuracy, shares, counted, alternatives, errors, winners)


def _accuracies(right: Sequence[float], counted: Sequence[int]) -> list[float]:
    """Return each source's accuracy, smoothed towards the overall one. Rare sources share a pooled accuracy."""
    usual = (sum(right) + 1) / (sum(counted) + 2)
    rare = [at for at, count in enumerate(counted) if count < _FEWEST_ITEMS]
    pooled = (sum(right[at] for at in rare) + _FEWEST_ITEMS * usual) / (sum(counted[at] for at in rare) + _FEWEST_ITEMS)
    return [
        pooled if count < _FEWEST_ITEMS else (each + _PRIOR_ITEMS * usual) / (count + _PRIOR_ITEMS)
        for each, count in zip(right, counted)
    ]


def _look_equal(sources: Sequence[tuple[float, int, float]]) -> bool:
    """Tell whether sampling noise can explain how these (accuracy, items, share) differ. Then a vote is best."""
    if len(sources) < 2:
        return True
    shares = [share for _, _, share in sources]
    usual = sum(accuracy * items for accuracy, items, _ in sources) / max(1, sum(items for _, items, _ in sources))
    chi_square = sum(items * (accuracy - usual) ** 2 for accuracy, items, _ in sources) / max(1e-9, usual * (1 - usual))
    degrees = len(sources) - 1
    return chi_square < degrees + _DEVIATIONS * (2 * degrees) ** 0.5 and max(shares) < 1.5 * min(shares)
