"""`clearable`, against trying every set of nulls with every entity, and in the cases that the manual describes."""

import json
import random
from itertools import combinations

import pytest

from benchmarks.loading import classes_of, load
from parker_stream import Fuser, SpecError, learn, parse_spec
from parker_stream.engine.repair import Repairer
from parker_stream.learning.fitting import learn_model
from parker_stream.learning.scoring import score
from parker_stream.spec.load import build_spec
from tests.engine.brute_force import PINNED
from tests.engine.survivorship.cases import BruteForce, random_case, random_class, valid_rows, with_expectations
from tests.engine.survivorship.test_against_brute_force import shape
from tests.samples import sampled

SPEC = """
[entity]
key = ["id"]
source = "source"
version = "at"
[attributes]
phone = { type = "string", prefer = ["newest"], clearable = ["crm"] }
age = { type = "integer", clearable = true }
[output]
lineage = true
confidence = true
"""


class WithNulls(BruteForce):
    """The brute force for one choice of cleared attributes. Those are free, and are then published as null."""

    def __init__(self, case, valid, records, claimants, cleared):
        self.claimants, self.cleared = claimants, cleared
        super().__init__(case, valid, records)

    def claims(self, record, name):
        return record[name] is None and record["source"] in self.claimants.get(name, ())

    def weight(self, record, name, own_weight):
        is_pinned_claim = self.claims(record, name) and self.case.sources.get(record["source"], {}).get("pinned")
        return super().weight(record, name, own_weight) * (PINNED if is_pinned_claim else 1)

    def unmet(self, row):
        self.nulls |= self.cleared
        return super().unmet(row)

    def prices(self, attribute):
        name = attribute.name
        if self.is_absent(name) or not any(self.claims(each, name) for each in self.records):
            return super().prices(attribute)
        weighed = [(record, self.weight(record, name, attribute.weight)) for record in self.records]
        offers = [
            (each[name], each, weight) for each, weight in weighed if each[name] is not None or self.claims(each, name)
        ]
        if name in self.case.prefer:
            prices, otherwise = self.ranked(
                offers, self.case.prefer[name], attribute.weight, self.case.names, attribute
            )
        else:
            otherwise = sum(weight for _, weight in weighed)
            prices = {new: otherwise - sum(w for old, _, w in offers if old == new) for new, _, _ in offers}
        return {new: prices.get(None if name in self.cleared else new, otherwise) for new in attribute.values}


def cheapest(case, valid, records, claimants):
    """The least cost, and every entity that has it."""
    claimed = {
        name
        for name, sources in claimants.items()
        for each in records
        if each[name] is None and each["source"] in sources
    }
    given = sorted(name for name in claimed if any(each[name] is not None for each in records))
    choices = [claimed - {*kept} for size in range(len(given) + 1) for kept in combinations(given, size)]
    brutes = [WithNulls(case, valid, records, claimants, cleared) for cleared in choices]
    least = min(min(each.by_cost) for each in brutes)
    best = [each for each in brutes if min(each.by_cost) == least]
    rows = [
        {name: None if name in each.cleared else value for name, value in zip(case.names, row)}
        for each in best
        for row in each.minimal_repairs()
    ]
    hidden = {name for name in case.names if best[0].is_absent(name) and best[0].withholds(name, rows)}
    return best[0], {tuple(None if name in hidden else value for name, value in row.items()) for row in rows}, brutes


def random_specs(count):
    for seed in range(10**9):
        rng = random.Random(seed)
        case = random_case(rng)
        if seed % 3 == 0:
            with_expectations(rng, case, sums=False)
        grouped = {name for group in case.groups for name in group["attributes"]}
        able = [each for each in case.attributes if each.name not in grouped]
        claimants = {
            each.name: rng.sample(["s0", "s1", "s2", "s3"], rng.randint(1, 4)) for each in able if rng.random() < 0.8
        }
        for each in able:
            each.cost = {"kind": "constant"} if each.name in claimants else each.cost
        if claimants and (valid := valid_rows(case)):
            selection = rng.choice(["frequency", "random", "newest" if case.timed_by == "version" else "random"])
            content = case.content(selection, detail="full", margin=seed % 2 == 0, reasons=True)
            for name, sources in claimants.items():
                content["attributes"][name] |= {"clearable": sources}
            yield seed, rng, case, valid, claimants, Fuser(build_spec(content))
            if (count := count - 1) == 0:
                return


@sampled("specs", 8, 120)
def test_cost_and_all_minimal_repairs_equal_the_brute_force(specs):
    cleared = 0
    for seed, rng, case, valid, claimants, fuser in random_specs(specs):
        for records in (random_class(rng, case) for _ in range(8)):
            brute, repairs, _ = cheapest(case, valid, records, claimants)
            [entity] = fuser.fuse(records)
            repair = entity["_repair"]
            ambiguous = [name for name, values in zip(case.names, zip(*repairs)) if len(set(values)) > 1]
            assert (repair["cost"], repair["status"], repair["ambiguous"]) == (brute.cost, "optimal", ambiguous), seed
            assert (
                sum(each["cost"] for each in repair["changes"]) + brute.fines(repair.get("unmet", [])) == brute.cost
            ), seed
            found = list(fuser.minimal_repairs(records))
            assert (found[0], len(found), {shape(case, each) for each in found}) == (entity, len(repairs), repairs), (
                seed
            )
            assert fuser.fuse(rng.sample(records, len(records))) == [entity], seed
            assert (repair.get("margin") == 0) == bool(ambiguous) or "margin" not in repair, seed
            explained = fuser.explain(records).attributes
            assert {name: each.reason.code for name, each in explained.items()} == repair["reasons"], seed
            cleared += any(entity[name] is None and not brute.is_absent(name) for name in claimants)
    assert cleared > specs / 4


def record(source, at, phone=None, age=None):
    return {"id": "1", "source": source, "at": at, "phone": phone, "age": age}


def test_a_claimed_null_wins_like_a_value_and_is_shown_as_a_claim():
    records = [record("crm", 3), record("shop", 2, "555", 40), record("billing", 1)]
    fuser = Fuser(parse_spec(SPEC))
    [entity] = fuser.fuse(records)
    assert (entity["phone"], entity["age"]) == (None, None)
    assert entity["_repair"]["sources"] == {"phone": ["crm"], "age": ["billing", "crm"]}
    assert max(entity["_repair"]["confidence"].values()) < 1
    explanation = fuser.explain(records)
    phone, age = (each.reason for each in explanation.attributes.values())
    assert (phone.code, phone.text) == (
        "prefer",
        'cleared by crm: newest (version 3, against version 2 for "555" from shop)',
    )
    assert (age.code, age.text) == (
        "votes",
        "cleared by billing and crm: most votes, 2 records against 1 for 40 from shop",
    )
    assert str(explanation).count("(cleared)") == 3


@pytest.mark.filterwarnings("ignore")
def test_an_unreadable_value_and_an_unlisted_sources_null_claim_nothing():
    records = [record("crm", 1, "555", "old"), record("shop", 2, None, "old"), record("billing", 0, "555", 40)]
    [entity] = Fuser(parse_spec(SPEC)).fuse(records)
    assert (entity["phone"], entity["age"]) == ("555", 40)


def test_the_margin_counts_a_null_as_another_entity():
    spec = parse_spec(
        SPEC.replace("[output]", "[sources]\ncrm.weight = 5\nshop.weight = 3\n[output]\nmargin = true").replace(
            'prefer = ["newest"]', "weight = 9"
        )
    )
    [entity] = Fuser(spec).fuse([record("crm", 1, "555"), record("shop", 1, "555", 40)])
    assert (entity["age"], entity["_repair"]["cost"], entity["_repair"]["margin"]) == (None, 3, 2)


@pytest.mark.long
def test_with_learning_it_lifts_flight_past_the_score_without_it(data):
    spec, _, gold = load("flight")
    attributes = {name: each | {"clearable": True} for name, each in spec.content["attributes"].items()}
    spec = build_spec(spec.content | {"attributes": attributes})
    classes = classes_of(spec, "flight")
    assert score(Repairer(spec, learn_model(spec, classes)), classes, gold).cells.measures.f1 >= 0.91


def test_under_a_model_a_source_that_never_gives_an_attribute_says_nothing():
    spec = parse_spec(SPEC)
    rows = [
        each | {"id": str(key)}
        for key in range(40)
        for each in (record("crm", 2, age=key), record("shop", 1, "555", key))
    ]
    assert {each["phone"] for each in Fuser(spec).fuse(rows)} == {None}
    assert {each["phone"] for each in Fuser(spec, learn(spec, rows)).fuse(rows)} == {"555"}


@pytest.mark.parametrize(
    ("declared", "problem"),
    [
        ('{ type = "integer", clearable = true, per_source = true }', "per_source"),
        ('{ type = "integer", clearable = true, cost = { kind = "distance" } }', "constant cost"),
        ('{ type = "set", clearable = true }', "does not apply to type set"),
        ('{ type = "integer", clearable = [] }', "must be true, or list"),
        ('{ type = "integer", clearable = true }\nb = { type = "date" }\n[groups.g]\nattributes = ["a", "b"]', "group"),
        ('{ type = "integer", clearable = ["crm"] }', "Add source"),
    ],
)
def test_the_spec_says_where_it_cannot_apply(declared, problem):
    with pytest.raises(SpecError, match=f"attributes.a.clearable: .*{problem}"):
        parse_spec(f'[entity]\nkey = ["id"]\n[attributes]\na = {declared}')


@pytest.mark.parametrize(
    ("name", "text"), [("a.csv", "id,at,age\n1,1,40\n"), ("a.jsonl", json.dumps({"id": 1, "at": 1, "age": 40}))]
)
def test_a_listed_sources_file_that_lacks_the_column_is_refused(cli, tmp_path, name, text):
    (tmp_path / "spec.toml").write_text(SPEC)
    (tmp_path / name).write_text(text)
    refused = cli("fuse", "spec.toml", "--source", f"crm={name}")
    assert (refused.returncode, refused.stdout) == (2, "")
    assert "has no 'phone' at all, so every record of 'crm' would claim" in refused.stderr
    assert cli("fuse", "spec.toml", "--source", f"shop={name}").returncode == 0
    (tmp_path / "spec.toml").write_text(SPEC + "[sources.crm]\nretired = true\n")
    assert cli("fuse", "spec.toml", "--source", f"crm={name}").returncode == 0
