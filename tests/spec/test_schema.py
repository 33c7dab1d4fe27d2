"""The JSON Schema says what the loader asks of each table."""

import inspect
import re
import tomllib

import pytest
from jsonschema import Draft7Validator

from devtools.datasets import ROOT
from devtools.spec_schema import SCHEMA
from parker_stream import parse_spec
from parker_stream.spec.tables import SpecTable

EVERY_TABLE = """
[entity]
key = ["id"]
source = "s"
record_id = "r"
key_type = { id = "integer" }
[attributes]
a = { type = "decimal", round = "down", cost = { kind = "distance" } }
b = { values = ["x", "y"], cost = { kind = "preference", order = ["x", "y"] } }
c = { values = ["x", "y"], cost = { kind = "table", costs = { x = { y = 2 } } } }
d = { type = "datetime" }
e = { type = "set" }
f = { type = "string" }
g = { type = "string", ignore = "case" }
[groups.both]
attributes = ["f", "g"]
[expect]
usual = { rule = "a > 0", cost = 2 }
[sources.crm]
attributes = { a = 2 }
read = { a = { scale = 0.01 } }
files = { skip_rows = 1 }
[files]
[links]
[match]
on = [["f"]]
limits = { f = 1 }
[[stream.input]]
[stream.topics.all]
"""
NAMED_BY_THE_SPEC = re.compile(r"(fields|key_type|limits|blocked|crm\.attributes|crm\.read)$")


def described(path):
    """The part of the schema for a table or a key."""
    node = SCHEMA
    for name in filter(None, path.split(".")):
        node = as_table(node)
        node = node["properties"][name] if "properties" in node else node["additionalProperties"]
    return node


def as_table(node):
    forms = [node, node.get("items", {}), *node.get("anyOf", ())]
    return next(each for each in forms if each.get("type") == "object")


def asked(monkeypatch, method):
    """The arguments of each call of one of SpecTable's methods, while a spec with every table loads."""
    calls, original = [], getattr(SpecTable, method)

    def recording(*arguments, **options):
        bound = inspect.signature(original).bind(*arguments, **options)
        bound.apply_defaults()
        calls.append(bound.arguments)
        return original(*arguments, **options)

    monkeypatch.setattr(SpecTable, method, recording)
    parse_spec(EVERY_TABLE)
    assert calls
    return calls


def tables_in(node):
    if isinstance(node, dict) and "properties" in node:
        yield node
    for inner in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
        yield from tables_in(inner)


def test_each_table_has_the_loaders_keys_and_describes_them(monkeypatch):
    allowed = {}
    for call in asked(monkeypatch, "__init__"):
        if call["keys"] is not None and not NAMED_BY_THE_SPEC.search(call["path"]):
            allowed.setdefault(id(as_table(described(call["path"]))), set()).update(call["keys"])
    for table in tables_in(SCHEMA):
        if id(table) in allowed or "kind" not in table["properties"]:
            assert set(table["properties"]) == allowed[id(table)], table["description"]
        assert all(each["description"].endswith(".") for each in table["properties"].values())


def test_choices_bounds_and_flags_are_the_loaders(monkeypatch):
    def node(call):
        return described(f"{call['self'].path}.{call['key']}")

    for call in asked(monkeypatch, "choice"):
        assert {each for each in node(call)["enum"] if isinstance(each, str)} == set(call["choices"]), call["key"]
    for call in asked(monkeypatch, "integer"):
        if ".costs." not in call["self"].path and "maximum" in (found := _if_described(node, call)):
            assert (found["minimum"], found["maximum"]) == (call["low"], call["high"]), call["key"]
    assert {node(call)["type"] for call in asked(monkeypatch, "flag")} == {"boolean"}


def _if_described(node, call):
    """The loader also reads defaults from tables that cannot have the key."""
    try:
        return node(call)
    except (KeyError, StopIteration):
        return {}


def test_the_examples_are_valid():
    Draft7Validator.check_schema(SCHEMA)
    paths = [*(ROOT / "examples").rglob("*.toml"), ROOT / "parker_stream/cli/demo.toml"]
    for text in [EVERY_TABLE, *(path.read_text() for path in paths)]:
        Draft7Validator(SCHEMA).validate(tomllib.loads(text))


@pytest.mark.parametrize("wrong", ["[repair]\nrelability = 4", "[output]\nmargin = 1", '[stream]\nexpire_after = "1w"'])
def test_a_mistake_is_found(wrong):
    right = '[entity]\nkey = "id"\n[attributes]\na = { type = "string" }\n'
    assert Draft7Validator(SCHEMA).is_valid(tomllib.loads(right))
    assert not Draft7Validator(SCHEMA).is_valid(tomllib.loads(right + wrong))
