"""Types, costs and selections that the brute force does not cover."""

import json
import subprocess
import sys
from collections import Counter
from datetime import date
from decimal import Decimal
from itertools import islice, permutations

import pytest

from devtools.classes import classes_of
from parker_stream import Fuser, InputError, RecordError, SpecError, parse_spec
from parker_stream.engine.repair import Repairer
from parker_stream.learning.fitting import learn_model
from parker_stream.records.reader import RecordReader
from tests.specs import column, fuse_one, spec_of
from tests.stream.trials import SPEC, trial_records

WEEK = spec_of('start = { type = "date", weight = 3 }\nend = { type = "date" }', '[require]\nr = "start + 7 <= end"')
TWO_FLAGS = 'a = { values = ["p", "q", "r"] }\nb = { values = ["x", "y"] }'


def model_of(spec, rows):
    records = [{"id": str(number), "a": a, "b": b} for number, (a, b) in enumerate(rows)]
    return learn_model(spec, classes_of(RecordReader(spec), records), trust=False)


def test_a_date_that_no_source_gave_is_the_nearest_that_the_rule_allows():
    entity = fuse_one(WEEK, {"start": date(2021, 3, 1), "end": "2021-03-02"})
    assert (entity["start"], entity["end"]) == ("2021-03-01", "2021-03-08")
    assert entity["_repair"]["imputed"] == entity["_repair"]["ambiguous"] == ["end"]


def test_endless_ties_come_lazily_and_nearest_first():
    repairs = Fuser(WEEK).minimal_repairs([{"id": "k", "start": "2021-03-01", "end": "2021-03-02"}])
    assert [each["end"] for each in islice(repairs, 3)] == ["2021-03-08", "2021-03-09", "2021-03-10"]


def test_an_attribute_that_nobody_gives_is_deduced_only_when_it_is_forced():
    assert fuse_one(WEEK, {"start": "2021-03-01"})["end"] is None
    spec = spec_of('a = { type = "decimal" }\nb = { type = "decimal" }', '[require]\nr = "b == a + 0.25"')
    entity = fuse_one(spec, {"a": "1.5"})
    assert (entity["b"], entity["_repair"]["cost"], entity["_repair"]["imputed"]) == (Decimal("1.75"), 0, ["b"])


def test_offsets_are_in_the_attributes_unit():
    minutes = '{ type = "datetime", unit = "minute", cost = { kind = "distance" } }'
    spec = spec_of(f"a = {minutes}\nb = {minutes}", '[require]\nr = "a + 30 <= b"')
    entity = fuse_one(spec, {"a": "2021-03-01T10:00+01:00", "b": "2021-03-01T09:10:59Z"})
    assert (entity["a"], entity["b"], entity["_repair"]["cost"]) == ("2021-03-01T09:00:00Z", "2021-03-01T09:30:00Z", 20)


@pytest.mark.parametrize(
    ("rule", "given", "title", "cost"),
    [
        ("title != 'TBD'", ["TBD", "TBD", "Aspirin"], "Aspirin", 2),
        ("title != 'TBD'", ["TBD"], None, 1),
        ("title != 'TBD'", [None], None, 0),
        ("title in ['A', 'B']", ["C", None], "A", 2),
        ("title == 'A'", [None], "A", 0),
        ("title > 'M'", ["B", "B", "X"], "X", 2),
    ],
)
def test_free_strings_are_the_classes_values_and_the_rules_constants_or_else_null(rule, given, title, cost):
    entity = fuse_one(spec_of('title = { type = "string" }', f'[require]\nr = "{rule}"'), *column("title", *given))
    assert (entity["title"], entity["_repair"]["cost"]) == (title, cost)


def test_strings_compare_with_strings_and_lists():
    attributes = 'a = { type = "string", weight = 2 }\nb = { type = "string" }\nc = { values = ["x", "y"] }'
    entity = fuse_one(
        spec_of(attributes, '[require]\nsame = "a == b"\nother = "c != a"'), {"a": "x", "b": "z", "c": "x"}
    )
    assert [entity[name] for name in "abc"] == ["x", "x", "y"]
    assert entity["_repair"]["violations"] == {"other": 1, "same": 1}


@pytest.mark.parametrize(("cap", "title", "cost"), [("", "color", 10), (", cap = 1", "xxxxxx", 3)])
def test_edit_distance(cap, title, cost):
    spec = spec_of(f'title = {{ type = "string", cost = {{ kind = "edit_distance"{cap} }} }}')
    entity = fuse_one(spec, *column("title", "color", "colour", "colr", "xxxxxx", "xxxxxx"))
    assert (entity["title"], entity["_repair"]["cost"]) == (title, cost + 4 * (not cap))


@pytest.mark.parametrize(
    ("other", "cost"),
    [
        ("2021-04-03T09:30Z", 1),
        ("2021-03-04T21:30Z", 1),
        ("2027-03-04T09:30Z", 1),
        ("2021-03-04T09:41Z", 2),
        ("1999-12-31T23:59Z", 7),
    ],
)
def test_date_typo_knows_swaps_and_single_digits_and_may_settle_between_two_slips(other, cost):
    spec = spec_of('at = { type = "datetime", unit = "minute", cost = { kind = "date_typo", penalty = 7 } }')
    assert fuse_one(spec, *column("at", "2021-03-04T09:30Z", other))["_repair"]["cost"] == cost


def test_a_cost_function_of_ones_own():
    spec = spec_of('size = { type = "integer", min = 0, max = 100 }')
    entity = fuse_one(spec, *column("size", 0, 0, 90), costs={"size": lambda old, new: (old - new) ** 2})
    assert (entity["size"], entity["_repair"]["cost"]) == (30, 5_400)
    with pytest.raises(SpecError, match="at least 1"):
        fuse_one(spec, *column("size", 0, 1), costs={"size": lambda old, new: 0})
    with pytest.raises(SpecError, match="Set min and max"):
        Fuser(spec_of('size = { type = "integer" }'), costs={"size": max})


def test_frequency_takes_the_commonest_combination_even_across_independent_sets():
    spec = spec_of(TWO_FLAGS)
    model = model_of(spec, ["px"] * 5 + ["qx"] * 2 + ["qy"] * 3 + ["py"] * 1)
    tie = column("a", "p", "q")
    assert fuse_one(spec, *tie, {"b": "y"}, model=model)["a"] == "q"
    assert fuse_one(spec, *tie, {"b": "x"}, model=model)["a"] == "p"
    assert fuse_one(spec, *column("a", "r", "q"), model=model)["a"] == "q"


@pytest.mark.parametrize(("selection", "share"), [("sample", 0.8), ("random", 0.5)])
def test_draws_follow_their_odds_and_depend_only_on_key_and_seed(selection, share):
    def drawn(seed):
        spec = spec_of(TWO_FLAGS, f'[repair]\nselection = "{selection}"\nseed = {seed}')
        records = [{"id": str(key), "a": a, "b": "x"} for key in range(1_000) for a in "pq"]
        return [each["a"] for each in Fuser(spec, model_of(spec, ["px"] * 8 + ["qx"] * 2 + ["rx"] * 50)).fuse(records)]

    assert Counter(drawn(1)).keys() == {"p", "q"}
    assert drawn(1).count("p") / 1_000 == pytest.approx(share, abs=0.05)
    assert drawn(1) == drawn(1) != drawn(2)


def test_newest_goes_by_version_but_only_among_ties():
    spec = spec_of(TWO_FLAGS, '[repair]\nselection = "newest"', 'version = "at"')
    records = [
        {"a": "p", "b": "x", "at": "2021-01-01"},
        {"a": "r", "b": "x", "at": "2021-01-02"},
        {"a": "q", "b": "y", "at": "2021-01-03"},
    ]
    entity = fuse_one(spec, *records)
    assert (entity["a"], entity["b"]) == ("q", "x")


def test_versions_give_one_result_in_any_order():
    spec = spec_of(TWO_FLAGS, entity='source = "s"\nversion = "v"\ndeleted = "gone"')
    records = [
        {"s": "one", "v": 2, "a": "p"},
        {"s": "one", "v": "2", "a": "Q"},
        {"s": "one", "v": 1, "a": "r"},
        {"s": "two", "v": 5, "a": "r"},
        {"s": "two", "v": 5, "gone": True},
    ]
    assert {(each := fuse_one(spec, *order))["a"] * each["_repair"]["records"] for order in permutations(records)} == {
        "q"
    }


def test_keys_are_text_and_true_is_not_one():
    spec = spec_of('n = { type = "integer" }\nt = { type = "string" }')
    records = [{"id": "007", "n": 1, "t": 1}, {"id": 7, "n": True, "t": True}, {"id": "7 ", "n": True, "t": "true"}]
    assert [(each["id"], each["n"], each["t"]) for each in Fuser(spec).fuse(records)] == [
        ("007", 1, "1"),
        ("7", None, "true"),
    ]


def test_a_bad_value_is_null_and_a_violation_or_refuses_the_record():
    assert fuse_one(spec_of(TWO_FLAGS), {"a": "s"})["_repair"]["violations"] == {"domain:a": 1}
    with pytest.raises(RecordError, match="record 2: 'a' is not one of the listed values"):
        fuse_one(spec_of(TWO_FLAGS, '[repair]\nbad_value = "reject"'), {"a": "p"}, {"a": "s"})


def test_minimal_repairs_takes_one_class():
    with pytest.raises(InputError, match="one key"):
        Fuser(spec_of(TWO_FLAGS)).minimal_repairs([{"id": 1}, {"id": 2}])


@pytest.mark.slow
def test_results_do_not_depend_on_the_hash_seed_and_kafka_is_not_loaded():
    program = """if True:
        import json, sys
        from tests.specs import *
        attributes = 'a = { type = "string" }\\nb = { type = "string" }'
        spec = spec_of(attributes, '[require]\\nr = "a != b"\\n[repair]\\nselection = "random"')
        entity = fuse_one(spec, *[{"a": text, "b": text} for text in "uvwxyz"])
        print(json.dumps([entity, sorted({"confluent_kafka", "rocksdict"} & set(sys.modules))]))
    """
    printed = {
        subprocess.check_output([sys.executable, "-c", program], env={"PYTHONHASHSEED": str(seed)}) for seed in range(4)
    }
    assert len(printed) == 1
    assert json.loads(printed.pop())[1] == []


def test_removing_records_from_a_tally_undoes_adding_them():
    spec = parse_spec(SPEC.replace('source = "registry"\ndeleted = "gone"', ""))
    weights = Repairer(spec).weights
    for _, records in classes_of(RecordReader(spec), trial_records(2_000, keys=10)):
        assert weights.remove(weights.tally(records), records[20:]) == weights.tally(records[:20])
