"""A column that is read at once holds what its values give one by one."""

import random

import pytest

from parker_stream import parse_spec
from parker_stream.engine.typed.canonical import CanonicalValues
from parker_stream.records.ordinary import column_reader
from parker_stream.spec.values.attributes import Null
from tests.typed.random_streams import ODD, USUAL

READ_AT_ONCE = [
    'type = "string"',
    'type = "integer"',
    'type = "integer", min = 1, max = 70',
    'type = "decimal"',
    'type = "decimal", decimal_mark = ","',
    'type = "decimal", places = 0, round = "down"',
    'type = "decimal", places = 6, accounting = true',
    'type = "date"',
    'type = "date", min = "1980-01-01"',
    'type = "datetime"',
    'type = "datetime", unit = "microsecond"',
    'type = "datetime", unit = "hour", timezone = "Europe/Brussels"',
    'type = "set", separator = ";"',
]
OTHERS = [
    'type = "boolean"',
    "values = [2, 1, 70]",
    'values = ["gold", "none", "Ada"], aliases = { ada = "gold" }',
    'type = "integer", nulls = ["0"]',
    'type = "date", formats = ["%Y-%d-%m"]',
    'type = "time"',
    'type = "string", pattern = "[A-Z].*"',
    'type = "set", values = ["vip", "late", "new"]',
]


def spec_of(declaration):
    return parse_spec(f'[entity]\nkey = ["id"]\n[attributes]\nx = {{ {declaration} }}')


def raw_values(rng):
    """The usual and the odd ones, texts that are one character away from those, and numbers of every size."""
    values = [None, "09:30:00", *ODD, *(value for _, values in USUAL.values() for value in values)]
    for text in rng.choices([value for value in values if isinstance(value, str) and value], k=1_500):
        at = rng.randrange(len(text))
        values.append(text[:at] + rng.choice(["", *"0159.-+:eTZ ,"]) + text[at + rng.randrange(2) :])
    return values + [round(rng.uniform(-1, 1) * 10 ** rng.randrange(16), rng.randrange(8)) for _ in range(300)]


def columns(rng, values, ordinary):
    """Each value alone, behind some ordinary ones, and behind each number that a set would take it for."""
    for value in values:
        yield [value]
        yield [*rng.choices(ordinary, k=2), value]
        yield from ([other, value] for other in (0, 1, 2, 70, True) if other == value)


@pytest.mark.parametrize("declaration", READ_AT_ONCE)
def test_as_codes_unless_it_is_handed_back(declaration):
    [attribute], rng = spec_of(declaration).attributes, random.Random(0)
    read, values = column_reader(attribute), raw_values(rng)
    ordinary = [value for value in values if read([value]) not in (None, [None])]
    assert len(ordinary) > 2
    for column in columns(rng, values, ordinary):
        if (codes := read(column)) is not None:
            assert repr(list(codes)) == repr([attribute.read(raw) for raw in column]), column


@pytest.mark.parametrize("declaration", READ_AT_ONCE + OTHERS)
def test_as_canonical_values_which_are_published_and_turn_into_codes_alike(declaration):
    spec, rng = spec_of(declaration), random.Random(0)
    [attribute], canonical, values = spec.attributes, CanonicalValues(spec), raw_values(rng)
    ordinary = [value for value in values if not isinstance(attribute.read(value), Null | None)]
    code_of = canonical.code_of.get(0, lambda value: value)
    for column in columns(rng, values, ordinary):
        rows, unreadable = canonical.rows([(raw,) for raw in column])
        for at, (raw, [value]) in enumerate(zip(column, rows)):
            if isinstance(code := attribute.read(raw), Null | None):
                assert (value, at in unreadable) == (None, code is not None and code.is_violation), column
            elif at in unreadable:
                assert attribute.domain.kind == "decimal" and abs(code) >= 10**15, column
            else:
                expected = [code, attribute.domain.value(code)]
                assert repr([code_of(value), *canonical.published([value])]) == repr(expected), column
