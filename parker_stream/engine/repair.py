"""The repair of a class under a spec and a model: the engine's one entrance."""

from collections.abc import Mapping, Sequence

from parker_stream.engine.confidence import Confidence
from parker_stream.engine.expectations import Expectations
from parker_stream.engine.frequencies import FrequencyIndex, code_or_none
from parker_stream.engine.overriding import standing
from parker_stream.engine.pricing.costs import Cost, CostFunction, TableCost, cost_of, custom_cost
from parker_stream.engine.pricing.model import MODEL_FORMAT, Model, attribute_kinds
from parker_stream.engine.pricing.tally import Scales, Tally, reported_cost
from parker_stream.engine.pricing.tally_forms import tally_form
from parker_stream.engine.satisfiability import require_satisfiable
from parker_stream.engine.selection import Selector
from parker_stream.engine.survivorship.ballots import Ballot, Ballots
from parker_stream.engine.survivorship.contest import Contest
from parker_stream.engine.survivorship.picks import Picker
from parker_stream.engine.voting import Repair, Voting
from parker_stream.errors import SpecError, quote, suggest
from parker_stream.records.overrides import Override, Overrides
from parker_stream.records.record import Record
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.attributes import Attribute
from parker_stream.spec.values.domains import Code


class Repairer:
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
        self.overrides = Overrides()  # whoever keeps them fills this in
        self.scales = Scales(spec, model.trust)
        self.costs = [
            Cost() if at in spec.priced_apart or each.question else _cost(each, model, costs or {})
            for at, each in enumerate(spec.variables)
        ]
        selector = Selector(spec, FrequencyIndex(model.frequencies, spec.attributes))
        self.voting = Voting(spec, self.scales, self.costs, selector, valid, shortcuts)
        self.confidence = Confidence(spec, self.scales, model.confidence or {})
        self.ballots = Ballots(spec, self.scales, selector)
        self._expectations = Expectations(spec)
        self._picker = Picker(spec, self.ballots, self.voting)
        shows_records = spec.detail == "full" or spec.lineage or bool(spec.spelled)
        self.needs_records = self.voting.needs_records or bool(spec.preferences) or shows_records
        rule_sets = [solver.rule_set for solver in self.voting.solvers]
        has_few_values = not spec.sets and all(len(each.whole) == len(each.members) for each in rule_sets)
        self.form = tally_form(spec, self.scales, has_few_values)

    def repair_class(self, key: bytes, records: Sequence[Record]) -> tuple[Repair, Tally]:
        """The order of the records is as for `repair`."""
        tally = self.scales.tally(records)
        return self.repair(key, tally, records), tally

    def repair(self, key: bytes, tally: Tally, records: Sequence[Record] = ()) -> Repair:
        """`records`, in a fixed order, are needed only if `needs_records`."""
        if self.goes_by_tally(key):
            repair = self.voting.repair(key, tally, records)
        else:
            repair = self.contest(key, tally, records).selected()
        repair.cost = reported_cost(repair.cost)
        return repair

    def contest(self, key: bytes, tally: Tally, records: Sequence[Record]) -> Contest:
        ballot = self.ballot(key, tally, records)
        picked = self._picker.pick(key, ballot, records)
        return Contest(self.spec, self.voting.selector, self._expectations, key, ballot, picked)

    def ballot(self, key: bytes, tally: Tally, records: Sequence[Record]) -> Ballot:
        return self.ballots.of(key, tally, records, self.fixed(key))

    def goes_by_tally(self, key: bytes) -> bool:
        return self.spec.goes_by_tally and key not in self.overrides

    def fixed(self, key: bytes) -> dict[int, Code]:
        """The values of the overrides that stand, by attribute."""
        return standing(self.voting, self.overrides.of(key)) if key in self.overrides else {}

    def stands(self, override: Override) -> bool:
        return any(self.spec.attribute_names[at] == override.attribute for at in self.fixed(override.key))


def _check_custom(spec: Spec, custom: Mapping[str, CostFunction]) -> None:
    for name in custom:
        if name not in spec.attribute_names:
            raise SpecError(f"costs: {quote(name)} is not an attribute. {suggest(name, spec.attribute_names)}")
        if spec.attribute_names.index(name) in spec.priced_apart:
            raise SpecError(f"costs: {quote(name)} is a set, is in a group or has prefer, and that sets its cost.")


def _cost(attribute: Attribute, model: Model, custom: Mapping[str, CostFunction]) -> Cost:
    if attribute.name in custom:
        return custom_cost(attribute, custom[attribute.name])
    if attribute.name in model.costs and attribute.cost.kind == "constant":
        return TableCost(
            {
                code_or_none(attribute, old): {code_or_none(attribute, new): cost for new, cost in row.items()}
                for old, row in model.costs[attribute.name].items()
            }
        )
    return cost_of(attribute)
