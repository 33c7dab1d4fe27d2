"""Synthetic sources of known accuracy, some of which copy another."""

import random
from collections.abc import Mapping
from typing import NamedTuple

from devtools.classes import classes_of
from parker_stream.learning.scoring import Gold
from parker_stream.records.history import Class
from parker_stream.records.reader import RecordReader
from parker_stream.spec.load import build_spec
from parker_stream.spec.spec import Spec


class World(NamedTuple):
    accuracy: Mapping[str, float]
    copies: Mapping[str, str] = {}  # a copier, and whom it copies
    fidelity: float = 1.0  # otherwise a copier looks for itself, at its own accuracy
    values: int = 1_000
    coverage: float = 0.85
    attributes: int = 3
    entities: int = 1_500
    nulls: float = 0.05
    reliability: int = 0


def generate(world: World, seed: int = 0) -> tuple[Spec, list[Class], Gold]:
    rng = random.Random(seed)
    names = [f"a{at}" for at in range(world.attributes)]
    domain = {"values": list(range(world.values))} if world.values < 100 else {"type": "integer"}
    content = {"entity": {"key": ["id"], "source": "source"}, "attributes": dict.fromkeys(names, domain)}
    spec = build_spec(content | {"repair": {"selection": "random", "reliability": world.reliability}})
    records, truths = [], {}
    for key in map(str, range(world.entities)):
        truth = truths[key.encode()] = [rng.randrange(world.values) for _ in names]
        said: dict[str, list[int | None]] = {}
        for source, accuracy in world.accuracy.items():
            slips = [0 if rng.random() < accuracy else rng.randrange(1, world.values) for _ in names]
            own = [None if rng.random() < world.nulls else (a + b) % world.values for a, b in zip(truth, slips)]
            theirs = said.get(world.copies.get(source, ""), own)
            said[source] = [copied if rng.random() < world.fidelity else mine for copied, mine in zip(theirs, own)]
            if rng.random() < world.coverage:
                records.append({"id": key, "source": source} | dict(zip(names, said[source])))
    return spec, classes_of(RecordReader(spec), records), Gold(range(len(names)), truths)


def _block(size: int, accuracy: float) -> tuple[dict[str, float], dict[str, str]]:
    copies = {f"copy{number}": "origin" for number in range(size)}
    return {"good": 0.9, "fair": 0.8, "middling": 0.7, "poor": 0.6} | dict.fromkeys(
        ["origin", *copies], accuracy
    ), copies


_GRADED = {f"s{number}": 0.95 - 0.1 * number for number in range(6)}
WORLDS = {
    "graded sources": World(_GRADED),
    "graded, yes or no": World({name: 0.55 + each / 2.4 for name, each in _GRADED.items()}, values=2),
    "graded, sparse, with reliability": World(_GRADED, coverage=0.4, nulls=0.3, reliability=4),
    "equal sources": World(dict.fromkeys("abcde", 0.75), values=4),
    "equal sources, few entities": World(dict.fromkeys("abcde", 0.75), values=4, entities=60),
    "three sources": World({"a": 0.95, "b": 0.7, "c": 0.7}, values=3),
    "two excellent and many poor": World({"a": 0.99, "b": 0.99} | dict.fromkeys("cdefgh", 0.45), values=5),
    "all excellent": World(dict.fromkeys("abcd", 0.98), values=2),
    "150 sparse sources": World({f"s{number}": 0.5 + number / 320 for number in range(150)}, coverage=0.03, values=4),
    "six exact copies of a bad source": World(*_block(6, 0.5)),
    "six loose copies of a bad source": World(*_block(6, 0.5), fidelity=0.85),
    "ten loose copies, four values": World(*_block(10, 0.55), fidelity=0.9, values=4),
    "five copies, yes or no": World(*_block(5, 0.6), fidelity=0.95, values=2),
    "five copies of a good source": World(*_block(5, 0.95)),
}
