"""Kafka clients, with their errors and logs routed through ours."""

import logging
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from typing import Any, TypeVar

from confluent_kafka import KafkaError, KafkaException, Producer

from parker_stream.stream.kafka.settings import client_error

T = TypeVar("T")
log = logging.getLogger("parker.kafka")

REPLACE_AFTER = 10.0
"""Seconds without an answer, after which a client is replaced.

A cluster's last broker, while it shuts down, can report that there are no brokers. librdkafka 2.16
then forgets every address, the bootstrap ones too, and never connects again.
"""


def connect(make: Callable[[dict[str, Any]], T], config: Mapping[str, Any]) -> T:
    try:
        # Failures reach us as errors. The client's own log would repeat each one for every client and broker.
        return make({"log_level": 7 if "debug" in config else 2, "logger": log, **config})
    except (KafkaException, ValueError, TypeError) as error:
        raise client_error(error) from None


def cause(error: KafkaException) -> KafkaError:
    found: KafkaError = error.args[0]
    return found


def in_background(call: Callable[[], T]) -> Future[T]:
    """An executor's thread would keep the process from ending if the call never returned."""
    outcome: Future[T] = Future()

    def run() -> None:
        try:
            outcome.set_result(call())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, name="kafka-call", daemon=True).start()
    return outcome


def send(producer: Producer, topic: str, value: bytes | None, key: bytes | None, **options: Any) -> None:
    """Blocks while the client's queue is full."""
    while True:
        try:
            producer.produce(topic, value, key, **options)
        except BufferError:
            producer.poll(0.05)
        else:
            return
