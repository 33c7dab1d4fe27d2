"""A synthetic spec and records for the stream's tests, with what `fuse` makes of them."""

import random

from parker_stream import Fuser, parse_spec

SPEC = """
[entity]
name = "trial"
key = ["id"]
source = "registry"
deleted = "gone"

[attributes]
open = { values = ["No", "Yes"] }
placebo = { values = ["No", "Yes"] }
start = { type = "integer" }
end = { type = "integer" }

[forbid]
blind_placebo = "open == 'Yes' and placebo == 'Yes'"

[require]
ends_later = "start < end"

[repair]
reliability = 2

[stream.consumer]
"session.timeout.ms" = 3000
"heartbeat.interval.ms" = 300

[stream.producer]
"transaction.timeout.ms" = 5000
"""
KEYED = ("--keyed", "murmur2")
WITH_OVERRIDES = SPEC.replace("[repair]", "[repair]\noverrides = true")
VERSIONED = SPEC.replace('deleted = "gone"', 'deleted = "gone"\nversion = "version"')


def send_for(placement, pipeline, records):
    """In order. Unless the input is declared keyed, without message keys, so that a backlog takes the routed topic."""
    pipeline.send(records, **{"key": "id"} if placement else {"partition": 0})


def with_stream(spec, settings):
    return spec.replace("[stream.consumer]", f"[stream]\n{settings}\n[stream.consumer]")


def trial_record(key, registry="a", **fields):
    return {"id": key, "registry": registry, "open": "No", "placebo": "No", "start": 1, "end": 9} | fields


def trial_records(count, seed=0, keys=40, deletes=0.15):
    """Inserts, updates and deletes, with versions that are out of order."""
    rng = random.Random(seed)
    return [
        trial_record(
            f"T-{rng.randrange(keys)}",
            rng.choice("abcd"),
            open=rng.choice(["No", "Yes", None]),
            placebo=rng.choice(["No", "Yes"]),
            start=rng.randrange(6),
            end=rng.choice([None, *range(3, 9)]),
            version=seed * count + number + rng.randrange(200),
            gone=rng.random() < deletes,
        )
        for number in range(count)
    ]


def fused(records, spec=SPEC):
    return {entity["id"].encode(): entity for entity in Fuser(parse_spec(spec)).fuse(records)}


def assert_no_repeats(messages):
    """A message is published only when it differs from its key's last one."""
    last = {}
    for message in messages:
        assert last.get(message.key()) != message.value(), f"{message.key()} was published twice alike"
        last[message.key()] = message.value()
