"""The tables `[forbid]`, `[require]` and `[expect]`."""

from typing import NamedTuple

from parker_stream import limits
from parker_stream.errors import SpecError
from parker_stream.spec.rules.compiler import RuleCompiler, with_string_constants
from parker_stream.spec.rules.edits import Rule
from parker_stream.spec.rules.syntax import Comparison, Expression, comparisons, parse_rule
from parker_stream.spec.tables import SpecTable
from parker_stream.spec.values.attributes import Attribute, Breaks


class _Parsed(NamedTuple):
    table: SpecTable
    text: str
    expression: Expression
    cost: int


def load_rules(root: SpecTable, attributes: list[Attribute]) -> tuple[list[Attribute], list[Attribute], list[Rule]]:
    """Compile the rules. Return the attributes with the rules' constants, the questions' variables, and the rules."""
    sections = [root.table(section) for section in ("forbid", "require", "expect")]
    if sum(len(table.content) for table in sections) > limits.RULES:
        raise SpecError(f"there are more rules than the limit of {limits.RULES:,}. Join some with in [..].")
    parsed: dict[str, _Parsed] = {}
    for table in sections:
        for name in table.content:
            if name in parsed or name.startswith("domain:"):
                raise table.error(name, "this name is taken. Rename the rule.")
            parsed[name] = _parsed(table, name)
    attributes = with_string_constants(attributes, (each.expression for each in parsed.values()))
    compiler = RuleCompiler(attributes)
    rules = []
    cases = 0
    for name, (table, text, expression, cost) in parsed.items():
        try:
            edits = compiler.edits(expression, truth=table.path == "forbid")
        except SpecError as error:
            raise table.error(name, str(error)) from None
        cases += len(edits)
        if cases > 4 * limits.RULES:
            raise table.error(name, f"the rules up to here fail in over {4 * limits.RULES:,} ways. Use in [..].")
        rules.append(Rule(name, table.path, text, compiler.named(expression), tuple(edits), cost))
    for number, rule in enumerate(rule for rule in rules if rule.section == "expect"):
        if rule.cost:
            compiler.ask(f"{rule.name} is broken", Breaks(number))
    return attributes, compiler.questions, rules


def _parsed(table: SpecTable, name: str) -> _Parsed:
    is_soft = table.path == "expect"
    settings = SpecTable({}, table.place(name))
    if is_soft and not isinstance(table.content[name], str):
        settings = table.table(name, ("rule", "cost"))
        text = settings.required("rule", str, '"start <= end"')
    else:
        text = table.required(name, str, "")
    try:
        expression = parse_rule(text)
    except SpecError as error:
        raise table.error(name, str(error)) from None
    asks_for_nulls = any(isinstance(part, Comparison) and part.operator == "null" for part in comparisons(expression))
    if asks_for_nulls and not is_soft:
        raise table.error(name, "cannot test for null, as no repair can make a source speak. Move it to [expect].")
    return _Parsed(table, text, expression, settings.integer("cost", int(is_soft and not asks_for_nulls), low=0))
