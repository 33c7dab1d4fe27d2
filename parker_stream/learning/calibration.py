"""Costs from labels: where the labels show that one listed value should beat another that outvotes it.

A few labels are noisy, so a cost is kept only if it wins clearly more labelled cells than it loses.
Attributes with the same list of values are pooled. A cost that the spec states is never replaced.
"""

from collections.abc import Sequence
from itertools import permutations

from parker_stream.engine.pricing.costs import TableCost
from parker_stream.engine.pricing.model import Trust
from parker_stream.engine.pricing.tally import RecordWeights, Votes
from parker_stream.learning.labels import is_clear
from parker_stream.learning.sample import Sample
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.domains import Code, Domain
from parker_stream.spec.values.spelling import as_text

CostRows = dict[Code, dict[Code, int]]
_MOST_VALUES = 12
_COSTS = (2, 3, 5)
_STANDARD_ERRORS = 2.0


def calibrate_costs(spec: Spec, sample: Sample, trust: Trust) -> dict[str, dict[str, dict[str, int]]]:
    """Return the cost tables that the labels support, by attribute name, old value and new value.

    Only shared attributes with a short list of values, a constant cost and no survivorship get one.
    """
    pools: dict[Domain, list[int]] = {}
    for attribute, each in enumerate(spec.attributes):
        if (
            each.domain.listed
            and each.domain.codes.size <= _MOST_VALUES
            and each.cost.kind == "constant"
            and not (each.per_source or each.clearable)
            and attribute not in spec.survivorship_attributes
        ):
            pools.setdefault(each.domain, []).append(attribute)
    weights, classes = RecordWeights(spec, trust), sample.classes()
    costs: dict[str, dict[str, dict[str, int]]] = {}
    for domain, members in pools.items():
        labelled = [
            (each, attribute, truth)
            for each in classes
            for attribute in members
            if (truth := sample.truth(each, attribute)) is not None
        ]
        cells = [(weights.tally(sample.unpinned(each)).votes[attribute], truth) for each, attribute, truth in labelled]
        if table := _fit(
            [(votes, truth) for votes, truth in cells if len(votes.keys() - {None}) > 1], list(domain.codes)
        ):
            texts = {code: as_text(domain.value(code)) for code in domain.codes}
            named = {texts[old]: {texts[new]: cost for new, cost in row.items()} for old, row in table.items()}
            costs |= {spec.attribute_names[attribute]: named for attribute in members}
    return costs


def _fit(cells: Sequence[tuple[Votes, Code]], codes: Sequence[Code]) -> CostRows:
    """Build a cost table greedily, keeping each raised cost that clearly gets more labelled cells right."""
    table: CostRows = {}
    for old, new in permutations(codes, 2):
        disputed = [(votes, truth) for votes, truth in cells if old in votes and new in votes]
        for cost in _COSTS:
            trial = table | {old: table.get(old, {}) | {new: cost}}
            gains = [_credit(trial, *cell) - _credit(table, *cell) for cell in disputed]
            if is_clear(gains, _STANDARD_ERRORS):
                table = trial
    return table


def _credit(table: CostRows, votes: Votes, truth: Code) -> float:
    """Return the chance that the cheapest given value is the true one."""
    given = [value for value in votes if value is not None]
    totals = TableCost(table).totals(votes, given)
    winners = [value for value, total in zip(given, totals) if total == min(totals)]
    return (truth in winners) / len(winners)
