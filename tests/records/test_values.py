import random

from parker_stream import parse_spec
from parker_stream.records.values import ValueReader

SPEC = parse_spec("""
[entity]
name = "trial"
key = ["id"]
[attributes]
open = { values = ["No", "Yes"] }
arms = { values = ["0", "1", "true"] }
blind = { type = "boolean" }
[forbid]
open_and_blind = "open == 'Yes' and blind == true"
[repair]
reliability = 2
""")
RAWS = ["No", "Yes", " yes", "1", "true", "N/A", "?!", "", None, True, False, 1, 0, 1.0]


def test_remembered_rows_read_as_fresh_columns_do():
    rng, reader = random.Random(0), ValueReader(SPEC)
    for turn in range(300):
        raws = RAWS + [["Yes"]] * (turn % 10 == 0)
        rows = [tuple(rng.choices(raws, k=3)) for _ in range(rng.randint(1, 60))]
        remembered, fresh = reader.of_rows(rows), ValueReader(SPEC).of_columns(list(zip(*rows)))
        assert list(map(list, remembered[:4])) == list(map(list, fresh[:4])), turn
    assert len(reader._known) > 100
