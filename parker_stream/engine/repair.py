"""The repair of a class: the cheapest change to its records that makes them agree and satisfies the rules."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

from parker_stream.engine.clearing import ClearingRepairs, claim_of
from parker_stream.engine.confidence import Confidence
from parker_stream.engine.expectations import Expectations
from parker_stream.engine.frequencies import FrequencyIndex, code_or_none
from parker_stream.engine.pricing.costs import Cost, CostFunction, TableCost, cost_of, custom_cost
from parker_stream.engine.pricing.model import MODEL_FORMAT, Model, attribute_kinds
from parker_stream.engine.pricing.tally import RecordWeights, Tally, reported_cost
from parker_stream.engine.pricing.tally_forms import tally_form
from parker_stream.engine.satisfiability import require_satisfiable
from parker_stream.engine.selection import Selector
from parker_stream.engine.standing_overrides import standing
from parker_stream.engine.survivorship.ballots import Ballots
from parker_stream.engine.survivorship.picks import Picker
from parker_stream.engine.survivorship.repairs import SurvivorshipRepairs
from parker_stream.engine.typed.path import TypedPath
from parker_stream.engine.voting import Repair, Voting
from parker_stream.errors import SpecError, quote, suggest
from parker_stream.memo import Cache, Memo
from parker_stream.records.overrides import Override
from parker_stream.records.record import LiveRecord
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.attributes import Attribute
from parker_stream.spec.values.domains import Code

_REMEMBERED_CELLS = 100_000


class Repairer:
    """Finds the cheapest repair of any class under one spec and model. `FusedClass` is the usual way to ask for one.

    Its caches change no result, so the same input always gives the same repair. Use one in each thread.
    `shortcuts=False` turns the fast paths off, so that tests can hold them equal to the plain ones.
    Raises SpecError if no entity can satisfy the rules, and ModelError if the model does not fit the spec.
    """

    def __init__(
        self,
        spec: Spec,
        model: Model | None = None,
        costs: Mapping[str, CostFunction] | None = None,
        shortcuts: bool = True,
    ) -> None:
        valid = require_satisfiable(spec)
        self.fingerprint = spec.fingerprint + (f"-{model.fingerprint}" if model else "")
        model = model or Model(MODEL_FORMAT, spec.name, attribute_kinds(spec))
        model.check_fits(spec)
        _check_custom(spec, costs or {})
        self.spec = spec
        self._without_rules = Memo(partial(_without_rules, spec, model, costs), capacity=32)
        self.weights = RecordWeights(spec, model.trust)
        self.costs = [
            Cost() if at in spec.survivorship_attributes or each.question else _cost(each, model, costs or {})
            for at, each in enumerate(spec.variables)
        ]
        selector = Selector(spec, FrequencyIndex(model.frequencies, spec.attributes))
        self.voting = Voting(spec, self.weights, self.costs, selector, valid, shortcuts)
        self.confidence = Confidence(spec, self.weights, model.confidence or {})
        self.ballots = Ballots(spec, self.weights, selector)
        self._expectations = Expectations(spec)
        self._picker = Picker(spec, self.ballots, self.voting)
        shows_records = (
            spec.detail == "full" or spec.lineage or spec.reasons or spec.has_links or bool(spec.normalized_attributes)
        )
        self.needs_records = self.voting.needs_records or bool(spec.preferences or spec.clearable) or shows_records
        """Whether an entity depends on more than its class's tally."""
        rule_sets = [solver.rule_set for solver in self.voting.solvers]
        has_few_values = not spec.sets and all(len(each.whole) == len(each.members) for each in rule_sets)
        self.form = tally_form(spec, self.weights, has_few_values)
        self.typed = TypedPath.of(spec, self.weights, self.voting, self.ballots.ranking)
        self._has_look_alikes = shortcuts and self.form.recurs and not self.needs_records
        self._look_alikes: Cache[int, Repair] = Cache(_REMEMBERED_CELLS // len(spec.attributes))

    def repair_of_records(
        self, key: bytes, records: Sequence[LiveRecord], fixed: Mapping[int, Code], tally: Tally | None = None
    ) -> Repair:
        """Return the repair of a class, given all its records. They must be in their fixed order if `needs_records`.

        Do not change the result, as classes that look alike may share it. Sharing makes EudraCT three times as fast.
        """
        if self._has_look_alikes and not fixed:
            look = self.form.add(0, records)
            if (repair := self._look_alikes.get(look)) is None:
                repair = self.repair(key, tally or self.form.plain(look), records, fixed)
                if not repair.drawn:
                    self._look_alikes.remember(look, repair)
            return repair
        if self.typed and not fixed and (repair := self.typed.repair(key, records)):
            return repair
        return self.repair(key, tally or self.weights.tally(records), records, fixed)

    def repair(self, key: bytes, tally: Tally, records: Sequence[LiveRecord], fixed: Mapping[int, Code]) -> Repair:
        """Return the repair that is published for a class.

        `records` are in their fixed order, and may be left out unless `needs_records`. `fixed` holds the values that
        overrides demand, by attribute.
        """
        if self.spec.clearable and (clearing := self.clearing_repairs(key, tally, records, fixed)):
            repair = clearing.selected()
        else:
            repair = self._among_values(key, tally, records, fixed)
        repair.cost = reported_cost(repair.cost)
        return repair

    def clearing_repairs(
        self, key: bytes, tally: Tally, records: Sequence[LiveRecord], fixed: Mapping[int, Code]
    ) -> ClearingRepairs | None:
        """Return the cheapest repairs of a class, or None unless a record claims a null that no override overrules."""
        weights = {at: weight for at, weight in self.weights.claims(records).items() if at not in fixed}
        if not weights:
            return None
        ballot = self.ballots.of(key, tally, records, fixed)
        claims = {
            at: claim_of(
                self.spec, ballot, at, [each for each in records if self.weights.is_claim(each, at)], weights[at]
            )
            for at in sorted(weights)
        }

        def solve(nulls: frozenset[int]) -> Repair:
            return self._among_values(key, tally, records, {**fixed, **dict.fromkeys(nulls)})

        return ClearingRepairs(self.spec, self.voting.selector, key, records, ballot, claims, solve)

    def _among_values(
        self, key: bytes, tally: Tally, records: Sequence[LiveRecord], fixed: Mapping[int, Code]
    ) -> Repair:
        """Return the selected repair if no null is a candidate, with pinned costs at their full size."""
        if self.spec.goes_by_tally and not fixed:
            return self.voting.repair(key, tally, records)
        return self.survivorship_repairs(key, tally, records, fixed).selected()

    def survivorship_repairs(
        self, key: bytes, tally: Tally, records: Sequence[LiveRecord], fixed: Mapping[int, Code]
    ) -> SurvivorshipRepairs:
        """Return the cheapest repairs of a class that preferences, groups, sets, expectations or overrides bear on."""
        ballot = self.ballots.of(key, tally, records, fixed)
        picked = self._picker.pick(key, ballot, records)
        return SurvivorshipRepairs(self.spec, self.voting.selector, self._expectations, key, ballot, picked)

    def without_rules(self, names: frozenset[str]) -> "Repairer":
        """Return the repairer for the same spec and model, in which these rules and expectations forbid nothing."""
        return self._without_rules[names]

    def fixed_by(self, overrides: Sequence[Override]) -> dict[int, Code]:
        """Return the values of those of one entity's overrides that stand, by attribute."""
        return standing(self.voting, overrides) if overrides else {}

    def stands(self, override: Override, overrides: Sequence[Override]) -> bool:
        """Tell whether an override has an effect. `overrides` are those that govern its entity."""
        fixed = [self.spec.attribute_names[at] for at in self.fixed_by(overrides)]
        return override in overrides and override.attribute in fixed


def _without_rules(
    spec: Spec, model: Model, costs: Mapping[str, CostFunction] | None, names: frozenset[str]
) -> Repairer:
    # The rules keep their places, since variables refer to them by position.
    rules, expectations = (
        tuple(replace(rule, edits=()) if rule.name in names else rule for rule in section)
        for section in (spec.rules, spec.expectations)
    )
    return Repairer(replace(spec, rules=rules, expectations=expectations, margin=False), model, costs)


def _check_custom(spec: Spec, custom: Mapping[str, CostFunction]) -> None:
    for name in custom:
        if name not in spec.attribute_names:
            raise SpecError(f"costs: {quote(name)} is not an attribute. {suggest(name, spec.attribute_names)}")
        if spec.attribute_names.index(name) in spec.clearable:
            raise SpecError(f"costs: {quote(name)} is clearable, which needs the constant cost.")
        if spec.attribute_names.index(name) in spec.survivorship_attributes:
            raise SpecError(f"costs: {quote(name)} is a set, is in a group or has prefer, and that sets its cost.")


def _cost(attribute: Attribute, model: Model, custom: Mapping[str, CostFunction]) -> Cost:
    if attribute.name in custom:
        return custom_cost(attribute, custom[attribute.name])
    if attribute.name in model.costs and attribute.cost.kind == "constant" and not attribute.clearable:
        return TableCost(
            {
                code_or_none(attribute, old): {code_or_none(attribute, new): cost for new, cost in row.items()}
                for old, row in model.costs[attribute.name].items()
            }
        )
    return cost_of(attribute)
