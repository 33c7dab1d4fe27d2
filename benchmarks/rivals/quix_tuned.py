"""The vote as an expert would write it on Quix Streams.

It keeps running tallies in MessagePack, decodes only the fields that it needs and the record that is replaced, drops
stale versions, and publishes an entity only when it changes.
"""

import io
import json
import sys
from typing import Any

import fastavro
import msgspec
from quixstreams import Application

job = json.loads(sys.argv[1])
KEY, IDENTITY, ATTRIBUTES, VERSION = job["key"], job["identity"], job["attributes"], job["version"]
FRAME = bytes(5)  # a schema's id, which is neither looked up nor registered
Row = msgspec.defstruct("Row", [*ATTRIBUTES, *KEY, *IDENTITY, *([VERSION] if VERSION else [])], gc=False)
Envelope = msgspec.defstruct("Envelope", [("payload", msgspec.defstruct("Payload", [("after", Row)]))])
WIDTH, IDENTIFYING = len(ATTRIBUTES), slice(len(ATTRIBUTES) + len(KEY), len(ATTRIBUTES) + len(KEY) + len(IDENTITY))
NOTHING = (None,) * WIDTH

pack, unpack, to_json = (
    msgspec.msgpack.Encoder().encode,
    msgspec.msgpack.Decoder().decode,
    msgspec.json.Encoder().encode,
)
read_state = msgspec.msgpack.Decoder(tuple[dict[Any, msgspec.Raw], list[dict[Any, int]], list[Any]]).decode
read_row, read_envelope = msgspec.json.Decoder(Row).decode, msgspec.json.Decoder(Envelope).decode
input_schema, output_schema = fastavro.parse_schema(job["input_schema"]), fastavro.parse_schema(job["output_schema"])


def from_avro(data):
    return Row(**fastavro.schemaless_reader(io.BytesIO(data[len(FRAME) :]), input_schema))


def to_avro(entity):
    fastavro.schemaless_writer(data := io.BytesIO(), output_schema, entity)
    return FRAME + data.getvalue()


decode = {"json": read_row, "debezium": lambda data: read_envelope(data).payload.after, "avro": from_avro}[
    job["format"]
]
encode = to_avro if job["format"] == "avro" else to_json


def vote(data, state):
    row = msgspec.structs.astuple(decode(data))
    stored = state.get_bytes("c")
    records, tallies, winners = read_state(stored) if stored else ({}, [{} for _ in ATTRIBUTES], list(NOTHING))
    identity, old = row[IDENTIFYING], NOTHING
    if identity in records:
        old = unpack(records[identity])
        if VERSION and old[-1] > row[-1]:
            return None
    records[identity] = (*row[:WIDTH], row[-1]) if VERSION else row[:WIDTH]
    changed = not stored
    for at, (tally, was, now) in enumerate(zip(tallies, old, row)):
        if was == now:
            continue
        winner = winners[at]
        if now is not None:
            tally[now] = tally.get(now, 0) + 1
        if was is not None:
            tally[was] -= 1
            if not tally[was]:
                del tally[was]
        if was == winner and was is not None:
            winner = max(tally, key=tally.get, default=None)
        elif now is not None and tally[now] > tally.get(winner, 0):
            winner = now
        if winner != winners[at]:
            winners[at], changed = winner, True
    state.set_bytes("c", pack((records, tallies, winners)))
    return encode(dict(zip((*KEY, *ATTRIBUTES), (*row[WIDTH : IDENTIFYING.start], *winners)))) if changed else None


app = Application(
    broker_address=job["servers"],
    consumer_group=job["app_id"],
    auto_offset_reset="earliest",
    processing_guarantee="exactly-once",
    commit_interval=job["commit_interval"],
    state_dir=job["state_dir"],
    consumer_extra_config={"fetch.queue.backoff.ms": 10, "max.partition.fetch.bytes": 4 << 20},
    producer_extra_config={"compression.type": "lz4", "linger.ms": 20},
    consumer_poll_timeout=0.05,
    loglevel="WARNING",
)
source, sink = app.topic(job["input"], value_deserializer="bytes"), app.topic(job["output"], value_serializer="bytes")
app.dataframe(source).apply(vote, stateful=True).filter(bool).to_topic(sink)
app.run()
