"""Sums and expectations, on a real broker."""

import random

from devtools import invoices
from parker_stream.formats.output.encoders import to_json
from tests.stream.test_survivorship import fused

SPEC = invoices.SPEC + '[expect]\nmostly_paid = "paid >= 0.2 * gross"\nhas_duty = "duty is not null"\n'


def test_the_stream_equals_fuse_and_counts_unmet_expectations(deploy):
    rng, records = random.Random(0), []
    for number in range(120):
        given = invoices.with_bad_cells(rng, invoices.invoice(rng), sources=rng.randint(1, 3))
        records += [each | {"id": f"i{number}"} | ({} if number % 20 else {"duty": None}) for each in given]
    rng.shuffle(records)
    pipeline = deploy(SPEC)
    pipeline.send(map(to_json, records))
    daemon = pipeline.start()
    pipeline.settle()
    entities = pipeline.entities()
    assert entities == fused(records, SPEC)
    for rule, counted in daemon.metric("unmet_total").items():
        assert counted >= sum(rule in each["_repair"]["unmet"] for each in entities.values()) > 0
    assert daemon.metric("unmet_total").keys() == {"mostly_paid", "has_duty"}
