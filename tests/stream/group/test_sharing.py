"""Each process takes its share of every stage."""

import pytest

from devtools.pipeline import wait_until
from tests.stream.audit import audit
from tests.stream.trials import KEYED, SPEC, trial_records


def wait_for_even_shares(pipeline, running, stages):
    def is_even():
        owned = pipeline.owners()
        shares = [[len(each) for each in owned.get(topic, ())] for topic in stages]
        is_shared = all(len(each) == len(running) and max(each) - min(each) <= 1 for each in shares)
        in_all = sum(each.metric("partitions")["running"] for each in running.values())
        return is_shared and in_all == sum(map(sum, shares)) == sum(len(pipeline.places(each)) for each in stages)

    wait_until(is_even, f"{len(running)} processes to share evenly", 60)


@pytest.mark.parametrize("placement", [(), KEYED], ids=["routed", "keyed"])
def test_every_stage_is_shared_to_within_one_partition_as_processes_join_and_restart(deploy, placement):
    pipeline, running, sent = deploy(partitions=12, create=False), {}, []
    pipeline.create(pipeline.input, 12 if placement else 7)
    stages = [pipeline.input] if placement else [pipeline.input, pipeline.routed]
    for seed, state in enumerate("abcdac"):
        if state in running:
            running[state].kill() if state == "a" else running[state].stop()
        running[state] = pipeline.start(*placement, state=state)
        sent += (more := trial_records(300, seed, keys=600))
        pipeline.send(more, key="id")
        wait_for_even_shares(pipeline, running, stages)
    pipeline.settle()
    assert audit(pipeline, SPEC, sent)
    entities = len(pipeline.entities())

    def stored():
        return [each.metric("stored_classes")[()] for each in running.values()]

    wait_until(lambda: sum(stored()) == entities, "the gauges")
    assert min(stored()) > entities / 6
