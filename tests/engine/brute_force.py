"""The meaning of a repair, by trying every tuple. It shares no code with the engine."""

from itertools import product
from math import prod

PINNED = 10**30


class BruteForce:
    def __init__(self, case):
        self.case = case
        self.shared = [each for each in case.attributes if not each.per_source]
        self.own = [each for each in case.attributes if each.per_source]
        names = [each.name for each in self.shared + self.own]
        self.valid = {}
        for row in product(*(each.values for each in self.shared + self.own)):
            named = dict(zip(names, row))
            if not any(rule.fails(named) for rule in case.rules):
                self.valid.setdefault(row[: len(self.shared)], []).append(row[len(self.shared) :])

    def cell_cost(self, record, attribute, new):
        case = self.case
        suspect = {each.name for each in case.attributes if record[each.name] is None}
        suspect |= {name for rule in case.rules if rule.fails(record) for name in rule.names}
        source = case.sources.get(record["source"], {})
        weight = source.get("attributes", {}).get(attribute.name, source.get("weight", 1))
        if source.get("pinned") and record[attribute.name] is not None:
            weight *= PINNED
        reliability = (len(case.attributes) + 1 - len(suspect)) ** case.reliability
        return attribute.weight * attribute.change(record[attribute.name], new) * reliability * weight

    def prices(self, records, attribute):
        given = any(record[attribute.name] is not None for record in records)
        return {new: given * sum(self.cell_cost(each, attribute, new) for each in records) for new in attribute.values}

    def solve(self, records):
        """The lowest cost, and for each shared tuple that reaches it, each record's cheapest mendings."""
        shared_prices = [self.prices(records, each) for each in self.shared]
        own_prices = [[self.prices([record], each) for each in self.own] for record in records]
        by_cost = {}
        for shared, owns in self.valid.items():
            cost = sum(prices[value] for prices, value in zip(shared_prices, shared))
            mendings = []
            for tables in own_prices:
                costs = [sum(prices[value] for prices, value in zip(tables, own)) for own in owns]
                lowest = min(costs)
                cost += lowest
                mendings.append([own for own, each in zip(owns, costs) if each == lowest])
            by_cost.setdefault(cost, []).append((shared, mendings))
        self.costs = by_cost
        return sum(divmod(min(by_cost), PINNED)), by_cost[min(by_cost)]

    def published(self, records, best, most=300):
        """The ambiguous attributes, and the minimal repairs as published (None if over `most`)."""
        ambiguous = set()

        def shown(attribute, givers, values):
            absent = all(record[attribute.name] is None for record in givers)
            fills = attribute.missing == "fill" and attribute.listed
            if absent and not fills and (attribute.missing == "keep" or len(values) > 1):
                return False
            if len(values) > 1:
                ambiguous.add(attribute.name)
            return True

        def blank(row, visible):
            return tuple(value if show else None for value, show in zip(row, visible))

        shared_shown = [shown(each, records, {row[at] for row, _ in best}) for at, each in enumerate(self.shared)]
        own_shown = [
            [
                shown(each, [record], {own[at] for _, mendings in best for own in mendings[number]})
                for at, each in enumerate(self.own)
            ]
            for number, record in enumerate(records)
        ]
        repairs = set()
        for shared, mendings in best:
            choices = [{blank(own, visible) for own in owns} for owns, visible in zip(mendings, own_shown)]
            if prod(map(len, choices)) > most or len(repairs) > most:
                return ambiguous, None
            repairs.update((blank(shared, shared_shown), owns) for owns in product(*choices))
        return ambiguous, repairs

    def shape(self, entity, records):
        """An entity of the engine's in the form that `published` gives."""
        rows = entity.get("_per_source", [{}] * len(records))
        return (
            tuple(entity[each.name] for each in self.shared),
            tuple(tuple(row[each.name] for each in self.own) for row in rows),
        )
