"""From a rule's syntax tree to its edits, checking names and types on the way."""

import operator
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from math import ceil, floor

from parker_stream import limits
from parker_stream.errors import SpecError, quote, suggest
from parker_stream.spec.rules.edits import Edit, Gap, Member
from parker_stream.spec.rules.sums import compare_sum
from parker_stream.spec.rules.syntax import (
    NAMES_HINT,
    Among,
    Comparison,
    Constant,
    Expression,
    Linear,
    Name,
    as_linear,
    comparisons,
    names_in,
    spell_constant,
    spell_name,
)
from parker_stream.spec.values.attributes import Attribute, Breaks, Holds, IsNull
from parker_stream.spec.values.domains import TRUTH, Listed, Phone, Text
from parker_stream.spec.values.intervals import Intervals
from parker_stream.spec.values.sets import Sets
from parker_stream.spec.values.spelling import UnreadableError, as_text

_NEGATED = {"==": "!=", "!=": "==", "<": ">=", ">=": "<", ">": "<=", "<=": ">"}
_MIRRORED = {"==": "==", "!=": "!=", "<": ">", ">": "<", "<=": ">=", ">=": "<="}
_EQUALITIES = {"==": operator.eq, "!=": operator.ne}


def with_string_constants(attributes: Sequence[Attribute], rules: Iterable[Expression]) -> list[Attribute]:
    """Give each free string the constants that rules compare it with, directly or through another."""
    by_name = {attribute.name: attribute for attribute in attributes}
    domains = {name: attribute.domain for name, attribute in by_name.items() if isinstance(attribute.domain, Text)}
    linked = {name: {name} for name in domains}
    constants: dict[str, dict[str, str]] = {name: {} for name in linked}
    for part in (part for rule in rules for part in comparisons(rule)):
        if isinstance(part, Comparison) and part.operator == "null":
            continue
        terms = (part.left, *part.constants) if isinstance(part, Among) else (part.left, part.right)
        names = [term.name for term in terms if isinstance(term, Name) and term.name in by_name]
        texts = {as_text(term) for term in terms if not isinstance(term, Name | Linear)}
        for name in names:
            if isinstance(domain := by_name[name].domain, Listed):
                texts.update(map(str, domain.values))
        group = {member for name in names for member in linked.get(name, ())}
        for name in group:
            linked[name] = group
        for name, text in ((name, text) for name in names if name in domains for text in sorted(texts)):
            with suppress(UnreadableError):  # the compiler reports it, with its rule
                constants[name].setdefault(domains[name].canonical(text), text)
    for name, group in linked.items():
        domain = domains[name].among({code: text for each in sorted(group) for code, text in constants[each].items()})
        by_name[name] = replace(by_name[name], domain=domain)
    return list(by_name.values())


class RuleCompiler:
    """Turns the syntax trees of rules into edits on the given attributes, and raises SpecError for a wrong one.

    The variables that the rules' questions need are collected in `questions`.
    """

    def __init__(self, attributes: Sequence[Attribute]) -> None:
        self.questions: list[Attribute] = []  # they are numbered on from the attributes
        self._attributes = attributes
        self._question_at: dict[str, int] = {}
        self._index = {attribute.name: index for index, attribute in enumerate(attributes)}

    def ask(self, name: str, question: Holds | IsNull | Breaks) -> int:
        """Return the position of the variable that answers a question, and add the variable if it is new."""
        if name not in self._question_at:
            self._question_at[name] = len(self._attributes) + len(self.questions)
            self.questions.append(Attribute(name, TRUTH, missing="keep", question=question))
        return self._question_at[name]

    def named(self, expression: Expression) -> frozenset[int]:
        """Return the positions of the attributes that an expression names."""
        terms = [
            term
            for part in comparisons(expression)
            for term in ((part.left,) if isinstance(part, Among) else (part.left, part.right))
        ]
        return frozenset(self._attribute(Name(name)) for term in terms for name in names_in(term))

    def edits(self, expression: Expression, truth: bool) -> list[Edit]:
        """Return the cases in which the expression is known to have this truth value, each as an edit."""
        if isinstance(expression, Among):
            index = self._single(expression.left)
            places = (self._position(index, constant, exact=True) for constant in expression.constants)
            return self._member(index, Intervals.of(int(at) for at in places if at == int(at)), truth)
        if isinstance(expression, Comparison):
            return self._comparison(expression, truth)
        if expression.operator == "not":
            return self.edits(expression.parts[0], not truth)
        parts = (self.edits(part, truth) for part in expression.parts)
        return _any_of(parts) if (expression.operator == "or") == truth else _all_of(parts)

    def _attribute(self, term: Name) -> int:
        if term.name in self._index:
            return self._index[term.name]
        hint = suggest(term.name, self._index)
        if any(spell_name(name) != name for name in self._index):
            hint += f" {NAMES_HINT}"
        if term.name.lower() in ("null", "none"):
            hint = "A rule cannot test for null, but an expectation can, with is null."
        raise SpecError(f"{quote(term.name)} is not an attribute. {hint} Text constants need quotes.")

    def _single(self, term: Name) -> int:
        index = self._attribute(term)
        if isinstance(self._attributes[index].domain, Sets):
            raise SpecError(f"{quote(term.name)} is a set. Ask for a member, as in 'a' in {spell_name(term.name)}.")
        return index

    def _holds(self, term: Name, constant: Constant, truth: bool) -> list[Edit]:
        index = self._attribute(term)
        if not isinstance(domain := self._attributes[index].domain, Sets):
            raise SpecError(f"{quote(term.name)} is not a set. Compare it with ==.")
        try:
            [member] = domain.code([constant])
        except UnreadableError as error:
            raise SpecError(f"{quote(constant)} cannot be in {quote(term.name)}: it is {error}.") from None
        return self._answered(f"{spell_constant(member)} in {spell_name(term.name)}", Holds(index, member), truth)

    def _answered(self, name: str, question: Holds | IsNull, truth: bool) -> list[Edit]:
        return [Edit((Member(self.ask(name, question), Intervals.of([int(truth)])),))]

    def _of_sums(self, comparison: Comparison, truth: bool) -> list[Edit]:
        left, right = as_linear(comparison.left), as_linear(comparison.right)
        factors: dict[int, Fraction] = {}
        for side, terms in ((1, left.factors), (-1, right.factors)):
            for name, factor in terms:
                index = self._single(Name(name))
                factors[index] = factors.get(index, Fraction(0)) + side * factor
        sign = comparison.operator if truth else _NEGATED[comparison.operator]
        return compare_sum(factors, sign, right.offset - left.offset, self._attributes)

    def _member(self, attribute: int, codes: Intervals, truth: bool = True) -> list[Edit]:
        domain = self._attributes[attribute].domain.codes
        codes = domain & codes if truth else domain - codes
        return [Edit((Member(attribute, codes),))] if codes else []

    def _comparison(self, comparison: Comparison, truth: bool) -> list[Edit]:
        left, sign, right = comparison.left, comparison.operator, comparison.right
        if isinstance(left, Linear) or isinstance(right, Linear):
            return self._of_sums(comparison, truth)
        if not isinstance(left, Name):
            left, sign, right = right, _MIRRORED[sign], left
        if not isinstance(left, Name):
            raise SpecError(f"compares two constants. Attribute names go without quotes. {NAMES_HINT}")
        if sign == "holds" and not isinstance(right, Name):
            return self._holds(left, right, truth)
        if sign == "null":
            return self._answered(f"{spell_name(left.name)} is null", IsNull(self._attribute(left)), truth)
        index = self._single(left)
        if sign == "is":
            if self._attributes[index].domain.kind != "boolean":
                raise SpecError(f"{quote(left.name)} is not a boolean. Compare it with a value.")
            sign = "=="
        sign = sign if truth else _NEGATED[sign]
        if isinstance(right, Name):
            return self._between_attributes(left, sign, right)
        bound = self._position(index, right, exact=sign in _EQUALITIES and not left.offset) - self._offset(left)
        domain = self._attributes[index].domain.codes
        if sign in _EQUALITIES:
            return self._member(index, Intervals.between(ceil(bound), floor(bound)), sign == "==")
        highest_below = ceil(bound) - 1 if sign in ("<", ">=") else floor(bound)
        return self._member(index, Intervals.between(domain.low, highest_below), sign in ("<", "<="))

    def _position(self, index: int, constant: Constant, exact: bool) -> Fraction | int:
        attribute = self._attributes[index]
        domain = attribute.domain
        numeric = domain.scale[0] == "number" and isinstance(constant, Decimal)
        if numeric and isinstance(domain, Listed) and not exact:
            return Fraction(constant)
        try:
            return domain.position(domain.canonical(as_text(constant)) if isinstance(domain, Text) else constant)
        except UnreadableError as error:
            hint = suggest(str(constant), map(str, domain.values)) if isinstance(domain, Listed) else f"It is {error}."
            raise SpecError(f"{quote(constant)} is not a value of {quote(attribute.name)}. {hint}") from None

    def _offset(self, term: Name) -> Fraction:
        scale = self._attributes[self._attribute(term)].domain.scale
        if term.offset and scale[0] not in ("number", "date", "datetime", "time"):
            raise SpecError(
                f"adds a number to {quote(term.name)}. Only numbers, dates, times and integers listed "
                "in ascending order take an offset."
            )
        places = scale[-1]
        return Fraction(term.offset) * Fraction(10) ** (places if isinstance(places, int) else 0)

    def _between_attributes(self, left: Name, sign: str, right: Name) -> list[Edit]:
        first, second = self._single(left), self._single(right)
        if first == second:
            raise SpecError(f"compares {quote(left.name)} with itself. Name another attribute or a constant.")
        amount = self._offset(right) - self._offset(left)
        domains = [self._attributes[index].domain for index in (first, second)]
        if len({each.pattern for each in domains if isinstance(each, Text) and each.ignore}) > 1:
            raise SpecError(f"{quote(left.name)} and {quote(right.name)} have ignore, so give both the same pattern.")
        scales = [each.scale for each in domains]
        if scales[0] != scales[1] and scales[0][0] == scales[1][0] == "number":
            return self._of_sums(Comparison(left, sign, right), truth=True)
        if scales[0] != scales[1]:
            return self._across_lists(left, sign, right)
        at_least = Edit((), (Gap(first, second, ceil(amount)),))
        above = Edit((), (Gap(first, second, floor(amount) + 1),))
        at_most = Edit((), (Gap(second, first, -floor(amount)),))
        below = Edit((), (Gap(second, first, 1 - ceil(amount)),))
        if sign == "==":
            return _all_of([[at_least], [at_most]])
        return {">=": [at_least], ">": [above], "<=": [at_most], "<": [below], "!=": [above, below]}[sign]

    def _across_lists(self, left: Name, sign: str, right: Name) -> list[Edit]:
        """Return the edits for equality between a list and another list or a free string, value by value."""
        indexes = sorted(map(self._attribute, (left, right)), key=lambda i: not self._attributes[i].domain.listed)
        listed, other = (self._attributes[index].domain for index in indexes)
        plain = sign in _EQUALITIES and not left.offset and not right.offset
        if not (plain and isinstance(listed, Listed) and isinstance(other, Listed | Text)) or isinstance(other, Phone):
            left_kind, right_kind = (self._attributes[self._attribute(each)].domain.kind for each in (left, right))
            raise SpecError(
                f"{quote(left.name)} ({left_kind}) and {quote(right.name)} ({right_kind}) cannot be compared so. "
                "Give both the same type, unit, places and ignore, or the same list of values."
            )
        if isinstance(other, Listed):
            by_text = {str(value): other.position(value) for value in other.values}
        else:
            by_text = {str(value): other.position(other.canonical(str(value))) for value in listed.values}
        cases = []
        for code, value in zip(listed.codes, listed.values):
            same = Intervals.of([by_text[str(value)]] if str(value) in by_text else [])
            this = self._member(indexes[0], Intervals.of([code]))
            cases.append(_all_of([this, self._member(indexes[1], same, sign == "==")]))
        return _any_of(cases)


def _any_of(parts: Iterable[list[Edit]]) -> list[Edit]:
    single: dict[int, Intervals] = {}
    others: dict[Edit, None] = {}
    for edit in (edit for part in parts for edit in part):
        if len(edit.members) == 1 and not edit.gaps and not edit.sums:
            attribute, codes = edit.members[0]
            single[attribute] = single.get(attribute, Intervals()) | codes
        else:
            others[edit] = None
            _check_size(len(others))
    return [Edit((Member(*item),)) for item in single.items()] + list(others)


def _all_of(parts: Iterable[list[Edit]]) -> list[Edit]:
    edits = [Edit()]
    work = 0
    for part in parts:
        work += len(edits) * len(part)
        _check_size(work // 16)
        edits = list(dict.fromkeys(both for edit in edits for more in part if (both := edit.conjoin(more))))
        _check_size(len(edits))
    return edits


def _check_size(cases: int) -> None:
    if cases > limits.RULE_CASES:
        raise SpecError(f"can fail in more than {limits.RULE_CASES:,} ways. Split it, or use in [..].")
