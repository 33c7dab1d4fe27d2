"""The streams that the benchmarks use, and how they are put into a topic."""

import csv
import gzip
import io
import json
import random
from typing import Any, NamedTuple

import fastavro
from confluent_kafka import Producer, murmur2

from benchmarks.change_events import change_event
from devtools import datasets
from devtools.pipeline import Pipeline
from parker_stream import parse_spec
from parker_stream.records.reader import class_key

MARK = b"~mark"
MARK_EVERY = 500
"""Each partition has a marker record after this many others, so that its output shows how far it has come."""

GENERATED_SPEC = """
[entity]
name = "shipment"
key = ["id"]
source = "source"
[attributes]
title = { type = "string" }
weight = { type = "integer" }
packed = { type = "integer" }
shipped = { type = "integer" }
status = { values = ["open", "sent", "lost"] }
[require]
packed_first = "packed <= shipped"
[forbid]
sent_empty = "status == 'sent' and weight <= 0"
[repair]
reliability = 2
"""


class Workload(NamedTuple):
    spec: str
    records: list[dict[str, Any]]


def real(name: str, copies: int = 1) -> Workload:
    """Shuffled. Further copies get keys of their own."""
    with gzip.open(datasets.records(name), "rt", newline="") as file:
        rows = [{column: text or None for column, text in row.items()} for row in csv.DictReader(file)]
    first = next(iter(rows[0]))
    records = rows + [row | {first: f"{row[first]}/{copy}"} for copy in range(1, copies) for row in rows]
    random.Random(0).shuffle(records)
    return Workload(datasets.spec(name).read_text(), records)


def generated(classes: int, sources: int = 5, seed: int = 0) -> Workload:
    """Synthetic, and with values that hardly recur between classes, so that no cache helps."""
    rng = random.Random(seed)

    def values() -> dict[str, Any]:
        packed = rng.randrange(10**8)
        numbers = {"weight": rng.randrange(1, 10**6), "packed": packed, "shipped": packed + rng.randrange(10**7)}
        return {"title": f"item {rng.getrandbits(48):x}", **numbers, "status": rng.choice(["open", "sent", "lost"])}

    records = []
    for number in range(classes):
        truth = values()
        for source in range(sources):
            slips = {name: rng.choice([value, None]) for name, value in values().items() if rng.random() < 0.08}
            records.append({"id": f"S-{seed}-{number}", "source": f"s{source}"} | truth | slips)
    rng.shuffle(records)
    return Workload(GENERATED_SPEC, records)


def plain_schema(names: list[str]) -> dict[str, Any]:
    """Optional text or numbers: what every contender's Avro library reads without help."""
    fields = [{"name": name, "type": ["null", "string", "long"], "default": None} for name in names]
    return {"type": "record", "name": "Record", "fields": fields}


def load(pipeline: Pipeline, workload: Workload, form: str = "json") -> list[dict[str, Any]]:
    """Create the pipeline's input and fill it, keyed by class. Gives the marker records."""
    spec = parse_spec(workload.spec)
    schema = fastavro.parse_schema(plain_schema(list(spec.field_names)))
    pipeline.create(pipeline.input)
    producer = Producer(pipeline.client | {"compression.type": "lz4", "linger.ms": 50, "enable.idempotence": True})
    counts, marks = [0] * pipeline.partitions, []

    def send(record: dict[str, Any]) -> int:
        key = class_key([record[name] for name in spec.key])
        if form == "avro":
            fastavro.schemaless_writer(value := io.BytesIO(), schema, record)
        elif form == "debezium":
            record = change_event(record)
        partition = murmur2(key, pipeline.partitions)
        while len(producer) > 90_000:
            producer.poll(0.01)
        producer.produce(pipeline.input, value.getvalue() if form == "avro" else json.dumps(record), key, partition)
        return partition

    for record in workload.records:
        partition = send(record)
        counts[partition] += 1
        if counts[partition] % MARK_EVERY == 0:
            for attempt in range(10**6):
                mark = record | {spec.key[0]: f"{MARK.decode()}-{len(marks)}-{attempt}"}
                if murmur2(class_key([mark[name] for name in spec.key]), pipeline.partitions) == partition:
                    marks.append(mark)
                    send(mark)
                    break
    assert producer.flush(120) == 0
    return marks
