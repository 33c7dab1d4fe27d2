"""Edits and sets of values written back in the rule language, with the user's own names."""

from collections.abc import Sequence

from parker_stream.spec.rules.edits import Edit, Gap
from parker_stream.spec.rules.syntax import spell_constant, spell_name
from parker_stream.spec.values.attributes import Attribute
from parker_stream.spec.values.domains import Domain, FixedPoint, Text
from parker_stream.spec.values.intervals import Intervals


def phrase_edit(edit: Edit, attributes: Sequence[Attribute]) -> str:
    """Write an edit's constant and variable conditions in the rule language. Its sums are left out."""
    parts = [phrase_member(attributes[index], codes) for index, codes in edit.members]
    return " and ".join(parts + [_phrase_gap(gap, attributes) for gap in edit.gaps])


def phrase_member(attribute: Attribute, codes: Intervals) -> str:
    """Write, in the rule language, the condition that an attribute has one of the codes."""
    if attribute.question:
        return " or ".join(attribute.name if code else f"not {attribute.name}" for code in codes)
    name, domain = spell_name(attribute.name), attribute.domain
    if _are_points(domain, codes):
        return _among(name, domain, codes, "==", "in")
    if _are_points(domain, domain.codes - codes) and domain.codes - codes:
        return _among(name, domain, domain.codes - codes, "!=", "not in")
    ranges = [_range(name, domain, low, high) for low, high in codes.ranges]
    return ranges[0] if len(ranges) == 1 else "(" + " or ".join(ranges) + ")"


def _are_points(domain: Domain, codes: Intervals) -> bool:
    if isinstance(domain, Text):
        return all(low == high and low % 2 for low, high in codes.ranges)
    return domain.listed or all(low == high for low, high in codes.ranges)


def _among(name: str, domain: Domain, codes: Intervals, one: str, several: str) -> str:
    constants = [_constant(domain, code) for code in codes]
    return f"{name} {one} {constants[0]}" if len(constants) == 1 else f"{name} {several} [{', '.join(constants)}]"


def _range(name: str, domain: Domain, low: int, high: int) -> str:
    between = isinstance(domain, Text)  # an even zone lies between two constants
    sides = []
    if low > domain.codes.low:
        sides.append(
            f"{name} > {_constant(domain, low - 1)}"
            if between and not low % 2
            else f"{name} >= {_constant(domain, low)}"
        )
    if high < domain.codes.high:
        sides.append(
            f"{name} < {_constant(domain, high + 1)}"
            if between and not high % 2
            else f"{name} <= {_constant(domain, high)}"
        )
    return " and ".join(sides) or "true"


def _constant(domain: Domain, code: int) -> str:
    return spell_constant(domain.value(domain.constants[code // 2] if isinstance(domain, Text) else code))


def _phrase_gap(gap: Gap, attributes: Sequence[Attribute]) -> str:
    left, right = (spell_name(attributes[index].name) for index in gap[:2])
    if gap.least in (0, 1):
        return f"{left} {'>' if gap.least else '>='} {right}"
    domain = attributes[gap.left].domain
    amount = format(domain.value(abs(gap.least)), "f") if isinstance(domain, FixedPoint) else abs(gap.least)
    return f"{left} >= {right} {'+' if gap.least > 0 else '-'} {amount}"
