"""Seeded random specs and classes, each with its meaning in plain Python for the brute force.

Nothing here uses the product's parser, rules or costs.
"""

import operator
from dataclasses import dataclass, field

OPERATORS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


@dataclass
class Attribute:
    name: str
    values: list
    listed: bool
    per_source: bool
    weight: int
    missing: str
    cost: dict

    def rank(self, value):
        return self.values.index(value) if isinstance(value, str) else value

    def change(self, old, new):
        if old == new:
            return 0
        kind = self.cost["kind"]
        if old is None or kind == "constant":
            return 1
        if kind == "distance":
            return min(abs(self.rank(old) - self.rank(new)), self.cost.get("cap", 10**9))
        if kind == "preference":
            drop = self.cost["order"].index(old) - self.cost["order"].index(new)
            return 1 + self.cost["penalty"] * max(drop, 0)
        return self.cost["costs"].get(str(old), {}).get(str(new), 1)

    def declaration(self):
        domain = {"values": self.values}
        if not self.listed:
            domain = {"type": "integer", "min": self.values[0], "max": self.values[-1]}
        options = {"per_source": self.per_source, "weight": self.weight, "missing": self.missing}
        return domain | options | {"cost": self.cost}


@dataclass
class Rule:
    text: str
    names: set
    truth: object  # row -> True, False or None
    forbids: bool = True

    def fails(self, row):
        return self.truth(row) is self.forbids


@dataclass
class Case:
    attributes: list
    rules: list
    reliability: int
    sources: dict = field(default_factory=dict)

    def content(self, **repair):
        sections = {"forbid": {}, "require": {}}
        for number, rule in enumerate(self.rules):
            sections["forbid" if rule.forbids else "require"][f"r{number}"] = rule.text
        return sections | {
            "entity": {"key": ["id"], "source": "source"},
            "attributes": {each.name: each.declaration() for each in self.attributes},
            "repair": {"reliability": self.reliability, **repair},
            "sources": self.sources,
        }


def random_attribute(rng, name, shape, per_source):
    if shape == "wide":
        low = rng.randint(-3, 3)
        values = list(range(low, low + rng.randint(17, 21)))
    elif shape == "text":
        values = ["m", "z", "a"]
    else:
        values = sorted(rng.sample(range(5), rng.randint(2, 3)))
    cost = {"kind": rng.choice(["constant", "constant", "distance", "preference", "table"])}
    if cost["kind"] == "distance" and rng.random() < 0.4:
        cost["cap"] = rng.randint(1, 5)
    if cost["kind"] == "preference":
        cost |= {"order": rng.sample(values, len(values)), "penalty": rng.randint(1, 3)}
    if cost["kind"] == "table":
        cost["costs"] = {}
        for _ in range(5):
            old, new = rng.sample(values, 2)
            cost["costs"].setdefault(str(old), {})[str(new)] = rng.randint(1, 6)
    missing = rng.choice(["deduce", "fill", "keep"])
    return Attribute(name, values, shape != "wide", per_source, rng.choice([1, 1, 2]), missing, cost)


def random_comparison(rng, attributes):
    left = rng.choice(attributes)
    sign = rng.choice(list(OPERATORS))
    textual = isinstance(left.values[0], str)
    peers = [each for each in attributes if each is not left and isinstance(each.values[0], str) == textual]
    if peers and rng.random() < 0.55:
        right = rng.choice(peers)
        offset = 0 if textual else rng.choice([0, 0, 1, -2, 3, 7])

        def truth(row):
            a, b = row[left.name], row[right.name]
            return None if None in (a, b) else OPERATORS[sign](left.rank(a), right.rank(b) + offset)

        shift = f" {'+' if offset > 0 else '-'} {abs(offset)}" if offset else ""
        return Rule(f"{left.name} {sign} {right.name}{shift}", {left.name, right.name}, truth)
    chosen = rng.sample(left.values, 2)
    if rng.random() < 0.25:
        text, test = f"{left.name} in {chosen}", lambda value: value in chosen
    else:
        text = f"{left.name} {sign} {chosen[0]!r}"
        test = lambda value: OPERATORS[sign](left.rank(value), left.rank(chosen[0]))  # noqa: E731
    return Rule(text, {left.name}, lambda row: None if row[left.name] is None else test(row[left.name]))


def random_sum(rng, attributes):
    """A comparison of two sums that some values meet exactly, or None if there are too few numbers."""
    numbers = [each for each in attributes if not isinstance(each.values[0], str)]
    if len(numbers) < 2:
        return None
    terms = [
        (each, rng.choice([1, 1, -1, -1, 2, -3, 0.5]))
        for each in rng.sample(numbers, min(len(numbers), rng.randint(2, 3)))
    ]
    amount, sign = sum(factor * rng.choice(each.values) for each, factor in terms), rng.choice(["==", "==", *OPERATORS])

    def truth(row):
        known = all(row[each.name] is not None for each, _ in terms)
        return OPERATORS[sign](sum(factor * row[each.name] for each, factor in terms), amount) if known else None

    (last, last_factor), left = terms[-1], " + ".join(f"{factor} * {each.name}" for each, factor in terms[:-1])
    return Rule(
        f"{left} {sign} {amount} - ({last.name} * {last_factor})", {each.name for each, _ in terms}, truth, False
    )


def with_sums(rng, case):
    """The case with one or two more rules, which have sums."""
    for rule in filter(None, [random_sum(rng, case.attributes) for _ in range(rng.randint(1, 2))]):
        if rng.random() < 0.4:
            rule = junction(rng.choice(["or", "or", "and"]), random_comparison(rng, case.attributes), rule)
            rule.forbids = rng.random() < 0.3
        case.rules.append(rule)
    return case


def negation(rule):
    return Rule(f"not ({rule.text})", rule.names, lambda row: {True: False, False: True}.get(rule.truth(row)))


def junction(word, first, second):
    decisive = word == "or"

    def truth(row):
        both = first.truth(row), second.truth(row)
        return decisive if decisive in both else None if None in both else not decisive

    return Rule(f"({first.text}) {word} ({second.text})", first.names | second.names, truth)


def random_rule(rng, attributes, depth=2):
    if depth == 0 or rng.random() < 0.4:
        return random_comparison(rng, attributes)
    first, second = (random_rule(rng, attributes, depth - 1) for _ in range(2))
    word = rng.choice(["and", "and", "or", "if", "not"])
    if word == "not":
        return negation(first)
    if word == "if":
        rule = junction("or", negation(first), second)
        rule.text = f"if ({first.text}) then ({second.text})"
        return rule
    return junction(word, first, second)


def random_case(rng):
    shapes = rng.choice(
        [
            ["small"] * 5,
            ["small", "small", "text", "text"],
            ["small"] * 3,
            ["wide", "small", "small"],
            ["wide", "wide"],
            ["wide", "wide", "small"],
            ["wide"] * 3 if rng.random() < 0.15 else ["wide", "text"],
        ]
    )
    partial = rng.choice([0, 0, 0.4, 0.4, 1 if len(shapes) < 4 else 0])
    attributes = [random_attribute(rng, f"a{at}", shape, rng.random() < partial) for at, shape in enumerate(shapes)]
    rules = [random_rule(rng, attributes) for _ in range(rng.randint(1, 4))]
    for rule in rules:
        rule.forbids = rng.random() < 0.5
    sources = {}
    if rng.random() < 0.4:
        sources["s0"] = {"weight": rng.randint(1, 3), "attributes": {"a0": rng.randint(1, 4)}}
    if rng.random() < 0.15:
        sources["s1"] = {"pinned": True}
    return Case(attributes, rules, rng.choice([0, 0, 1, 2]), sources)


def random_class(rng, case):
    nulls = rng.choice([0, 0.15, 0.5])
    return [
        {"id": "k", "source": f"s{number}"}
        | {each.name: None if rng.random() < nulls else rng.choice(each.values) for each in case.attributes}
        for number in range(rng.randint(1, 4))
    ]
