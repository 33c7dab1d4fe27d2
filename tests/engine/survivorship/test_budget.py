"""The picks of one entity share its search budget."""

import random

import pytest

from devtools import invoices
from parker_stream import Fuser, parse_spec
from parker_stream.engine.search import sharing
from parker_stream.engine.search.problem import Problem
from parker_stream.engine.sums import terms
from parker_stream.engine.sums.oracle import Oracle
from tests.engine.sums.test_sums import holds
from tests.specs import fuse_one, spec_of

GROUP = '[groups]\ntaxed = { attributes = ["net", "vat"] }\n'
NUMBERS = "\n".join(f'{name} = {{ type = "integer" }}' for name in "abcde")
PAIR = '[groups]\ng = { attributes = ["a", "b"] }\n'


def instances(monkeypatch, kind):
    """Return a list that gains each new instance of a class."""
    made, initialize = [], kind.__init__

    def record(self, *arguments, **options):
        made.append(self)
        initialize(self, *arguments, **options)

    monkeypatch.setattr(kind, "__init__", record)
    return made


@pytest.fixture
def tries(monkeypatch):
    """A list that gains each choice of terms that is tried."""
    tried, choices = [], terms.lowest_cost_first
    monkeypatch.setattr(
        terms, "lowest_cost_first", lambda ranked: (tried.append(each) or each for each in choices(ranked))
    )
    return tried


def unrelated_invoices(count):
    rng = random.Random(1)
    return [{"id": "k", "source": f"s{number}"} | invoices.invoice(rng) for number in range(count)]


def test_z3_has_one_budget_for_all_picks(monkeypatch):
    fuser = Fuser(parse_spec(f"{invoices.SPEC}{GROUP}[repair]\nbudget = 50_000"))
    oracles = instances(monkeypatch, Oracle)
    [entity] = fuser.fuse(records := unrelated_invoices(20))
    assert sum(oracle.steps for oracle in oracles) <= 55_000
    assert (entity["_repair"]["status"], holds(entity)) == ("feasible", True)
    assert (entity["net"], entity["vat"]) in [(record["net"], record["vat"]) for record in records]


def test_solving_for_terms_counts_towards_the_budget(tries):
    spec = spec_of(NUMBERS, f'[require]\nr = "a + c == d"\n{PAIR}[repair]\nbudget = 10_000')
    entity = fuse_one(spec, *({"a": n, "b": 0, "c": 1_000 * n, "d": 7 * n * n} for n in range(1, 41)))
    assert entity["_repair"]["status"] == "feasible"
    assert entity["a"] + entity["c"] == entity["d"]
    assert len(tries) <= 5_000


@pytest.mark.parametrize("output", ["", "[output]\nmargin = true"])
def test_setting_a_problem_up_counts_towards_the_budget(monkeypatch, output):
    fuser = Fuser(spec_of(NUMBERS, f'[require]\nr = "a < c"\n{PAIR}[repair]\nbudget = 2_000\n{output}'))
    problems = instances(monkeypatch, Problem)
    [entity] = fuser.fuse({"id": "k", "a": 100 + n, "b": n, "c": n % 50} for n in range(200))
    assert len(problems) < 20
    assert entity["_repair"]["status"] == "feasible"


@pytest.mark.parametrize("rule", ["", 'own = "a >= b"'])
def test_a_rule_set_that_no_pick_touches_is_solved_once(monkeypatch, rule):
    rules = f'[require]\nr = "c + 2 * d == e"\n{rule}\n'
    fuser = Fuser(spec_of(NUMBERS, f'{rules}{PAIR}[repair]\nbudget = 20_000\ncost = {{ kind = "distance" }}'))
    oracles = instances(monkeypatch, Oracle)
    [entity] = fuser.fuse({"id": "k", "a": n, "b": n, "c": 1, "d": 1, "e": 5} for n in range(40))
    assert (len(oracles), entity["_repair"]["status"]) == (1, "optimal")


def test_picks_that_cannot_win_are_ruled_out_without_being_solved(monkeypatch, tries):
    truth = invoices.invoice(random.Random(1))
    fuser = Fuser(parse_spec(invoices.SPEC + GROUP))
    oracles = instances(monkeypatch, Oracle)
    [entity] = fuser.fuse(
        {"id": "k", "source": f"s{n}"}
        | truth
        | {"net": truth["net"] + n, "goods": truth["goods"] + n % 9, "paid": truth["paid"] + n % 8}
        for n in range(60)
    )
    assert (entity["_repair"]["status"], entity["_repair"]["cost"], entity["net"]) == ("optimal", 105, truth["net"])
    assert len(oracles) <= 3
    assert len(tries) < 5_000


@pytest.mark.parametrize("budget", [1, 400, 30_000])
@pytest.mark.parametrize("rule", ["a + b + c == d", "a < c and c < d"])
@pytest.mark.parametrize("domain", ["", f", values = {list(range(12))}"], ids=["long", "listed"])
def test_the_count_depends_neither_on_the_order_of_records_nor_on_earlier_classes(monkeypatch, budget, rule, domain):
    attributes = "\n".join(f'{name} = {{ type = "integer"{domain} }}' for name in "abcd")
    fuser = Fuser(spec_of(attributes, f'[require]\nr = "{rule}"\n{PAIR}[repair]\nbudget = {budget}'))
    rng, meters = random.Random(2), instances(monkeypatch, sharing.Meter)
    records = [{"id": "k"} | {name: rng.randrange(12) for name in "abcd"} for _ in range(15)]
    runs = []
    for _ in range(3):
        meters.clear()
        runs.append((fuser.fuse(rng.sample(records, len(records))), [meter.spent for meter in meters]))
    assert runs[0] == runs[1] == runs[2]
    assert eval(rule, {}, runs[0][0][0])
