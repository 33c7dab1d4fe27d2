"""The rule language's grammar: text in, a tree of comparisons out. Nothing is ever evaluated."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from decimal import Context, Decimal
from fractions import Fraction
from functools import cache
from typing import Any, TypeAlias

from lark import Lark, Token, Transformer, UnexpectedInput, v_args

from parker_stream import limits
from parker_stream.errors import SpecError, quote
from parker_stream.spec.values.spelling import tidy

_GRAMMAR = r"""
?start: rule
?rule: "if" either "then" rule -> implies
     | either
?either: both ("or" both)*
?both: negated ("and" negated)*
?negated: "not" negated -> negate
        | sum OPERATOR sum -> compare
        | sum "in" constants -> among
        | sum "not" "in" constants -> not_among
        | sum "in" name -> holds
        | sum "not" "in" name -> lacks
        | sum IS_NULL -> is_null
        | sum
?sum: product | sum SIGN product -> added
?product: factor | product "*" factor -> multiplied
?factor: name | unsigned | "(" rule ")"
       | SIGN factor -> signed
constants: "[" constant ("," constant)* ","? "]"
?constant: unsigned | SIGN NUMBER -> number
unsigned: NUMBER -> number
        | STRING -> string
        | "true" -> true
        | "false" -> false
name: NAME | QUOTED_NAME
IS_NULL.2: /is\s+(not\s+)?null\b/
OPERATOR: "==" | "!=" | "<=" | ">=" | "<" | ">"
SIGN: "+" | "-"
NAME: /[^\W\d]\w*(\.[^\W\d]\w*)*/
QUOTED_NAME: /`[^`]+`/
NUMBER: /[0-9]{1,40}(\.[0-9]{1,40})?(?![\w.])/
STRING: /'(?:[^']|'')*'/ | /"(?:[^"]|"")*"/
%ignore /\s+/
"""
_HINTS = {
    "=": "Write == to compare.",
    "&": "Write 'and'.",
    "|": "Write 'or'.",
    "!": "Write 'not', or != to compare.",
    "/": "A rule cannot divide. Multiply the other side.",
    "'": "Close the quote.",
}
NAMES_HINT = "A name with spaces or punctuation goes in backticks, as in `start date`."
_GENERAL_HINT = (
    "A rule compares attributes, constants and their sums, and joins comparisons with and, or, not, if .. then .."
)

_EXACT = Context(prec=10_000)
_LARGEST_BITS = 1_000

Constant: TypeAlias = str | bool | Decimal


@dataclass(frozen=True)
class Name:
    """An attribute in a rule, plus a constant offset, as in `start + 7`."""

    name: str
    offset: Fraction = Fraction(0)


@dataclass(frozen=True)
class Linear:
    """Named attributes, each times its factor, plus an offset. A lone attribute plus a constant is a Name."""

    factors: tuple[tuple[str, Fraction], ...]
    offset: Fraction


Term: TypeAlias = Name | Linear | Constant


@dataclass(frozen=True)
class Comparison:
    """Two terms and the operator between them.

    Beside the usual operators, `is` tests a boolean, `holds` a set's member and `null` an attribute's absence.
    """

    left: Term
    operator: str
    right: Term


@dataclass(frozen=True)
class Among:
    """The test that an attribute has one of some constants, as in `phase in [1, 2]`."""

    left: Name
    constants: tuple[Constant, ...]


@dataclass(frozen=True)
class Junction:
    """Conditions joined by `and` or `or`, or a single condition under `not`."""

    operator: str
    parts: tuple["Expression", ...]


Expression: TypeAlias = Comparison | Among | Junction


def parse_rule(text: str) -> Expression:
    """Return a rule's syntax tree. Raises SpecError if the text cannot be read, or is too long or too deeply nested."""
    if len(text) > limits.RULE_CHARACTERS:
        raise SpecError(f"is longer than the limit of {limits.RULE_CHARACTERS:,} characters. Split it.")
    try:
        tree: Any = _parser().parse(text)
    except UnexpectedInput as error:
        token = getattr(error, "token", None)
        if token is not None and token.type == "$END":
            raise SpecError(f"ends too early. {_GENERAL_HINT}") from None
        start = error.pos_in_stream or 0
        hint = _HINTS.get(text[start : start + 1], _GENERAL_HINT)
        if token is not None and token.type == "NAME":
            hint = f"{NAMES_HINT} {hint}"
        raise SpecError(f"cannot read {quote(text[start:], 25)} at character {start + 1}. {hint}") from None
    expression = _condition(tree)
    if any(depth > limits.RULE_NESTING for depth, _ in _walk(expression)):
        raise SpecError(f"is nested more than {limits.RULE_NESTING} deep. Split it.")
    return expression


def comparisons(expression: Expression) -> Iterator[Comparison | Among]:
    """Iterate over the comparisons in an expression, at any depth."""
    return (part for _, part in _walk(expression) if not isinstance(part, Junction))


def names_in(term: Term) -> list[str]:
    return [term.name] if isinstance(term, Name) else [name for name, _ in getattr(term, "factors", ())]


def as_linear(term: object) -> Linear:
    """Return an attribute, a number or a sum as a `Linear`. Raises SpecError for anything else."""
    if isinstance(term, Name):
        return Linear(((term.name, Fraction(1)),), term.offset)
    if isinstance(term, Linear | Decimal):
        return term if isinstance(term, Linear) else Linear((), Fraction(term))
    raise SpecError("computes with text, a truth value or a comparison. A sum holds only attributes and numbers.")


def with_values(text: str, values: Mapping[str, str]) -> str:
    """Return a rule's text with values in place of these names."""
    for token in reversed(list(_parser().lex(text))):
        if token.type in ("NAME", "QUOTED_NAME") and token.strip("`") in values:
            text = text[: token.start_pos] + values[token.strip("`")] + text[token.end_pos :]
    return " ".join(text.split())


def spell_name(name: str) -> str:
    """Return an attribute's name as a rule would write it."""
    plain = re.fullmatch(r"[^\W\d]\w*(\.[^\W\d]\w*)*", name)
    keyword = name in ("if", "then", "and", "or", "not", "in", "true", "false")
    return name if plain and not keyword else f"`{name}`"


def spell_constant(value: object) -> str:
    if isinstance(value, str):
        return "'" + value.replace("'", "''") + "'"
    return format(value, "f") if isinstance(value, Decimal) else str(value).lower()


def _walk(expression: Expression) -> Iterator[tuple[int, Expression]]:
    pending = [(0, expression)]
    while pending:
        depth, part = pending.pop()
        yield depth, part
        if isinstance(part, Junction):
            pending.extend((depth + 1, inner) for inner in part.parts)


def _condition(part: Expression | Term) -> Expression:
    """Return a part as a condition. A name without an operator is a test that the attribute is true."""
    if isinstance(part, Comparison | Among | Junction):
        return part
    if isinstance(part, Name) and not part.offset:
        return Comparison(part, "is", True)
    raise SpecError(f"has a value where a comparison belongs. {_GENERAL_HINT}")


def _lone_name(part: object, operator: str) -> Name:
    if not isinstance(part, Name) or part.offset:
        raise SpecError(f"has no lone attribute before '{operator}'. Compare a sum with == or <.")
    return part


def _combined(first: Linear, factor: Fraction, second: Linear) -> Term:
    """Return the first plus a multiple of the second, as the simplest kind of term."""
    factors, offset = dict(first.factors), first.offset + factor * second.offset
    for name, own in second.factors:
        factors[name] = factors.get(name, Fraction(0)) + factor * own
    if any((each.numerator * each.denominator).bit_length() > _LARGEST_BITS for each in (offset, *factors.values())):
        raise SpecError("computes a number with too many digits.")
    if not factors:
        return _EXACT.divide(offset.numerator, offset.denominator)
    return (
        Name(next(iter(factors)), offset) if list(factors.values()) == [1] else Linear(tuple(factors.items()), offset)
    )


_ZERO = Linear((), Fraction(0))


@v_args(inline=True)
class _Builder(Transformer[Token, Any]):
    def implies(self, condition: Expression, consequence: Expression) -> Expression:
        return self.either(self.negate(condition), consequence)

    def either(self, *parts: Expression) -> Expression:
        return Junction("or", tuple(map(_condition, parts)))

    def both(self, *parts: Expression) -> Expression:
        return Junction("and", tuple(map(_condition, parts)))

    def negate(self, part: Expression) -> Expression:
        return Junction("not", (_condition(part),))

    def compare(self, left: Term | Expression, operator: Token, right: Term | Expression) -> Expression:
        if isinstance(left, Comparison | Among | Junction) or isinstance(right, Comparison | Among | Junction):
            raise SpecError(f"compares a comparison. {_GENERAL_HINT}")
        return Comparison(left, str(operator), right)

    def among(self, name: Term, constants: tuple[Constant, ...]) -> Expression:
        return Among(_lone_name(name, "in"), constants)

    def not_among(self, name: Term, constants: tuple[Constant, ...]) -> Expression:
        return self.negate(self.among(name, constants))

    def holds(self, member: object, name: Name) -> Expression:
        if not isinstance(member, str | bool | Decimal):
            raise SpecError("asks a set for something that is no constant. Text goes in quotes.")
        return Comparison(name, "holds", member)

    def lacks(self, member: object, name: Name) -> Expression:
        return self.negate(self.holds(member, name))

    def is_null(self, name: Term, words: Token) -> Expression:
        test = Comparison(_lone_name(name, "is null"), "null", True)
        return self.negate(test) if "not" in words else test

    def added(self, left: Term, sign: Token, right: Term) -> Term:
        return _combined(as_linear(left), Fraction(f"{sign}1"), as_linear(right))

    def signed(self, sign: Token, term: Term) -> Term:
        if isinstance(term, Decimal):
            return term.copy_negate() if sign == "-" else term
        return _combined(_ZERO, Fraction(f"{sign}1"), as_linear(term))

    def multiplied(self, left: Term, right: Term) -> Term:
        constant, other = sorted(map(as_linear, (left, right)), key=lambda each: len(each.factors))
        if constant.factors:
            raise SpecError("multiplies two attributes. One side of * must be a number.")
        return _combined(_ZERO, constant.offset, other)

    def constants(self, *constants: Constant) -> tuple[Constant, ...]:
        return constants

    def number(self, *tokens: Token) -> Decimal:
        return Decimal("".join(tokens))

    def string(self, token: Token) -> str:
        return tidy(token[1:-1].replace(token[0] * 2, token[0]))

    def true(self) -> bool:
        return True

    def false(self) -> bool:
        return False

    def name(self, token: Token) -> Name:
        return Name(token.strip("`"))


@cache
def _parser() -> Lark:
    return Lark(_GRAMMAR, parser="lalr", lexer="basic", transformer=_Builder())
