"""Set EXACTNESS_CLASSES for a longer run, as `make exactness` does."""

import os
import random

import pytest

from devtools.random_cases import with_sums
from parker_stream import Fuser
from parker_stream.spec.load import build_spec
from tests.engine.brute_force import PINNED
from tests.engine.survivorship.cases import BruteForce, random_case, random_class, valid_rows, with_expectations
from tests.samples import sampled, shards

CLASSES = int(os.environ.get("EXACTNESS_CLASSES", 3_000))
SHARDS = 2


def classes(shard, count, extra=""):
    """Ten for each satisfiable spec."""
    for seed in range(shard, 10**9, SHARDS):
        rng = random.Random(seed)
        case = random_case(rng)
        if extra:
            with_expectations(rng, case, extra == "sums")
        if extra == "sums" and seed % 3:
            with_sums(rng, case)
        if valid := valid_rows(case):
            yield seed, rng, case, [BruteForce(case, valid, random_class(rng, case)) for _ in range(10)]
            count -= 10
        if count <= 0:
            return


def shape(case, entity):
    return tuple(tuple(entity[name]) if isinstance(entity[name], list) else entity[name] for name in case.names)


@pytest.mark.timeout(0)
@pytest.mark.parametrize(("extra", "share"), [("", 1), ("expectations", 2), ("sums", 20)])
@shards("shard", SHARDS)
@sampled("count", 80, CLASSES)
def test_cost_all_minimal_repairs_and_ambiguity_equal_the_brute_force(shard, extra, share, count):
    for seed, rng, case, brutes in classes(shard, count // SHARDS // share, extra):
        selection = rng.choice(["frequency", "random", "newest" if case.timed_by == "version" else "random"])
        fuser = Fuser(build_spec(case.content(selection, detail="full")))
        for brute in brutes:
            records, repairs = brute.records, brute.minimal_repairs()
            ambiguous = [name for name, values in zip(case.names, zip(*repairs)) if len(set(values)) > 1]
            [entity] = fuser.fuse(records)
            repair = entity["_repair"]
            assert (repair["cost"], repair["status"], repair["ambiguous"]) == (brute.cost, "optimal", ambiguous), seed
            unmet = repair.get("unmet", [])
            assert sum(change["cost"] for change in repair["changes"]) + brute.fines(unmet) == brute.cost, seed
            if None not in shape(case, entity):
                assert unmet == brute.unmet(entity), seed
            for name, (rule, _) in case.expectations.items():
                assert repair["violations"].get(name, 0) == sum(map(rule.fails, records)), seed
            assert fuser.fuse(rng.sample(records, len(records))) == [entity], seed
            found = list(fuser.minimal_repairs(records))
            assert found[0] == entity, seed
            assert len(found) == len(repairs), seed
            assert {shape(case, each) for each in found} == repairs, seed
            for group in case.groups:
                taken = {name: entity[name] for name in group["attributes"] if name not in repair["imputed"]}
                taken = {name: value for name, value in taken.items() if value is not None}
                assert any(taken.items() <= record.items() for record in records), seed


@pytest.mark.slow
def test_the_margin_is_the_extra_cost_of_the_cheapest_different_entity():
    """Without nulls, for beside them an entity can also differ in what it leaves null."""
    compared = 0
    for seed, _, case, brutes in classes(0, 2_000):
        fuser = Fuser(build_spec(case.content("frequency", margin=True)))
        for brute in brutes:
            [entity] = fuser.fuse(brute.records)
            if any(record[name] is None for record in (entity, *brute.records) for name in case.names):
                continue
            extras = [
                cost - min(brute.by_cost)
                for cost, picks in brute.by_cost.items()
                for fixed, rows in picks.items()
                if any(tuple(row.values()) != shape(case, entity) for row in rows)
                # A group that takes no record's values may be published as null, which is another entity too.
                or any(value is None and brute.withholds(name, rows) for name, value in fixed)
            ]
            expected = min((extra for extra in extras if extra < PINNED // 2), default=None)
            assert entity["_repair"]["margin"] == expected, seed
            compared += 1
    assert compared > 500
