import random
from itertools import product

import pytest

from parker_stream import Fuser, InputError, SpecError
from tests.samples import shards
from tests.specs import column, fuse_one, spec_of

ON = "[repair]\noverrides = true\n[output]\ndetail = 'full'\nconfidence = true\nmargin = true\n"
RULES = {"a < b": lambda a, b, c: a < b, "b != c": lambda a, b, c: b != c, "a + c <= 4": lambda a, b, c: a + c <= 4}


def fix(attribute, value, second=0):
    return {"id": "k", "attribute": attribute, "value": value, "time": f"2026-01-01T00:00:{second:02}Z"}


@shards("seed", 4)
@pytest.mark.slow
def test_the_entity_is_the_cheapest_that_keeps_the_rules_and_the_newest_overrides(seed):
    rng = random.Random(seed)
    rules = rng.sample(sorted(RULES), 2)
    declared = "\n".join(
        f'{name} = {{ type = "integer", min = 0, max = 3, cost = {{ kind = "distance" }} }}' for name in "abc"
    )
    spec = spec_of(declared, ON + "[require]\n" + "\n".join(f'r{at} = "{rule}"' for at, rule in enumerate(rules)))
    for _ in range(10):
        records = [[rng.randrange(4) for _ in "abc"] for _ in range(rng.randint(1, 3))]
        wanted = [(at, rng.randrange(4)) for at in rng.sample(range(3), rng.randint(1, 3))]
        rows, kept = [row for row in product(range(4), repeat=3) if all(RULES[rule](*row) for rule in rules)], []
        for at, value in reversed(wanted):
            if left := [row for row in rows if row[at] == value]:
                rows, kept = left, sorted([*kept, "abc"[at]])
        costs = {row: sum(abs(old - new) for each in records for old, new in zip(each, row)) for row in rows}
        overrides = [fix("abc"[at], value, second) for second, (at, value) in enumerate(wanted)]
        fuser, given = Fuser(spec, overrides=overrides), [dict(zip("abc", each), id="k") for each in records]
        [entity] = fuser.fuse(given)
        assert (entity["_repair"]["cost"], entity["_repair"]["overridden"]) == (min(costs.values()), kept)
        assert sum(change["cost"] for change in entity["_repair"]["changes"]) == entity["_repair"]["cost"]
        found = sorted(tuple(each[name] for name in "abc") for each in fuser.minimal_repairs(given))
        assert found == [row for row in rows if costs[row] == min(costs.values())]


@pytest.mark.parametrize(
    ("declared", "given", "value"),
    [
        ('type = "string"', ["x", "x"], "y"),
        ('type = "string"', [None], "y"),
        ('type = "string", prefer = ["longest"]', ["x", "long"], "x"),
        ('type = "string", ignore = ["case"]', ["zoe", "zoe"], "Zoe"),
        ('type = "string", cost = { kind = "edit_distance" }', ["abc", "abd"], None),
        ('type = "integer", cost = { kind = "distance" }', [1, 9], None),
        ('values = ["x", "y"], missing = "fill"', ["x"], None),
        ('type = "set"', [["x", "y"]], ["y", "z"]),
        ('type = "set", combine = "majority"', [["x"], ["y"]], []),
        ('type = "set"', [None], ["x"]),
        ('type = "set"', [["x"]], None),
    ],
)
def test_it_decides_every_kind_of_attribute(declared, given, value):
    entity = fuse_one(spec_of(f"a = {{ {declared} }}", ON), *column("a", *given), overrides=[fix("a", value)])
    repair = entity["_repair"]
    assert (entity["a"], repair["overridden"], repair["ambiguous"], repair["imputed"]) == (value, ["a"], [], [])
    assert (repair["confidence"], repair["cost"]) == ({"a": 1}, sum(each["cost"] for each in repair["changes"]))
    assert repair["cost"] < 10


def test_it_beats_a_pinned_record_and_makes_no_entity():
    spec = spec_of('a = { type = "string" }', ON + "[sources]\nboss = { pinned = true }", 'source = "s"')
    assert fuse_one(spec, {"s": "boss", "a": "x"}, overrides=[fix("a", "y")])["a"] == "y"
    assert Fuser(spec, overrides=[fix("a", "y")]).fuse([]) == []


def test_a_group_gives_way_to_an_overridden_member():
    rest = ON + '[groups]\naddress = { attributes = ["city", "zip"] }\n'
    rest += "[require]\nghent = \"if city == 'Ghent' then zip == 9000\""
    spec = spec_of('city = { type = "string" }\nzip = { type = "integer" }', rest)
    records = [{"city": "Ghent", "zip": 9000}] * 2 + [{"city": "Leuven", "zip": 3000}]
    entity = fuse_one(spec, *records, overrides=[fix("zip", 3001)])
    assert (entity["city"], entity["zip"]) == ("Leuven", 3001)
    assert fuse_one(spec, *records, overrides=[fix("city", "Leuven")])["zip"] == 3000


def test_an_expectation_sees_it_and_a_rule_on_a_set_follows_it():
    rest = ON + "[expect]\nknown = 'a is not null'\n[forbid]\nlate = \"gold and 'late' in tags\""
    spec = spec_of('a = { type = "string" }\ngold = { type = "boolean" }\ntags = { type = "set" }', rest)
    entity = fuse_one(spec, {"a": "x", "gold": True, "tags": []}, overrides=[fix("a", None), fix("tags", ["late"])])
    assert (entity["gold"], entity["_repair"]["unmet"]) == (False, ["known"])


@pytest.mark.parametrize(
    ("override", "message"),
    [
        (fix("b", 1), "no attribute"),
        (fix("a", "many"), "not a number"),
        (fix("a", [[1]]), "plain values"),
        (fix("own", 1), "for each source"),
        (fix("a", 1) | {"time": "soon"}, "time"),
        (fix("a", 1) | {"reason": "x" * 40_000}, "at most"),
        (fix("a", 1) | {"autor": "x"}, "Did you mean 'author'"),
        ({"id": "k", "attribute": "a"}, "needs"),
    ],
)
def test_a_bad_one_is_refused(override, message):
    with pytest.raises(InputError, match=message):
        Fuser(
            spec_of('a = { type = "integer" }\nown = { type = "integer", per_source = true }', ON), overrides=[override]
        )


def test_the_spec_must_ask_for_them():
    with pytest.raises(SpecError, match="overrides are off"):
        Fuser(spec_of('a = { type = "integer" }'), overrides=[fix("a", 1)])
