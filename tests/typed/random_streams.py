"""Seeded random specs of every type and option that the typed path meets, with synthetic messages for them."""

import base64
import json
from datetime import date
from decimal import Decimal

import tomlkit

SOURCES = ("a", "b", "c", "d")
USUAL = {
    "name": ({"type": "string"}, ["Ada", "Bo", "Cyrus " * 99 + "II", "ada"]),
    "street": ({"type": "string"}, ["1 High St", "2 Low Rd", "3 Mid Ln"]),
    "town": ({"type": "string"}, ["Gent", "Lille", "Köln"]),
    "tier": ({"values": ["bronze", "silver", "gold"]}, ["bronze", "silver", "gold"]),
    "active": ({"type": "boolean"}, [True, False]),
    "born": ({"type": "date"}, ["1970-01-01", "1999-12-31", "2004-02-29"]),
    "joined": ({"type": "date"}, ["2001-05-06", "2020-01-01", "2021-07-07"]),
    "seen": ({"type": "datetime"}, ["2024-01-05T09:30:00Z", "2024-01-05T10:30:00.5+01:00", "2025-03-01T00:00:00Z"]),
    "credit": ({"type": "decimal"}, [0, 10.5, 99.99, -3.07]),
    "orders": ({"type": "integer", "min": 0, "max": 1_000}, [0, 1, 2, 70]),
    "tags": ({"type": "set"}, [[], ["vip"], ["late", "vip"], ["new", "late", "late"]]),
}
ODD = [
    *(
        "",
        " ",
        " Ada",
        "Ada\t",
        "N/A",
        "null",
        "none",
        "\u200bAda",
        "e\u0301",
        '="007"',
        "__debezium_unavailable_value",
    ),
    *("7", "-0", "007", "1,250", "1.250", "1e3", "1_0", " 7", "nan", "inf", "٧", "10.50", "0.1000000000000000055"),
    *(
        True,
        False,
        0,
        1,
        1.0,
        2.0,
        70.0,
        -1,
        2**70,
        0.125,
        1e-9,
        0.1 + 0.2,
        123456789012345.6,
        [],
        [1],
        ["N/A", " x"],
        [None],
        {},
    ),
    *("2004-02-30", "20040229", "2004-W09-7", "29 Feb 2004", "2024-01-05 09:30:00", "2024-01-05T09:30:59.9999999Z"),
    *("2024-01-05t09:30:00z", "0001-01-01T00:00:00+05:00", "2016-12-31T23:59:60Z", "2024-01-05T09:30Z", "GOLD"),
]
_RULES = [
    "born < joined",
    "if tier == 'gold' then orders >= 1",
    "not (active and credit < 0)",
    "not (tier == 'gold' and 'late' in tags)",
    "town != 'Lille' or street != '2 Low Rd'",
    "name != 'Bo'",
    "joined >= born + 400",
    "credit + orders <= 150",
    "seen < '2025-01-01T00:00:00Z' or town < street",
]
_CRITERIA = ["votes", "priority", "newest", "oldest", "complete"]
_CONNECT_TYPES = {
    "born": {"type": "int32", "name": "io.debezium.time.Date"},
    "joined": {"type": "int32"},
    "credit": {"type": "bytes", "name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "2"}},
}


def random_spec(rng):
    attributes = {name: dict(declared) for name, (declared, _) in USUAL.items()}
    content = {
        "entity": {"key": ["id"], "source": "source", "version": "version"},
        "attributes": attributes,
        "require": {},
        "expect": {},
        "repair": {"reliability": rng.choice([0, 0, 2]), "priority": rng.sample(SOURCES, 3)},
        "sources": {},
        "output": {"detail": rng.choice(["summary"] * 4 + ["values"]), "flatten": rng.random() < 0.1},
        "stream": {"max_dead_letter_percent": 100},
    }
    content["repair"]["selection"] = rng.choice(["frequency", "frequency", "random", "newest"])
    if rng.random() < 0.25:
        content["output"] = {"detail": "full", "confidence": rng.random() < 0.5, "reasons": rng.random() < 0.5}
    if rng.random() < 0.2:
        content["entity"]["event_time"] = "seen"
    if rng.random() < 0.15:
        content["sources"]["d"] = {"retired": True}
    if rng.random() < 0.1:
        content["repair"]["bad_value"] = "reject"
    if rng.random() < 0.1:
        content["stream"]["max_class_size"] = 3
    if rng.random() < 0.5:
        content["entity"]["record_id"] = "record"
    for number, rule in enumerate(rng.sample(_RULES, rng.randrange(4))):
        if rng.random() < 0.25:
            content["expect"][f"r{number}"] = {"rule": rule, "cost": rng.randrange(3)}
        else:
            content["require"][f"r{number}"] = rule
    if has_group := rng.random() < 0.4:
        content["groups"] = {"address": {"attributes": ["street", "town"], "prefer": rng.sample(_CRITERIA, 1)}}
    for name, declared in attributes.items():
        if name == "tags":
            declared["combine"] = rng.choice(["union", "majority"])
        elif not (has_group and name in ("street", "town")):
            declared |= _random_options(rng, name)
    if rng.random() < 0.4:
        content["sources"]["a"] = {"weight": rng.randint(1, 3), "attributes": {"name": rng.randint(1, 4)}}
    if rng.random() < 0.15:
        content["sources"]["b"] = {"pinned": True}
    return tomlkit.dumps(content)


def _random_options(rng, name):
    draw = rng.random()
    if draw < 0.12:
        return {"prefer": rng.sample([*_CRITERIA, "longest" if name in ("name", "street", "town") else "largest"], 2)}
    if draw < 0.16 and name in ("name", "credit", "orders"):
        return {"cost": {"kind": "edit_distance" if name == "name" else "distance"}}
    if draw < 0.18:
        return {"clearable": ["a"]}
    if draw < 0.25 and name == "name":
        return {"ignore": ["case"]}
    if draw < 0.3 and name in ("tier", "active"):
        return {"missing": rng.choice(["fill", "keep"])}
    return {"weight": 2} if draw < 0.35 else {}


def random_records(rng, count, keys):
    """Most cells follow their key's truth. How many others are null, different or odd varies with the seed."""
    truths = [{name: rng.choice(values) for name, (_, values) in USUAL.items()} for _ in range(keys)]
    nulls, slips, odd = rng.choice([0.03, 0.3]), rng.choice([0.05, 0.3]), rng.choice([0, 0.002, 0.01, 0.03])
    records = []
    for _ in range(count):
        key = rng.randrange(keys)
        record = {"id": f"k{key}", "source": rng.choice(SOURCES), "record": f"r{rng.randrange(3)}"}
        record |= {"version": rng.randrange(1, 5), **truths[key]}
        for name in record:
            if rng.random() < odd:
                record[name] = rng.choice(ODD)
            elif name in USUAL and rng.random() < nulls:
                record[name] = None
            elif name in USUAL and rng.random() < slips:
                record[name] = rng.choice(USUAL[name][1])
        records.append(record)
    return records


def plain_messages(rng, records):
    """Pairs of a key and a value. A few are tombstones, lack a field, or are damaged."""
    messages = []
    for record in records:
        key = _key(record)
        if rng.random() < 0.03:
            record = {name: value for name, value in record.items() if rng.random() < 0.8}
        messages.append((key, b"" if rng.random() < 0.04 else _perhaps_damaged(rng, json.dumps(record).encode())))
    return messages


def change_events(rng, records):
    """The same as Debezium's JSON with its schema, for a table that may log old rows and may have a default."""
    logs_old_rows, connector = rng.random() < 0.5, rng.choice(["postgresql", "mysql"])
    columns = [_CONNECT_TYPES.get(name, {"type": "string"}) | {"optional": True, "field": name} for name in records[0]]
    if rng.random() < 0.3:
        columns[-4]["default"] = USUAL["seen"][1][0]
    parts = [{"type": "struct", "fields": columns, "field": part} for part in ("before", "after")]
    schema = {"type": "struct", "fields": [*parts, {"type": "string", "field": "op"}]}
    messages, rows = [], [{name: _in_connect(name, value) for name, value in each.items()} for each in records]
    for row in rows:
        operation = rng.choice("cuuuuurrrd")
        before = (
            rng.choice([row, row, rng.choice(rows)])
            if operation == "d" or (logs_old_rows and operation == "u")
            else None
        )
        payload = {"before": before, "after": None if operation == "d" else row, "op": operation}
        value = json.dumps({"schema": schema, "payload": payload | {"source": {"connector": connector}}}).encode()
        key = _key(row, rng.choice([("id",), ("id", "source", "record")]))
        messages.append((key, _perhaps_damaged(rng, value, len(json.dumps(schema)))))
        if rng.random() < (0.7 if operation == "d" else 0.02):
            messages.append((key, b""))
    return messages


def _in_connect(name, value):
    if name in ("born", "joined") and value in USUAL[name][1]:
        return (date.fromisoformat(value) - date(1970, 1, 1)).days
    if name == "credit" and value in USUAL[name][1]:
        return base64.b64encode(int(Decimal(str(value + 0)) * 100).to_bytes(4, signed=True)).decode()
    return value


def _key(record, names=("id", "source", "record")):
    return json.dumps({name: record[name] for name in names if name in record}).encode()


def _perhaps_damaged(rng, value, start=0):
    if rng.random() >= 0.04:
        return value
    at = rng.randrange(start, len(value))
    inserted = rng.choice(
        [b"", b"\xff", b"0", b'"', b"}", b"NaN", b"\\ud800", b'"x":' + b"[" * 300 + b"]" * 300 + b","]
    )
    return rng.choice([value[:at], value[:at] + inserted + value[at + 1 :], value[:at] + inserted + value[at:]])
