"""Synthetic specs and classes that are too large to solve by brute force."""

import random
from collections.abc import Callable
from typing import Any, NamedTuple


class HardCase(NamedTuple):
    content: dict[str, Any]
    classes: list[list[dict[str, Any]]]


def _content(attributes: dict[str, Any], forbid: list[str], reliability: int = 0) -> dict[str, Any]:
    rules = {f"r{number}": text for number, text in enumerate(forbid)}
    return {
        "entity": {"key": ["id"]},
        "attributes": attributes,
        "forbid": rules,
        "repair": {"reliability": reliability},
    }


def _record(number: int, values: list[Any]) -> dict[str, Any]:
    return {"id": str(number)} | {f"a{at}": value for at, value in enumerate(values)}


def disagreeing(rng: random.Random, classes: int, reliability: int = 0, extra_links: int = 0) -> HardCase:
    """Two sources that disagree on every one of 60 attributes, which rules link into one set."""
    links = [(at, at + 1) for at in range(59)] + [tuple(rng.sample(range(60), 2)) for _ in range(extra_links)]
    forbid = [f"a{first} == 1 and a{second} == 1" for first, second in links]
    firsts = [[rng.randrange(2) for _ in range(60)] for _ in range(classes - 1)] + [[1] * 60]
    return HardCase(
        _content({f"a{at}": {"values": [0, 1]} for at in range(60)}, forbid, reliability),
        [[_record(number, row), _record(number, [1 - value for value in row])] for number, row in enumerate(firsts)],
    )


def chain(rng: random.Random, classes: int, sources: int = 4) -> HardCase:
    """Ten `<` rules in a row on unbounded integers with distance cost, and values in no order."""
    attributes = {f"a{at}": {"type": "integer", "cost": {"kind": "distance"}} for at in range(11)}
    return HardCase(
        _content(attributes, [f"a{at} >= a{at + 1}" for at in range(10)]),
        [
            [_record(number, [rng.randrange(10**6) for _ in range(11)]) for _ in range(rng.randint(1, sources))]
            for number in range(classes)
        ],
    )


def random_rules(rng: random.Random, classes: int, variable_share: float = 0.0) -> HardCase:
    """30 attributes under 100 random rules, kept satisfiable by a hidden tuple. The records are random."""
    sizes = [rng.randint(2, 4) for _ in range(30)]
    hidden = [rng.randrange(size) for size in sizes]
    forbid: list[str] = []
    while len(forbid) < 100:
        named = rng.sample(range(30), rng.randint(2, 3))
        conditions = [(f"a{at} == {(value := rng.randrange(sizes[at]))}", hidden[at] == value) for at in named]
        if rng.random() < variable_share:
            conditions[:2] = [(f"a{named[0]} > a{named[1]}", hidden[named[0]] > hidden[named[1]])]
        if not all(holds for _, holds in conditions):
            forbid.append(" and ".join(text for text, _ in conditions))
    return HardCase(
        _content({f"a{at}": {"values": list(range(size))} for at, size in enumerate(sizes)}, forbid),
        [
            [_record(number, [rng.randrange(size) for size in sizes]) for _ in range(rng.randint(2, 5))]
            for number in range(classes)
        ],
    )


def schedule(rng: random.Random, classes: int) -> HardCase:
    """Seven unbounded integers under windows, cycles and either-or rules, with mixed costs and nulls."""
    attributes = {
        f"a{at}": {"type": "integer", "cost": {"kind": rng.choice(["distance", "constant"])}} for at in range(7)
    }
    pairs = [sorted(rng.sample(range(7), 2)) for _ in range(8)]
    forbid = [f"a{first} + {rng.choice([0, 1, 5])} > a{second}" for first, second in pairs[:6]]
    forbid += [f"a{pairs[0][1]} > a{pairs[0][0]} + 60", f"a{pairs[6][0]} == a{pairs[6][1]}"]
    forbid.append(f"a{pairs[7][0]} < a{pairs[7][1]} and a3 > 500")
    return HardCase(
        _content(attributes, forbid, reliability=1),
        [
            [_record(number, [rng.choice([None, *rng.sample(range(1000), 5)]) for _ in range(7)]) for _ in range(3)]
            for number in range(classes)
        ],
    )


CASES: dict[str, Callable[[random.Random, int], HardCase]] = {
    "two sources disagree on 60 linked attributes": disagreeing,
    "the same, with reliability 4": lambda rng, classes: disagreeing(rng, classes, reliability=4),
    "the same, with 30 more links": lambda rng, classes: disagreeing(rng, classes, extra_links=30),
    "a chain of 10 `<` rules, distance cost": chain,
    "30 attributes, 100 random rules": random_rules,
    "the same, a fifth of them variable": lambda rng, classes: random_rules(rng, classes, variable_share=0.2),
    "7 unbounded integers under cyclic rules": schedule,
}
