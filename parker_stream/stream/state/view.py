"""Reading stored classes outside the loop: for `explain`, `diff`, and a replay into a file."""

import heapq
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from operator import itemgetter
from pathlib import Path

from parker_stream.errors import StopError, UsageError
from parker_stream.records.history import Class
from parker_stream.records.reader import RecordReader
from parker_stream.records.record import Record
from parker_stream.stream.kafka.cluster import patiently
from parker_stream.stream.signals import RebuildError, RetryError
from parker_stream.stream.state import layout
from parker_stream.stream.state.claims import read_classes
from parker_stream.stream.state.layout import Ledger
from parker_stream.stream.state.ledgers import require_servable
from parker_stream.stream.state.store import MARKER, Store

_SLICE = 200


def stored_classes(
    stores: Mapping[int, Store], reader: RecordReader, ledgers: Mapping[int, Ledger], horizons: Mapping[int, int]
) -> Iterator[Class]:
    """Each class with a live record, in key order. Records before their partition's horizon are left out."""

    def of_partition(partition: int) -> Iterator[Class]:
        start = after = layout.class_start(partition)
        horizon = horizons.get(partition, -(2**63))
        while heads := stores[partition].scan([start], after, _SLICE)[0]:
            for (key, _), stored in zip(heads, read_classes(stores[partition], reader, heads, ledgers)):
                if live := [record for _, claim, record in stored if record.values and claim.event_time >= horizon]:
                    yield key[len(start) :], live
            after = heads[-1][0]

    return heapq.merge(*map(of_partition, sorted(stores)), key=itemgetter(0))


class StateView:
    """A read-only view of one or more state directories, as they were when opened."""

    def __init__(self, stores: Sequence[Store]) -> None:
        self._stores: dict[int, Store] = {}
        self._ledgers: dict[int, Ledger] = {}
        offsets: dict[int, int] = {}
        for store in stores:
            for partition in store.partitions():
                ledger, checkpoint = store.ledger(partition), store.checkpoint(partition)
                # A process keeps the partitions that it once had, so take the most advanced copy.
                if ledger and checkpoint and checkpoint.offset > offsets.get(partition, -1):
                    offsets[partition] = checkpoint.offset
                    self._stores[partition], self._ledgers[partition] = store, ledger

    @property
    def missing_partitions(self) -> int:
        return max((ledger.partitions for ledger in self._ledgers.values()), default=0) - len(self._ledgers)

    def classes(self, reader: RecordReader) -> Iterator[Class]:
        self._require_servable(reader)
        return stored_classes(self._stores, reader, self._ledgers, {})

    def records(self, reader: RecordReader, key: bytes) -> list[Record]:
        self._require_servable(reader)
        for partition, store in self._stores.items():
            class_key = layout.class_start(partition) + key
            if head := store.get([class_key])[0]:
                [stored] = read_classes(store, reader, [(class_key, head)], self._ledgers)
                return [record for _, _, record in stored if record.values is not None]
        return []

    def _require_servable(self, reader: RecordReader) -> None:
        for ledger in self._ledgers.values():
            require_servable(ledger, reader.spec)


@contextmanager
def open_state(folders: Sequence[str], app_id: str | None) -> Iterator[StateView]:
    """Works beside a running daemon, and writes nothing."""
    with ExitStack() as stack:
        stores = []
        for folder in folders:
            path = _app_folder(Path(folder), app_id)
            stores.append(patiently(lambda path=path: _open(path), seconds=3))  # type: ignore[misc]
            stack.callback(stores[-1].close)
        try:
            yield StateView(stores)
        except RebuildError as error:
            raise StopError(f"the state is damaged: {error}. The daemon restores it when it next starts.") from None


def _open(folder: Path) -> Store:
    try:
        return Store(folder, read_only=True)
    except RebuildError as error:  # a running daemon may have removed a file between two of our reads
        raise RetryError(f"the state in {folder} cannot be opened: {error}") from None


def _app_folder(folder: Path, app_id: str | None) -> Path:
    if (folder / MARKER).exists():
        return folder
    apps = sorted(marker.parent for marker in folder.glob(f"*/{MARKER}") if app_id in (None, marker.parent.name))
    if len(apps) > 1:
        raise UsageError(f"{folder} holds the state of {', '.join(app.name for app in apps)}. Choose with --app-id.")
    if not apps:
        raise UsageError(f"{folder} holds no state{f' of {app_id}' if app_id else ''}. Give the daemon's --state-dir.")
    return apps[0]
