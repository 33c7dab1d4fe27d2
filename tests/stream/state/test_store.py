import errno
import os
import resource
import shutil
import subprocess
import sys
import threading
from contextlib import closing
from pathlib import Path

import pytest

from devtools.pipeline import COMMAND
from devtools.ports import free_port
from parker_stream.errors import StopError, UsageError
from parker_stream.stream.signals import RebuildError
from parker_stream.stream.state import layout
from parker_stream.stream.state import store as store_module
from parker_stream.stream.state.store import Store, staged
from tests.stream.format_fixture import FIXTURES
from tests.stream.trials import SPEC

START = layout.prefix(0)
# It prints each batch's number once that is committed.
BUSY_WRITER = """
import itertools, sys
from pathlib import Path
from parker_stream.stream.state import layout
from parker_stream.stream.state.store import Store, staged

store = Store(Path(sys.argv[1]))
for number in itertools.count():
    store.write(staged([(layout.prefix(0) + number.to_bytes(4), b"x" * 100)]))
    print(number, flush=True)
    if number % 200 == 199:
        store.reopen()
    elif number % 20 == 19:
        store.purge(0)
    elif number % 5 == 4:
        store._db.flush()
"""


@pytest.fixture
def store(tmp_path):
    with closing(Store(tmp_path / "state")) as opened:
        yield opened


def commit(store, *numbers):
    for number in numbers:
        store.write(staged([(START + number.to_bytes(4), b"x" * 100)]))


def numbers_in(store):
    return [int.from_bytes(key[len(START) :]) for key, _ in store.scan([START])[0]]


def read(folder):
    with closing(Store(folder, read_only=True)) as reader:
        return numbers_in(reader)


def tuning(store):
    """The size of the cache, and whether a newly written table has a bloom filter."""
    commit(store, 1)
    store.purge(0)
    tables = store._db.property_value("rocksdb.aggregated-table-properties")
    return store._db.property_int_value("rocksdb.block-cache-capacity"), "filter block size=0;" not in tables


def test_a_store_that_is_opened_again_keeps_its_cache_and_bloom_filter(store):
    tuned = store_module._CACHE_BYTES, True
    assert tuning(store) == tuned
    store.reopen()
    assert tuning(store) == tuned
    store.close()
    with closing(Store(store.folder)) as restarted:
        assert tuning(restarted) == tuned
    with closing(Store(store.folder, read_only=True)) as reader:
        assert reader._db.property_int_value("rocksdb.block-cache-capacity") == store_module._CACHE_BYTES


@pytest.mark.parametrize("frozen", sorted(FIXTURES.glob("*/state")), ids=lambda path: path.parent.name)
def test_the_store_of_any_release_is_read_as_it_is_and_tuned_once_written(frozen, tmp_path):
    folder = shutil.copytree(frozen, tmp_path / "state")
    with closing(Store(folder, read_only=True)) as reader, closing(Store(folder)) as writer:
        assert reader.scan([b""]) == writer.scan([b""]) != [[]]
        assert tuning(writer) == (store_module._CACHE_BYTES, True)


@pytest.mark.slow
@pytest.mark.parametrize("wanted", [100, pytest.param(400, marks=pytest.mark.long)])
def test_a_reader_sees_every_batch_that_a_busy_writer_had_committed(tmp_path, wanted):
    progress = tmp_path / "progress"
    with progress.open("wb") as output:
        writer = subprocess.Popen([sys.executable, "-c", BUSY_WRITER, tmp_path / "state"], stdout=output)
    try:
        opens = committed = 0
        while opens < wanted or committed < 1_000:
            assert writer.poll() is None
            if committed := progress.read_bytes().count(b"\n"):
                seen = read(tmp_path / "state")
                assert len(seen) >= committed
                assert seen == list(range(len(seen)))
                opens += 1
    finally:
        writer.kill()
        writer.wait()


@pytest.mark.parametrize("moment", ["before the files are listed", "before they are opened"])
@pytest.mark.parametrize("change", ["flush", "compact", "reopen", "rebuild"])
def test_a_reader_starts_again_if_the_writer_removes_files_meanwhile(store, monkeypatch, moment, change):
    def rebuild():
        store.rebuild(RebuildError("a test"))
        commit(store, 7)
        store._db.flush()
        commit(store, 8)

    commit(store, 0)
    store._db.flush()
    commit(store, 1)
    changes = {"flush": lambda: store._db.flush(), "compact": lambda: store.purge(0), "reopen": store.reopen}
    owner, name = (os, "listdir") if "listed" in moment else (store_module, "Rdict")
    original = getattr(owner, name)

    def interrupted(*arguments, **options):
        monkeypatch.setattr(owner, name, original)
        changes.get(change, rebuild)()
        return original(*arguments, **options)

    monkeypatch.setattr(owner, name, interrupted)
    assert read(store.folder) == ([7, 8] if change == "rebuild" else [0, 1])
    assert getattr(owner, name) is original


def test_a_reader_keeps_what_it_opened_whatever_the_writer_does_later(store):
    commit(store, 9)
    store._db.flush()
    store.wipe(0)
    commit(store, 0, 1)
    store._db.flush()
    commit(store, 2)
    with closing(Store(store.folder, read_only=True)) as reader:
        store.wipe(0)
        assert read(store.folder) == []
        store.purge(0)
        store.reopen()
        assert numbers_in(reader) == [0, 1, 2]
        assert reader.get([START + number.to_bytes(4) for number in (0, 9)]) == [b"x" * 100, None]


@pytest.mark.parametrize("temporary", ["scratch", "absent"])
def test_a_reader_writes_nothing_into_the_state_and_leaves_nothing_elsewhere(store, tmp_path, monkeypatch, temporary):
    def stamps():
        return {path: path.stat().st_ctime_ns for path in (store.folder, *store.folder.rglob("*"))}

    commit(store, 0)
    store.close()
    (tmp_path / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / temporary))
    monkeypatch.chdir(store.folder)
    before = stamps()
    with closing(Store(Path(), read_only=True)) as reader:
        assert numbers_in(reader) == [0]
        assert not list((tmp_path / "scratch").iterdir())
    assert stamps() == before


@pytest.mark.parametrize("lost", ["*.sst", "CURRENT", "MANIFEST-*"])
def test_a_reader_refuses_a_store_that_has_lost_a_file(store, lost):
    commit(store, 0)
    store.close()
    next((store.folder / "rocksdb").glob(lost)).unlink()
    with pytest.raises(RebuildError):
        read(store.folder)


def failing_with(number):
    def fail(*arguments, **options):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.mark.parametrize("number", [errno.ENOSPC, errno.EDQUOT, errno.EIO, errno.EMFILE], ids=errno.errorcode.get)
@pytest.mark.parametrize("step", ["mkdir", "open", "write_text", "replace", "Rdict"])
def test_a_disk_fault_at_any_step_of_the_start_is_worth_a_restart(tmp_path, monkeypatch, number, step):
    with monkeypatch.context() as patch:
        patch.setattr(store_module if step == "Rdict" else Path, step, failing_with(number))
        with pytest.raises(StopError, match=os.strerror(number)) as failure:
            Store(tmp_path / "state")
    Store(tmp_path / "state").close()  # the lock is free, although the traceback holds the failed store
    assert failure.value.exit_code == 1


def test_a_read_only_disk_is_a_fault_only_where_state_has_been_written(store, tmp_path, monkeypatch):
    store.close()
    monkeypatch.setattr(Path, "open", failing_with(errno.EROFS))
    with pytest.raises(StopError):
        Store(store.folder)
    with pytest.raises(UsageError):
        Store(tmp_path / "elsewhere")


@pytest.mark.parametrize("command", ["run", "replay", "serve"])
def test_a_command_exits_1_on_a_full_disk_and_2_on_a_wrong_folder(deploy, tmp_path, command):
    def start(folder, most_bytes=resource.RLIM_INFINITY):
        port = "--port" if command == "serve" else "--metrics-port"
        flags = ["--bootstrap-servers", pipeline.address, "--state-dir", folder, port, str(free_port())]
        if command != "serve":
            flags += ["--input", pipeline.input]
        done = subprocess.run(
            [*COMMAND, command, pipeline.spec, "--app-id", pipeline.app_id, *flags],
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, most_bytes)),
            capture_output=True,
            text=True,
        )
        return done.returncode, done.stderr

    pipeline = deploy(SPEC)
    pipeline.send([b"{}"])
    for most_bytes in (0, 1_000):  # the marker fails, and then RocksDB
        status, said = start(tmp_path / "state", most_bytes)
        assert (status, "the disk under" in said) == (1, True), said
    status, said = start(pipeline.spec / "state")
    assert (status, "Choose another --state-dir" in said) == (2, True), said


@pytest.mark.parametrize("call", ["flush", "compact_range"])
def test_other_threads_run_while_rocksdb_rewrites_files(store, call):
    """The probes depend on it. With so long an interval, a thread runs only when another lets go of the GIL."""
    arguments = {"flush": (), "compact_range": (None, None)}[call]
    interval, has_run = sys.getswitchinterval(), False
    sys.setswitchinterval(1_000)
    try:
        for number in range(200):
            commit(store, number)
            asked, answers = threading.Event(), []
            probe = threading.Thread(target=lambda event, to: to.append(event.wait()), args=(asked, answers))
            probe.start()
            asked.set()
            getattr(store._db, call)(*arguments)
            has_run = bool(answers)
            probe.join()
            if has_run:
                break
    finally:
        sys.setswitchinterval(interval)
    assert has_run
