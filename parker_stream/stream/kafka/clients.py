"""Kafka clients, with their errors and logs routed through ours."""

import logging
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from math import inf
from typing import Any, Generic, TypeVar

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer

from parker_stream.errors import StopError
from parker_stream.stream.kafka.settings import client_error

T = TypeVar("T")
log = logging.getLogger("parker.kafka")

ANY_PARTITION = -1
REPLACE_AFTER = 7.5


class Client(Generic[T]):
    """A Kafka client under one rule: once it has been asked for REPLACE_AFTER seconds with no answer, it is replaced.

    A cluster's last broker, while it shuts down, can report that there are no brokers. librdkafka 2.16
    then forgets every address, the bootstrap ones too, and never connects again.
    """

    def __init__(self, make: Callable[[dict[str, Any]], T], config: Mapping[str, Any]) -> None:
        self.current = connect(make, config)
        self._connect = partial(connect, make, config)
        self._unanswered_since = inf

    def answered(self) -> None:
        """Note that Kafka has answered, which resets the time towards replacement."""
        self._unanswered_since = inf

    def is_lost(self, asked_at: float) -> bool:
        """Tell whether the client has gone unanswered for too long, in which case the caller must `replace` it.

        Call it when a request made at `asked_at` has had no answer.
        """
        self._unanswered_since = min(self._unanswered_since, asked_at)
        return time.monotonic() - self._unanswered_since >= REPLACE_AFTER

    def replace(self) -> None:
        self.close()
        self.current, self._unanswered_since = self._connect(), inf

    def close(self) -> None:
        """Close a consumer. Other clients end when they are no longer referred to.

        It is polled first. If closing finds an assignment that has not been taken, librdkafka 2.16 can wait for ever
        on the group that it has just ended, and no other thread of the process runs meanwhile.
        """
        if isinstance(self.current, Consumer):
            for step in (partial(self.current.poll, 0), self.current.close):
                with suppress(KafkaException, RuntimeError):  # it has had a fatal error, or is closed already
                    step()


def connect(make: Callable[[dict[str, Any]], T], config: Mapping[str, Any]) -> T:
    """Make a Kafka client that logs through our logger. Raises SpecError if it refuses a setting."""
    try:
        # Failures reach us as errors. The client's own log would repeat each one for every client and broker.
        return make({"log_level": 7 if "debug" in config else 2, "logger": log, **config})
    except (KafkaException, ValueError, TypeError) as error:
        if "OAuth token" in str(error):
            raise StopError("the source named by --oauth gives no token. Mend it, and start again.") from None
        raise client_error(error) from None


def cause(error: KafkaException) -> KafkaError:
    """Return the KafkaError inside an exception."""
    found: KafkaError = error.args[0]
    return found


def in_background(call: Callable[[], T]) -> Future[T]:
    """Run the call on a daemon thread, and return a future of its result.

    An executor's thread would keep the process from ending if the call never returned.
    """
    outcome: Future[T] = Future()

    def run() -> None:
        try:
            outcome.set_result(call())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, name="kafka-call", daemon=True).start()
    return outcome


def send_all(producer: Producer, topic: str, messages: Iterable[tuple[int, bytes, bytes | None]]) -> None:
    """Queue the messages, each a partition, a key and a value. Blocks while the client's queue is full."""
    for partition, key, value in messages:
        try:
            producer.produce(topic, value, key, partition)
        except BufferError:
            send(producer, topic, value, key, partition=partition)


def send(producer: Producer, topic: str, value: bytes | None, key: bytes | None, **options: Any) -> None:
    """Queue one message. Blocks while the client's queue is full."""
    while True:
        try:
            producer.produce(topic, value, key, **options)
        except BufferError:
            producer.poll(0.05)
        else:
            return
