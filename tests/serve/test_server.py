import asyncio
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from http.client import HTTPConnection

import pytest

from devtools.classes import classes_of
from devtools.pipeline import wait_until
from parker_stream import load_spec
from parker_stream.engine.repair import Repairer
from parker_stream.errors import StopError
from parker_stream.formats.overrides import OverrideFile
from parker_stream.records.reader import RecordReader
from parker_stream.serve.file_catalogs import FileCatalog
from parker_stream.serve.guard import Access
from parker_stream.serve.index import Filter, Index, IndexedEntity
from parker_stream.serve.server import listen, serve

SPEC = '[entity]\nkey = ["id"]\n[attributes]\nsize = { type = "integer" }\n[repair]\noverrides = true\n'


class Watched(FileCatalog):
    """A catalog of one entity that notes the threads which solve, and can be held up in a repair."""

    def __init__(self, folder):
        (folder / "spec.toml").write_text(SPEC)
        repairer = Repairer(spec := load_spec(folder / "spec.toml"))
        classes = classes_of(RecordReader(spec), [{"id": "a", "size": 1}])
        super().__init__(repairer, classes, OverrideFile(spec, folder / "fixes.jsonl"))
        self.threads, self.solving, self.may_solve = set(), threading.Event(), threading.Event()
        self.is_over = False
        repair = repairer.repair_of_records

        def held_up(*arguments, **options):
            self.threads.add(threading.current_thread())
            self.solving.set()
            self.may_solve.wait()
            return repair(*arguments, **options)

        repairer.repair_of_records = held_up

    def reindex(self, keys):
        if self.is_over:
            raise StopError("the test is over")
        super().reindex(keys)


@contextmanager
def serving(catalog):
    def ask(path, method="GET", body=None):
        with closing(HTTPConnection("127.0.0.1", port, timeout=30)) as connection:
            connection.request(method, path, body)
            return connection.getresponse().status

    with listen("127.0.0.1", 0) as listener, ThreadPoolExecutor(1) as thread:
        port = listener.getsockname()[1]
        served = thread.submit(asyncio.run, serve(catalog, listener, Access()))
        try:
            yield ask
        finally:
            catalog.is_over = True
            catalog.may_solve.set()
        with pytest.raises(StopError, match="the test is over"):
            served.result()


def test_the_probes_answer_while_one_thread_indexes_and_solves(tmp_path):
    catalog, threads_before = Watched(tmp_path), set(threading.enumerate())
    with ThreadPoolExecutor(1) as client, serving(catalog) as ask:
        assert catalog.solving.wait(30)
        assert [ask(path) for path in ("/healthz", "/readyz", "/entities/a", "/")] == [200, 503, 503, 200]
        catalog.may_solve.set()
        wait_until(lambda: ask("/readyz") == 200, "the index")
        for request in (("/entities/a/review",), ("/entities/a/overrides/size", "PUT", '{"value": 2}')):
            catalog.solving.clear()
            catalog.may_solve.clear()
            answer = client.submit(ask, *request)
            assert catalog.solving.wait(30)
            assert [ask("/healthz"), ask("/readyz"), answer.done()] == [200, 200, False]
            catalog.may_solve.set()
            assert answer.result() == 200
    assert len(catalog.threads) == 1
    assert set(threading.enumerate()) <= threads_before


@pytest.mark.parametrize("in_a_folder", [True, False])
def test_a_full_disk_under_the_index_stops_it_for_good(tmp_path, in_a_folder):
    with closing(Index(tmp_path / "index.sqlite" if in_a_folder else None)) as index:
        index._db.execute("PRAGMA max_page_count = 20")
        with pytest.raises(StopError, match="disk is full"):
            index.update((), [IndexedEntity(b"a", 1.0, 0.0, [], b"x" * 100_000)])
        for call in (
            lambda: index.update((), ()),
            lambda: index.get(b"a"),
            lambda: index.page("doubt", Filter(), None, 1),
        ):
            with pytest.raises(StopError, match="disk is full"):
                call()


def test_a_full_disk_stops_the_index_from_being_made(tmp_path, monkeypatch):
    def connect_to_full_disk(*arguments, **options):
        connection = connect(*arguments, **options)
        connection.execute("PRAGMA max_page_count = 1")
        return connection

    connect = sqlite3.connect
    monkeypatch.setattr(sqlite3, "connect", connect_to_full_disk)
    with pytest.raises(StopError, match="disk is full"):
        Index(tmp_path / "index.sqlite")
