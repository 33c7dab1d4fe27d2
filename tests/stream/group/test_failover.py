import signal
import time

from devtools.pipeline import wait_until
from parker_stream.stream.group.pace import Pace
from tests.stream import sabotaged
from tests.stream.audit import audit
from tests.stream.trials import KEYED, SPEC, trial_records, with_stream


def test_a_survivor_ends_the_dead_ones_transaction_without_waiting_for_its_timeout(deploy):
    spec = SPEC.replace('"transaction.timeout.ms" = 5000', '"transaction.timeout.ms" = 900000')
    pipeline, sent = deploy(spec, partitions=4), trial_records(200)
    survivor = pipeline.start(*KEYED, state="survivor")
    survivor.wait_ready()
    dying = pipeline.start(*KEYED, program=(*sabotaged.PROGRAM, "die-after:send_offsets:1"))
    wait_until(lambda: dying.metric("partitions")["running"] == 2, "the partitions to be shared")
    pipeline.send(sent, key="id")
    assert dying.wait() == -signal.SIGKILL
    pipeline.settle(100)
    assert audit(pipeline, spec, sent)
    assert "has left the group" in survivor.log


def test_a_standby_takes_over_without_reading_the_changelog_again(deploy):
    spec = with_stream(SPEC, "standby = true")
    pipeline, sent = deploy(spec, partitions=4), trial_records(2_000, keys=500)
    owner, standby = (pipeline.start(*KEYED, state=name) for name in ("owner", "standby"))
    wait_until(lambda: all(each.metric("standby_partitions")[()] == 2 for each in (owner, standby)), "both to follow")
    pipeline.send(sent, key="id")
    pipeline.settle()
    wait_until(lambda: standby.metric("restored_messages_total")[()] > 150, "the standby to follow")
    time.sleep(2)
    followed = standby.metric("restored_messages_total")[()]
    owner.kill()
    pipeline.send(more := trial_records(500, seed=1, keys=500), key="id")
    pipeline.settle()
    assert audit(pipeline, spec, sent + more)
    wait_until(lambda: standby.metric("partitions")["running"] == 4, "the gauges")
    assert standby.metric("restored_messages_total")[()] - followed < 20


def test_batches_shrink_to_what_commits_in_time_and_grow_back():
    pace = Pace(timeout=30)

    def after_many(seconds_for_a_full_batch):
        for _ in range(20):
            pace.observe(pace.share, min(30, pace.share * seconds_for_a_full_batch))
        return pace.share

    assert after_many(1) == 1
    assert 2 < 600 * after_many(600) <= 5
    assert after_many(1) == 1
