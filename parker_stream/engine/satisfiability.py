"""Whether any tuple satisfies the rules (the paper's Proposition 1), and if not, which rules clash."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, combinations, islice
from math import inf

from parker_stream.engine.pricing.cells import SHARED, Cell
from parker_stream.engine.pricing.costs import Cost
from parker_stream.engine.rule_sets.independence import RuleSet, grouped_edits, independent_sets
from parker_stream.engine.rule_sets.transitive import tight_codes
from parker_stream.engine.search.candidates import SearchLimits, Shortlist
from parker_stream.engine.search.covers import Search
from parker_stream.engine.search.problem import Problem, Structure
from parker_stream.engine.sums.formula import Formula
from parker_stream.engine.sums.oracle import Oracle, require_solver
from parker_stream.errors import SpecError, quote
from parker_stream.spec.rules.edits import Edit, Rule
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.attributes import Attribute, Breaks
from parker_stream.spec.values.domains import Code

_STEPS = 5_000_000
_WIDTHS = (32, 5_000)
_MOST_SUBSETS = 5_000
_STEPS_TO_SET_UP = 40  # what preparing one attribute or edit takes, in steps of the search
_STEPS_PER_CANDIDATE = 3
_STEPS_TO_START_Z3 = 10_000


class UndecidedError(SpecError):
    """The steps ran out before a valid tuple was found or ruled out."""


@dataclass
class StepAllowance:
    """Steps that several questions share. Being counted, they run out at the same place on every machine."""

    steps: float = inf

    def require_some(self) -> None:
        """Raise UndecidedError if no steps are left."""
        if self.steps <= 0:
            raise UndecidedError("no steps are left.")


def one_record(attributes: Sequence[Attribute]) -> list[Attribute]:
    """Return the attributes with none of them per source.

    Whether rules can hold does not depend on which attributes the key determines.
    """
    return [replace(each, per_source=False) if each.per_source else each for each in attributes]


def find_valid(
    edits: Sequence[Edit], attributes: Sequence[Attribute], allowance: StepAllowance | None = None
) -> dict[int, Code] | None:
    """Return a valid tuple over the attributes that the edits name, or None if there is none.

    Raises UndecidedError if the steps run out first.
    """
    allowance = allowance or StepAllowance()
    allowance.require_some()
    named = {index for edit in edits for index in edit.attributes}
    allowance.steps -= _STEPS_TO_SET_UP * (len(named) + len(edits))
    narrowed = tightened([edit for edit in edits if not edit.sums], one_record(attributes))
    if narrowed is None:
        return None
    valid: dict[int, Code] = {}
    for members, own in grouped_edits(edits, named):
        rule_set = RuleSet(members, own, narrowed)
        row = (_valid_sums if rule_set.has_sums else _valid_row)(rule_set, allowance)
        if row is None:
            return None
        valid.update(zip(members, row))
    return valid


def tightened(edits: Sequence[Edit], attributes: Sequence[Attribute]) -> list[Attribute] | None:
    """Return the attributes without the ends that the edits plainly rule out, or None if that leaves one no value.

    Along a chain of `<`, each attribute's ends would otherwise be candidates for all the others.
    """
    narrowed = list(attributes)
    for index, codes in tight_codes(edits, attributes).items():
        if not codes:
            return None
        domain = attributes[index].domain
        if codes != domain.codes and not domain.listed:
            narrowed[index] = replace(attributes[index], domain=replace(domain, codes=codes))
    return narrowed


def require_satisfiable(spec: Spec) -> dict[int, Code]:
    """Return a valid tuple of the spec's variables. If there is none, raise SpecError naming the rules that clash."""
    if any(edit.sums for edit in edits_of(spec.rules + spec.expectations)):
        require_solver()
    valid = find_valid(edits_of(spec.rules), spec.variables)
    if valid is None:
        rules = smallest_clash(spec)
        listing = "".join(f"\n  {rule.section} {quote(rule.name)}: {quote(rule.text, 200)}" for rule in rules)
        subject = "these rules together" if len(rules) > 1 else "this rule"
        raise SpecError(
            f"no entity can satisfy {subject}:{listing}\n"
            "Change or remove one. [forbid] holds what must never be true, [require] what must always be."
        )
    unruled = {
        index: each.domain.codes.low for index, each in enumerate(spec.variables) if each.domain.kind != "string"
    }
    return dict.fromkeys(range(len(spec.variables))) | unruled | valid | dict.fromkeys(spec.asked(Breaks), 1)


def smallest_clash(spec: Spec) -> list[Rule]:
    """Return rules that clash, none of which can be spared. Smaller sets are tried too, up to a limit."""
    clashes = []
    for rule_set in independent_sets(edits_of(spec.rules), spec.variables):
        members = set(rule_set.members)
        rules = [rule for rule in spec.rules if any(edit.attributes <= members for edit in rule.edits)]
        if not _clash(rules, spec):
            continue
        needed = rules
        for rule in reversed(rules):
            if _clash(rest := [other for other in needed if other is not rule], spec):
                needed = rest
        smaller = chain.from_iterable(combinations(rules, size) for size in range(1, len(needed)))
        clashes.append(next((list(some) for some in islice(smaller, _MOST_SUBSETS) if _clash(some, spec)), needed))
    return min(clashes, key=len, default=[])


def edits_of(rules: Sequence[Rule]) -> list[Edit]:
    return [edit for rule in rules for edit in rule.edits]


def _clash(rules: Sequence[Rule], spec: Spec) -> bool:
    return find_valid(edits_of(rules), spec.variables) is None


def shortlist_without_records(rule_set: RuleSet, width: int = _WIDTHS[-1]) -> tuple[list[Cell], Shortlist]:
    """Return a cell without votes for each member of the rule set, and the candidates of those cells."""
    cells = [Cell(index, SHARED, {}) for index in rule_set.members]
    return cells, Shortlist(
        rule_set, cells, [Cost()] * len(rule_set.attributes), SearchLimits(width, _STEPS, inf), {}, {}
    )


def _valid_row(rule_set: RuleSet, allowance: StepAllowance) -> Sequence[Code] | None:
    for width in _WIDTHS:
        allowance.require_some()
        cells, shortlist = shortlist_without_records(rule_set, width)
        problem = Problem(Structure(cells, shortlist.slots, rule_set.edits), cells, [Cost()] * len(rule_set.attributes))
        budget = int(min(_STEPS, allowance.steps))
        search = Search(problem, budget)
        found = search.cheapest(problem.structure.domains)
        candidates = sum(len(slots.values) for slots in shortlist.slots)
        allowance.steps -= budget - search.steps_left + _STEPS_PER_CANDIDATE * candidates
        if found:
            return problem.values(found[1])
        if shortlist.complete and not search.exhausted:
            return None
    raise _undecided(rule_set)


def _valid_sums(rule_set: RuleSet, allowance: StepAllowance) -> Sequence[Code] | None:
    allowance.require_some()
    cells, budget = [Cell(index, SHARED, {}) for index in rule_set.members], int(min(_STEPS, allowance.steps))
    oracle = Oracle(Formula(rule_set, cells, [Cost()] * len(rule_set.attributes), budget), budget)
    found = oracle.find([])
    allowance.steps -= _STEPS_TO_START_Z3 + oracle.steps
    if found is None and oracle.exhausted:
        raise _undecided(rule_set)
    return found and oracle.formula.values(found.points)


def _undecided(rule_set: RuleSet) -> UndecidedError:
    names = ", ".join(quote(rule_set.attributes[index].name) for index in rule_set.members[:5])
    return UndecidedError(
        f"no valid entity was found for the rules on {names}, and they are too entangled to prove that "
        "there is none. Simplify them."
    )
