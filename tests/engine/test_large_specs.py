import random
from itertools import islice, product

import pytest

from devtools.constraint_model import lowest_cost
from devtools.hard_cases import CASES, disagreeing, random_rules
from parker_stream import Fuser
from parker_stream.engine.fuser import classes_of
from parker_stream.engine.lowest_cost_first import lowest_cost_first
from parker_stream.engine.records import RecordReader
from parker_stream.spec.load import build_spec


def fails_no_rule(spec, entity):
    [(_, [record])] = classes_of(RecordReader(spec), [entity])
    return not record.violations


@pytest.mark.parametrize("case", CASES)
def test_cost_equals_cp_sats(case):
    for seed in range(3):
        content, classes = CASES[case](random.Random(seed), 6)
        spec = build_spec(content)
        fuser = Fuser(spec)
        for records in classes:
            [entity] = fuser.fuse(records)
            expected = lowest_cost(spec, classes_of(RecordReader(spec), records)[0][1])
            assert (entity["_repair"]["cost"], entity["_repair"]["status"]) == (expected, "optimal")
            assert fails_no_rule(spec, entity)


def test_trillions_of_ties_are_never_listed():
    content, [records] = disagreeing(random.Random(0), 1)
    fuser = Fuser(build_spec(content))
    repairs = list(islice(fuser.minimal_repairs(records), 50))
    assert len(repairs[0]["_repair"]["ambiguous"]) == 60
    assert len({str(each) for each in repairs}) == 50


@pytest.mark.parametrize("budget", [1, 300, 2_000])
def test_past_the_budget_the_repair_is_valid_marked_and_the_same_in_any_order(budget):
    content, classes = random_rules(random.Random(1), 8)
    spec = build_spec(content | {"repair": {"budget": budget}})
    statuses = set()
    for records in classes:
        [entity], [exact] = Fuser(spec).fuse(records), Fuser(build_spec(content)).fuse(records)
        statuses.add(entity["_repair"]["status"])
        assert fails_no_rule(spec, entity)
        assert Fuser(spec).fuse(records[::-1]) == [entity]
        assert entity == exact or (
            entity["_repair"]["status"] == "feasible" and entity["_repair"]["cost"] >= exact["_repair"]["cost"]
        )
    assert "feasible" in statuses


def test_a_class_of_thousands_of_different_strings_does_not_stall():
    attributes = {"title": {"type": "string", "cost": {"kind": "edit_distance"}}}
    records = [{"id": "k", "title": f"title {number}"} for number in [*range(5_000), *[7] * 50]]
    [entity] = Fuser(build_spec({"entity": {"key": ["id"]}, "attributes": attributes})).fuse(records)
    assert entity["_repair"]["status"] == "feasible"
    assert entity["title"].startswith("title ")


def test_lowest_cost_first_yields_each_tuple_once_in_order_of_cost():
    ranked = [[(0, "a"), (0, "b"), (3, "c")], [(1, "x"), (2, "y")], [(0, 1), (5, 2), (5, 3)]]
    found = list(lowest_cost_first(ranked))
    assert [cost for cost, _ in found] == sorted(cost for cost, _ in found)
    assert sorted(found) == sorted((sum(c for c, _ in row), tuple(v for _, v in row)) for row in product(*ranked))
