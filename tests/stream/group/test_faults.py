import resource
import signal

import pytest

from devtools.broker import Broker
from devtools.pipeline import Pipeline, wait_until
from tests.stream import sabotaged
from tests.stream.audit import audit
from tests.stream.fault_run import FAULTS, RESTARTABLE, FaultRun, cluster_run, fault_run
from tests.stream.trials import KEYED, SPEC, send_for, trial_records, with_stream

SMALL_BATCHES = with_stream(SPEC, "batch_records = 60")


def send_mixed(pipeline, count=600, seed=0, placement=KEYED):
    sent = trial_records(count, seed)
    sent[::25] = [b"undecodable %d %d" % (seed, at) for at in range(len(sent[::25]))]
    send_for(placement, pipeline, sent)
    return sent


@pytest.mark.parametrize("placement", [(), KEYED], ids=["routed", "keyed"])
def test_a_crash_between_any_two_commit_steps_leaves_the_result_exact(deploy, placement):
    pipeline, sent = deploy(SMALL_BATCHES), []
    for seed, step in enumerate(sabotaged.STEPS):
        sent += send_mixed(pipeline, seed=seed, placement=placement)
        crashing = pipeline.start(*placement, program=(*sabotaged.PROGRAM, f"die-after:{step}:1"))
        assert crashing.wait() == -signal.SIGKILL, step
    pipeline.start(*placement)
    pipeline.settle()
    assert audit(pipeline, SMALL_BATCHES, sent)
    assert any(pipeline.ends(pipeline.routed).values()) == (not placement)


def test_a_process_that_waits_long_to_rejoin_the_group_does_not_give_up(deploy):
    pipeline = deploy(partitions=1)
    sent = send_mixed(pipeline, 50)
    daemon = pipeline.start(*KEYED, program=(*sabotaged.PROGRAM, "rejoin-slowly"))
    pipeline.settle()
    assert daemon.metric("transactions_total")["aborted"] >= sabotaged.SLOW_REJOIN
    assert audit(pipeline, SPEC, sent)


def test_another_process_restores_exactly_past_a_dead_writers_open_transaction(deploy):
    pipeline = deploy(SMALL_BATCHES)
    sent = send_mixed(pipeline)
    pipeline.start(*KEYED, program=(*sabotaged.PROGRAM, "die-after:produce:4")).wait()
    pipeline.start(*KEYED, state="elsewhere")
    pipeline.settle()
    assert audit(pipeline, SMALL_BATCHES, sent)
    assert len(pipeline.read(pipeline.changelog, "read_uncommitted")) > len(pipeline.read(pipeline.changelog))


@pytest.mark.parametrize("step", ["begin", "produce", "send_offsets"])
def test_a_frozen_process_that_wakes_after_losing_its_partitions_is_fenced(deploy, step):
    # The transaction outlasts the freeze, so only the group's fencing stands in the zombie's way.
    spec = SMALL_BATCHES.replace('"transaction.timeout.ms" = 5000', '"transaction.timeout.ms" = 120000')
    pipeline = deploy(spec)
    sent = send_mixed(pipeline)
    zombie = pipeline.start(*KEYED, program=(*sabotaged.PROGRAM, f"freeze-after:{step}:3"))
    wait_until(lambda: sum(pipeline.offsets(pipeline.input).values()) > 0, "the first commits")
    heir = pipeline.start(*KEYED, state="heir")
    wait_until(lambda: sum(heir.metric("partitions").values()) == 3, "the heir to get every partition")
    if step == "begin":
        pipeline.settle()
    zombie.popen.send_signal(signal.SIGCONT)
    sent += send_mixed(pipeline, seed=1)
    pipeline.settle()
    if step != "send_offsets":
        wait_until(lambda: zombie.metric("transactions_total")["aborted"], "the zombie's abort")
    assert audit(pipeline, spec, sent)
    assert zombie.alive


def test_a_failing_disk_stops_the_daemon_with_a_remedy_and_loses_nothing(deploy):
    pipeline = deploy()
    daemon = pipeline.start()
    daemon.wait_ready()
    resource.prlimit(daemon.popen.pid, resource.RLIMIT_FSIZE, (4096, 4096))
    sent = send_mixed(pipeline)
    assert daemon.wait() == 1
    assert "Free or replace it" in daemon.log
    pipeline.start()
    pipeline.settle()
    assert audit(pipeline, SPEC, sent)


@pytest.mark.long
def test_one_of_every_fault_loses_and_repeats_nothing(java, tmp_path):
    published, sent = fault_run(tmp_path, ["join", *FAULTS], seed=1, keyed=False)
    assert 0 < published < sent


@pytest.mark.long
def test_three_brokers_with_the_manuals_acls_may_lose_the_group_coordinator(java, tmp_path):
    published, sent = cluster_run(tmp_path, ["join", "kill_group_coordinator"], seed=1, keyed=False, standby=True)
    assert 0 < published < sent


@pytest.mark.long
def test_it_outlives_a_stopping_broker_that_tells_its_clients_there_are_no_brokers(java, tmp_path):
    with Broker(settings=RESTARTABLE) as broker, Pipeline(broker.address, tmp_path, SPEC) as pipeline:
        pipeline.create(pipeline.input)
        sent = send_mixed(pipeline)
        for _ in range(5):  # the broker says so only for a moment
            daemon = pipeline.start(*KEYED, program=(*sabotaged.PROGRAM, "nag"))
            daemon.wait_ready()
            pipeline.settle()  # a lone broker that stops amid a transaction may leave it hanging
            broker.stop(signal.SIGTERM)
            broker.start()
            pipeline.reconnect()
            if "no brokers" in daemon.log:
                break
            daemon.kill()
        sent += send_mixed(pipeline, seed=1)
        pipeline.settle()
        assert audit(pipeline, SPEC, sent)
        assert "no brokers" in daemon.log


@pytest.mark.parametrize("call", ["send_offsets_to_transaction", "commit_transaction"])
def test_a_call_that_never_returns_is_settled_by_a_new_producer_long_before_the_timeout(deploy, call):
    pipeline = deploy(SMALL_BATCHES.replace('"transaction.timeout.ms" = 5000', '"transaction.timeout.ms" = 900000'))
    sent = send_mixed(pipeline)
    daemon = pipeline.start(*KEYED, program=(*sabotaged.PROGRAM, f"hang:{call}"))
    pipeline.settle()
    assert audit(pipeline, SMALL_BATCHES, sent)
    assert "outlasted its timeout" in daemon.log
    assert daemon.stop() == 0


def test_the_fault_run_fails_when_the_store_is_written_before_the_commit(broker, deploy):
    class AimedRun(FaultRun):
        def kill(self):
            """Kills at random times can all miss the moment between the write and the commit."""
            [process] = self.running.values()
            before = process.log.count(sabotaged.STORED_EARLY)
            wait_until(lambda: process.log.count(sabotaged.STORED_EARLY) > max(before, 1), "an early write")
            super().kill()

    run = AimedRun(broker, deploy(), SPEC, 0, KEYED, (*sabotaged.PROGRAM, "store-first"))
    with pytest.raises(AssertionError, match=r"differs from fuse|back in time|twice alike"):
        run.run(["kill"] * 6)


def test_a_rebalance_that_a_crash_left_half_done_is_finished(deploy):
    pipeline = deploy(SPEC.replace("= 3000", "= 60000"), partitions=4)
    dying = pipeline.start(*KEYED, program=(*sabotaged.PROGRAM, "die-on-revoke"))
    dying.wait_ready()
    pipeline.start(*KEYED, state="other")
    assert dying.wait() == -signal.SIGKILL
    returning = pipeline.start(*KEYED)
    sent = send_mixed(pipeline)
    pipeline.settle(50)
    assert "left unfinished" in returning.log + pipeline.processes[1].log
    assert audit(pipeline, SPEC, sent)


@pytest.mark.parametrize("moment", ["resuming", "fetching"])
def test_a_process_frozen_while_another_trims_the_internal_topic_sees_no_gap(deploy, moment):
    spec = with_stream(SPEC, "batch_records = 2")  # so small a batch without message keys takes the routed topic
    pipeline, sent = deploy(spec, partitions=1), trial_records(20)
    pipeline.send(sent[:10])
    first = pipeline.start()
    pipeline.settle()
    first.stop()
    frozen = pipeline.start(program=(*sabotaged.PROGRAM, f"freeze-before-{moment}"))
    wait_until(lambda: sabotaged.FROZEN in frozen.log, "the freeze")
    [before] = pipeline.ends(pipeline.routed).values()
    pipeline.send(sent[10:])
    other = pipeline.start(state="other")
    pipeline.settle()
    wait_until(lambda: pipeline.starts(pipeline.routed)[0] > before, "trimming")
    other.stop()
    frozen.popen.send_signal(signal.SIGCONT)
    pipeline.send(more := trial_records(10, seed=1))
    pipeline.settle()
    assert audit(pipeline, spec, sent + more)
