"""Fusing as records come and go, in memory and without Kafka."""

from collections.abc import Iterable, Sequence
from copy import deepcopy

from msgspec.structs import replace

from parker_stream.engine.entities import Entity, json_text
from parker_stream.engine.explaining.explain import explain
from parker_stream.engine.explaining.explanation import Explanation
from parker_stream.engine.fused import FusedClass
from parker_stream.engine.repair import Repairer
from parker_stream.errors import InputError, quote
from parker_stream.library.arguments import OnRefused, Records, type_name
from parker_stream.library.linking import read_links
from parker_stream.library.reading import ArgumentReader
from parker_stream.records.history import History, Standing
from parker_stream.records.links import Links, entity_key
from parker_stream.records.overrides import Overrides
from parker_stream.records.python_values import plain_python
from parker_stream.records.reader import RecordReader, class_key
from parker_stream.records.record import Record, live


class Incremental:
    """Keeps every key's current records, and fuses those that change. Make one with `Fuser.incremental`.

    Its entities equal `Fuser.fuse` of all that has been applied. Keys are the output's message keys: the key
    field's text, or a JSON array of several.
    """

    def __init__(self, repairer: Repairer, overrides: Overrides, links: Links) -> None:
        self._repairer = repairer
        self._overrides = overrides
        reader = RecordReader(repairer.spec, shows_event_times=True)
        self._reader = ArgumentReader(reader, in_pieces=True)
        self._history = History(reader)
        self._classes: dict[bytes, Standing] = {}
        self._links = deepcopy(links)
        self._named: dict[bytes, Standing] = {}  # under links, what stands under each record's name
        self._placed: dict[bytes, bytes] = {}  # and the key that it has
        self._published: dict[bytes, str] = {}  # each entity as JSON, since a caller may change the dict that it got

    def apply(
        self, records: Records, *, source: str | None = None, on_refused: OnRefused | None = None
    ) -> dict[str, Entity | None]:
        """Apply new records, updates and deletions. Returns each entity that changed by its key, or None if it is gone.

        The arguments are as for `Fuser.fuse`. If a record raises RecordError, none is applied.
        """
        by_key: dict[bytes, list[Record]] = {}
        for record in self._reader.records(records, source, on_refused):
            by_key.setdefault(record.key, []).append(record)
        has_links = self._repairer.spec.has_links
        for key, own in by_key.items():
            self._history.update((self._named if has_links else self._classes).setdefault(key, {}), own)
        return self._changed(self._place(by_key) if has_links else by_key)

    def link(self, links: Records) -> dict[str, Entity | None]:
        """Replace all the links, and return the entities that this changes, as `apply` does."""
        self._links = read_links(self._repairer.spec, links)
        return self._changed(
            self._place([name for name in self._named if self._key_of(name) != self._placed.get(name)])
        )

    def get(self, key: str | int | Sequence[str | int]) -> Entity | None:
        """Return a key's entity, or None if it has no records. A key of several fields may be given as a tuple."""
        fused = self._fused(_class_key(key))
        return fused.entity() if fused else None

    def explain(self, key: str | int | Sequence[str | int]) -> Explanation:
        """Explain a key's entity. Raises InputError if it has no records."""
        if fused := self._fused(_class_key(key)):
            return explain(fused)
        raise InputError(f"no record has the key {quote(key, 200)}. Keys are compared as text.")

    def _key_of(self, name: bytes) -> bytes | None:
        records = live(self._named[name].values())
        return entity_key(self._repairer.spec, self._links.of(name), name, records[0].own_key) if records else None

    def _place(self, names: Iterable[bytes]) -> set[bytes]:
        """Put the named records in the classes that they now belong to, and return the keys that this touches."""
        touched = set()
        for name in names:
            if before := self._placed.pop(name, None):
                del self._classes[before][name]
                touched.add(before)
            if key := self._key_of(name):
                [record] = self._named[name].values()
                self._classes.setdefault(key, {})[name], self._placed[name] = replace(record, key=key), key
                touched.add(key)
        return touched

    def _changed(self, keys: Iterable[bytes]) -> dict[str, Entity | None]:
        changed: dict[str, Entity | None] = {}
        for key in sorted(keys):
            if fused := self._fused(key):
                entity = fused.entity()
                if (text := json_text(entity)) != self._published.get(key):
                    self._published[key], changed[key.decode()] = text, entity
            elif self._published.pop(key, None):
                changed[key.decode()] = None
        return changed

    def _fused(self, key: bytes) -> FusedClass | None:
        records = live(self._classes.get(key, {}).values())
        overrides = self._overrides.governing(self._repairer.spec, key, records)
        return FusedClass(self._repairer, key, records, overrides) if records else None


def _class_key(key: object) -> bytes:
    if isinstance(key, bytes):
        return key
    parts = [plain_python(part) for part in (key if isinstance(key, tuple | list) else [key])]
    if not all(type(part) in (str, int) for part in parts):
        raise TypeError(f"key must be text as `apply` gives it, an integer or a tuple of those, not {type_name(key)}.")
    return class_key([str(part) for part in parts])
