import random
import subprocess
import sys
from collections import Counter
from dataclasses import asdict
from decimal import Decimal

import pytest

from devtools import invoices
from devtools.datasets import ROOT
from parker_stream import Fuser, SpecError, parse_spec
from parker_stream.engine.findings import findings
from parker_stream.engine.sums.convex import ConvexSolver
from parker_stream.spec.load import build_spec
from tests.engine.test_against_brute_force import without_shortcuts
from tests.specs import fuse_one, spec_of

NUMBERS = "\n".join(f'{name} = {{ type = "integer" }}' for name in "abc")
MIXED = f"""{NUMBERS}
start = {{ type = "date" }}
end = {{ type = "date" }}
seen = {{ type = "datetime" }}
kind = {{ type = "string" }}
price = {{ type = "decimal" }}"""


def ruled(rule, attributes=MIXED, section="require"):
    return spec_of(attributes, f'[{section}]\nr = "{rule}"')


def holds(entity):
    rules = parse_spec(invoices.SPEC).rules
    return all(
        eval(rule.text.replace("0.25", "1 / D(4)").replace("0.5", "1 / D(2)"), {"D": Decimal}, entity) for rule in rules
    )


@pytest.mark.parametrize("cost", ["constant", "distance"])
@pytest.mark.slow
def test_planted_errors_cost_no_more_than_undoing_them(cost):
    rng, spec = random.Random(0), parse_spec(f'{invoices.SPEC}[repair]\ncost = {{ kind = "{cost}" }}')
    fuser, plain = Fuser(spec), without_shortcuts(spec)
    for turn in range(12):
        truth, (first, second) = invoices.invoice(rng), rng.sample(invoices.NAMES, 2)
        errors = [{first: truth[first] * 1000}, {first: -truth[first]}, {first: truth[second], second: truth[first]}]
        error = errors[turn % 3]
        undoing = len(error) if cost == "constant" else sum(abs(truth[name] - error[name]) * 100 for name in error)
        [entity] = fuser.fuse([{"id": "k"} | truth | error])
        assert (holds(entity), entity["_repair"]["status"]) == (True, "optimal")
        assert entity["_repair"]["cost"] <= undoing
        assert cost == "distance" or plain.fuse([{"id": "k"} | truth | error]) == [entity]


@pytest.mark.parametrize(
    ("rule", "record", "name", "expected"),
    [
        ("a + b == c", {"a": 2, "c": 5}, "b", 3),
        ("a + b == c", {"a": 2}, "b", None),
        ("a + b == c", {"a": 2**62 + 1, "b": 2**62 - 2}, "c", 2**63 - 1),
        ("end - start == a", {"start": "2024-02-27", "a": 3}, "end", "2024-03-01"),
        ("price == 0.25 * (a + b)", {"a": 2, "b": 1}, "price", Decimal("0.75")),
        ("if kind == 'x' then a + b == c", {"kind": "x", "a": 1, "b": 1}, "c", 2),
        ("if kind == 'x' then a + b == c", {"kind": "y", "a": 1, "b": 1}, "c", None),
        ("kind == 'x' or a + b == c", {"a": 1, "b": 1, "c": 3}, "kind", "x"),
        ("price == a", {"a": 2}, "price", Decimal(2)),
    ],
)
def test_a_term_that_a_sum_determines_is_deduced(rule, record, name, expected):
    entity = fuse_one(ruled(rule), record)
    assert (entity[name], entity["_repair"]["cost"], entity["_repair"]["status"]) == (expected, 0, "optimal")


def test_a_sum_past_64_bits_is_neither_wrapped_nor_rounded():
    entity = fuse_one(ruled("a + b == c", NUMBERS), {"a": 2**62, "b": 2**62})
    assert (entity["a"] + entity["b"], entity["_repair"]["cost"]) == (entity["c"] or entity["a"] + entity["b"], 1)
    assert entity["a"] + entity["b"] < 2**63


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        ("a * b == c", "multiplies two attributes"),
        ("a / 2 == c", "cannot divide"),
        ("end - seen == a", "mixes the units"),
        ("start + end == a", "only differences"),
        ("kind + a == b", "computes with 'kind'"),
        ("a + 'x' == b", "only attributes and numbers"),
        ("a + b", "where a comparison belongs"),
        ("a + b in [1]", "no lone attribute"),
        ("a - a == 1", "cancel"),
        ("a" + f" * {10**39}" * 9 + " == b", "too many digits"),
        ("a is null", "Move it to"),
    ],
    ids=lambda each: each[:20],
)
def test_refusals(rule, cause):
    with pytest.raises(SpecError, match=cause):
        ruled(rule)


def test_attributes_may_still_be_named_is_and_null():
    spec = ruled("is < null", 'is = { type = "integer" }\nnull = { type = "integer" }')
    assert fuse_one(spec, {"is": 2, "null": 1})["_repair"]["violations"] == {"r": 1}


def test_a_class_that_exhausts_the_budget_is_valid_and_feasible():
    expect = '[expect]\ne = { rule = "duty is not null", cost = 1 }\n'
    spec = parse_spec(invoices.SPEC + expect + '[repair]\nbudget = 1\nmissing = "keep"\ncost = { kind = "distance" }')
    entity = fuse_one(spec, invoices.invoice(random.Random(0)) | {"net": 1})
    assert (entity["_repair"]["status"], holds(entity)) == ("feasible", True)


def test_check_names_clashes_redundancy_and_expectations_that_cannot_be_met():
    rules = '[require]\nadds = "a + b == c"\nspare = "a + b <= c + 1"\nsigns = "a > 0 and b > 0"\n'
    found = asdict(findings(spec_of(NUMBERS, rules + '[expect]\nsmall = "c < 2"\nlarge = "c > 2"')))
    assert (found["redundant"], found["never_met"]) == ({"spare": ["adds"]}, ["small"])
    with pytest.raises(SpecError, match=r"(?s)'adds'.*'signs'.*'small'") as raised:
        Fuser(spec_of(NUMBERS, rules + 'small = "c < 2"'))
    assert "spare" not in str(raised.value)


def test_the_solver_is_loaded_only_for_sums_and_named_when_it_is_missing():
    def run(example, before=""):
        program = f"import sys; {before}from parker_stream.cli.main import main; "
        program += "main(sys.argv[1:]); print(sys.modules.get('z3'))"
        files = [ROOT / "examples" / example / name for name in ("spec.toml", "records.csv")]
        return subprocess.run([sys.executable, "-c", program, "fuse", *files], capture_output=True, text=True)

    assert run("products").stdout.endswith("None\n")
    assert "parker-stream[sums]" in run("invoices", "sys.modules['z3'] = None; ").stderr


@pytest.mark.slow
def test_one_equation_under_distance_is_solved_as_z3_solves_it(monkeypatch):
    solved, minimal = Counter(), ConvexSolver.minimal
    monkeypatch.setattr(ConvexSolver, "minimal", lambda *given: solved.update([bool(ties := minimal(*given))]) or ties)
    for seed in range(40):
        rng, names = random.Random(seed), "abcd"[: 3 + seed % 2]
        attributes = {
            name: {"type": "integer", "cost": {"kind": "distance"}, "weight": rng.choice([1, 1, 2])} for name in names
        }
        attributes[rng.choice(names)] |= rng.choice(
            [{}, {"min": 0, "max": 12}, {"cost": {"kind": "distance", "cap": 4}}]
        )
        rules = [
            "a + b == c" if len(names) == 3 else "a - b + 3 == c + d",
            rng.choice(["a >= 0", "b <= a", "2 * b <= c + 9"]),
        ]
        content = {"entity": {"key": ["id"]}, "attributes": attributes, "require": dict(zip("rs", rules))}
        spec = build_spec(content | {"repair": {"selection": rng.choice(["frequency", "random"])}})
        records = [
            {"id": key} | {name: None if rng.random() < 0.15 else rng.randrange(13) for name in names}
            for key in range(5)
            for _ in range(rng.randint(1, 4))
        ]
        assert Fuser(spec).fuse(records) == without_shortcuts(spec).fuse(records), seed
    assert min(solved[True], solved[False]) > 20
