"""`serve` with a million entities: its memory, and the time of a lookup, a page, a search and a restart."""

import itertools
import json
import random
import tempfile
import time
from collections.abc import Callable
from http.client import HTTPConnection
from pathlib import Path
from statistics import quantiles
from urllib.parse import quote

from benchmarks import workloads
from benchmarks.scale import KEYED, claims, fill
from benchmarks.tables import show
from devtools.broker import Broker
from devtools.pipeline import Pipeline, wait_until
from devtools.servers import serving

ENTITIES, REQUESTS = 1_000_000, 1_000


def timed(connection: HTTPConnection, path: Callable[[], str], is_paged: bool) -> list[str]:
    """One request after another. A paged one goes on from the page before."""
    seconds, after = [], None
    for _ in range(REQUESTS):
        start = time.perf_counter()
        connection.request("GET", path() + (f"&after={quote(after)}" if after else ""))
        response = connection.getresponse()
        content = response.read()
        seconds.append(time.perf_counter() - start)
        assert response.status == 200, content
        after = is_paged and json.loads(content)["after"]
    cuts = quantiles(seconds, n=100)
    return [f"{1000 * cuts[49]:.1f}", f"{1000 * cuts[98]:.1f}"]


def some_words(rng: random.Random) -> str:
    """One or two beginnings: of words that every entity has, or of a number."""
    words = rng.sample(["item", "sent", str(rng.randrange(ENTITIES))], rng.randint(1, 2))
    return " ".join(word[: rng.randint(1, len(word))] for word in words)


def main(pipeline: Pipeline) -> None:
    pipeline.create(pipeline.input)
    rng = random.Random(0)
    for source in range(3):  # each source knows fewer entities, so that confidence varies
        fill(pipeline, claims(iter(rng.sample(range(ENTITIES), ENTITIES // 5**source)), itertools.repeat(source)))
    pipeline.start(*KEYED)
    pipeline.settle(900)
    start = time.perf_counter()
    with serving(pipeline) as server:
        wait_until(lambda: time.sleep(0.5) or server.get("/readyz"), "the server", 900)
        ready, connection = time.perf_counter() - start, HTTPConnection("127.0.0.1", server.port)
        requests = {
            "lookup": (lambda: f"/entities/S-{rng.randrange(ENTITIES)}", False),
            "page of the queue": (lambda: "/entities?limit=50", True),
            "page, tied on an attribute": (lambda: "/entities?ambiguous=packed", True),
            "page, by a random prefix": (lambda: f"/entities?prefix=S-{rng.randrange(10 ** rng.randint(1, 5))}", False),
            "search, for a key": (lambda: f"/entities?q=S-{rng.randrange(ENTITIES)}", False),
            "search, for beginnings of words": (lambda: f"/entities?q={quote(some_words(rng))}", False),
        }
        rows = [[name, *timed(connection, *request)] for name, request in requests.items()]
        title = f"{ENTITIES:,} entities, ready after {ready:.0f} s, at most {server.peak_memory() / 1e6:.0f} MB"
        server.stop()
    start = time.perf_counter()
    with serving(pipeline) as server:
        server.wait_ready()
        title += f"; ready again after {time.perf_counter() - start:.1f} s"
    show(title, ["request", "p50, ms", "p99, ms"], rows)


if __name__ == "__main__":
    with (
        Broker() as broker,
        tempfile.TemporaryDirectory() as folder,
        Pipeline(broker.address, Path(folder), workloads.GENERATED_SPEC, 12) as deployment,
    ):
        main(deployment)
