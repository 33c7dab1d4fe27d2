import json

import pytest

from devtools.datasets import ROOT

RECORDS = ROOT / "examples/products/records.csv"
FILE = ("--overrides", "fixes.jsonl")


@pytest.fixture(autouse=True)
def spec(tmp_path):
    (tmp_path / "spec.toml").write_text(
        (ROOT / "examples/products/spec.toml").read_text() + "[repair]\noverrides = true"
    )


def chocolate(cli):
    return next(
        json.loads(line) for line in cli("fuse", "spec.toml", RECORDS, *FILE).stdout.splitlines() if "choc-70" in line
    )


@pytest.mark.slow
def test_a_second_correction_keeps_the_first_and_each_can_be_undone(cli):
    assert (
        cli("override", "spec.toml", "choc-70", "--set", "vegan=true", "--reason", "the label", *FILE).returncode == 0
    )
    assert cli("override", "spec.toml", *FILE, "choc-70", "--set", "sale_price=").returncode == 0
    entity = chocolate(cli)
    assert [entity[name] for name in ("vegan", "milk", "sale_price")] == [True, False, None]
    assert "the label" in cli("override", "spec.toml", "--list", *FILE).stdout
    assert ": the label" in cli("explain", "spec.toml", "choc-70", "--data", RECORDS, *FILE).stdout
    cli("override", "spec.toml", "choc-70", "--clear", "vegan", *FILE)
    assert chocolate(cli)["_repair"]["overridden"] == ["sale_price"]


@pytest.mark.parametrize(
    ("flags", "phrase"),
    [
        (
            ("--set", "milk=true"),
            "forbidden by the rule 'vegan_with_milk' (forbid vegan and milk), beside the override of 'vegan'",
        ),
        (("--set", "price=0"), "forbidden by the rule 'sale_is_cheaper'"),
        (("--set", "price=dear"), "not a number"),
        (("--set", "prize=1"), "Did you mean 'price'"),
        (("--clear", "price"), "no override of 'price'"),
        ((), "give either"),
    ],
)
@pytest.mark.slow
def test_what_the_rules_or_the_type_forbid_is_refused_and_not_written(cli, tmp_path, flags, phrase):
    cli("override", "spec.toml", "choc-70", "--set", "vegan=true", *FILE)
    before, done = (tmp_path / "fixes.jsonl").read_text(), cli("override", "spec.toml", "choc-70", *flags, *FILE)
    assert (done.returncode, phrase in done.stderr) == (2, True), done.stderr
    assert (tmp_path / "fixes.jsonl").read_text() == before


def test_a_damaged_file_stops_the_command_and_an_override_without_effect_is_named(cli, tmp_path):
    (tmp_path / "fixes.jsonl").write_text('{"sku": "choc-70", "attribute": "price", "value": -1}\n')
    assert "an override of 'choc-70' has no effect" in cli("fuse", "spec.toml", RECORDS, *FILE).stderr
    (tmp_path / "fixes.jsonl").write_text('\n{"sku": "choc-70", "attribute"')
    done = cli("fuse", "spec.toml", RECORDS, *FILE)
    assert (done.returncode, "line 2" in done.stderr, done.stdout) == (2, True, "")


def test_learn_takes_them_as_labels_but_not_for_confidence(cli, tmp_path):
    rows = [f"{key},{shop},{price},,," for key in range(30) for shop, price in (("right", 1), ("wrong", 2))]
    (tmp_path / "in.csv").write_text("sku,shop,price,vegan,milk,sale_price\n" + "\n".join(rows))
    cli("override", "spec.toml", *range(15), "--set", "price=1", *FILE)
    model = json.loads(cli("learn", "spec.toml", "in.csv", "-o", "-", *FILE).stdout)
    assert model["trust"]["sources"]["right"]["price"] > 3 * model["trust"]["sources"]["wrong"]["price"]
    assert model["confidence"] == {}
