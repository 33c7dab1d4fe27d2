import pytest

from parker_stream import parse_spec
from parker_stream.records.fields import ABSENT, FieldPicker

SPEC = """
[entity]
key = ["id"]
source = "shop"
[fields]
shop = "meta.shop"
[attributes]
name = { type = "string" }
"""


@pytest.mark.parametrize(
    "record",
    [
        {},
        {"id": None},
        {"ID": 1, "Name": "a"},
        {"meta.shop": "a"},
        {"id": 1, "meta": {"shop": "a"}},
        {"id": 1, "meta": {"other": "a"}},
        {"meta": None},
        {"meta": '{"shop": "a"}'},
    ],
)
def test_the_lacking_fields_are_those_that_find_does_not_reach(record):
    picker, fields = FieldPicker(parse_spec(SPEC)), range(3)
    assert picker.lacking(record, fields) == [at for at in fields if picker.find(record, at, ABSENT) is ABSENT]
