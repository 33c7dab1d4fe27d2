"""`serve` with a million entities: the time of a lookup and of a page of the queue, and its memory."""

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
        }
        rows = [[name, *timed(connection, *request)] for name, request in requests.items()]
        title = f"{ENTITIES:,} entities, ready after {ready:.0f} s, at most {server.peak_memory() / 1e6:.0f} MB"
    show(title, ["request", "p50, ms", "p99, ms"], rows)


if __name__ == "__main__":
    with (
        Broker() as broker,
        tempfile.TemporaryDirectory() as folder,
        Pipeline(broker.address, Path(folder), workloads.GENERATED_SPEC, 12) as deployment,
    ):
        main(deployment)
