import json

import pytest

from parker_stream import Mismatch, evaluate, parse_spec

SPEC = '[entity]\nkey = "id"\n[attributes]\nn = { type = "integer" }\nname = { type = "string", ignore = "case" }\n'
RECORDS = [{"id": "a", "n": 1, "name": "Ann"}, {"id": "b", "n": 2, "name": None}, {"id": "extra", "n": 3, "name": "X"}]


@pytest.fixture
def exact(cli, tmp_path):
    (tmp_path / "spec.toml").write_text(SPEC)
    (tmp_path / "in.json").write_text(json.dumps(RECORDS))

    def run(gold, *flags):
        (tmp_path / "gold.csv").write_text(gold)
        return cli("evaluate", "spec.toml", "in.json", "--gold", "gold.csv", "--exact", *flags)

    return run


def test_entities_that_equal_the_gold_pass(exact):
    done = exact("id,n,name\na,1,Ann\nb,2,\n")
    assert (done.returncode, done.stdout) == (0, "All 2 gold entities exist, and have the gold's values.\n")


def test_each_wrong_value_and_missing_entity_is_named(exact):
    gold = "id,n,name\na,,Ann\nb,2,bo\ngone,1,\n"
    done = exact(gold)
    assert done.returncode == 1
    assert [line.split() for line in done.stdout.splitlines()[2:5]] == [
        ["a", "n", "null", "1"],
        ["b", "name", "bo", "null"],
        ["gone", "no", "such", "entity"],
    ]
    assert "3 of 3 gold entities differ" in done.stderr
    listed = json.loads(exact(gold, "--json").stdout)["mismatches"]
    assert listed[0] == {"key": "a", "attribute": "n", "gold": None, "fused": 1}


@pytest.mark.parametrize("gold", ["id,n\na,1\n,2\n", "id,name,n\nb,,two\n", "id,n,nmae\na,1,Bo\n"])
def test_a_gold_that_cannot_all_be_checked_fails(exact, gold):
    assert (done := exact(gold)).returncode == 2
    assert "untested" in done.stderr


def test_a_gold_of_missing_entities_alone_is_a_failed_test(exact):
    assert exact("id,n\nnone,1\n").returncode == 1


def test_the_library_lists_the_same():
    found = evaluate(parse_spec(SPEC), RECORDS, [{"id": "a", "n": 5}, {"id": "gone", "n": 1}]).mismatches
    assert found == [Mismatch("a", "n", 5, 1), Mismatch("gone")]
