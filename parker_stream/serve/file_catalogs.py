"""Catalogs of records that were read from files. Their files of overrides and links may be changed by others too."""

import asyncio
import logging
import time
from collections.abc import Iterable

from parker_stream.engine.repair import Repairer
from parker_stream.errors import UsageError
from parker_stream.formats.links import LinkFile
from parker_stream.formats.overrides import OverrideChanges, OverrideFile
from parker_stream.records.history import Class
from parker_stream.records.links import Link, LinkChanges, Links
from parker_stream.records.overrides import Overrides
from parker_stream.records.record import LiveRecord, live
from parker_stream.serve.catalog import Catalog, Publication
from parker_stream.serve.index import Index

log = logging.getLogger("parker")


class FileCatalog(Catalog):
    """A catalog of classes in memory, with a file of overrides if there is one."""

    def __init__(self, repairer: Repairer, classes: Iterable[Class], file: OverrideFile | None) -> None:
        super().__init__(repairer, file.overrides if file else Overrides(), Index(), is_writable=file is not None)
        self._classes = dict(classes)
        self._file = file

    async def follow(self) -> None:
        await self._index_all(iter(self._classes.items()))
        self.fresh_as_of = time.time()
        while True:
            try:
                await self.read_decisions()
                self.problem = None
            except UsageError:  # its text may quote a value
                self.problem = "A file of overrides or links cannot be read, so changes to it do not show."
                log.warning(
                    "a file of overrides or links cannot be read now. `override --list` or `link --list` says why."
                )
            await asyncio.sleep(1)

    def records(self, key: bytes) -> list[LiveRecord]:
        return self._classes.get(key, [])

    async def read_decisions(self) -> None:
        self.reindex(self._file.refresh() if self._file else ())

    async def write(self, changes: OverrideChanges) -> None:
        assert self._file
        self._file.write(changes)
        await self.read_decisions()

    def publication(self, key: bytes, records: list[LiveRecord]) -> Publication:
        return "files"


class LinkedFileCatalog(FileCatalog):
    """A FileCatalog whose records, which come under their names, are placed by a file of links if there is one."""

    def __init__(
        self, repairer: Repairer, named: Iterable[Class], file: OverrideFile | None, links: LinkFile | None
    ) -> None:
        super().__init__(repairer, (), file)
        self.can_pin = links is not None
        self._named = list(named)
        self._links = links
        self._keys: dict[bytes, bytes] = {}
        if links:
            links.refresh()
        self._place()

    async def read_decisions(self) -> None:
        if self._links and self._links.refresh():
            self.reindex(self._place())
        await super().read_decisions()

    def key_of(self, name: bytes) -> bytes | None:
        return self._keys.get(name)

    def pin_of(self, name: bytes) -> Link | None:
        return self._links.links.pinned.get(name) if self._links else None

    async def write_pins(self, changes: LinkChanges) -> None:
        assert self._links
        self._links.write(changes)
        await self.read_decisions()

    def _place(self) -> set[bytes]:
        """Put every record in its class, and return the keys of those that gain or lose one."""
        before, links = self._keys, self._links.links if self._links else Links()
        self._classes, self._keys = {}, {}
        for record in live(links.place(self.repairer.spec, self._named)):
            self._classes.setdefault(record.key, []).append(record)
            self._keys[record.name] = record.key
        return {key for _, key in before.items() ^ self._keys.items()}
