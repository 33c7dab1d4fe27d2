"""`match` against a naive implementation, and the rules by which keys stay. The records are synthetic."""

import random
from collections import Counter
from itertools import combinations

import pytest

from parker_stream import link_clusters, match, parse_spec
from parker_stream.spec.load import build_spec
from tests.samples import sampled

SPEC = '[entity]\nkey = ["key"]\nsource = "source"\nrecord_id = "record_id"\n'
SPEC += '[attributes]\na = { type = "string" }\n[links]\n'


def naive(rules, records):
    """Groups are sets of positions. It shares no code with the product."""

    def is_allowed(group):
        own = [records[at] for at in group]
        within = all(len({each[name] for each in own} - {None}) <= most for name, most in rules["limits"].items())
        sources = Counter(each["source"] for each in own)
        return within and len(own) <= rules["max_records"] and all(sources[name] < 2 for name in rules["one_per"])

    groups = [frozenset([at]) for at in range(len(records))]
    for names in rules["on"]:
        joins = []
        for value in {tuple(each[name] for name in names) for each in records}:
            holders = {at for at, each in enumerate(records) if tuple(each[name] for name in names) == value}
            is_blocked = any(each is None or each in rules["blocked"].get(name, ()) for name, each in zip(names, value))
            join = frozenset().union(*(group for group in groups if group & holders))
            if not is_blocked and len(holders) <= rules["max_shared"] and is_allowed(join):
                joins.append(join)
        while pair := next(((one, other) for one, other in combinations(joins, 2) if one & other), None):
            joins = [each for each in joins if each not in pair] + [pair[0] | pair[1]]
        for join in filter(is_allowed, joins):
            groups = [group for group in groups if not group & join] + [join]
    return {frozenset(records[at]["record_id"] for at in group) for group in groups}


@sampled("cases", 40, 600)
def test_the_groups_equal_a_naive_matchers_in_any_order_of_the_rows(cases):
    seen = Counter()
    for seed in range(cases):
        rng = random.Random(seed)
        rules = {
            "on": [rng.sample("abc", rng.choice([1, 1, 2])) for _ in range(rng.randint(1, 3))],
            "one_per": rng.sample("xyz", rng.randrange(2)),
            "limits": {name: rng.randint(1, 3) for name in rng.sample("abc", rng.randrange(3))},
            "blocked": {"a": ["v0"]},
            "max_shared": rng.randint(2, 5),
            "max_records": rng.randint(2, 9),
        }
        spec = build_spec(
            parse_spec(SPEC).content | {"attributes": {name: {"type": "string"} for name in "abc"}, "match": rules}
        )
        values = [None, None, *(f"v{number}" for number in range(rng.randint(3, 14)))]
        records = [
            {"source": rng.choice("xyz"), "record_id": f"r{at}"} | {name: rng.choice(values) for name in "abc"}
            for at in range(30)
        ]
        found = match(spec, records)
        groups = {
            frozenset(row["record_id"] for row in found.links if row["key"] == each["key"]) for each in found.links
        }
        assert groups == naive(rules, records), seed
        assert match(spec, rng.sample(records, len(records))) == found, seed
        assert sum(each.joined for each in found.rules) == len(records) - len(groups), seed
        seen.update(
            name
            for each in found.rules
            for name in ("over_shared", "skipped_values", "skipped_chains")
            if getattr(each, name)
        )
    assert len(seen) == 3


def rows(text):
    """`K=a b` links x:a and x:b to K, and `K=a!` pins x:a there."""
    return [
        {"source": "x", "record_id": name.rstrip("!"), "key": key, "pinned": name.endswith("!")}
        for key, names in (part.strip().split("=") for part in text.split(",") if part)
        for name in names.split()
    ]


@pytest.mark.parametrize(
    ("before", "clusters", "after", "effect"),
    [
        ("", "1=b a, 2=c", "x:a=a b, x:c=c", (1, 0, 1)),
        ("K=a b, L=c", "7=c, 8=a b d", "K=a b d, L=c", (1, 0, 1)),
        ("x:a=a b c", "1=a, 2=b c", "x:a=a, x:b=b c", (0, 1, 2)),
        ("K=a b c", "1=a, 2=b c", "x:a=a, K=b c", (0, 1, 1)),
        ("K=a b", "1=b, 2=a", "K=a, x:b=b", (0, 1, 1)),
        ("K=a, L=b c, K=d!", "1=a b c, 2=d", "L=a b c d!, x:d=d", (1, 0, 2)),
        ("L=a, K=b", "1=a b", "K=a b", (1, 0, 1)),
        ("x:a=b c, K=a d", "1=b c, 2=a, 3=d", "x:a=b c, K=a, x:d=d", (0, 1, 1)),
        ("x:b=c, K=a b", "1=c, 2=a, 3=b", "x:b=c, K=a, x:b~2=b", (0, 1, 1)),
        ("x:a=a b", "1=b", "x:a=b", (0, 0, 0)),
        ("x:a=b c", "1=a, 2=b c", "x:a=a, x:b=b c", (0, 1, 2)),
        ("x:a=a b e!, x:c=c d a!", "1=a c d, 2=b", "x:a=b e!, x:c=a c d a!", (0, 0, 0)),
        ("x:a=a b, x:c=c c!", "1=a b c", "x:a=a b c, x:c=c!", (0, 0, 0)),
        ("L=a, K=b a!", "1=a, 2=b", "L=a, K=b a!", (0, 0, 0)),
    ],
    ids=[
        *(
            "new groups",
            "growth",
            "split, by name",
            "split, by number",
            "split, tied",
            "merge, with a pin",
            "merge, tied",
        ),
        *("named after a stranger", "name taken", "namesake deleted", "namesake without a link"),
        *("namesake pinned away", "pinned alone", "link hidden by a pin"),
    ],
)
def test_keys_stay(before, clusters, after, effect):
    found = link_clusters(parse_spec(SPEC), rows(clusters), links=rows(before))
    assert {(*each.values(),)[:4] for each in found.links} == {(*each.values(),) for each in rows(after)}
    assert (found.merges, found.splits, found.moves) == effect


def test_a_retired_sources_links_wait_for_it_and_follow_a_merge():
    spec = parse_spec(SPEC + "[sources.old]\nretired = true\n")
    old = [{"source": "old", "record_id": name, "key": key} for name, key in (("1", "L"), ("2", "M"))]
    found = link_clusters(spec, rows("1=a b c"), links=rows("K=a b, L=c") + old)
    assert {each["record_id"]: each["key"] for each in found.links} == dict.fromkeys("abc1", "K") | {"2": "M"}
