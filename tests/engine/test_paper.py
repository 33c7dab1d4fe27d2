"""The paper's two worked examples, rebuilt from what its text says of them, and its scores."""

import tomllib
from dataclasses import asdict

import pytest

from benchmarks.paper import measure
from parker_stream import Fuser, parse_spec
from parker_stream.engine.findings import findings
from parker_stream.spec.load import build_spec

TRIAL = parse_spec("""
[entity]
key = ["study"]
source = "country"
[attributes]
open = { values = ["No", "Yes"] }
single_blind = { values = ["No", "Yes"] }
double_blind = { values = ["No", "Yes"] }
control = { values = ["No", "Yes"] }
placebo = { values = ["No", "Yes"], per_source = true }
active_compare = { values = ["No", "Yes"], per_source = true }
[forbid]
open_and_single = "open == 'Yes' and single_blind == 'Yes'"
open_and_double = "open == 'Yes' and double_blind == 'Yes'"
single_and_double = "single_blind == 'Yes' and double_blind == 'Yes'"
no_masking = "open == 'No' and single_blind == 'No' and double_blind == 'No'"
placebo_uncontrolled = "placebo == 'Yes' and control == 'No'"
compare_uncontrolled = "active_compare == 'Yes' and control == 'No'"
[output]
detail = "full"
""")


def sites(*rows):
    """A row is one letter for each attribute, in the spec's order."""
    return [
        {"study": "S", "country": f"site {number}"} | dict(zip(TRIAL.attribute_names, row))
        for number, row in enumerate(rows, start=1)
    ]


def changed(entity):
    return {(each["source"], each["attribute"], each["to"]) for each in entity["_repair"]["changes"]}


def test_the_running_example():
    # Four sites split evenly on `open`; the second alone denies `control`, and so fails two rules.
    records = sites("NNYYYN", "NNYNYY", "YNYYYN", "YNYYNY")
    [entity] = Fuser(TRIAL).minimal_repairs(records)
    assert changed(entity) == {("site 2", "control", "Yes"), ("site 3", "open", "No"), ("site 4", "open", "No")}
    assert entity["_repair"]["cost"] == 3
    assert entity["_repair"]["violations"] == {
        "compare_uncontrolled": 1,
        "open_and_double": 2,
        "placebo_uncontrolled": 1,
    }


def test_the_running_examples_rules_are_sufficient_and_fall_into_two_sets():
    found = asdict(findings(TRIAL))
    assert found["implied"] == []
    assert [len(each["rules"]) for each in found["independent_sets"]] == [4, 2]


def test_under_a_partial_key_the_cheapest_shared_value_costs_6_and_the_other_3():
    records = sites("NNYNYY", "NNYNYN", "NNYNYN", "NNYYYN")
    [entity] = Fuser(TRIAL).fuse(records)
    assert (entity["control"], entity["_repair"]["cost"]) == ("Yes", 3)
    insisting = build_spec(TRIAL.content | {"require": {"uncontrolled": "control == 'No'"}})
    assert Fuser(insisting).fuse(records)[0]["_repair"]["cost"] == 6


@pytest.mark.parametrize(("name", "floor"), [("allergen", 0.40), ("eudract", 0.755), ("flight", 0.805)])
def test_the_papers_scores_are_reached(data, name, floor):
    f1, _, _, violations_left = measure(name, tomllib.loads(data.spec(name).read_text()), seeds=1)
    assert f1 >= floor
    assert violations_left == 0
