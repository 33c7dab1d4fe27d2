"""What a `read_committed` reader must see, given everything that was sent."""

import json
from collections import Counter

from parker_stream import Fuser, parse_spec
from tests.stream.trials import assert_no_repeats, fused


def audit(pipeline, spec, sent):
    """`sent` holds records and undecodable bytes. Each key's records must have kept their order."""
    records = [each for each in sent if isinstance(each, dict)]
    letters = Counter(message.value() for message in pipeline.read(pipeline.dead_letters))
    assert letters == Counter(each for each in sent if isinstance(each, bytes)), "dead letters were lost or repeated"
    assert pipeline.entities() == fused(records, spec), "a last message differs from fuse"
    messages = pipeline.read(pipeline.output)
    assert_no_repeats(messages)

    # Each message must be the entity after some of its key's records, and after more than the one before.
    fuser, arrivals, seen = Fuser(parse_spec(spec)), {}, Counter()
    for record in records:
        arrivals.setdefault(record["id"].encode(), []).append(record)
    for message in messages:
        key, published = message.key(), [json.loads(message.value())] if message.value() else []
        counts = range(seen[key] + 1, len(arrivals[key]) + 1)
        seen[key] = next((count for count in counts if fuser.fuse(arrivals[key][:count]) == published), 0)
        assert seen[key], f"{key} went back in time, or to a state that never was"
    return len(messages)
