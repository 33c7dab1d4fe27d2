"""Seeded random specs with `prefer`, groups and sets, and their meaning by trying every entity.

It shares no code with the engine.
"""

from dataclasses import dataclass, field
from itertools import combinations, product

from devtools.random_cases import Rule, junction, negation, random_attribute, random_rule, random_sum
from tests.engine.brute_force import PINNED

OF_RECORDS = ["votes", "priority", "newest", "oldest", "complete"]
MEMBERS = ["x", "y", "z"]
SETS = [members for size in range(len(MEMBERS) + 1) for members in combinations(MEMBERS, size)]
PRIORITY = ["s2", "s0"]


@dataclass
class Case:
    attributes: list
    prefer: dict  # criteria by attribute name
    groups: list  # each as in the spec
    tags: dict | None  # the declaration of a set
    reliability: int
    sources: dict
    timed_by: str
    rules: list = field(default_factory=list)
    expectations: dict = field(default_factory=dict)  # by name: each rule and its cost

    @property
    def names(self):
        return [each.name for each in self.attributes] + ["tags"] * bool(self.tags)

    def content(self, selection, **output):
        declared = {each.name: each.declaration() for each in self.attributes}
        for name, criteria in self.prefer.items():
            declared[name] = {key: each for key, each in declared[name].items() if key != "cost"} | {"prefer": criteria}
        for name in (name for group in self.groups for name in group["attributes"]):
            declared[name] = {key: each for key, each in declared[name].items() if key not in ("cost", "weight")}
        sections = {"forbid": {}, "require": {}}
        for number, rule in enumerate(self.rules):
            sections["forbid" if rule.forbids else "require"][f"r{number}"] = rule.text
        return sections | {
            "entity": {"key": ["id"], "source": "source", self.timed_by: "at"},
            "attributes": declared | ({"tags": self.tags} if self.tags else {}),
            "expect": {name: {"rule": rule.text, "cost": cost} for name, (rule, cost) in self.expectations.items()},
            "groups": {f"g{number}": group for number, group in enumerate(self.groups)},
            "repair": {"reliability": self.reliability, "priority": PRIORITY, "selection": selection},
            "sources": self.sources,
            "output": output,
        }


def random_case(rng):
    shapes = rng.choice([["small"] * 4, ["small", "small", "text", "text"], ["wide", "small", "small"], ["small"] * 3])
    attributes = [random_attribute(rng, f"a{at}", shape, False) for at, shape in enumerate(shapes)]
    for each in attributes:
        if isinstance(each.values[0], str):  # of different lengths, with two the same
            each.values, each.cost = ["mm", "z", "aa"], {"kind": "constant"}
    loose = rng.sample(attributes, len(attributes))
    groups = []
    while len(loose) >= 2 and rng.random() < 0.5:
        group = {"attributes": [loose.pop().name for _ in range(rng.randint(2, min(3, len(loose))))]}
        group["weight"] = rng.choice([1, 1, 3])
        groups.append(group | ({"prefer": rng.sample(OF_RECORDS, rng.randint(1, 2))} if rng.random() < 0.7 else {}))
    prefer = {}
    for each in (each for each in loose if rng.random() < 0.6):
        of_values = ["largest", "smallest"] + ["longest", "shortest"] * isinstance(each.values[0], str)
        prefer[each.name] = rng.sample(OF_RECORDS + of_values, rng.randint(1, 3))
    tags = {"type": "set", "values": MEMBERS, "combine": rng.choice(["union", "majority"]), "weight": rng.randint(1, 2)}
    sources = (
        {"s0": {"weight": rng.randint(1, 3), "attributes": {"a0": rng.randint(1, 4)}}} if rng.random() < 0.4 else {}
    )
    sources |= {name: {"pinned": True} for name in ("s1", "s3") if rng.random() < 0.15}
    has_tags, timed_by = rng.random() < 0.5, rng.choice(["version", "event_time"])
    case = Case(attributes, prefer, groups, tags if has_tags else None, rng.choice([0, 0, 1, 2]), sources, timed_by)
    for _ in range(rng.randint(0, 3)):
        rule = random_rule(rng, attributes, depth=1)
        while has_tags and rng.random() < 0.45:
            rule = junction(rng.choice(["and", "or"]), rule, membership(rng))
        rule.forbids = rng.random() < 0.5
        case.rules.append(rule)
    return case


def with_expectations(rng, case, sums):
    """A row says under `nulls` which attributes no record gives. A record is asked itself."""
    for number in range(rng.randint(1, 3)):
        rule = (sums and random_sum(rng, case.attributes)) or random_rule(rng, case.attributes, depth=1)
        if rng.random() < 0.3:
            name = rng.choice(case.names)
            given = Rule(
                f"{name} is not null",
                set(),
                lambda row, name=name: row[name] is not None and name not in row.get("nulls", ()),
            )
            rule = junction("or", rule, rng.choice([given, Rule(f"{name} is null", set(), negation(given).truth)]))
        rule.forbids = False
        case.expectations[f"e{number}"] = rule, rng.choice([0, 1, 1, 2, 5])
    return case


def membership(rng):
    member = rng.choice(MEMBERS)
    rule = Rule(f"'{member}' in tags", {"tags"}, lambda row: None if row["tags"] is None else member in row["tags"])
    return rule if rng.random() < 0.6 else Rule(f"'{member}' not in tags", rule.names, negation(rule).truth)


def random_class(rng, case):
    nulls = rng.choice([0, 0.15, 0.5])
    choices = {each.name: each.values for each in case.attributes} | ({"tags": SETS} if case.tags else {})
    times = [1, 2, 3] + [None] * (case.timed_by == "event_time")
    return [
        {"id": "k", "source": f"s{number}", "at": rng.choice(times)}
        | {name: None if rng.random() < nulls else rng.choice(values) for name, values in choices.items()}
        for number in range(rng.randint(1, 4))
    ]


def valid_rows(case):
    domains = [each.values for each in case.attributes] + [SETS] * bool(case.tags)
    rows = [dict(zip(case.names, row)) for row in product(*domains)]
    return [row for row in rows if not any(rule.fails(row) for rule in case.rules)]


class BruteForce:
    """For one class. `by_cost` holds each pick of the groups' candidates with each valid row that fits it."""

    def __init__(self, case, valid, records):
        self.case, self.records = case, records
        self.unit = (len(case.names) + 1) ** case.reliability
        grouped = {name for group in case.groups for name in group["attributes"]}
        prices = {each.name: self.prices(each) for each in case.attributes if each.name not in grouped}
        if case.tags:
            prices["tags"] = {members: self.set_price(members) for members in SETS}
        self.nulls = {name for name in case.names if self.is_absent(name)}
        priced = [
            (sum(table[row[name]] for name, table in prices.items()) + self.fines(self.unmet(row)), row)
            for row in valid
        ]
        self.by_cost = {}
        for pick in product(*(self.candidates(group) for group in case.groups)):
            fixed = tuple(cell for cells, _ in pick for cell in cells)
            for cost, row in priced:
                if all(value is None or row[name] == value for name, value in fixed):
                    self.by_cost.setdefault(cost + sum(price for _, price in pick), {}).setdefault(fixed, []).append(
                        row
                    )
        self.cost = sum(divmod(min(self.by_cost), PINNED))

    def minimal_repairs(self):
        """As they are published."""
        best = self.by_cost[min(self.by_cost)]
        everywhere = [row for rows in best.values() for row in rows]
        repairs = set()
        for fixed, rows in best.items():
            hidden = {name for name in self.case.names if self.is_absent(name) and self.withholds(name, everywhere)}
            hidden |= {name for name, value in fixed if value is None and self.withholds(name, rows)}
            repairs |= {tuple(None if name in hidden else row[name] for name in self.case.names) for row in rows}
        return repairs

    def unmet(self, row):
        row = row | {"nulls": self.nulls}
        return [name for name, (rule, _) in self.case.expectations.items() if rule.fails(row)]

    def fines(self, unmet):
        return sum(self.case.expectations[name][1] for name in unmet) * self.unit

    def is_absent(self, name):
        return all(record[name] is None for record in self.records)

    def withholds(self, name, rows):
        if name == "tags":
            return True
        [attribute] = [each for each in self.case.attributes if each.name == name]
        if attribute.missing == "fill" and attribute.listed:
            return False
        return attribute.missing == "keep" or len({row[name] for row in rows}) > 1

    def weight(self, record, name, own_weight):
        case = self.case
        suspect = {each for each in case.names if record[each] is None}
        suspect |= {each for rule in case.rules if rule.fails(record) for each in rule.names}
        source = case.sources.get(record["source"], {})
        weight = source.get("attributes", {}).get(name, source.get("weight", 1))
        weight *= PINNED if source.get("pinned") and record[name] is not None else 1
        return own_weight * weight * (len(case.names) + 1 - len(suspect)) ** case.reliability

    def prices(self, attribute):
        name = attribute.name
        weighed = [(record, self.weight(record, name, attribute.weight)) for record in self.records]
        if self.is_absent(name):
            return dict.fromkeys(attribute.values, 0)
        if name not in self.case.prefer:
            return {
                new: sum(weight * attribute.change(record[name], new) for record, weight in weighed)
                for new in attribute.values
            }
        offers = [(record[name], record, weight) for record, weight in weighed if record[name] is not None]
        prices, otherwise = self.ranked(offers, self.case.prefer[name], attribute.weight, self.case.names, attribute)
        return {new: prices.get(new, otherwise) for new in attribute.values}

    def candidates(self, group):
        names, offers = group["attributes"], []
        for record in self.records:
            if weights := [self.weight(record, name, group["weight"]) for name in names if record[name] is not None]:
                offers.append((tuple((name, record[name]) for name in names), record, min(weights)))
        prices, otherwise = self.ranked(offers, group.get("prefer", ["votes", "complete"]), group["weight"], names)
        return [*prices.items(), (tuple((name, None) for name in names), otherwise)]

    def ranked(self, offers, criteria, own_weight, counted, attribute=None):
        """The price of each offered value, and that of any other."""

        def merit(value):
            givers = [record for offered, record, _ in offers if offered == value]
            times = [record["at"] for record in givers if record["at"] is not None]
            merits = {
                "votes": lambda: sum(weight for offered, _, weight in offers if offered == value),
                "priority": lambda: max(-[*PRIORITY, each["source"]].index(each["source"]) for each in givers),
                "newest": lambda: max(times, default=-99),
                "oldest": lambda: -min(times, default=99),
                "complete": lambda: max(sum(each[name] is not None for name in counted) for each in givers),
                "longest": lambda: len(value),
                "shortest": lambda: -len(value),
                "largest": lambda: attribute.rank(value),
                "smallest": lambda: -attribute.rank(value),
            }
            if value is None:  # a claimed null has no length or size
                merits |= dict.fromkeys(("longest", "shortest", "largest", "smallest"), lambda: -(10**30))
            return pins_against(...) > pins_against(value), *(merits[each]() for each in criteria)

        def pins_against(value):
            return sum(weight for offered, _, weight in offers if offered != value and weight >= PINNED)

        ranks = sorted({merit(value) for value, _, _ in offers}, reverse=True)
        step = own_weight * self.unit
        prices = {value: ranks.index(merit(value)) * step + pins_against(value) for value, _, _ in offers}
        return prices, len(ranks) * step + pins_against(...)

    def set_price(self, members):
        tags = self.case.tags
        given = [(each["tags"], self.weight(each, "tags", tags["weight"])) for each in self.records]
        given = [(theirs, weight) for theirs, weight in given if theirs is not None]
        if tags["combine"] == "majority":
            return sum(weight * len(set(theirs) ^ set(members)) for theirs, weight in given)
        added = set(members).difference(*(theirs for theirs, _ in given)) if given else ()
        left_out = sum(weight * len(set(theirs) - set(members)) for theirs, weight in given)
        return left_out + len(added) * tags["weight"] * self.unit
