"""`demo`: the daemon on an embedded broker, fed one record at a time and narrated."""

import json
import logging
import tempfile
import threading
import time
import urllib.request
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack
from importlib import resources
from itertools import islice
from typing import Any

from confluent_kafka import OFFSET_BEGINNING, Consumer, Producer, TopicPartition

from parker_stream.cli.connection import stop_on_signals
from parker_stream.cli.demo_data import STORY, endless_records
from parker_stream.cli.terminal import say
from parker_stream.engine.repair import Repairer
from parker_stream.errors import StopError
from parker_stream.plain_text import shown
from parker_stream.spec.load import parse_spec
from parker_stream.spec.spec import Spec
from parker_stream.spec.stream_settings import StreamSettings
from parker_stream.stream.daemon import Daemon
from parker_stream.stream.kafka.clients import connect
from parker_stream.stream.kafka.embedded import EmbeddedBroker, EmbeddedCluster
from parker_stream.stream.kafka.settings import common_config, consumer_config, stream_settings
from parker_stream.stream.lifecycle import Lifecycle
from parker_stream.stream.monitoring.endpoints import port_is_free
from parker_stream.stream.parts import open_parts

_USUAL_PORT = 9464
_PATIENCE = 30.0
_SHOWN_METRICS = ("parker_violations_total", "parker_repair_cost_sum", "parker_records_total")


def main(arguments: Namespace) -> None:
    logging.getLogger("parker").setLevel(logging.WARNING)
    spec = parse_spec(resources.files("parker_stream.cli").joinpath("demo.toml").read_text("utf-8"))
    lifecycle, broker = stop_on_signals(), EmbeddedBroker()
    port = arguments.metrics_port
    if port is None:
        port = _USUAL_PORT if port_is_free("127.0.0.1", _USUAL_PORT) else 0
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="parker-demo-"))
        flags = {"bootstrap_servers": broker.address, "state_dir": folder, "metrics_port": port, "keyed": "murmur2"}
        # Some of the embedded broker's batches have no valid checksum.
        settings = stream_settings(spec, flags | {"consumer": {"check.crcs": False}})
        parts = stack.enter_context(open_parts(Repairer(spec), settings, lifecycle, EmbeddedCluster(settings, broker)))
        loop = threading.Thread(target=Daemon(parts).run, name="daemon")
        loop.start()
        stack.callback(loop.join)
        stack.callback(lifecycle.stop)
        producer = connect(Producer, common_config(settings) | {"partitioner": "murmur2_random"})
        _introduce(spec)
        _tell_story(settings, producer, broker, lifecycle)
        if not lifecycle.stopping:
            _show_metrics(f"{parts.url}/metrics", arguments.keep_running)
        records = endless_records()
        while arguments.keep_running and not lifecycle.stopping and loop.is_alive():
            for record in islice(records, 10):
                producer.produce(settings.input[0].topic, json.dumps(record), record["sku"])
            producer.flush(5)
            time.sleep(0.1)


def _introduce(spec: Spec) -> None:
    say("Four made-up shops describe one product, and disagree. These rules must hold:")
    for rule in spec.rules:
        say(f"  {rule.section:<7} {rule.name:<22} {rule.text}")
    say()
    say("Starting the daemon on an embedded Kafka broker...")
    say()


def _tell_story(settings: StreamSettings, producer: Producer, broker: EmbeddedBroker, lifecycle: Lifecycle) -> None:
    consumer = connect(Consumer, consumer_config(settings) | {"group.id": "demo-reader"})
    consumer.assign(
        [TopicPartition(settings.output, at, OFFSET_BEGINNING) for at in range(broker.partitions(settings.output))]
    )
    entities = _entities(consumer, lifecycle)
    for record, remark in STORY:
        producer.produce(settings.input[0].topic, json.dumps(record), str(record["sku"]))
        producer.flush(5)
        entity = next(entities, None)
        if entity is None:
            break
        repair = entity["_repair"]
        failed = "".join(f"; {number} record(s) fail {name}" for name, number in repair["violations"].items())
        say(f"{record['shop']:>9} says  {_values(record)}")
        say(f"{'entity':>9} is    {_values(entity)}  (cost {repair['cost']}{failed})")
        say(f"{'':>16}{remark}")
        print(flush=True)
        time.sleep(0.5)
    consumer.close()


def _entities(consumer: Consumer, lifecycle: Lifecycle) -> Iterator[dict[str, Any]]:
    while True:
        deadline = time.monotonic() + _PATIENCE
        while (message := consumer.poll(0.1)) is None or message.error():
            if lifecycle.stopping:
                return
            if time.monotonic() > deadline:
                raise StopError("the embedded daemon published nothing. Try again.")
        yield json.loads(message.value() or b"")


def _values(content: dict[str, Any]) -> str:
    return " ".join(f"{name}={shown(content[name]):<5}" for name in ("vegan", "milk", "price", "sale_price"))


def _show_metrics(url: str, keep_running: bool) -> None:
    # Not through a proxy that the environment may name: this is our own port.
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=5) as response:
        lines = response.read().decode().splitlines()
    say(f"Prometheus metrics are at {url}, among them:")
    for line in lines:
        if line.startswith(_SHOWN_METRICS) and not line.endswith(" 0.0"):
            say(f"  {line}")
    say()
    say(
        "Feeding it made-up records until Ctrl-C."
        if keep_running
        else "`parker-stream demo --keep-running` lets you watch them grow. Next: parker-stream init YOUR_FILE.csv"
    )
    print(end="", flush=True)
