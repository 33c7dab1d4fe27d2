"""The real command, with one thing done to its commit protocol: `python -m tests.stream.sabotaged HOW ARGS...`

HOW is `die-after:STEP:N` or `freeze-after:STEP:N`, at the Nth commit with outputs; `die-on-revoke`;
`freeze-before-resuming`, once a partition is restored, or `freeze-before-fetching`, once its position is checked;
`store-first`, which writes the local store before the transaction commits; `hang:CALL`, with which that call
of the producer once never returns; `impatient`, which bears a refused login for less long; `rejoin-slowly`, which has
its partitions but no place in the group for a while;
or `nag`, which has every client ask for metadata until the broker goes.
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
from parker_stream.stream.daemon import Daemon
from parker_stream.stream.group import transaction
from parker_stream.stream.group.assignment import Assignment
from parker_stream.stream.group.transaction import Committer
from parker_stream.stream.kafka import logins
from parker_stream.stream.state.store import staged

PROGRAM = (sys.executable, "-m", "tests.stream.sabotaged")
STORED_EARLY = "the store is ahead of Kafka"
FROZEN = "frozen with the offsets in hand"
SLOW_REJOIN = 35  # commits: more than may fail in a row for another reason
STEPS = ("begin", "produce", "send_offsets", "finish", "write_locally")


def signal_after(step, commit_number, signal_number):
    commit, original, commits = Committer.commit, getattr(Committer, step), []

    def counting(self, work, consumer):
        commits.extend([None] * bool(work.outputs))
        commit(self, work, consumer)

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
    is_member, calls = transaction._is_member, count()
    transaction._is_member = lambda membership: next(calls) >= SLOW_REJOIN and is_member(membership)


def nag():
    run = Daemon.run

    def ask(client, topic):
        with suppress(KafkaException):
            while client.list_topics(topic, timeout=2).brokers:
                time.sleep(0.005)
            print("a client was told of no brokers", flush=True)

    def run_nagging(self):
        parts = self._parts
        clients = parts.assignment._membership._client, parts.assignment._lookup._consumer
        for client in (*clients, parts.committer._producer, parts.cluster._admin):
            threading.Thread(target=ask, args=(client.current, self._settings.changelog), daemon=True).start()
        run(self)

    Daemon.run = run_nagging


if __name__ == "__main__":
    how, *details = sys.argv[1].split(":")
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
    else:
        signal_after(details[0], int(details[1]), signal.SIGKILL if how == "die-after" else signal.SIGSTOP)
    sys.exit(main(sys.argv[2:]))
