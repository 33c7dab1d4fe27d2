"""Set EXACTNESS_CLASSES for a longer run, as `make exactness` does."""

import os
import random

import pytest

from devtools.random_cases import random_case, random_class, with_sums
from parker_stream import Fuser, ParkerWarning, SpecError
from parker_stream.engine.repair import Repairer
from parker_stream.spec.load import build_spec
from tests.engine.brute_force import PINNED, BruteForce
from tests.samples import sampled, shards

CLASSES = int(os.environ.get("EXACTNESS_CLASSES", 4_000))
SHARDS = 4
SUMS = pytest.mark.parametrize("sums", [False, True], ids=["plain", "sums"])


def without_shortcuts(spec):
    fuser = Fuser(spec)
    fuser._repairer = Repairer(spec, shortcuts=False)
    return fuser


def satisfiable_cases(shard, classes, sums=False):
    """Ten classes for each satisfiable spec. The others must be refused."""
    for seed in range(shard, 10**9, SHARDS):
        rng = random.Random(seed)
        case = random_case(rng)
        if sums:
            del case.rules[1:]
            for each in case.attributes if seed % 3 else ():
                each.cost = {"kind": "constant"}
            with_sums(rng, case)
        brute = BruteForce(case)
        if not brute.valid:
            with pytest.raises(SpecError, match="no entity can satisfy"):
                Fuser(build_spec(case.content()))
            continue
        yield seed, rng, case, brute
        classes -= 10
        if classes <= 0:
            return


@pytest.mark.timeout(0)
@SUMS
@sampled("count", 80, CLASSES)
@shards("shard", SHARDS)
def test_cost_ties_and_ambiguity_equal_the_brute_force(shard, sums, count):
    for seed, rng, case, brute in satisfiable_cases(shard, count // SHARDS // (40 if sums else 1), sums):
        content = case.content(selection=rng.choice(["frequency", "random"]))
        spec = build_spec(content | {"output": {"detail": "full"}})
        fuser, plain, from_tallies = Fuser(spec), without_shortcuts(spec), Fuser(build_spec(content))
        for _ in range(10):
            records = random_class(rng, case)
            cost, best = brute.solve(records)
            ambiguous, repairs = brute.published(records, best)
            [entity] = fuser.fuse(records)
            repair = entity["_repair"]
            assert (repair["cost"], repair["status"], set(repair["ambiguous"])) == (cost, "optimal", ambiguous), seed
            assert sum(change["cost"] for change in repair["changes"]) == cost, seed
            assert plain.fuse(rng.sample(records, len(records))) == [entity], seed
            summary = {name: each for name, each in repair.items() if name != "changes"}
            assert from_tallies.fuse(records) == [entity | {"_repair": summary}], seed
            failed = {f"r{at}": sum(map(rule.fails, records)) for at, rule in enumerate(case.rules)}
            assert repair["violations"] == {name: count for name, count in failed.items() if count}, seed
            if repairs is not None:
                found = list(fuser.minimal_repairs(records))
                assert found[0] == entity, seed
                assert len(found) == len(repairs), seed
                assert {brute.shape(each, records) for each in found} == repairs, seed


@SUMS
@pytest.mark.slow
def test_the_default_choice_is_given_values_then_the_nearest_then_domain_order(sums):
    for seed, rng, case, brute in satisfiable_cases(0, 300 if sums else 1_000, sums):
        if brute.own:
            continue
        fuser = Fuser(build_spec(case.content()))
        for _ in range(10):
            records = random_class(rng, case)
            _, repairs = brute.published(records, brute.solve(records)[1], most=10**6)
            given = [{record[each.name] for record in records} - {None} for each in brute.shared]

            def order(repair, brute=brute, given=given):
                cells = [cell for cell in zip(brute.shared, repair[0], given) if cell[1] is not None]
                return [value not in seen for _, value, seen in cells], [
                    (
                        0 if isinstance(value, str) else min((abs(value - near) for near in seen), default=0),
                        each.rank(value),
                    )
                    for each, value, seen in cells
                ]

            assert brute.shape(fuser.fuse(records)[0], records) == min(repairs, key=order), seed


@SUMS
@pytest.mark.slow
def test_the_margin_is_the_extra_cost_of_the_cheapest_different_entity(sums):
    for seed, rng, case, brute in satisfiable_cases(1, 200 if sums else 1_000, sums):
        if brute.own:
            continue
        fuser = Fuser(build_spec(case.content() | {"output": {"margin": True}}))
        for _ in range(10):
            records = random_class(rng, case)
            brute.solve(records)
            [entity] = fuser.fuse(records)
            shown = brute.shape(entity, records)[0]
            extras = [
                cost - min(brute.costs)
                for cost, rows in brute.costs.items()
                if any(mine not in (None, theirs) for row, _ in rows for mine, theirs in zip(shown, row))
            ]
            expected = min((extra for extra in extras if extra < PINNED // 2), default=None)
            assert entity["_repair"]["margin"] == expected, seed


@pytest.mark.parametrize("selection", ["frequency", "random"])
def test_classes_that_look_alike_get_what_each_would_get_alone(selection):
    rng, values = random.Random(0), ["x", "y", "z"]
    content = {
        "entity": {"key": ["id"], "source": "source"},
        "attributes": {name: {"values": values} for name in "ab"},
        "forbid": {"both": "a == 'x' and b == 'x'"},
        "sources": {"heavy": {"weight": 2}},
        "repair": {"selection": selection, "reliability": 1},
        "output": {"confidence": True, "margin": True},
    }
    records = [
        {"id": key, "source": source, "a": rng.choice([*values, None, "unreadable"]), "b": rng.choice(values)}
        for key in range(1_000)
        for source in rng.sample(["heavy", "light", "other"], 2)
    ]
    fuser = Fuser(spec := build_spec(content))
    with pytest.warns(ParkerWarning):
        assert fuser.fuse(records) == without_shortcuts(spec).fuse(records)
    assert 0 < len(fuser._repairer._look_alikes) < 500
