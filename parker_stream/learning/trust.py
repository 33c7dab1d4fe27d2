"""Trust per source and attribute: how often a source is right, discounted for the sources that echo it.

Without labels the truth is unknown, so accuracy and truth are estimated in turn (expectation
maximisation). Each round holds the engine's own vote, reliability included. A source's weight is the
log-odds of its being right, which is the best weight for independent voters, times its share of a voice.
Where the cost is a distance, further rounds then go by how close it comes.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from parker_stream.engine.pricing.model import Trust
from parker_stream.learning.dependence import MOST_COMPARED, Errors, Overlap, Pair, as_bits, copier_blocks, likeness
from parker_stream.learning.judges import ByAgreement, ByCloseness
from parker_stream.learning.labels import is_clear, with_labels
from parker_stream.learning.sample import Item, Sample
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.attributes import Attribute

NEUTRAL, HEAVIEST = 100, 10_000
_ROUNDS, _ROUNDS_BY_CLOSENESS = 5, 3
_STARTS = (16, 1)  # powers of likeness: a start that discounts only near copies, and one that discounts any group
_FIRST_GUESS = 0.8
_PRIOR_ITEMS = 4  # how many items an earlier belief about a source is worth
_FEWEST_ITEMS = 20  # below which a source is rare, and judged together with all others that are
_MOST_LISTED = 1_000
_FEWEST_CONTESTED = 10
_MOST_ALTERNATIVES = 10
_INDEPENDENT_VOICES = 1.5  # with fewer, a item shows only that copies agree
_STANDARD_ERRORS = 1.5
_DEVIATIONS = 5  # generous, because a vote that feeds on itself magnifies noise


def learn_trust(spec: Spec, sample: Sample) -> Trust:
    sources, classes = sample.sources(), sample.classes()
    # Whole sets seldom agree even where their sources are right, so they say nothing of trust.
    shared = [at for at, attribute in enumerate(spec.attributes) if not attribute.per_source and at not in spec.sets]
    items = [list(sample.items(at, sources)) for at in shared]
    # One more source, which has never spoken, stands for the rare and the unseen.
    overlaps = [Overlap(each, len(sources) + 1, len(classes)) for each in items]
    heard = [{record.source for record in records} for _, records in classes]
    present = [
        as_bits((number for number, names in enumerate(heard) if source in names), len(classes))
        for source in sources[:MOST_COMPARED]
    ]
    alike = likeness(overlaps, present)
    weights: dict[str, dict[str, int]] = {}
    rare: dict[str, int] = {}
    errors = []
    for at, own_items, overlap in zip(shared, items, overlaps):
        study = _AttributeTrust(spec.attributes[at], own_items, overlap)
        for source, weight in study.weights(alike).items():
            by_attribute = rare if source == len(sources) else weights.setdefault(sources[source], {})
            by_attribute[spec.attribute_names[at]] = weight
        errors.append(study.errors)
    if all(weight == NEUTRAL for each in (*weights.values(), rare) for weight in each.values()):
        return Trust()
    return Trust(NEUTRAL, dict(sorted(weights.items())), copier_blocks(errors, sources), rare)


class _Estimate(NamedTuple):
    """One account of who is right. The lists go by source, except `winners`."""

    estimate: list[float]  # accuracy by the vote
    shares: list[float]
    judged: list[int]  # the number of items behind the estimate
    alternatives: float  # wrong values, in effect
    errors: Mapping[Pair, Errors]
    winners: list[int]  # for each item, the backers that won


class _AttributeTrust:
    """One attribute's sources."""

    def __init__(self, attribute: Attribute, items: Sequence[Item], overlap: Overlap) -> None:
        self.errors: Mapping[Pair, Errors] = {}
        self._attribute = attribute
        self._items = items
        self._overlap = overlap
        self._judge: ByAgreement | ByCloseness = ByAgreement(attribute)
        self._by_labels = self._marks_by_labels()
        self._alternatives = _MOST_ALTERNATIVES
        if attribute.domain.listed:
            self._alternatives = max(1, min(attribute.domain.codes.size - 1, _MOST_ALTERNATIVES))

    def weights(self, alike: Mapping[Pair, float]) -> dict[int, int]:
        """By source, with a mean of NEUTRAL over the records. Rare sources are left out, but for the last."""
        spoke, has_labels = self._overlap.spoke, any(item.truth is not None for item in self._items)
        # Of two sources that disagree, nothing but a label says which is wrong.
        if sum(map(bool, spoke)) < 3 and not has_labels:
            return {}
        estimate, shares, judged, alternatives, self.errors, _ = self._best_account(alike)
        right, labelled = self._by_labels
        known = [at for at in range(len(spoke)) if judged[at] >= _FEWEST_ITEMS or labelled[at] >= _PRIOR_ITEMS]
        del known[_MOST_LISTED:]
        if not known or (_look_equal([(estimate[at], judged[at], shares[at]) for at in known]) and not has_labels):
            return {}
        whole = [self._judge.evidence(each, alternatives) for each in with_labels(estimate, right, labelled)]
        strength = self._better_by_labels([each * share for each, share in zip(whole, shares)], whole)
        mean = sum(strength[at] * spoke[at] for at in known) / sum(spoke[at] for at in known)
        return {at: max(1, min(HEAVIEST, round(NEUTRAL * strength[at] / mean))) for at in (*known, len(spoke) - 1)}

    def _best_account(self, alike: Mapping[Pair, float]) -> _Estimate:
        cautious, bold = (self._settle({pair: each**power for pair, each in alike.items()}) for power in _STARTS)
        best = cautious if self._support(cautious, bold) >= self._support(bold, cautious) else bold
        if self._attribute.cost.kind in ("distance", "edit_distance"):
            self._judge = ByCloseness(self._attribute, self._items)
            self._by_labels = self._marks_by_labels()
            for _ in range(_ROUNDS_BY_CLOSENESS):  # copying shows in equal values, so the shares stay
                best = best._replace(estimate=self._round(best).estimate)
        return best

    def _marks_by_labels(self) -> tuple[list[float], list[int]]:
        right, labelled = [0.0] * len(self._overlap.spoke), [0] * len(self._overlap.spoke)
        for item in (item for item in self._items if item.truth is not None):
            for backers, mark in zip(item.supporters, self._judge.marks(item, ())):
                for source, _ in backers:
                    labelled[source] += 1
                    right[source] += mark
        return right, labelled

    def _better_by_labels(self, discounted: list[float], whole: list[float]) -> list[float]:
        """Discounting guards against a bad block but also mutes a good one. Enough labels can tell which it is."""

        def mark(item: Item, strength: Sequence[float]) -> float:
            beliefs = self._judge.marks(item._replace(truth=None), strength)
            return self._judge.marks(item, strength)[beliefs.index(max(beliefs))]

        contested = [item for item in self._items if item.truth is not None and len(item.supporters) > 1]
        gains = [mark(item, whole) - mark(item, discounted) for item in contested]
        return whole if len(gains) >= _FEWEST_CONTESTED and is_clear(gains, _STANDARD_ERRORS) else discounted

    def _settle(self, dependence: Mapping[Pair, float]) -> _Estimate:
        shares = self._overlap.shares(dependence)
        account = _Estimate([_FIRST_GUESS] * len(shares), shares, [], self._alternatives, {}, [])
        for _ in range(_ROUNDS):
            account = self._round(account)
        return account

    def _support(self, account: _Estimate, rival: _Estimate) -> float:
        """The voices behind an account where it differs from its rival, as the rival counts them.

        Each account sees its opponents as sharing errors. The one whose side still looks more
        independent, and more reliable, under that hostile reading is the likelier.
        """
        return sum(
            rival.shares[source] * reliability
            for item, mine, theirs in zip(self._items, account.winners, rival.winners)
            if mine != theirs
            for source, reliability in item.supporters[mine]
        )

    def _round(self, before: _Estimate) -> _Estimate:
        accuracy, shares = with_labels(before.estimate, *self._by_labels), before.shares
        strength = [self._judge.evidence(each, before.alternatives) * share for each, share in zip(accuracy, shares)]
        right, judged = [0.0] * len(shares), [0] * len(shares)
        wrong: list[list[int]] = [[] for _ in shares]
        winners = []
        for item in self._items:
            beliefs = self._judge.marks(item, strength)
            winners.append(beliefs.index(max(beliefs)))
            if len(item.supporters) == 1 and item.truth is None:
                voices = [shares[source] for source, _ in item.supporters[0]]
                if sum(voices) <= _INDEPENDENT_VOICES * max(voices):
                    continue
            for backers, belief in zip(item.supporters, beliefs):
                for source, _ in backers:
                    right[source] += belief
                    judged[source] += 1
                    if belief < 0.5:
                        wrong[source].append(item.number)
        masks = [as_bits(numbers, self._overlap.size) for numbers in wrong[:MOST_COMPARED]]
        errors = self._overlap.errors(masks, self._alternatives)
        dependence = {pair: each.shared / (each.either + 2) for pair, each in errors.items()}
        alternatives = min(self._alternatives, self._overlap.alternatives(masks) or self._alternatives)
        return _Estimate(
            _accuracies(right, judged), self._overlap.shares(dependence), judged, alternatives, errors, winners
        )


def _accuracies(right: Sequence[float], judged: Sequence[int]) -> list[float]:
    usual = (sum(right) + 1) / (sum(judged) + 2)
    rare = [at for at, count in enumerate(judged) if count < _FEWEST_ITEMS]
    pooled = (sum(right[at] for at in rare) + _FEWEST_ITEMS * usual) / (sum(judged[at] for at in rare) + _FEWEST_ITEMS)
    return [
        pooled if count < _FEWEST_ITEMS else (each + _PRIOR_ITEMS * usual) / (count + _PRIOR_ITEMS)
        for each, count in zip(right, judged)
    ]


def _look_equal(sources: Sequence[tuple[float, int, float]]) -> bool:
    """Whether sampling noise can explain how these (accuracy, items, share) differ. Then a vote is best."""
    if len(sources) < 2:
        return True
    shares = [share for _, _, share in sources]
    usual = sum(accuracy * items for accuracy, items, _ in sources) / max(1, sum(items for _, items, _ in sources))
    chi_square = sum(items * (accuracy - usual) ** 2 for accuracy, items, _ in sources) / max(1e-9, usual * (1 - usual))
    degrees = len(sources) - 1
    return chi_square < degrees + _DEVIATIONS * (2 * degrees) ** 0.5 and max(shares) < 1.5 * min(shares)
