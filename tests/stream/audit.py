"""What a `read_committed` reader must see, given everything that was sent."""

import json
from collections import Counter
from functools import cache
from itertools import product

from parker_stream import Fuser, parse_spec
from tests.stream.trials import assert_no_repeats


def audit(pipeline, spec, sent, earlier_specs=(), overrides=None):
    """Check the output and the dead letters, and give the number of messages published.

    `sent` holds records and undecodable bytes. Each key's records must have kept their order. `overrides` has, by key,
    the successive values of an override of `end`, with None where it was cleared.
    """
    letters = Counter(message.value() for message in pipeline.read(pipeline.dead_letters))
    assert letters == Counter(each for each in sent if isinstance(each, bytes)), "dead letters were lost or repeated"
    arrivals = {}
    for record in sent:
        if isinstance(record, dict):
            arrivals.setdefault(record["id"], []).append(record)
    ends = {key: [None, *(overrides or {}).get(key, ())] for key in arrivals}

    @cache
    def fuser(text, override):
        fixed = [{"id": override[0], "attribute": "end", "value": override[1]}] if override else []
        return Fuser(parse_spec(text), overrides=fixed)

    @cache
    def entity(key, text, count, decisions):
        end = ends[key][decisions]
        return next(iter(fuser(text, end and (key, end)).fuse(arrivals[key][:count])), None)

    last = {key.encode(): entity(key, spec, len(arrivals[key]), len(ends[key]) - 1) for key in arrivals}
    expected = {key: each for key, each in last.items() if each}
    assert pipeline.entities() == expected, "a last message differs from fuse"
    messages = pipeline.read(pipeline.output)
    assert_no_repeats(messages)

    # Each message must be the entity after some of its key's records and overrides, and no fewer than the one before.
    specs, possible = {spec, *earlier_specs}, {}
    for message in messages:
        key, published = message.key().decode(), message.value() and json.loads(message.value())
        possible[key] = [
            (count, decisions)
            for count, decisions in product(range(1, len(arrivals[key]) + 1), range(len(ends[key])))
            if any(count >= before and decisions >= decided for before, decided in possible.get(key, [(0, 0)]))
            and any(entity(key, text, count, decisions) == published for text in specs)
        ]
        assert possible[key], f"{key} went back in time, or to a state that never was"
    return len(messages)
