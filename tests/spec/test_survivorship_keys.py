"""Combinations that have no meaning are refused, with the reason."""

import pytest

from parker_stream import Fuser, SpecError
from tests.specs import spec_of

PAIR = 'a = { type = "string" }\nb = { type = "string" }\nc = { type = "string" }'
SET = 'a = { type = "set", values = ["x"] }\nb = { type = "string" }'


@pytest.mark.parametrize(
    ("attributes", "rest", "cause"),
    [
        ('a = { type = "integer", prefer = ["votes"], cost = { kind = "distance" } }', "", "no meaning beside prefer"),
        ('a = { type = "integer", prefer = ["votes"], per_source = true }', "", "no meaning beside prefer"),
        ('a = { type = "string", prefer = ["newest"] }', "", "need a time"),
        ('a = { type = "string", prefer = ["newst"] }', "", "newest"),
        ('a = { type = "string", prefer = [] }', "", "one or more criteria"),
        ('a = { type = "date", prefer = ["longest"] }', "", "lengths of texts"),
        ('a = { type = "string", prefer = ["largest"] }', "", "free text has none"),
        ('a = { type = "string", prefer = ["priority"] }', "", "must list sources"),
        ('a = { type = "string", priority = ["crm"] }', "", "has no effect"),
        ('a = { type = "set", prefer = ["votes"] }', "", "does not apply to type set"),
        ('a = { type = "string", ignore = ["capitals"] }', "", "is not known"),
        ("a = { type = 'string', pattern = '(a)\\1' }", "", "RE2"),
        ('a = { type = "phone", region = "XX" }', "", "is not known"),
        ('a = { type = "time", formats = ["%d"] }', "", "no format of a time of day"),
        (PAIR, '[groups]\ng = { attributes = ["a", "b"] }\nh = { attributes = ["b", "c"] }', "also in the group 'g'"),
        (PAIR, '[groups]\ng = { attributes = ["a", "d"] }', "not an attribute"),
        (PAIR, '[groups]\ng = { attributes = ["a", "b"], prefer = ["longest"] }', "a group has several"),
        (SET, '[groups]\ng = { attributes = ["a", "b"] }', "cannot be in the group"),
        (SET, "[forbid]\nr = \"a == 'x'\"", "is a set"),
        (SET, "[forbid]\nr = \"'y' in a\"", "cannot be in"),
        (SET, "[forbid]\nr = \"'y' in b\"", "is not a set"),
        (PAIR, "[sources.s]\nread.a = { scale = 2 }", "does not apply to type string"),
        ('a = { type = "integer" }', "[sources.s]\nread.a = { scale = 0 }", "must be a number"),
        (PAIR, '[output]\nlineage = true\ndetail = "values"', "part of _repair"),
        (PAIR + '\nd = { type = "string", ignore = "case" }', '[require]\nr = "a == d"', "cannot be compared"),
    ],
)
def test_refusals(attributes, rest, cause):
    with pytest.raises(SpecError, match=cause):
        spec_of(attributes, rest, 'source = "source"')


def test_rules_on_members_and_patterns_can_clash():
    for attributes, rules in (
        (SET, "[forbid]\nr = \"'x' in a\"\n[require]\ns = \"'x' in a\""),
        ('a = { type = "string", pattern = "[0-9]+" }', "[require]\nr = \"a == 'none'\""),
    ):
        with pytest.raises(SpecError, match="no entity can satisfy"):
            Fuser(spec_of(attributes, rules))


def test_a_cost_function_cannot_replace_a_preference():
    with pytest.raises(SpecError, match="sets its cost"):
        Fuser(spec_of('a = { type = "string", prefer = ["votes"] }'), costs={"a": lambda old, new: 1})
