import random
from dataclasses import asdict
from itertools import product

import pytest

from devtools.random_cases import random_case
from parker_stream import Fuser, SpecError
from parker_stream.engine.analysis import analyse
from parker_stream.engine.findings import findings
from parker_stream.engine.rule_sets.sufficient import implied_edits
from parker_stream.engine.satisfiability import StepAllowance, edits_of, find_valid
from parker_stream.spec.load import build_spec
from parker_stream.spec.rules.failures import EditTests
from tests.specs import spec_of

NUMBERS = "\n".join(f'{name} = {{ type = "integer", min = 0 }}' for name in "abc")


def test_the_smallest_clash_is_named():
    rules = '[forbid]\nab = "a >= c"\nbc = "c >= b"\nlate = "a >= b"\nharmless = "c == 4"\nearly = "a <= b"'
    with pytest.raises(SpecError) as error:
        Fuser(spec_of(NUMBERS, rules))
    assert [line.split("'")[1] for line in str(error.value).splitlines()[1:-1]] == ["late", "early"]


def test_findings_are_in_the_users_own_names():
    rules = '[require]\nfirst = "a + 2 <= b"\nsecond = "b < c"\nboth = "a < c"\n[forbid]\nnever = "a < 0"'
    found = asdict(findings(spec_of(NUMBERS + '\n"free text" = { type = "string" }', rules)))
    assert found["never_fire"] == ["never"]
    assert found["redundant"] == {"both": ["first", "second"]}
    assert found["impossible"] == {"b": "b <= 1", "c": "c <= 2"}
    assert {"a >= c - 2", "c <= 2"} <= set(found["implied"])
    assert [each["attributes"] for each in found["independent_sets"]] == [["a", "b", "c"], ["free text"]]


def test_findings_equal_a_brute_force():
    for seed in range(150):
        spec = build_spec(random_case(random.Random(seed)).content())
        rows = list(product(*(each.domain.codes for each in spec.attributes)))
        failing = {rule.name: set(filter(EditTests(rule.edits, spec.attributes).fails, rows)) for rule in spec.rules}
        valid = set(rows).difference(*failing.values())
        if not valid:
            continue
        found = analyse(spec)
        assert [rule.name for rule in found.never_fire] == [name for name in failing if not failing[name]], seed
        for at, attribute in enumerate(spec.attributes):
            assert set(found.impossible.get(at, ())) == set(attribute.domain.codes) - {row[at] for row in valid}, seed
        assert not any(map(EditTests(found.implied, spec.attributes).fails, valid)), seed
        kept = failing.keys() - {rule.name for rule, _ in found.redundant}
        assert set(rows).difference(*(failing[name] for name in kept)) == valid, seed
        for name in kept:
            assert not failing[name] or failing[name].difference(*(failing[other] for other in kept - {name})), seed


def test_with_the_sufficient_set_every_cover_of_the_failing_edits_is_a_solution():
    """Fellegi and Holt's theorem, for constant rules."""
    checked = 0
    for seed in range(60):
        rng = random.Random(seed)
        texts = [
            " and ".join(
                f"{name} in {rng.sample(range(3), rng.randint(1, 2))}" for name in rng.sample("abcd", rng.randint(2, 3))
            )
            for _ in range(6)
        ]
        attributes = "\n".join(f"{name} = {{ values = [0, 1, 2] }}" for name in "abcd")
        spec = spec_of(attributes, "[forbid]\n" + "\n".join(f'r{at} = "{text}"' for at, text in enumerate(texts)))
        implied = implied_edits(edits_of(spec.rules), spec.attributes, 10**6)
        edits = [(edit.attributes, EditTests([edit], spec.attributes)) for edit in edits_of(spec.rules) + implied.edits]
        rows = list(product(range(3), repeat=4))
        valid = [row for row in rows if not any(tests.fails(row) for _, tests in edits)]
        for row, cover in product(rng.sample(rows, 10), product((False, True), repeat=4)):
            covers = all(any(cover[at] for at in named) for named, tests in edits if tests.fails(row))
            solves = any(all(free or old == new for free, old, new in zip(cover, row, other)) for other in valid)
            assert covers == solves, seed
            checked += bool(implied.edits)
    assert checked


def chain_of(length, comparison="<=", bounds=""):
    attributes = "\n".join(f'n{at} = {{ type = "integer"{bounds} }}' for at in range(length))
    rules = "\n".join(f'step{at} = "n{at} {comparison} n{at + 1}"' for at in range(length - 1))
    return spec_of(attributes, f'[require]\n{rules}\nends = "n0 {comparison} n{length - 1}"')


def test_whatever_the_steps_each_finding_is_right_or_said_to_be_unchecked():
    spec = chain_of(6, "<", ", min = 0, max = 40")
    whole = analyse(spec)
    assert [(codes.size, 20 in codes) for codes in whole.impossible.values()] == [(5, False)] * 6
    assert (whole.unchecked_for_firing, whole.unchecked_for_redundancy, whole.unchecked_for_values) == ([], [], [])
    assert analyse(spec, 0).unchecked_for_firing == list(spec.rules)
    for steps in (0, 100, 1_000, 2_000):
        part = analyse(spec, steps)
        assert part == analyse(spec, steps)
        assert part.unchecked_for_redundancy
        assert [rule.name for rule, _ in part.redundant] == ["ends"] * (
            spec.rules[-1] not in part.unchecked_for_redundancy
        )
        assert part.impossible == {at: whole.impossible[at] for at in range(6) if at not in part.unchecked_for_values}


@pytest.mark.slow
def test_a_chain_of_a_hundred_is_checked_whole():
    found = asdict(findings(chain_of(100)))
    assert (list(found["redundant"]), found["impossible"]) == (["ends"], {})
    assert found["unchecked"] == {"never_fire": [], "never_met": [], "redundant": [], "impossible": []}


def test_a_long_strict_chain_is_satisfied_from_few_candidates():
    allowance = StepAllowance(200_000)
    spec = chain_of(600, "<")
    valid = find_valid(edits_of(spec.rules), spec.attributes, allowance)
    assert all(valid[at] < valid[at + 1] for at in range(599))
    assert allowance.steps > 0
