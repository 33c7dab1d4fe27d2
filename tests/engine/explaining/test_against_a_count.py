"""Each reason is checked against the records by a count that shares no code with the engine."""

import os
import random
from collections import Counter
from copy import deepcopy
from itertools import count as numbers

import pytest

from devtools import random_cases
from parker_stream import Fuser, SpecError
from parker_stream.spec.load import build_spec
from tests.engine.brute_force import PINNED
from tests.engine.survivorship import cases
from tests.samples import sampled, shards

CLASSES = int(os.environ.get("EXACTNESS_CLASSES", 1_000))
SHARDS = 2
WORDS = {"votes": "most weight", "priority": "highest priority", "complete": "most complete"}
EVERY_CODE = {"agreed", "votes", "weight", "prefer", "rule", "cost", "tie", "pinned", "override", "group", "set"}
EVERY_CODE |= {"deduced", "missing"}


def random_specs(shard):
    """Specs with costs and per-source attributes, and others with survivorship, expectations and sums."""
    for seed in numbers(shard, SHARDS):
        rng = random.Random(seed)
        selection = rng.choice(["frequency", "random"])
        if rng.random() < 0.35:
            case, kind = random_cases.random_case(rng), random_cases
            content = case.content(selection=selection) | {"output": {}}
        else:
            case, kind = cases.random_case(rng), cases
            if rng.random() < 0.3:
                cases.with_expectations(rng, case, sums=rng.random() < 0.1)
            content = case.content(selection)
        content["repair"]["overrides"] = content["output"]["reasons"] = True
        shared = [each for each in case.attributes if not each.per_source]
        fixed = rng.sample(shared, min(len(shared), rng.choice([0, 0, 0, 1, 2])))
        overrides = [{"id": "k", "attribute": each.name, "value": rng.choice([None, *each.values])} for each in fixed]
        try:
            yield seed, rng, kind, case, content, overrides, Fuser(build_spec(content), overrides=overrides)
        except SpecError:
            continue


class Count:
    """The weight and the records behind each value of one attribute."""

    def __init__(self, case, records, attribute):
        self.weights, self.records = Counter(), {}
        names = getattr(case, "names", None) or [each.name for each in case.attributes]
        for record in records:
            if (value := record[attribute.name]) is not None:
                suspect = {name for name in names if record[name] is None}
                suspect |= {name for rule in case.rules if rule.fails(record) for name in rule.names}
                source = case.sources.get(record["source"], {})
                weight = source.get("attributes", {}).get(attribute.name, source.get("weight", 1))
                weight *= (len(names) + 1 - len(suspect)) ** case.reliability * (PINNED if source.get("pinned") else 1)
                self.weights[value] += weight * attribute.weight
                self.records.setdefault(value, []).append(record)

    def merit(self, criterion, value, case, attribute):
        """More is better."""
        givers = self.records[value]
        times = [each["at"] for each in givers if each["at"] is not None]
        return {
            "votes": lambda: self.weights[value],
            "priority": lambda: max(-[*cases.PRIORITY, each["source"]].index(each["source"]) for each in givers),
            "newest": lambda: max(times, default=-99),
            "oldest": lambda: -min(times, default=99),
            "complete": lambda: max(sum(each[name] is not None for name in case.names) for each in givers),
            "longest": lambda: len(value),
            "shortest": lambda: -len(value),
            "largest": lambda: attribute.rank(value),
            "smallest": lambda: -attribute.rank(value),
        }[criterion]()


def value_of(entity, name):
    return entity[name] if name in entity else [row[name] for row in entity["_per_source"]]


def fused_without(content, rules, records, overrides):
    rest = deepcopy(content)
    for section in ("forbid", "require", "expect"):
        rest[section] = {name: rule for name, rule in rest.get(section, {}).items() if name not in rules}
    return Fuser(build_spec(rest), overrides=overrides).fuse(records)[0]


def check_contested(case, attribute, reason, value, counted, is_ambiguous):
    rivals = counted.weights.keys() - {value}
    is_heaviest = all(counted.weights[value] > counted.weights[each] for each in rivals)
    has_most = all(len(counted.records.get(value, ())) > len(counted.records[each]) for each in rivals)
    criteria = getattr(case, "prefer", {}).get(attribute.name)
    if reason.code in ("votes", "weight"):
        assert rivals and is_heaviest and not criteria and has_most == (reason.code == "votes")
        assert reason.code == "votes" or "weights" in reason.text or "reliab" in reason.text
    elif reason.code == "pinned":
        assert all(counted.weights[value] // PINNED > counted.weights[each] // PINNED for each in rivals)
    elif reason.code == "prefer":
        assert rivals
        for rival in rivals:
            if (counted.weights[rival] >= PINNED) < (counted.weights[value] >= PINNED):
                assert "pinned" in reason.text
                continue
            gaps = [
                counted.merit(each, value, case, attribute) - counted.merit(each, rival, case, attribute)
                for each in criteria
            ]
            deciding, gap = next(pair for pair in zip(criteria, gaps) if pair[1])
            is_less_pinned = counted.weights[rival] // PINNED < counted.weights[value] // PINNED
            assert is_less_pinned or (gap > 0 and f"{WORDS.get(deciding, deciding)} (" in reason.text)
    elif reason.code == "cost":
        totals = {
            new: sum(weight * attribute.change(old, new) for old, weight in counted.weights.items())
            for new in attribute.values
        }
        assert attribute.cost["kind"] != "constant" and totals[value] == min(totals.values())
    elif reason.code == "tie" and not is_ambiguous:
        merits = {
            each: [counted.merit(name, each, case, attribute) for name in criteria]
            if criteria
            else counted.weights[each]
            for each in counted.weights
        }
        assert any(merits[each] == merits[value] for each in rivals)
    else:
        assert reason.code == "tie"


@pytest.mark.timeout(0)
@sampled("count", 100, CLASSES)
@shards("shard", SHARDS)
def test_every_reason_is_true_of_the_records_against_brute_force(shard, count):
    seen, unconfirmed = Counter(), 0
    for _, (seed, rng, kind, case, content, overrides, fuser) in zip(range(count // SHARDS // 10), random_specs(shard)):
        grouped = {name for group in getattr(case, "groups", ()) for name in group["attributes"]}
        for _ in range(10):
            records = kind.random_class(rng, case)
            # Two more sources repeat what others say, so that there are majorities.
            records += [rng.choice(records) | {"source": f"t{number}"} for number in range(rng.randrange(3))]
            explanation = fuser.explain(records)
            entity, repair = explanation.entity, explanation.entity["_repair"]
            assert repair["reasons"] == {name: reason.code for name, reason in explanation.why.items()}, seed
            assert entity == fuser.fuse(records)[0] and str(explanation), seed
            for name, reason in explanation.why.items():
                seen[reason.code] += 1
                value, given = value_of(entity, name), [each[name] for each in records if each[name] is not None]
                attribute = next((each for each in case.attributes if each.name == name), None)
                assert (reason.code == "override") == (name in repair["overridden"]), seed
                assert bool(reason.rules) == (reason.code == "rule") and all(
                    each in reason.text for each in reason.rules[:3]
                ), seed
                assert 0 <= explanation.attributes[name].doubt <= 1, seed
                if reason.code == "rule":
                    standing = [each for each in overrides if each["attribute"] in repair["overridden"]]
                    if value_of(fused_without(content, reason.rules, records, standing), name) == value:
                        # Only if dropping a rule also gives weight back to the records that failed it.
                        assert case.reliability and any(rule.fails(each) for rule in case.rules for each in records), (
                            seed
                        )
                        unconfirmed += 1
                elif attribute and attribute.per_source:
                    own = [each[name] for each in sorted(records, key=lambda each: each["source"])]
                    assert all(old in (None, new) for old, new in zip(own, value)), seed
                    assert reason.code == ("deduced" if own != value else "agreed" if given else "missing"), seed
                elif reason.code in ("missing", "deduced"):
                    assert not given and (value is None) == (reason.code == "missing"), seed
                elif reason.code == "agreed":
                    assert set(given) == {tuple(value) if name == "tags" else value}, seed
                elif reason.code == "set":
                    assert name == "tags", seed
                elif reason.code == "group":
                    assert name in grouped and (
                        value is None or any(each in reason.text for each in (*reason.sources, "fills in"))
                    ), seed
                elif name in grouped or name == "tags":
                    assert reason.code == "override" or (reason.code == "tie" and name in repair["ambiguous"]), seed
                elif reason.code != "override":
                    check_contested(
                        case, attribute, reason, value, Count(case, records, attribute), name in repair["ambiguous"]
                    )
    print(dict(seen), unconfirmed)
    assert unconfirmed <= seen["rule"] / 50
    assert seen.keys() == EVERY_CODE or count < CLASSES
