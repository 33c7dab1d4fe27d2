"""From a comparison of two sums to conditions on codes, in whole numbers."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from math import ceil, floor, gcd, lcm

from parker_stream.errors import SpecError, quote
from parker_stream.spec.rules.edits import Edit, Gap, Member, Sum
from parker_stream.spec.values.attributes import Attribute
from parker_stream.spec.values.intervals import Intervals

_TIMES = ("date", "datetime", "time")


def compare_sum(
    factors: Mapping[int, Fraction], sign: str, amount: Fraction, attributes: Sequence[Attribute]
) -> list[Edit]:
    """Return the edits for the cases in which a weighted sum compares with `amount` as `sign` says.

    `factors` has each term's factor, by the position of its attribute.
    """
    _check_units(factors, attributes)
    per_code = {at: factor / 10 ** _places(attributes[at]) for at, factor in sorted(factors.items()) if factor}
    if not per_code:
        raise SpecError("has attributes that cancel each other out, so it compares two constants.")
    whole = lcm(*(factor.denominator for factor in per_code.values()))
    stretch = Fraction(whole, gcd(*(int(factor * whole) for factor in per_code.values())))
    terms, bound = tuple((at, int(factor * stretch)) for at, factor in per_code.items()), amount * stretch
    at_least, above = Sum(terms, ceil(bound)), Sum(terms, floor(bound) + 1)
    cases = {
        ">=": [[at_least]],
        ">": [[above]],
        "<=": [[above.negated()]],
        "<": [[at_least.negated()]],
        "==": [[at_least, above.negated()]] if bound.denominator == 1 else [],
        "!=": [[above], [at_least.negated()]],
    }
    edits = []
    for conditions in cases[sign]:
        edit: Edit | None = Edit()
        for condition in conditions:
            edit = edit and edit.conjoin(_plainest(condition, attributes))
        edits += [edit] if edit else []
    return edits


def _plainest(condition: Sum, attributes: Sequence[Attribute]) -> Edit:
    """Return a condition as the simplest kind of edit.

    One attribute, or a difference of two, needs no solver for sums.
    """
    terms, least = sorted(condition.terms, key=lambda term: term[1]), condition.least
    if len(terms) == 1:
        [(attribute, factor)] = terms
        codes = attributes[attribute].domain.codes
        wanted = Intervals.between(least, codes.high) if factor > 0 else Intervals.between(codes.low, -least)
        return Edit((Member(attribute, codes & wanted),))
    if [factor for _, factor in terms] == [-1, 1]:
        return Edit((), (Gap(terms[1][0], terms[0][0], least),))
    return Edit((), (), (condition,))


def _places(attribute: Attribute) -> int:
    places = attribute.domain.scale[-1]
    return places if isinstance(places, int) else 0


def _check_units(factors: Mapping[int, Fraction], attributes: Sequence[Attribute]) -> None:
    for attribute in (attributes[at] for at in factors):
        if attribute.domain.scale[0] not in ("number", *_TIMES):
            raise SpecError(
                f"computes with {quote(attribute.name)}. Only numbers, dates, times and integers listed in "
                "ascending order can be added or multiplied."
            )
    times = [at for at in factors if attributes[at].domain.scale[0] in _TIMES]
    names = " and ".join(quote(attributes[at].name) for at in times)
    if len({attributes[at].domain.scale for at in times}) > 1:
        raise SpecError(f"mixes the units of {names}. Give them the same type and unit.")
    if sum(factors[at] for at in times):
        raise SpecError(f"adds up {names}, but only differences of dates and times are amounts. Write end - start.")
