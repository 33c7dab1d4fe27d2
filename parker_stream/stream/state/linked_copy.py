"""Opening a RocksDB database for reading while another process writes to it.

RocksDB leaves that undefined: if a flush ends between the reading of the manifest and the listing of the write-ahead
logs, the reader silently lacks that log's batches. Secondary mode tolerates missing files by design, so it may be
behind too. And rocksdict writes a file into whichever folder it opens.

So the reader opens a temporary folder, which has a copy of the manifest and a link to each table and log that existed
under that manifest. Tables never change, and logs only grow. If the writer removes one too soon, its link dangles and
the open fails, so it can be tried again.
"""

import os
import re
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from rocksdict import Rdict

from parker_stream.errors import StopError
from parker_stream.stream.signals import RebuildError

_PATIENCE_SECONDS = 30.0
# Python's own choice ends with the working folder, which in the container is the state. /dev/shm is writable there.
_TEMPORARY_FOLDERS = ("/tmp", "/var/tmp", "/dev/shm")


class _Version(NamedTuple):
    """Which files make up a database. It changes before the writer removes any of them."""

    identity: bytes  # a rebuilt database uses the same file names again
    manifest_name: str
    manifest: bytes


def open_linked_copy(source: Path, open_read_only: Callable[[Path], Rdict]) -> Rdict:
    """Open the database with every batch that was written before this call, and write nothing into its folder.

    `open_read_only` must keep every table open, since the links are gone when this returns. Its error is raised
    only if the writer cannot have caused it.
    """
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while time.monotonic() < deadline:
        if (database := _try_to_open(source.absolute(), open_read_only)) is not None:
            return database
    raise StopError(f"{source} changes too fast to be read. Try again when its daemon is less busy.")


def _try_to_open(source: Path, open_read_only: Callable[[Path], Rdict]) -> Rdict | None:
    """Make one attempt, and return None if the writer spoiled it."""
    with _temporary_folder() as name:
        folder, version = Path(name), _read_version(source)
        files = [file for file in os.listdir(source) if file.endswith((".sst", ".log"))]
        if _read_version(source) != version:
            return None
        (folder / "CURRENT").write_text(f"{version.manifest_name}\n")
        (folder / version.manifest_name).write_bytes(version.manifest)
        for file in files:
            (folder / file).symlink_to(source / file)
        try:
            database = open_read_only(folder)
        except Exception:  # rocksdict raises nothing more specific
            if _read_version(source) != version or not all((source / file).exists() for file in files):
                return None
            raise
    if (source / "IDENTITY").read_bytes() != version.identity:
        database.close()
        return None
    return database


def _read_version(source: Path) -> _Version:
    def current() -> str:
        if named := re.fullmatch(rb"(MANIFEST-\d+)\n", (source / "CURRENT").read_bytes()):
            return named[1].decode()
        raise RebuildError("CURRENT names no manifest")

    while True:
        name = current()
        try:
            return _Version((source / "IDENTITY").read_bytes(), name, (source / name).read_bytes())
        except FileNotFoundError:
            if current() == name:  # otherwise the writer has just begun a new manifest
                raise


def _temporary_folder() -> TemporaryDirectory[str]:
    for parent in filter(None, (os.environ.get("TMPDIR"), *_TEMPORARY_FOLDERS)):
        try:
            return TemporaryDirectory(prefix="parker-", dir=parent)
        except OSError:
            continue
    raise StopError("reading the state needs a temporary folder, and none can be made. Set TMPDIR to a writable one.")
