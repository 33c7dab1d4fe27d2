"""The customer stream: synthetic, wide, half updates, and with values that no cache has seen."""

import random
import re
from datetime import date, datetime, timedelta
from typing import Any

from benchmarks.workloads import Workload

TEXTS = (
    *("first_name", "last_name", "company", "email", "phone", "street"),
    *("city", "postcode", "tax_id", "iban", "website", "note"),
)
SOURCES = ("crm", "billing", "shop")
SPEC = f"""
[entity]
name = "customer"
key = ["id"]
source = "source"
version = "version"

[attributes]
{chr(10).join(f'{name} = {{ type = "string" }}' for name in TEXTS)}
tier = {{ values = ["bronze", "silver", "gold"] }}
status = {{ values = ["prospect", "active", "closed"] }}
newsletter = {{ type = "boolean" }}
born = {{ type = "date" }}
joined = {{ type = "date" }}
seen = {{ type = "datetime" }}
credit = {{ type = "decimal" }}
orders = {{ type = "integer" }}

[forbid]
closed_but_mailed = "status == 'closed' and newsletter"

[require]
born_before_joining = "born < joined"
gold_has_ordered = "if tier == 'gold' then orders >= 1"
"""


PREFERENCES = {
    **dict.fromkeys(("email", "phone", "status", "newsletter"), '["newest"]'),
    **dict.fromkeys(("first_name", "last_name", "company"), '["priority", "longest"]'),
    **dict.fromkeys(("seen", "orders"), '["largest"]'),
    "iban": '["votes", "newest"]',
}


def with_tags(workload: Workload, seed: int = 0) -> Workload:
    """The same records with a list of tags each, under a spec that prefers, has a group and reads the tags as a set."""
    rng, spec = random.Random(seed), SPEC
    for name, criteria in PREFERENCES.items():
        spec = re.sub(rf"(?m)^({name} = .*) }}$", rf"\1, prefer = {criteria} }}", spec)
    spec = spec.replace("[forbid]", 'tags = { type = "set" }\n[forbid]') + (
        f"[repair]\npriority = {list(SOURCES)}\n[groups]\naddress = {{ attributes = ['street', 'city', 'postcode'] }}\n"
    )
    tags = [f"tag {number}" for number in range(40)]
    return Workload(spec, [each | {"tags": rng.sample(tags, rng.randrange(4))} for each in workload.records])


def with_links(workload: Workload) -> Workload:
    """The same records with ids of their sources' own in place of the key, and a link for each."""
    spec = SPEC.replace('source = "source"', 'source = "source"\nrecord_id = "record_id"') + "[links]\n"
    records = [each | {"record_id": f"{each['source'][0]}{each['id']}"} for each in workload.records]
    links = {
        each["record_id"]: {"source": each["source"], "record_id": each["record_id"], "key": each.pop("id")}
        for each in records
    }
    return Workload(spec, records, list(links.values()))


def customers(entities: int, seed: int = 0) -> Workload:
    """Each source sends each entity twice, shuffled, with a tenth of the cells null or different."""
    rng = random.Random(seed)
    records = []
    for number in range(entities):
        truth = _customer(rng)
        for version in (1, 2):
            for source in SOURCES:
                slips = {
                    name: rng.choice([other, None]) for name, other in _customer(rng).items() if rng.random() < 0.1
                }
                records.append({"id": f"C-{seed}-{number}", "source": source, "version": version} | truth | slips)
    rng.shuffle(records)
    return Workload(SPEC, records)


def _customer(rng: random.Random) -> dict[str, Any]:
    status = rng.choice(["prospect", "active", "closed"])
    return {name: f"{name[:4]} {rng.getrandbits(48):x}" for name in TEXTS} | {
        "tier": rng.choice(["bronze", "silver", "gold"]),
        "status": status,
        "newsletter": status != "closed" and rng.random() < 0.5,
        "born": str(date(1940, 1, 1) + timedelta(rng.randrange(22_000))),
        "joined": str(date(2005, 1, 1) + timedelta(rng.randrange(7_000))),
        "seen": f"{datetime(2024, 1, 1) + timedelta(seconds=rng.randrange(60_000_000)):%Y-%m-%dT%H:%M:%SZ}",
        "credit": rng.randrange(1_000_000) / 100,
        "orders": rng.randrange(1, 500),
    }
