"""The local RocksDB: a cache of the changelog that never holds uncommitted data.

All partitions share one database, and so one block cache and one write buffer: memory does not
grow with their number, and a batch is one atomic write.
"""

import errno
import fcntl
import json
import logging
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import msgspec
import rocksdict
from rocksdict import AccessType, BlockBasedOptions, Options, Rdict, WriteBatch

from parker_stream.errors import StopError, UsageError
from parker_stream.stream.signals import RebuildError
from parker_stream.stream.state import layout
from parker_stream.stream.state.layout import Checkpoint, Ledger
from parker_stream.stream.state.linked_copy import open_linked_copy

log = logging.getLogger("parker")
Entry = tuple[bytes, bytes | None]
MARKER = "parker-state.json"
_CACHE_BYTES = 16 << 20
_WRITE_BUFFER_BYTES = 24 << 20
_ENVIRONMENT_FAULTS = ("No space", "Permission denied", "Read-only", "Too many open", "quota", "File too large")
# No restart mends these. Any other error may pass, so it must not exit as a usage error.
_WRONG_FOLDER = (
    *(errno.ENOENT, errno.ENOTDIR, errno.EISDIR, errno.EEXIST, errno.ELOOP, errno.ENAMETOOLONG, errno.EINVAL),
    *(errno.EACCES, errno.EPERM, errno.EROFS, errno.ENOTSUP),
)


class Store:
    """Holds the entries of every partition in one folder, which it locks against other writers.

    With `read_only` it takes no lock, writes nothing there, and shows the entries as they were when it was opened. It
    raises RebuildError for corruption, and StopError when the disk fails.

    Keys and values are bytes, as `layout` describes them. Only committed data is written: by the Committer after a
    transaction, and by the Restorer from the changelog. Calls block on the local disk alone.
    """

    def __init__(self, folder: Path, read_only: bool = False) -> None:
        self.folder = folder
        self._lock: IO[str] | None = None
        self._db: Any = None
        if read_only:
            self._open_for_reading()
            return
        try:
            self.instance = self._claim_folder()
            self._open_or_rebuild()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        db, self._db = self._db, None
        try:
            if db is not None:
                db.close()
        except Exception as error:  # a failed flush loses nothing: the changelog has it all
            log.debug("closing the store: %s", error)
        if self._lock:
            self._lock.close()

    def rebuild(self, reason: Exception) -> None:
        """Replace a damaged database with an empty one, keeping the folder's lock."""
        log.warning("the local store is damaged (%s); it is wiped and restored from the changelog", reason)
        lock, self._lock = self._lock, None
        self.close()
        self._lock = lock
        self._remove_database()
        try:
            self._open()
        except RebuildError as error:
            raise StopError(f"a new store cannot be made in {self.folder}: {error}. Check the disk.") from None

    def get(self, keys: list[bytes]) -> list[bytes | None]:
        """Return each key's value, or None where there is none."""
        with self._faults():
            values: list[bytes | None] = self._db.get(keys)
        return values

    def scan(self, starts: Iterable[bytes], after: bytes = b"", most: int = -1) -> list[list[tuple[bytes, bytes]]]:
        """Return, for each start, up to `most` entries whose keys begin with it and sort after `after`."""
        found = []
        with self._faults():
            cursor = self._db.iter()
            try:
                for start in starts:
                    entries: list[tuple[bytes, bytes]] = []
                    cursor.seek(max(start, after + b"\0"))
                    while len(entries) != most and cursor.valid() and (key := cursor.key()).startswith(start):
                        entries.append((key, cursor.value()))
                        cursor.next()
                    cursor.status()  # an unreadable block looks like the end, unless asked
                    found.append(entries)
            finally:
                del cursor  # while it lives, even in a traceback, the database stays locked
        return found

    def write(self, batch: WriteBatch) -> None:
        """Write the batch atomically: all of its entries or none."""
        with self._faults():
            self._db.write(batch)

    def wipe(self, partition: int) -> None:
        """Delete every entry of the partition. The bytes may stay on disk until `purge`."""
        with self._faults():
            if self.scan([layout.prefix(partition)], most=1)[0]:
                self._db.delete_range(layout.prefix(partition), layout.prefix(partition + 1))

    def purge(self, partition: int) -> None:
        """Rewrite the partition's files without what has been deleted or replaced. Blocks until that is done.

        Other threads run meanwhile: rocksdict releases the GIL to flush and to compact.
        """
        options = rocksdict.CompactOptions()
        options.set_bottommost_level_compaction(rocksdict.BottommostLevelCompaction.force_optimized())
        with self._faults():
            self._db.flush()
            self._db.compact_range(layout.prefix(partition), layout.prefix(partition + 1), options)

    def reopen(self) -> None:
        """Close and open the database to start a new manifest, and remove its old log files.

        The old manifest names the first and last key of every file that there has been.
        """
        db, self._db = self._db, None
        with self._faults():
            db.close()
        self._open()
        with self._faults():
            for old_log in (self.folder / "rocksdb").glob("LOG.old.*"):
                old_log.unlink()

    def ledger(self, partition: int) -> Ledger | None:
        [value] = self.get([layout.prefix(partition) + layout.LEDGER])
        return layout.read_ledger(value) if value else None

    def checkpoint(self, partition: int) -> Checkpoint | None:
        [value] = self.get([layout.prefix(partition) + layout.CHECKPOINT])
        return msgspec.json.decode(value, type=Checkpoint) if value else None

    def partitions(self) -> Iterator[int]:
        """Yield the number of each partition that has entries, in order."""
        after = b""
        while entries := self.scan([b""], after, most=1)[0]:
            yield int.from_bytes(entries[0][0][: layout.PREFIX_BYTES])
            after = entries[0][0][: layout.PREFIX_BYTES] + b"\xff"

    def size(self) -> int:
        """Return the bytes that the tables and write buffers take."""
        names: Sequence[str] = ("rocksdb.total-sst-files-size", "rocksdb.cur-size-all-mem-tables")
        return sum(self._db.property_int_value(name) or 0 for name in names)

    def _claim_folder(self) -> str:
        """Make, lock and mark the folder, and return its instance id."""
        folder = self.folder
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._lock = (folder / "lock").open("w")
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            instance = self._read_marker() or self._start_afresh()
            self._write_marker(instance)
        except BlockingIOError:
            raise StopError(f"another process is using {folder}. Give each process its own --state-dir.") from None
        except OSError as error:
            # The kernel makes a failing disk read-only, and a marker shows that this one was writable once.
            has_turned_read_only = error.errno == errno.EROFS and os.path.exists(folder / MARKER)
            if error.errno in _WRONG_FOLDER and not has_turned_read_only:
                raise UsageError(
                    f"{folder}: cannot keep state here: {error.strerror}. Choose another --state-dir."
                ) from None
            raise disk_failure(folder, error.strerror) from None
        return instance

    def _open_or_rebuild(self) -> None:
        try:
            self._open()
        except RebuildError as error:
            self.rebuild(error)

    def _open(self) -> None:
        with self._faults():
            self._db = _open_database(self.folder / "rocksdb", AccessType.read_write())

    def _open_for_reading(self) -> None:
        with self._faults():
            try:
                self._read_marker()
                self._db = open_linked_copy(
                    self.folder / "rocksdb", lambda path: _open_database(path, AccessType.read_only())
                )
            except FileNotFoundError as error:
                raise RebuildError(f"{error.filename} is missing") from None
            except OSError as error:
                raise StopError(
                    f"the state in {self.folder} cannot be read: {error}. "
                    "Check its permissions, and that the temporary folder has room."
                ) from None

    def _remove_database(self) -> None:
        with suppress(OSError):  # first, so that a reader cannot take what is left for the whole
            (self.folder / "rocksdb" / "CURRENT").unlink()
        shutil.rmtree(self.folder / "rocksdb", ignore_errors=True)

    def _read_marker(self) -> str | None:
        try:
            marker = json.loads((self.folder / MARKER).read_bytes())
            version, instance = int(marker["format"]), str(marker.get("instance", ""))
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return None
        if version > layout.FORMAT:
            raise layout.newer_format(f"the state in {self.folder}", version)
        return instance

    def _start_afresh(self) -> str:
        """Remove any database, and return a new instance id.

        State without a readable marker is of no known format, so it cannot be trusted.
        """
        self._remove_database()
        return uuid.uuid4().hex[:12]

    def _write_marker(self, instance: str) -> None:
        """Write the file that names the store's format and instance id.

        This comes before anything else is written, so that an earlier release knows to leave the store alone.
        """
        partial = self.folder / f"{MARKER}.partial"
        partial.write_text(json.dumps({"format": layout.FORMAT, "instance": instance}))
        partial.replace(self.folder / MARKER)

    @contextmanager
    def _faults(self) -> Iterator[None]:
        """Turn RocksDB's errors into StopError for a failing disk, and RebuildError for corruption."""
        try:
            yield
        except OSError as error:
            raise disk_failure(self.folder, error) from None
        except Exception as error:  # rocksdict raises nothing more specific
            if type(error) is not Exception:
                raise
            text = str(error)
            if any(fault in text for fault in _ENVIRONMENT_FAULTS) or "Input/output error" in text:
                raise disk_failure(self.folder, text) from None
            raise RebuildError(text) from None


def disk_failure(folder: Path, cause: object) -> StopError:
    """Make the error for a full or failing disk under a state folder."""
    return StopError(
        f"the disk under {folder} failed: {cause}. Free or replace it and start again; "
        "nothing is lost, as the changelog has it all."
    )


def staged(entries: Iterable[Entry], onto: WriteBatch | None = None) -> WriteBatch:
    """Add the entries to a new batch for `Store.write`, or to `onto`, and return it. A value of None deletes."""
    batch = WriteBatch(raw_mode=True) if onto is None else onto
    for key, value in entries:
        if value is None:
            batch.delete(key)
        else:
            batch[key] = value
    return batch


def checkpoint_entry(partition: int, checkpoint: Checkpoint) -> Entry:
    return layout.prefix(partition) + layout.CHECKPOINT, layout.to_json(checkpoint)


def _open_database(path: Path, access: AccessType) -> Rdict:
    options = _options()
    # Unless the column family is named, rocksdict reloads its options from disk, without the filter and the cache.
    return Rdict(str(path), options, column_families={"default": options}, access_type=access)


def _options() -> Options:
    table = BlockBasedOptions()
    table.set_block_cache(rocksdict.Cache(_CACHE_BYTES))
    table.set_bloom_filter(10, False)
    # Indexes and filters grow with the keys, so they go through the bounded cache, in small pieces.
    table.set_cache_index_and_filter_blocks(True)
    table.set_index_type(rocksdict.BlockBasedIndexType.two_level_index_search())
    table.set_partition_filters(True)
    table.set_pin_top_level_index_and_filter(True)
    table.set_pin_l0_filter_and_index_blocks_in_cache(True)
    options = Options(raw_mode=True)
    options.create_if_missing(True)
    options.set_block_based_table_factory(table)
    options.set_write_buffer_size(_WRITE_BUFFER_BYTES)
    options.set_max_write_buffer_number(2)
    options.set_target_file_size_base(16 << 20)  # a compaction holds each file's index and filter in memory
    options.set_memtable_prefix_bloom_ratio(0.05)
    options.set_memtable_whole_key_filtering(True)
    options.set_compression_type(rocksdict.DBCompressionType.lz4())
    options.set_max_open_files(-1)  # a reader holds every table open, as the writer may remove it
    options.set_keep_log_file_num(3)
    options.set_max_log_file_size(8 << 20)
    return options
