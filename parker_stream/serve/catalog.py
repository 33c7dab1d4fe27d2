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

from parker_stream.engine.entities import entity, in_fixed_order
from parker_stream.engine.repair import Repairer
from parker_stream.errors import UsageError
from parker_stream.formats.output.encoders import to_json
from parker_stream.formats.output.overrides import Changes, OverrideFile
from parker_stream.records.history import Class
from parker_stream.records.record import Record
from parker_stream.serve.index import AMBIGUOUS, VIOLATES, Index, Listed

log = logging.getLogger("parker")
_CLASSES_AT_ONCE = 100  # requests wait for no more than this


class Catalog(ABC):
    def __init__(self, repairer: Repairer, index: Index, is_writable: bool) -> None:
        self.repairer = repairer
        self.index = index
        self.is_writable = is_writable
        self.fresh_as_of: float | None = None  # it holds all that was there at this time; None until it has caught up

    @abstractmethod
    async def follow(self) -> None:
        """Keeps the index current, until it is cancelled."""

    @abstractmethod
    def records(self, key: bytes) -> list[Record]:
        """The live ones."""

    @abstractmethod
    async def write(self, changes: Changes) -> None:
        """Returns once they are stored, and show in the index."""

    def reindex(self, keys: Iterable[bytes]) -> None:
        keys = set(keys)
        self.index.update(keys, [self._listed(key, records) for key in keys if (records := self.records(key))])

    async def _index_all(self, classes: Iterator[Class]) -> None:
        self.index.clear()
        while some := list(islice(classes, _CLASSES_AT_ONCE)):
            # Until it has caught up nothing is written, so no key is here twice.
            self.index.update((), [self._listed(*each) for each in some])
            await asyncio.sleep(0)

    def _listed(self, key: bytes, records: list[Record]) -> Listed:
        repairer, records = self.repairer, in_fixed_order(records)
        repair, tally = repairer.repair_class(key, records)
        tags = [VIOLATES + name for name in sorted(tally.violations)]
        tags += [AMBIGUOUS + repairer.spec.attribute_names[at] for at in repair.ambiguous]
        confidence = prod(repairer.confidence.of(repair, tally, records))
        return Listed(key, confidence, tags, to_json(entity(repairer, key, repair, tally, records)))


class FileCatalog(Catalog):
    def __init__(self, repairer: Repairer, classes: Iterable[Class], file: OverrideFile | None) -> None:
        super().__init__(repairer, Index(), is_writable=file is not None)
        self._classes = dict(classes)
        self._file = file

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

    def records(self, key: bytes) -> list[Record]:
        return self._classes.get(key, [])

    async def write(self, changes: Changes) -> None:
        assert self._file
        self._file.write(changes)
        self.reindex(self._file.refresh())
