"""A seeded run of faults against one to three daemons on brokers of its own. `make faults` runs it long."""

import argparse
import json
import random
import resource
import shutil
import signal
import tempfile
import threading
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

from devtools.broker import Broker
from devtools.pipeline import Pipeline, wait_until
from parker_stream import parse_spec
from parker_stream.stream.state.layout import LEDGER, read_ledger
from tests.conftest import EAGER_BROKER
from tests.stream import sabotaged
from tests.stream.audit import audit
from tests.stream.guarded import coordinator, guarded_cluster, guarded_pipeline, leader, wait_until_in_sync
from tests.stream.trials import KEYED, SPEC, VERSIONED, trial_record, trial_records, with_stream

FAULTS = (
    *("kill", "pause", "delete_state", "override", "slow_classes", "corrupt_state", "change_spec"),
    *("join", "leave", "fail_disk", "restart_broker"),
)
_WEIGHTS = (6, 3, 2, 3, 1, 3, 1.5, 4, 2, 2, 0.7)
CLUSTER_FAULTS = (*FAULTS[:-1], "kill_leader", "kill_group_coordinator", "kill_transaction_coordinator")
_CLUSTER_WEIGHTS = (*_WEIGHTS[:-1], 0.8, 0.8, 0.8)
# Kafka 4.4 writes no markers for a transaction that it times out while it is still starting, so that one hangs.
RESTARTABLE = EAGER_BROKER | {"transaction.abort.timed.out.transaction.cleanup.interval.ms": 10_000}
SPEC_CHANGES = (("start < end", "start + 2 < end"), ('phase = { type = "integer" }', "# without the phase"))


class FaultRun:
    def __init__(self, broker, pipeline, spec, seed, flags=(), program=sabotaged.SLOW_PROGRAM):
        self.broker, self.pipeline, self.spec, self.flags, self.program = broker, pipeline, spec, flags, program
        self.rng = random.Random(seed)
        self.running = {}  # by state directory
        self.sent = []
        self.overrides = {}  # by key: each value that `end` has been given, or None
        self.earlier_specs = set()
        self._login = pipeline.spec.read_text().removeprefix(spec)
        self._done = threading.Event()
        self._feeding = threading.Lock()

    def run(self, faults):
        self.join()
        feeder = threading.Thread(target=self._feed)
        feeder.start()
        try:
            for number, fault in enumerate(faults, 1):
                self._wait_for_progress()
                time.sleep(self.rng.random())
                print(time.strftime("%X"), number, fault, flush=True)
                getattr(self, fault)()
        finally:
            self._done.set()
            feeder.join()
        self.pipeline.settle()
        if self.earlier_specs or self.overrides:
            self._wait_for_repairs()
        self._require_alive()
        return audit(self.pipeline, self.spec, self.sent, self.earlier_specs, self.overrides)

    def override(self):
        """Set and clear overrides, of keys that are still changing and of quiet ones."""
        with self._feeding:
            keys = [each["id"] for each in self.sent[-400:] if isinstance(each, dict)] + list(self.overrides)
            for key in self.rng.sample(keys, min(20, len(keys))):
                end = self.rng.choice([None, 20, 30])
                self.overrides.setdefault(key, []).append(end)
                value = end and json.dumps({"id": key, "attribute": "end", "value": end}).encode()
                self.pipeline.send([value], key=f'["{key}","end"]', topic=f"{self.pipeline.app_id}.overrides")

    def slow_classes(self):
        """Send more of them than one transaction has time for. Their deletions spare the later sweeps."""
        with self._feeding:
            records = [trial_record(f"slow-{len(self.sent)}-{at}", version=1) for at in range(50)]
            self.sent += records
            self.pipeline.send(records, key="id")
        time.sleep(self.rng.uniform(0, 5))
        with self._feeding:
            deletions = [each | {"gone": True, "version": 2} for each in records[2:]]
            self.sent += deletions
            self.pipeline.send(deletions, key="id")

    def change_spec(self):
        """Roll out a spec with another rule and one attribute less, or roll that back."""
        self.earlier_specs.add(self.spec)
        for one, other in SPEC_CHANGES:
            self.spec = self.spec.replace(one, other) if one in self.spec else self.spec.replace(other, one)
        written = self.pipeline.spec.with_suffix(".new")
        written.write_text(self.spec + self._login)
        written.replace(self.pipeline.spec)
        for state in sorted(self.running):
            assert self.running[state].stop() in (0, -signal.SIGTERM), self.running[state].log
            self._start(state)
            time.sleep(self.rng.uniform(0, 3))

    def join(self):
        if len(self.running) == 3:
            self.leave()
        self._start(next(f"state-{number}" for number in range(3) if f"state-{number}" not in self.running))

    def leave(self):
        if len(self.running) == 1:
            self.join()
        process = self.running.pop(self.rng.choice(sorted(self.running)[:-1]))
        assert process.stop() in (0, -signal.SIGTERM), process.log

    def kill(self, meanwhile=lambda folder: None):
        state = self._victim()
        self.running[state].kill()
        meanwhile(self.pipeline.folder / state)
        self._start(state)

    def pause(self):
        """Past the session timeout, and sometimes past the transaction timeout too."""
        process = self.running[self._victim()]
        process.popen.send_signal(signal.SIGSTOP)
        time.sleep(self.rng.uniform(3.5, 7))
        process.popen.send_signal(signal.SIGCONT)

    def delete_state(self):
        self.kill(lambda folder: shutil.rmtree(folder, ignore_errors=True))

    def corrupt_state(self):
        self.kill(lambda folder: corrupt(folder, self.rng))

    def fail_disk(self):
        """The kernel refuses to let the process's files grow."""
        state = self._victim()
        process = self.running[state]
        resource.prlimit(process.popen.pid, resource.RLIMIT_FSIZE, (4096, 4096))
        deadline = time.monotonic() + 8  # a process with no partition to fuse writes nothing
        wait_until(lambda: not process.alive or time.monotonic() > deadline, "the failed write")
        assert process.alive or (process.wait() in (1, 120) and "Traceback" not in process.log), process.log
        process.kill()
        self._start(state)

    def restart_broker(self):
        for process in self.running.values():
            wait_until(lambda process=process: "fusing" in process.log, "start-up")
        if self.rng.choice([True, False]):
            self.broker.stop(signal.SIGKILL)
            self.broker.start()
            return
        with self._feeding:  # a producer that is replaced could not say what it had delivered
            self.broker.stop(signal.SIGTERM)
            self.broker.start()
            self.pipeline.reconnect()

    def _wait_for_repairs(self):
        """Wait for the work that the offsets do not show: a pass under a new spec, and overrides."""

        def is_done():
            self._require_alive()
            messages = self.pipeline.read(self.pipeline.changelog)
            ledgers = {each.partition(): read_ledger(each.value()) for each in messages if each.key() == LEDGER}
            [end] = self.pipeline.ends(f"{self.pipeline.app_id}.overrides").values()
            return all(
                each.fingerprint.startswith(fingerprint) and not each.sweep and each.overrides_offset == end
                for each in ledgers.values()
            )

        fingerprint = parse_spec(self.spec).fingerprint
        wait_until(is_done, "the repairs", 300)

    def _victim(self):
        return self.rng.choice(sorted(self.running))

    def _start(self, state):
        self.running[state] = self.pipeline.start(*self.flags, state=state, program=self.program)

    def _require_alive(self):
        for process in self.running.values():
            assert process.alive, (process.popen.returncode, process.log)

    def _wait_for_progress(self):
        def position():
            self._require_alive()
            return sum(self.pipeline.ends(self.pipeline.output).values())

        wait_until(lambda: self.pipeline.places(self.pipeline.output), "topics")
        before = wait_until(lambda: [position()], "the broker")[0]
        wait_until(lambda: position() > before, "the daemons to make progress")

    def _feed(self):
        """New keys keep coming while old ones fall quiet, so a later update cannot hide a lost effect."""
        for step in range(10**6):
            if self._done.wait(0.05):
                return
            batch = [each | {"id": f"{each['id']}-{step // 40}"} for each in trial_records(10, seed=step, keys=30)]
            batch = [each | {"phase": step % 3} for each in batch]
            batch[0]["registry"], batch[0]["gone"] = None, False  # this one stands alone
            batch.append(b"undecodable %d" % step)
            with self._feeding:
                self.sent += batch
                self.pipeline.send(batch, key="id")


class ClusterRun(FaultRun):
    """`broker` is a list of nodes. One that is killed stays down until the daemons have gone on without it."""

    def kill_leader(self):
        topic = self.rng.choice([self.pipeline.input, self.pipeline.output, self.pipeline.changelog])
        self._kill_node(lambda: leader(self.pipeline, topic, self.rng.randrange(self.pipeline.partitions)))

    def kill_group_coordinator(self):
        self._kill_node(lambda: coordinator(self.pipeline, "__consumer_offsets", self.pipeline.app_id))

    def kill_transaction_coordinator(self):
        marker = self.pipeline.folder / self._victim() / self.pipeline.app_id / "parker-state.json"
        name = f"{self.pipeline.app_id}-{wait_until(lambda: instance_in(marker), 'start-up')}"
        self._kill_node(lambda: coordinator(self.pipeline, "__transaction_state", name))

    def _kill_node(self, find):
        for process in self.running.values():
            wait_until(lambda process=process: "fusing" in process.log, "start-up")
        node = self.broker[wait_until(lambda: [find()], "the metadata")[0]]
        node.stop(self.rng.choice([signal.SIGKILL, signal.SIGTERM]))
        self._wait_for_progress()
        node.start()
        wait_until_in_sync(self.pipeline)


def changeable(spec):
    spec = spec.replace("[repair]", "[repair]\noverrides = true")
    return spec.replace("[forbid]", f"{SPEC_CHANGES[1][0]}\n[forbid]")


def instance_in(marker):
    with suppress(ValueError):  # it was corrupted, and is about to be written again
        return json.loads(marker.read_bytes()).get("instance")


def corrupt(folder, rng):
    files = [path for path in sorted(folder.rglob("*")) if path.is_file() and path.stat().st_size]
    for path in rng.sample(files, min(len(files), rng.randint(1, 6))):
        data = path.read_bytes()
        at = rng.randrange(len(data))
        how = rng.choice(["overwrite", "truncate", "remove"])
        if how == "remove":
            path.unlink()
        else:
            path.write_bytes(data[:at] + (rng.randbytes(64) + data[at + 64 :] if how == "overwrite" else b""))


def fault_run(folder, faults, seed, keyed, broken=False):
    spec = changeable(VERSIONED if seed % 2 else SPEC)
    with Broker(settings=RESTARTABLE) as broker, Pipeline(broker.address, folder, spec, partitions=4) as pipeline:
        pipeline.create(pipeline.input)
        program = (*sabotaged.PROGRAM, "store-first") if broken else sabotaged.SLOW_PROGRAM
        run = FaultRun(broker, pipeline, spec, seed, KEYED if keyed else (), program)
        return run.run(faults), len(run.sent)


def cluster_run(folder, faults, seed, keyed, standby=False):
    spec = with_stream(changeable(VERSIONED if seed % 2 else SPEC), f"standby = {str(standby).lower()}")
    with guarded_cluster(3, RESTARTABLE) as nodes, guarded_pipeline(nodes, folder, spec, partitions=4) as pipeline:
        run = ClusterRun(nodes, pipeline, spec, seed, KEYED if keyed else ())
        return run.run(faults), len(run.sent)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1, help="an odd one uses versions, an even one arrival order")
    parser.add_argument("--keyed", action="store_true")
    parser.add_argument("--broken", action="store_true", help="write the store before the commit; the run must fail")
    parser.add_argument("--cluster", action="store_true", help="three brokers, with the manual's ACLs")
    parser.add_argument("--standby", action="store_true", help="with --cluster")
    arguments = parser.parse_args()
    kinds = (CLUSTER_FAULTS, _CLUSTER_WEIGHTS) if arguments.cluster else (FAULTS, _WEIGHTS)
    faults = random.Random(arguments.seed).choices(*kinds, k=arguments.faults)
    run, option = (cluster_run, arguments.standby) if arguments.cluster else (fault_run, arguments.broken)
    print(dict(Counter(faults)), flush=True)
    with tempfile.TemporaryDirectory() as folder:
        published, sent = run(Path(folder), faults, arguments.seed, arguments.keyed, option)
    print(f"{len(faults)} faults, {sent:,} messages in, {published:,} out: nothing lost or repeated")


if __name__ == "__main__":
    main()
