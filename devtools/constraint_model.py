"""A class's lowest repair cost according to OR-Tools' CP-SAT, to check the engine and to time it against.

It covers full keys with constant or distance costs, and shares only the parsed spec with the engine.
"""

from collections.abc import Sequence

from ortools.sat.python import cp_model

from parker_stream.records.record import Record
from parker_stream.spec.spec import Spec

_FAR = 10**7  # stands in for an unbounded integer's ends


def lowest_cost(spec: Spec, records: Sequence[Record]) -> int | None:
    model = cp_model.CpModel()

    def domain(codes) -> cp_model.Domain:
        return cp_model.Domain.from_intervals([[max(low, -_FAR), min(high, _FAR)] for low, high in codes.ranges])

    values = [model.new_int_var_from_domain(domain(each.domain.codes), each.name) for each in spec.attributes]
    for edit in (edit for rule in spec.rules for edit in rule.edits):
        escapes = [model.new_bool_var("") for _ in edit.members + edit.gaps]
        for escape, (at, codes) in zip(escapes, edit.members):
            model.add_linear_expression_in_domain(values[at], domain(codes).complement()).only_enforce_if(escape)
        for escape, (left, right, least) in zip(escapes[len(edit.members) :], edit.gaps):
            model.add(values[left] - values[right] < least).only_enforce_if(escape)
        model.add_bool_or(escapes)
    terms = []
    for at, attribute in enumerate(spec.attributes):
        weights: dict[int | None, int] = {}
        for record in records:
            weights[record.values[at]] = weights.get(record.values[at], 0) + record.reliability * attribute.weight
        nulls = weights.pop(None, 0)
        terms.append(nulls if weights else 0)
        for given, weight in weights.items():
            if attribute.cost.kind == "distance":
                change = model.new_int_var(0, 2 * _FAR, "")
                model.add_abs_equality(change, values[at] - given)
            else:
                change = model.new_bool_var("")
                model.add(values[at] == given).only_enforce_if(~change)
            terms.append(weight * change)
    model.minimize(sum(terms))
    solver = cp_model.CpSolver()
    solver.parameters.num_workers = 1
    return round(solver.objective_value) if solver.solve(model) == cp_model.OPTIMAL else None
