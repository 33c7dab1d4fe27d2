import csv
import json
import random
import tomllib
from datetime import date, timedelta
from decimal import Decimal

import pytest

from benchmarks.loading import classes_of, load
from devtools import invoices
from parker_stream import Fuser, ParkerWarning, check, parse_spec, suggest
from parker_stream.engine.repair import Repairer
from parker_stream.learning.fitting import learn_model
from parker_stream.learning.scoring import score
from parker_stream.spec.load import build_spec
from parker_stream.suggesting.suggestions import suggest_rules
from tests.specs import spec_of

pytestmark = pytest.mark.filterwarnings("ignore::parker_stream.ParkerWarning")
DECIMAL, INTEGER, FLAG, DATE = ({"type": each} for each in ("decimal", "integer", "boolean", "date"))


def table_of(attributes, make, size=600, seed=0, **tables):
    rng = random.Random(seed)
    spec = build_spec({"entity": {"key": ["id"]}, "attributes": attributes} | tables)
    return spec, [{"id": key} | dict(zip(attributes, make(rng))) for key in range(size)]


def rules(spec, records):
    return [each.rule for each in suggest(spec, records) if not each.is_sign]


def taking(spec, suggestions):
    content = dict(spec.content)
    for each in suggestions:
        content[each.table] = content.get(each.table, {}) | {each.name: each.rule}
    return build_spec(content)


def without_rules(spec):
    return build_spec({name: each for name, each in spec.content.items() if name not in ("forbid", "require")})


@pytest.mark.parametrize("sources", [1, 3])
def test_every_sum_of_the_invoices_comes_first_and_the_counts_are_true(sources):
    rng, spec = random.Random(1), without_rules(parse_spec(invoices.SPEC))
    classes = (invoices.with_bad_cells(rng, invoices.invoice(rng), sources) for _ in range(900))
    records = [record | {"id": key} for key, some in enumerate(classes) for record in some]
    found = suggest(spec, records)
    assert {each.rule for each in found[:4]} == {
        "goods + services == subtotal",
        "subtotal + shipping - discount == net",
        "net + vat + duty == gross",
        "paid + credited + due == gross",
    }
    assert [each.rule for each in found if "==" in each.rule] == [each.rule for each in found[:4]]
    check(taking(spec, found))
    if sources == 1:
        lines = next(each for each in found if each.name == "subtotal_adds_up")
        known = [each for each in records if None not in (each["goods"], each["services"], each["subtotal"])]
        wrong = sorted(str(each["id"]) for each in known if each["goods"] + each["services"] != each["subtotal"])
        assert (lines.table, lines.holds, lines.breaks) == ("expect", len(known) - len(wrong), wrong[:3])
    assert suggest(spec, records[::-1]) == found


def test_a_sum_allows_for_rounding_and_may_hold_dates_small_counts_and_a_term_that_is_mostly_zero():
    def make(rng):
        net, vat = (Decimal(rng.randrange(10**7)) / 1000 for _ in range(2))
        start, nights = date(2026, 1, 1) + timedelta(rng.randrange(300)), rng.randint(1, 14)
        adults, children, pets = rng.randint(1, 4), rng.randrange(4), rng.randint(1, 3) * (rng.random() < 0.1)
        amounts = (round(each, 2) for each in (net, vat, net + vat))
        return *amounts, start, nights, start + timedelta(nights), adults, children, pets, adults + children + pets

    attributes = dict.fromkeys(["net", "vat", "gross"], DECIMAL) | {"start": DATE, "nights": INTEGER, "end": DATE}
    assert set(
        rules(*table_of(attributes | dict.fromkeys(["adults", "children", "pets", "all"], INTEGER), make))[:3]
    ) == {
        "net + vat >= gross - 0.01 and net + vat <= gross + 0.01",
        "start + nights == end",
        "adults + children + pets == all",
    }


def test_what_follows_from_the_spec_or_from_better_rules_is_left_out_and_so_is_what_clashes():
    def make(rng):
        first = rng.randrange(1000)
        return first, first + rng.randrange(20), first + 20 + rng.randrange(20)

    attributes = dict.fromkeys("abc", INTEGER)
    assert sorted(rules(*table_of(attributes, make))) == ["a <= b", "b < c"]
    assert rules(*table_of(attributes, make, forbid={"known": "a > b"})) == ["b < c"]
    assert rules(*table_of(attributes, make, expect={"known": "a <= b"})) == ["b < c"]
    spec, records = table_of(attributes, make, require={"b_below_c": "c < a"})
    assert len(rules(spec, records)) == 1
    assert len(taking(spec, suggest(spec, records)).rules) > 1
    assert Fuser(taking(spec, suggest(spec, records))).fuse(records[:1])


def test_a_choice_keeps_its_rare_fourth_flag_and_zero_is_a_value():
    def make(rng):
        chosen, is_paid = rng.choices(range(4), [3, 3, 3, 1])[0], rng.random() < 0.5
        return *(chosen == each for each in range(4)), is_paid, 0 if is_paid else rng.randrange(50)

    spec, records = table_of(dict.fromkeys(["a", "b", "c", "d", "paid"], FLAG) | {"due": INTEGER}, make)
    found = suggest(spec, records)
    assert [(each.name, each.table, each.broken) for each in found[:2]] == [
        ("one_of_a_b_c_d", "require", 0),
        ("paid_with_due_not_zero", "forbid", 0),
    ]
    assert not any(each["_repair"]["violations"] for each in Fuser(taking(spec, found[:2])).fuse(records))


@pytest.mark.parametrize("tables", [10, pytest.param(100, marks=pytest.mark.slow)], ids=["sample", "whole"])
def test_independent_columns_suggest_only_signs(tables):
    def column(rng):
        most, rate, start = rng.choice([2, 5, 100, 10**5]), rng.choice([0.03, 0.2, 0.5, 0.95]), rng.randrange(100)
        return rng.choice(
            [
                (FLAG, lambda rng: rng.random() < rate),
                ({"values": list("pqrst")}, lambda rng: rng.choices("pqrst", [50, 20, 10, 5, 1])[0]),
                (INTEGER, lambda rng: start + rng.randrange(most)),
                (INTEGER, lambda rng: rng.randrange(most) * (rng.random() < rate)),
                (DECIMAL, lambda rng: Decimal(rng.randrange(most)) / 100 if rng.random() < 0.9 else None),
                (DATE, lambda rng: date(2026, 1, 1) + timedelta(start + rng.randrange(most))),
            ]
        )

    found = []
    for seed in range(tables):
        rng = random.Random(seed)
        columns = {f"c{number}": column(rng) for number in range(rng.randint(4, 20))}
        attributes = {name: declared for name, (declared, _) in columns.items()}
        size = rng.choice([30, 200, 1000])
        found += rules(*table_of(attributes, lambda rng, c=columns: [draw(rng) for _, draw in c.values()], size, seed))[
            :1
        ]
    assert len(found) <= tables // 20, found


@pytest.mark.slow
@pytest.mark.parametrize(("name", "floor"), [("eudract", 0.75), ("flight", 0.88), ("allergen", 0.407)])
def test_suggestions_stand_in_for_the_papers_rules(name, floor, data):
    spec, _, gold = load(name)
    spec = without_rules(spec)
    spec = taking(spec, suggest_rules(spec, classes_of(spec, name)).suggestions)
    classes = classes_of(spec, name)
    assert score(Repairer(spec, learn_model(spec, classes)), classes, gold).cells.measures.f1 >= floor


def test_a_wide_table_says_what_was_left_out():
    attributes = {f"c{number}": INTEGER for number in range(1000)}
    with pytest.warns(ParkerWarning) as caught:
        assert not rules(*table_of(attributes, lambda rng: [rng.randrange(1000) for _ in attributes], 25))
    said = " ".join(str(each.message) for each in caught)
    assert "left out 900: 'c100'" in said
    assert "left out 40: 'c60'" in said


def test_too_few_entities_are_said_to_be():
    with pytest.warns(ParkerWarning, match="too few entities to tell: 1,"):
        assert suggest(spec_of('a = { type = "integer" }'), [{"id": 1, "a": 2}]) == []


def test_the_command_quotes_any_name_and_value_and_its_copy_of_the_spec_loads(cli, tmp_path):
    odd = ['it\'s "so"\\ \x1b[31m', "#\n[require]"]
    names = ["start date", "if", 'say "é"', "back`tick"]
    declared = "".join(f'{json.dumps(name)} = {{ type = "string" }}\n' for name in names)
    (tmp_path / "spec.toml").write_text(f'[entity]\nkey = "id"\n[forbid] # mine\n[attributes]\n{declared}')
    with open(tmp_path / "in.csv", "w", newline="") as file:
        rows = [[f"k\n{key}\x1b", *[odd[key % 2]] * 4] for key in range(300)]
        csv.writer(file).writerows([["id", *names], *rows, ["\x1b\nx = ", *odd, *odd]])
    done = cli("suggest", "spec.toml", "in.csv", "--new-spec", "new.toml")
    assert done.returncode == 0, done.stderr
    assert "\x1b" not in done.stdout
    assert "accidents" in done.stdout
    listed = json.loads(cli("suggest", "spec.toml", "in.csv", "--json").stdout)
    assert len(listed) >= 4
    assert all(list(each) == ["name", "rule", "table", "holds", "breaks"] for each in listed)
    expected = {each["name"]: each["rule"] for each in listed}
    assert tomllib.loads(done.stdout) == {"forbid": expected}
    assert tomllib.loads((tmp_path / "new.toml").read_text())["forbid"] == expected
    assert cli("suggest", "new.toml", "in.csv").stdout.startswith("# No rule was found")
    assert cli("suggest", "spec.toml", "in.csv", "--new-spec", "spec.toml").returncode == 2
