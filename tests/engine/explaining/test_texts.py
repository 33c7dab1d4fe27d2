import pickle
import random

import pytest

from parker_stream import Fuser, learn
from tests.specs import spec_of

SOURCED = 'source = "source"\nevent_time = "at"'
ADDRESS = 'street = { type = "string" }\nzip = { type = "string" }'
GROUP = '[groups]\naddress = { attributes = ["street", "zip"], prefer = ["newest"] }\n[repair]\noverrides = true'
MOVED = [
    {"id": "k", "source": "crm", "at": "2024-01-01", "street": "Old Road", "zip": "1000"},
    {"id": "k", "source": "erp", "at": "2024-02-01", "street": "Old Road", "zip": "1000"},
    {"id": "k", "source": "shop", "at": "2025-01-01", "street": "New Road"},
]


def explained(attributes, rest, *records, model=None):
    rows = [{"id": "k", "source": f"s{number}"} | each for number, each in enumerate(records)]
    return Fuser(spec_of(attributes, rest, SOURCED), model).explain(rows)


def test_few_records_that_beat_many_win_by_weight_and_the_text_says_whose():
    claims = [{"a": "x"}, {"a": "y"}, {"a": "y"}]
    reason = explained('a = { type = "string" }', "[sources.s0]\nweight = 5", *claims).why["a"]
    assert (reason.code, reason.sources) == ("weight", ["s0"])
    assert "5 in 1 record, against 2 in 2" in reason.text and "the sources' weights (5 against 1" in reason.text
    claims[0]["b"] = 1
    reason = explained('a = { type = "string" }\nb = { type = "integer" }', "[repair]\nreliability = 3", *claims).why[
        "a"
    ]
    assert reason.code == "weight" and "reliability (27 against 8" in reason.text


def test_learned_trust_is_named():
    spec = spec_of('a = { type = "string" }', entity='source = "source"')
    rng = random.Random(0)
    records = [
        {
            "id": key,
            "source": source,
            "a": f"{source}{key}" if rng.random() < (0.7 if source in "de" else 0.1) else "right",
        }
        for key in range(200)
        for source in "abcde"
    ]
    claims = [{"id": "k", "source": source, "a": value} for source, value in zip("ade", "xyy")]
    reason = Fuser(spec, learn(spec, records)).explain(claims).why["a"]
    assert reason.code == "weight" and "learned trust" in reason.text


def test_the_rest_of_a_group_follows_its_overridden_member():
    override = {"id": "k", "attribute": "zip", "value": "1000", "author": "steward"}
    why = Fuser(spec_of(ADDRESS, GROUP, SOURCED), overrides=[override]).explain(MOVED).why
    assert (why["zip"].code, why["zip"].text) == ("override", "overridden by steward")
    assert (why["street"].code, why["street"].text) == (
        "group",
        "from crm and erp, whose record has the overridden zip",
    )


def test_a_rule_that_no_record_fails_is_shown_with_its_text():
    rule = '[require]\nordered = "low < high"'
    attributes = 'low = { type = "integer", prefer = ["largest"], weight = 9 }\nhigh = { type = "integer" }'
    found = explained(attributes, rule, {"low": 1, "high": 3}, {"low": 1, "high": 3}, {"low": 5, "high": 8})
    assert found.failed_rules == [] and found.why["high"].rules == ["ordered"]
    assert "ordered (require low < high) stands in the way of 3 from s0 and s1" in str(found)


def test_doubt_is_low_where_prefer_decides_and_high_for_a_null_that_sources_contradict():
    found = Fuser(spec_of(ADDRESS, GROUP, SOURCED)).explain(MOVED).attributes
    assert found["street"].confidence < 0.35 and found["street"].doubt < 0.4
    assert (found["zip"].value, found["zip"].confidence) == (None, 1) and found["zip"].doubt > 0.9
    assert found["zip"].reason.text.endswith("that record has no zip")
    unknown = explained('a = { type = "integer" }\nb = { type = "integer" }', "", {"a": "many"}).attributes
    assert unknown["b"].doubt == 0 < 0.5 < unknown["a"].doubt


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        (["ANN", "ANN", "Ann"], '"ANN" has the most weight'),
        (["ANN", "Ann"], '"Ann" is the one in mixed case'),
        (["ann", "ANN"], '"ANN" sorts first'),
    ],
)
def test_the_choice_of_a_spelling_is_explained(names, cause):
    found = explained('name = { type = "string", ignore = ["case"] }', "", *({"name": each} for each in names))
    assert found.why["name"].code == "agreed" and cause in str(found)


def test_users_text_stays_text_and_an_explanation_can_be_pickled():
    found = explained('a = { type = "string" }', "", {"a": "<img src=x>\x1b[31m", "source": "<b>"}, {"a": "z"})
    assert "\x1b" not in str(found) + found._repr_html_()
    assert "<img" not in found._repr_html_() and "&lt;img src=x&gt;" in found._repr_html_()
    assert [(each.records, each.weight) for each in found.attributes["a"].candidates] == [([0], 1), ([1], 1)]
    assert pickle.loads(pickle.dumps(found)) == found


def test_a_rule_is_named_although_what_it_leaves_is_tied():
    rule = """[require]\nrare = "a not in ['w', 'x']\""""
    reason = explained('a = { type = "string" }', rule, *({"a": each} for each in "wwxxyz")).why["a"]
    assert (reason.code, reason.rules) == ("rule", ["rare"])


def test_a_deduced_value_names_only_the_rules_that_it_needs():
    attributes = 'a = { type = "boolean" }\nb = { type = "boolean" }\nc = { type = "boolean" }'
    rules = '[require]\nneeded = "if a then b"\nidle = "if c then not b"'
    text = explained(attributes, rules, {"a": True, "c": False}).why["b"].text
    assert text == "given by no source, and deduced from rule needed (require if a then b)"


def test_costs_are_compared_among_the_pinned_sources_where_those_decide():
    pinned = "".join(f"[sources.s{number}]\npinned = true\n" for number in range(3))
    attribute = 'a = { type = "integer", cost = { kind = "distance" } }'
    text = explained(attribute, pinned, *({"a": each} for each in (1, 5, 9, 9, 9, 9))).why["a"].text
    assert "to the pinned sources, at 8 against 12" in text


def test_a_time_past_the_end_of_the_calendar_in_utc_is_shown():
    [record] = explained('a = { type = "string" }', "", {"a": "x", "at": "9999-12-31T23:59:59-05:00"}).records
    assert record.event_time.startswith("9999-12-31T23:59:59")
