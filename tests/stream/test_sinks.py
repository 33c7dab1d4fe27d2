import subprocess
from pathlib import Path

import pytest

from devtools.broker import jars
from devtools.datasets import ROOT
from tests.formats.every_type import RECORDS, SPEC

FLAT = """id String k
shop_count Long 3
price BigDecimal -12.50
vegan Boolean true
name String Zoe
born Date 1969-12-31T00:00:00Z
seen Date 2021-03-14T09:30:00Z
exact String 2021-03-14T09:30:00.000001Z
opens Date 1970-01-01T09:30:00Z
tags ArrayList [a, b]
absent null null
_per_source String [{"source":"a","record_id":null,"stock":1},{"source":"b","record_id":null,"stock":2}]
_repair_cost Long 1
_repair_status String optimal
_repair_records Long 2
_repair_violations String {}
"""


@pytest.mark.parametrize("flatten", [True, False])
def test_connects_converter_makes_typed_records_of_keys_values_and_tombstones(deploy, flatten):
    pipeline = deploy(SPEC + "flatten = true" * flatten, partitions=1)
    pipeline.start("--output-format", "connect")
    for records in (RECORDS, [{"id": "k", "shop": shop, "gone": True} for shop in "ab"]):
        pipeline.send(records)
        pipeline.settle()
    *_, last = [each for each in pipeline.read(pipeline.output) if each.value() and b'records":2' in each.value()]
    lines = [last.key(), last.value(), last.key(), pipeline.read(pipeline.output)[-1].value() or b""]
    program = ["java", "-cp", f"{jars(ROOT / 'devtools/connect-pom.xml')}/*", Path(__file__).with_name("Sink.java")]
    printed = subprocess.run(
        program, input=b"\n".join(lines) + b"\n", stdout=subprocess.PIPE, check=True
    ).stdout.decode()
    assert printed.startswith("id String k\n" + (FLAT if flatten else FLAT.partition("_per_source")[0]))
    assert printed.endswith("id String k\ntombstone\n")
    assert ("Struct" in printed) != flatten
