import time

import pytest

from parker_stream import parse_spec
from parker_stream.engine.repair import Repairer
from parker_stream.stream.batch.work import Work
from parker_stream.stream.kafka.settings import stream_settings
from parker_stream.stream.monitoring.metrics import Metrics
from tests.stream.trials import SPEC


@pytest.mark.parametrize("ages", [[400, 1_000, 350], [400, 20, 9_000, 7, 400], [50_000, 30_000], []])
@pytest.mark.parametrize("unusable", [[], [-1], [2**60]])
def test_the_delay_histogram_counts_each_usable_timestamp_in_its_bucket(ages, unusable):
    spec = parse_spec(SPEC)
    metrics, work, now = Metrics(Repairer(spec), stream_settings(spec, {})), Work(), int(time.time() * 1000)
    work.timestamps.extend([*unusable, *(now - 1000 * age for age in ages)])
    metrics.committed(work)
    [family] = [each for each in metrics.collect() if each.name == "parker_delay_seconds"]
    buckets = {float(each.labels["le"]): each.value for each in family.samples if each.labels}
    assert len(buckets) > 5
    assert family.samples[-1].value == pytest.approx(sum(ages), rel=0.01)
    assert buckets == {bound: sum(age <= bound for age in ages) for bound in buckets}
