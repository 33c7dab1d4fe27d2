"""The rule language's grammar: text in, a tree of comparisons out. Nothing is ever evaluated."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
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
        | "(" rule ")"
        | term OPERATOR term -> compare
        | name "in" constants -> among
        | name "not" "in" constants -> not_among
        | constant "in" name -> holds
        | constant "not" "in" name -> lacks
        | name -> truth
?term: name | constant
     | name SIGN NUMBER -> shifted
constants: "[" constant ("," constant)* ","? "]"
constant: SIGN? NUMBER -> number
        | STRING -> string
        | "true" -> true
        | "false" -> false
name: NAME | QUOTED_NAME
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
    "'": "Close the quote.",
}
_GENERAL_HINT = (
    "A rule compares an attribute with a constant, or with another attribute plus a constant, "
    "and joins comparisons with and, or, not, if .. then .."
)

Constant: TypeAlias = str | bool | Decimal


@dataclass(frozen=True)
class Name:
    name: str
    offset: Decimal = Decimal(0)


@dataclass(frozen=True)
class Comparison:
    left: Name | Constant
    operator: str
    right: Name | Constant


@dataclass(frozen=True)
class Among:
    left: Name
    constants: tuple[Constant, ...]


@dataclass(frozen=True)
class Junction:
    """`and`, `or`, or `not` with a single part."""

    operator: str
    parts: tuple["Expression", ...]


Expression: TypeAlias = Comparison | Among | Junction


def parse_rule(text: str) -> Expression:
    if len(text) > limits.RULE_CHARACTERS:
        raise SpecError(f"is longer than the limit of {limits.RULE_CHARACTERS:,} characters. Split it.")
    try:
        expression: Any = _parser().parse(text)
    except UnexpectedInput as error:
        token = getattr(error, "token", None)
        if token is not None and token.type == "$END":
            raise SpecError(f"ends too early. {_GENERAL_HINT}") from None
        start = error.pos_in_stream or 0
        hint = _HINTS.get(text[start : start + 1], _GENERAL_HINT)
        raise SpecError(f"cannot read {quote(text[start:], 25)} at character {start + 1}. {hint}") from None
    if any(depth > limits.RULE_NESTING for depth, _ in _walk(expression)):
        raise SpecError(f"is nested more than {limits.RULE_NESTING} deep. Split it.")
    return expression  # type: ignore[no-any-return]


def comparisons(expression: Expression) -> Iterator[Comparison | Among]:
    return (part for _, part in _walk(expression) if not isinstance(part, Junction))


def spell_name(name: str) -> str:
    """An attribute's name as a rule would write it."""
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


@v_args(inline=True)
class _Builder(Transformer[Token, Any]):
    def implies(self, condition: Expression, consequence: Expression) -> Expression:
        return Junction("or", (self.negate(condition), consequence))

    def either(self, *parts: Expression) -> Expression:
        return Junction("or", parts)

    def both(self, *parts: Expression) -> Expression:
        return Junction("and", parts)

    def negate(self, part: Expression) -> Expression:
        return Junction("not", (part,))

    def compare(self, left: Name | Constant, operator: Token, right: Name | Constant) -> Expression:
        return Comparison(left, str(operator), right)

    def among(self, name: Name, constants: tuple[Constant, ...]) -> Expression:
        return Among(name, constants)

    def not_among(self, name: Name, constants: tuple[Constant, ...]) -> Expression:
        return Junction("not", (Among(name, constants),))

    def holds(self, member: Constant, name: Name) -> Expression:
        return Comparison(name, "holds", member)

    def lacks(self, member: Constant, name: Name) -> Expression:
        return self.negate(self.holds(member, name))

    def truth(self, name: Name) -> Expression:
        return Comparison(name, "is", True)

    def shifted(self, name: Name, sign: Token, number: Token) -> Name:
        return Name(name.name, Decimal(sign + number))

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
