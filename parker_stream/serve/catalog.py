"""What the routes ask of a source of classes, and the simplest source: files.

While the server runs, only its worker thread uses a catalog. Other threads may read `fresh_as_of`, and wait for Kafka.
"""

import asyncio
import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from itertools import islice
from math import prod

from parker_stream.engine.explaining.doubt import entity_doubt
from parker_stream.engine.fused import FusedClass
from parker_stream.engine.repair import Repairer
from parker_stream.errors import UsageError
from parker_stream.formats.output.encoders import to_json
from parker_stream.formats.overrides import OverrideChanges, OverrideFile
from parker_stream.records.history import Class
from parker_stream.records.overrides import Overrides, attached_record
from parker_stream.records.record import LiveRecord
from parker_stream.serve.index import AMBIGUOUS, VIOLATES, Index, IndexedEntity

log = logging.getLogger("parker")
_CLASSES_AT_ONCE = 100  # requests wait for no more than this


class Catalog(ABC):
    """A source of classes and overrides for the routes, which keeps an index of their fused entities."""

    def __init__(self, repairer: Repairer, overrides: Overrides, index: Index, is_writable: bool) -> None:
        self.repairer = repairer
        self.overrides = overrides
        self.index = index
        self.is_writable = is_writable
        self.fresh_as_of: float | None = None  # it holds all that was there at this time; None until it has caught up

    @abstractmethod
    async def follow(self) -> None:
        """Keep the index current, until this is cancelled."""

    @abstractmethod
    def records(self, key: bytes) -> list[LiveRecord]:
        """Return a key's live records."""

    @abstractmethod
    def key_of(self, name: bytes) -> bytes | None:
        """Return the key of a named record's entity under links, or None if it is in none."""

    @abstractmethod
    async def write(self, changes: OverrideChanges) -> None:
        """Store changes to overrides, and return once they show in the index."""

    def entity_of(self, holder: bytes) -> bytes | None:
        """Return the key of the entity that overrides govern if they are attached to this key or record."""
        name = attached_record(holder) if self.repairer.spec.has_links else None
        return self.key_of(name) if name else holder

    def fused(self, key: bytes, records: list[LiveRecord]) -> FusedClass:
        return FusedClass(self.repairer, key, records, self.overrides.governing(self.repairer.spec, key, records))

    def reindex(self, holders: Iterable[bytes]) -> None:
        """Fuse the entities of these keys or records again, and replace or remove them in the index."""
        keys = set(filter(None, map(self.entity_of, holders)))
        self.index.update(keys, [self._listed(key, records) for key in keys if (records := self.records(key))])

    async def _index_all(self, classes: Iterator[Class]) -> None:
        self.index.clear()
        while some := list(islice(classes, _CLASSES_AT_ONCE)):
            # Until it has caught up nothing is written, so no key is here twice.
            self.index.update((), [self._listed(*each) for each in some])
            await asyncio.sleep(0)

    def _listed(self, key: bytes, records: list[LiveRecord]) -> IndexedEntity:
        fused = self.fused(key, records)
        tags = [VIOLATES + name for name in sorted(fused.tally.violations)]
        tags += [AMBIGUOUS + fused.spec.attribute_names[at] for at in fused.repair.ambiguous]
        confidences = fused.confidence()
        return IndexedEntity(key, prod(confidences), entity_doubt(fused, confidences), tags, to_json(fused.entity()))


class FileCatalog(Catalog):
    """A catalog of classes that were read from files, and of a file of overrides that others may change too."""

    def __init__(self, repairer: Repairer, classes: Iterable[Class], file: OverrideFile | None) -> None:
        super().__init__(repairer, file.overrides if file else Overrides(), Index(), is_writable=file is not None)
        self._classes = dict(classes)
        self._file = file
        self._keys = (
            {each.name: key for key, own in self._classes.items() for each in own} if repairer.spec.has_links else {}
        )

    async def follow(self) -> None:
        await self._index_all(iter(self._classes.items()))
        self.fresh_as_of = time.time()
        while True:
            try:
                self.reindex(self._file.refresh() if self._file else ())
            except UsageError:  # its text may quote a value
                log.warning(
                    "the file of overrides has been changed, and cannot be read now. `override --list` says why."
                )
            await asyncio.sleep(1)

    def records(self, key: bytes) -> list[LiveRecord]:
        return self._classes.get(key, [])

    def key_of(self, name: bytes) -> bytes | None:
        return self._keys.get(name)

    async def write(self, changes: OverrideChanges) -> None:
        assert self._file
        self._file.write(changes)
        self.reindex(self._file.refresh())
