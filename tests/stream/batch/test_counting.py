import random
from collections import Counter

import pytest

from parker_stream import parse_spec
from parker_stream.engine.repair import Repairer
from parker_stream.records.fields import FieldPicker
from parker_stream.records.history import History
from parker_stream.records.reader import RecordReader
from parker_stream.stream.batch.counting import count_changed_cells
from parker_stream.stream.batch.work import Work
from tests.stream.trials import SPEC, claim


@pytest.mark.parametrize("slips", [0, 0.1, 0.9])
def test_changed_cells_are_counted_alike_whether_few_or_most_records_differ(slips):
    spec, rng = parse_spec(SPEC), random.Random(0)
    records = [claim(f"T-{key}", registry) for key in range(30) for registry in "abcd"]
    for record in records:
        record |= {"start": rng.randrange(9), "open": None} if rng.random() < slips else {}
    batch, repairer = RecordReader(spec).read(list(map(FieldPicker(spec).row, records))), Repairer(spec)
    repairs = {
        key: repairer.repair_class(key, members)[0]
        for key, members in History(RecordReader(spec)).classes(batch.records)
    }
    changed = [
        (name, record.source)
        for record in batch.records
        for name, given, fused in zip(spec.attribute_names, record.values, repairs[record.key].values)
        if given != fused
    ]
    count_changed_cells(work := Work(), spec, batch, repairs, {})
    assert work.counts == Counter(("changed_cells", name) for name, _ in changed)
    assert work.by_source["source_changed_cells"] == Counter(source for _, source in changed)
    assert bool(changed) == bool(slips)
