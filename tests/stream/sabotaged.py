"""The real command, with one thing done to its commit protocol: `python -m tests.stream.sabotaged HOW ARGS...`

HOW is `die-after:STEP:N` or `freeze-after:STEP:N`, at the Nth commit with outputs; `die-on-revoke`;
`freeze-before-resuming`, once a partition is restored, or `freeze-before-fetching`, once its position is checked;
`store-first`, which writes the local store before the transaction commits; `hang:CALL`, with which that call
of the producer once never returns; `impatient`, which bears a refused login for less long; `rejoin-slowly`, which has
its partitions but no place in the group for a while;
`nag`, which has every client ask for metadata until the broker goes; or `slow`, which does nothing more.

In every case, a class whose key starts with `slow` takes SLOW_SECONDS to repair.
"""

import os
import signal
import sys
import threading
import time
from contextlib import suppress
from itertools import count

from confluent_kafka import KafkaException, Producer

from parker_stream.cli.main import main
from parker_stream.stream.batch.publishing import Publisher
from parker_stream.stream.daemon import Daemon
from parker_stream.stream.group import transaction
from parker_stream.stream.group.assignment import Assignment
from parker_stream.stream.group.transaction import Committer
from parker_stream.stream.kafka import logins
from parker_stream.stream.kafka.membership import StageMember
from parker_stream.stream.state.store import staged

PROGRAM = (sys.executable, "-m", "tests.stream.sabotaged")
SLOW_PROGRAM = (*PROGRAM, "slow")
STORED_EARLY = "the store is ahead of Kafka"
FROZEN = "frozen with the offsets in hand"
SLOW_REJOIN = 35  # commits: more than may fail in a row for another reason
SLOW_SECONDS = 0.15
STEPS = ("begin", "produce", "send_offsets", "finish", "write_locally")


def signal_after(step, commit_number, signal_number):
    commit, original, commits = Committer.commit, getattr(Committer, step), []

    def counting(self, work, membership):
        commits.extend([None] * bool(work.outputs))
        commit(self, work, membership)

    def then_signal(self, *arguments):
        original(self, *arguments)
        if len(commits) == commit_number:
            commits.append(None)
            self._producer.current.flush(10)  # so that the broker really holds the open transaction's records
            os.kill(os.getpid(), signal_number)

    Committer.commit = counting
    setattr(Committer, step, then_signal)


def freeze_before_resuming():
    find = Assignment._find_positions

    def freeze_and_find(self, partitions):
        if any(self._holds_state(each.place) for each in partitions):
            Assignment._find_positions = find
            print(FROZEN, flush=True)
            os.kill(os.getpid(), signal.SIGSTOP)
        find(self, partitions)

    Assignment._find_positions = freeze_and_find


def freeze_before_fetching():
    resume = Assignment._resume

    def freeze_and_resume(self, partition):
        if self._holds_state(partition.place):
            Assignment._resume = resume
            print(FROZEN, flush=True)
            os.kill(os.getpid(), signal.SIGSTOP)
        resume(self, partition)

    Assignment._resume = freeze_and_resume


def store_first():
    produce, write = Committer.produce, Committer.write_locally

    def produce_and_store(self, work, ledgers, offsets):
        produce(self, work, ledgers, offsets)
        self._producer.current.flush(10)
        write(self, staged(work.writes.store), ledgers, offsets)
        if work.outputs:
            print(STORED_EARLY, flush=True)
        time.sleep(0.3)

    Committer.produce = produce_and_store


def hang(name):
    calls = count()

    def call(self, *arguments):
        getattr(Producer, name)(self, *arguments)
        if next(calls) == 3:
            threading.Event().wait()

    transaction.Producer = type("Hanging", (Producer,), {name: call})


def rejoin_slowly():
    credentials, calls = StageMember.credentials, count()
    StageMember.credentials = lambda self: credentials(self) if next(calls) >= SLOW_REJOIN else None


def slow_some_classes():
    fuse = Publisher.fuse

    def fuse_slowly(self, stored):
        if stored.key.startswith(b"slow"):
            time.sleep(SLOW_SECONDS)
        return fuse(self, stored)

    Publisher.fuse = fuse_slowly


def nag():
    run = Daemon.run

    def ask(client, topic):
        with suppress(KafkaException):
            while client.list_topics(topic, timeout=2).brokers:
                time.sleep(0.005)
            print("a client was told of no brokers", flush=True)

    def run_nagging(self):
        parts = self._parts
        clients = *(each.client for each in parts.assignment.membership._members), parts.assignment._lookup._consumer
        for client in (*clients, parts.committer._producer, parts.cluster._admin):
            threading.Thread(target=ask, args=(client.current, self._settings.changelog), daemon=True).start()
        run(self)

    Daemon.run = run_nagging


if __name__ == "__main__":
    how, *details = sys.argv[1].split(":")
    slow_some_classes()
    if how == "store-first":
        store_first()
    elif how == "freeze-before-resuming":
        freeze_before_resuming()
    elif how == "freeze-before-fetching":
        freeze_before_fetching()
    elif how == "hang":
        hang(*details)
    elif how == "impatient":
        logins.REFUSED_FOR = 25
    elif how == "rejoin-slowly":
        rejoin_slowly()
    elif how == "nag":
        nag()
    elif how == "die-on-revoke":
        Assignment._forget_state = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
    elif how != "slow":
        signal_after(details[0], int(details[1]), signal.SIGKILL if how == "die-after" else signal.SIGSTOP)
    sys.exit(main(sys.argv[2:]))
