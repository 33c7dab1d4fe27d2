import random
from itertools import islice, product

import pytest

from devtools.classes import classes_of
from devtools.constraint_model import lowest_cost
from devtools.hard_cases import CASES, disagreeing, random_rules
from parker_stream import Fuser
from parker_stream.engine.search.candidates import Shortlist
from parker_stream.engine.search.lowest_cost_first import lowest_cost_first
from parker_stream.records.reader import RecordReader
from parker_stream.spec.load import build_spec


def fails_no_rule(spec, entity):
    [(_, [record])] = classes_of(RecordReader(spec), [entity])
    return not record.violations


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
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
@pytest.mark.slow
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


@pytest.mark.slow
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


def one_class(attributes, rules, records, **repair):
    content = {
        "entity": {"key": ["id"], "record_id": "n"},
        "attributes": attributes,
        "require": rules,
        "repair": repair,
    }
    [entity] = Fuser(build_spec(content)).fuse({"id": "k", "n": f"{n:05}"} | each for n, each in enumerate(records))
    return entity


def test_a_thousand_records_keep_their_own_values_and_only_those_that_fail_are_mended():
    own = {"type": "integer", "per_source": True}
    attributes = {"cap": {"type": "integer"}, "x": own, "y": own, "note": own | {"type": "string"}}
    records = [{"cap": 9_900, "x": 10 * n, "y": 10 * n - 5, "note": f"note {n}"} for n in range(1_000)]
    entity = one_class(attributes, {"capped": "x <= cap"}, records)
    assert (entity["_repair"]["cost"], entity["_repair"]["status"]) == (9, "optimal")
    assert [(row["x"], row["y"], row["note"]) for row in entity["_per_source"]] == [
        (min(each["x"], 9_900), each["y"], each["note"]) for each in records
    ]


def test_a_long_chain_of_windows_is_proven_and_deduced_from():
    attributes = {f"d{at}": {"type": "datetime", "unit": "minute", "cost": {"kind": "date_typo"}} for at in range(13)}
    rules = {
        f"r{at}": f"d{at} + {at + 1} <= d{at + 1} and d{at + 1} <= d{at} + {1000 + 137 * at**3}" for at in range(12)
    }
    record = {f"d{at}": f"2021-03-14T{at:02}:00Z" for at in range(13)}
    entity = one_class(attributes | {"z": attributes["d0"]}, rules | {"same": "z == d0"}, [record] * 8)
    assert (entity["z"], entity["_repair"]["cost"], entity["_repair"]["status"]) == (
        "2021-03-14T00:00:00Z",
        0,
        "optimal",
    )


def test_the_median_of_thousands_of_distances_is_found():
    entity = one_class({"x": {"type": "integer", "cost": {"kind": "distance"}}}, {}, [{"x": x} for x in range(20_001)])
    assert (entity["x"], entity["_repair"]["status"]) == (10_000, "optimal")


def test_a_narrow_first_try_changes_no_result(monkeypatch):
    for case in ("a chain of 10 `<` rules, distance cost", "7 unbounded integers under cyclic rules"):
        content, classes = CASES[case](random.Random(5), 15)
        results = []
        for width in (1, 10**6):
            monkeypatch.setattr("parker_stream.engine.search.solver._FIRST_WIDTH", width)
            results.append([Fuser(build_spec(content)).fuse(records) for records in classes])
        assert results[0] == results[1]


def test_candidates_do_not_grow_with_the_square_of_a_chains_length(monkeypatch):
    batches = []
    keep = Shortlist._keep
    monkeypatch.setattr(Shortlist, "_keep", lambda self, at, values: batches.append(at) or keep(self, at, values))
    attributes = {f"n{at}": {"type": "integer"} for at in range(800)}
    rules = {f"step{at}": f"n{at} <= n{at + 1}" for at in range(799)}
    rising = {f"n{at}": 7 * at for at in range(800)}
    # Ten ties are too many to list, so this goes through the search.
    entity = one_class(attributes, rules, [rising, rising | {f"n{at}": 7 * at + 9 for at in range(0, 800, 80)}])
    assert (entity["_repair"]["cost"], entity["_repair"]["status"]) == (10, "optimal")
    assert {name: entity[name] for name in rising} == rising
    assert len(batches) < 800 * 50
