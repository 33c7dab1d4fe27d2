"""Reading stored classes outside the loop: for `explain`, `diff`, and a replay into a file."""

import heapq
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from operator import itemgetter
from pathlib import Path

from parker_stream.errors import StopError, UsageError
from parker_stream.formats.overrides import OverrideFile, write_overrides
from parker_stream.records.history import Class
from parker_stream.records.overrides import Overrides
from parker_stream.records.reader import RecordReader
from parker_stream.records.record import LiveRecord, live
from parker_stream.records.snapshots import SnapshotHistory
from parker_stream.spec.spec import Spec
from parker_stream.spec.stream_settings import default_app_id
from parker_stream.stream.kafka.cluster import patiently
from parker_stream.stream.signals import RebuildError, RetryError
from parker_stream.stream.state import layout
from parker_stream.stream.state.classes import class_entries, parse_class, read_records
from parker_stream.stream.state.cuts import Cuts
from parker_stream.stream.state.layout import Ledger
from parker_stream.stream.state.ledgers import horizon, require_servable
from parker_stream.stream.state.named import Named, load_named
from parker_stream.stream.state.store import MARKER, Store, disk_failure

OVERRIDES_COPY = "overrides.jsonl"
"""The daemon keeps it beside its store, for those who read that without Kafka."""
_CLASSES_AT_ONCE = 200


class StateView:
    """A read-only view of one or more stores, as they were when opened."""

    def __init__(self, stores: Sequence[Store]) -> None:
        self._stores = stores
        self._partitions: dict[int, tuple[Store, Ledger]] = {}
        offsets: dict[int, int] = {}
        for store in stores:
            for partition in store.partitions():
                ledger, checkpoint = store.ledger(partition), store.checkpoint(partition)
                # A process keeps the partitions that it once had, so take the most advanced copy.
                if ledger and checkpoint and checkpoint.offset > offsets.get(partition, -1):
                    offsets[partition] = checkpoint.offset
                    self._partitions[partition] = store, ledger

    @property
    def missing_partitions(self) -> int:
        """How many of the app's partitions none of these stores holds."""
        return max((ledger.partitions for _, ledger in self._partitions.values()), default=0) - len(self._partitions)

    def is_of(self, fingerprint: str) -> bool:
        """Tell whether the daemons run the spec and model of this repairer's fingerprint."""
        return all(ledger.fingerprint.rpartition("-")[0] == fingerprint for _, ledger in self._partitions.values())

    def overrides(self, spec: Spec) -> Overrides:
        """Read the overrides from the newest copy that a daemon has left beside these stores."""
        copies = [path for store in self._stores if (path := store.folder / OVERRIDES_COPY).exists()]
        if not spec.overrides or not copies:
            return Overrides()
        file = OverrideFile(spec, max(copies, key=lambda path: path.stat().st_mtime))
        file.refresh()
        return file.overrides

    def classes(self, reader: RecordReader, expire_after: float | None = None) -> Iterator[Class]:
        """Yield each class with a live record, in key order. With `expire_after`, older records are left out."""
        self._require_servable(reader)
        each = (self._classes_of(partition, reader, expire_after) for partition in sorted(self._partitions))
        return heapq.merge(*each, key=itemgetter(0))

    def records(self, reader: RecordReader, key: bytes) -> list[LiveRecord]:
        """Return the live records of the class with this key, or an empty list if it is not stored."""
        self._require_servable(reader)
        for partition, (store, _) in self._partitions.items():
            if value := store.get([layout.class_start(partition) + key])[0]:
                return self._live_records(partition, reader, [(key, value)])[key]
        return []

    def is_oversized(self, key: bytes) -> bool:
        """Tell whether a key's entity is too large for the output topic, and so has a tombstone there."""
        values = (store.get([layout.class_start(at) + key])[0] for at, (store, _) in self._partitions.items())
        return any(value.startswith(layout.OVERSIZED) for value in values if value)

    def ledger(self, partition: int) -> Ledger | None:
        return self._partitions[partition][1] if partition in self._partitions else None

    def named(self, name: bytes) -> Named:
        """Return what is stored under a record's name, which is empty if these stores do not have it."""
        found = (load_named(store, partition, [name])[0] for partition, (store, _) in self._partitions.items())
        return next((each for each in found if not each.is_unused), Named())

    def key_of(self, name: bytes) -> bytes | None:
        """Return the key of a record's entity under links, or None if these stores have not placed it."""
        return placed.encode() if (placed := self.named(name).placed) else None

    def _classes_of(self, partition: int, reader: RecordReader, expire_after: float | None) -> Iterator[Class]:
        store, ledger = self._partitions[partition]
        oldest, key = horizon(ledger, None if reader.spec.has_links else expire_after), b""
        while entries := class_entries(store, partition, key, _CLASSES_AT_ONCE):
            for key, records in self._live_records(partition, reader, entries).items():
                if unexpired := [record for record in records if record.time >= oldest]:
                    yield key, unexpired

    def _live_records(
        self, partition: int, reader: RecordReader, entries: Sequence[tuple[bytes, bytes]]
    ) -> Mapping[bytes, list[LiveRecord]]:
        store, ledger = self._partitions[partition]
        classes = [parse_class(key, value)[0] for key, value in entries]
        read_records(store, reader, partition, ledger, [(each, None) for each in classes])
        if not ledger.cutting or reader.spec.has_links:
            return {each.key: live(each.records.values()) for each in classes}
        cuts, history = Cuts(ledger), SnapshotHistory(reader)
        return {
            each.key: live(filter(None, (each.records | cuts.changes(each.records, history)).values()))
            for each in classes
        }

    def _require_servable(self, reader: RecordReader) -> None:
        for _, ledger in self._partitions.values():
            require_servable(ledger, reader.spec)


def write_overrides_copy(store: Store, spec: Spec, overrides: Overrides) -> None:
    """Replace the copy of the overrides beside a store. Raises StopError if the disk fails."""
    try:
        write_overrides(spec, store.folder / OVERRIDES_COPY, overrides)
    except (UsageError, OSError) as error:
        raise disk_failure(store.folder, str(error).rstrip(".")) from None


@contextmanager
def open_state(folders: Sequence[str], app_id: str | None, spec: Spec) -> Iterator[StateView]:
    """Open the stores under these folders, and yield one view of them all.

    It works beside a running daemon, and writes nothing. Of several apps, it takes the spec's own by default.
    """
    with ExitStack() as stack:
        stores = []
        for folder in folders:
            path = _app_folder(Path(folder), app_id, spec)
            stores.append(patiently(partial(_open, path), seconds=3))
            stack.callback(stores[-1].close)
        try:
            yield StateView(stores)
        except RebuildError as error:
            raise StopError(f"the state is damaged: {error}. The daemon restores it when it next starts.") from None


def _open(folder: Path) -> Store:
    try:
        return Store(folder, read_only=True)
    except RebuildError as error:  # a running daemon may be making or rebuilding its store
        raise RetryError(f"the state in {folder} cannot be opened: {error}") from None


def _app_folder(folder: Path, app_id: str | None, spec: Spec) -> Path:
    if (folder / MARKER).exists():
        return folder
    apps = sorted(marker.parent for marker in folder.glob(f"*/{MARKER}") if app_id in (None, marker.parent.name))
    own = spec.content.get("stream", {}).get("app_id") or default_app_id(spec.name)
    apps = [app for app in apps if app.name == own] or apps
    if len(apps) > 1:
        raise UsageError(f"{folder} holds the state of {', '.join(app.name for app in apps)}. Choose with --app-id.")
    if not apps:
        raise UsageError(f"{folder} holds no state{f' of {app_id}' if app_id else ''}. Give the daemon's --state-dir.")
    return apps[0]
