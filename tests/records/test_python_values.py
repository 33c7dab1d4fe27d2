import enum
import random
import uuid
from datetime import time
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from parker_stream import Fuser, RecordError
from parker_stream.records.identifiers import texts_of
from tests.specs import spec_of

SPEC = spec_of('n = { type = "integer" }\ns = { type = "string" }\nat = { type = "datetime" }')
READINGS = [
    ("n", 4, 4),
    ("n", np.int64(4), 4),
    ("n", np.float32(4), 4),
    ("n", pd.NA, None),
    ("n", Decimal("sNaN"), None),
    ("n", 10**5_000, None),
    ("n", np.array([1, 2]), None),
    ("n", object(), None),
    ("s", 1, "1"),
    ("s", Decimal("1.0"), "1.0"),
    ("s", np.bool_(True), "true"),
    ("s", np.float64(1.5), "1.5"),
    ("s", np.float32(19.99), "19.99"),
    ("s", np.str_("x"), "x"),
    ("s", "nan", None),
    ("s", time(9, 30), "09:30:00"),
    ("s", enum.Enum("Colour", {"RED": "red"}).RED, "red"),
    ("at", pd.NaT, None),
    ("at", np.datetime64("NaT", "s"), None),
    ("at", np.datetime64("2021-03-14T10:00", "ns"), "2021-03-14T10:00:00Z"),
    ("at", pd.Timestamp("2021-03-14 10:00+02:00"), "2021-03-14T08:00:00Z"),
]


def test_a_value_reads_the_same_whatever_was_read_before():
    for seed in range(10):
        fuser = Fuser(SPEC)
        for name, given, expected in random.Random(seed).sample(READINGS, len(READINGS)):
            assert fuser.fuse([{"id": "k", name: given}])[0][name] == expected, (name, expected)


def test_numpy_and_uuid_keys_meet_their_text():
    key = uuid.UUID(int=7)
    found = Fuser(SPEC).fuse({"id": each} for each in (np.int64(7), "7", key, str(key)))
    assert [(each["id"], each["_repair"]["records"]) for each in found] == [(str(key), 2), ("7", 2)]


@pytest.mark.parametrize("null", ["NULL", " null ", "\\N", "nan", "#N/A", "<NA>", pd.NA, float("nan")], ids=str)
def test_a_spelling_of_null_is_no_part_of_a_key(null):
    fuser = Fuser(spec_of('n = { type = "integer" }', key=("a", "b")))
    assert len(fuser.fuse([{"a": "NA", "b": "None"}])) == 1
    with pytest.raises(RecordError, match="'b' is missing, empty or a spelling of null"):
        fuser.fuse([{"a": "1", "b": null}])


def test_a_column_of_integers_gives_the_texts_that_each_would_alone():
    numbers = [0, -7, 2**63, 10**30]
    for column in (numbers[:3], numbers, [*numbers[:2], True]):
        assert texts_of(column, "id", {}) == texts_of(["first", *column], "id", {})[1:]
