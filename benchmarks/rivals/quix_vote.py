"""Majority voting as a Quix Streams user would write it: exactly once, with each key's records in its state."""

import json
import sys
from collections import Counter

from quixstreams import Application
from quixstreams.models import SchemaRegistryClientConfig
from quixstreams.models.serializers.avro import AvroDeserializer, AvroSerializer

job = json.loads(sys.argv[1])


def vote(record, state):
    if job["format"] == "debezium":
        record = record["payload"]["after"]
    records = state.get("records", {})
    records["/".join(str(record[name]) for name in job["identity"])] = [record[name] for name in job["attributes"]]
    state.set("records", records)
    entity = {name: record[name] for name in job["key"]}
    for name, column in zip(job["attributes"], zip(*records.values())):
        counts = Counter(value for value in column if value not in (None, ""))
        entity[name] = counts.most_common(1)[0][0] if counts else None
    return entity


app = Application(
    broker_address=job["servers"],
    consumer_group=job["app_id"],
    auto_offset_reset="earliest",
    processing_guarantee="exactly-once",
    commit_interval=job["commit_interval"],
    state_dir=job["state_dir"],
    consumer_extra_config={"fetch.queue.backoff.ms": 10},
    producer_extra_config={"compression.type": "lz4", "linger.ms": 20},
    consumer_poll_timeout=0.05,
    loglevel="WARNING",
)
reading = writing = "json"
if job["format"] == "avro":
    registry = SchemaRegistryClientConfig(url=job["registry"])
    reading = AvroDeserializer(schema_registry_client_config=registry)
    writing = AvroSerializer(job["output_schema"], schema_registry_client_config=registry)
source, sink = app.topic(job["input"], value_deserializer=reading), app.topic(job["output"], value_serializer=writing)
app.dataframe(source).apply(vote, stateful=True).to_topic(sink)
app.run()
