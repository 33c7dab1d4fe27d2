"""Fusing as records come and go, in memory and without Kafka."""

from collections.abc import Sequence

from parker_stream.engine.entities import Entity, json_text
from parker_stream.engine.explaining.explain import explain
from parker_stream.engine.explaining.explanation import Explanation
from parker_stream.engine.fused import FusedClass
from parker_stream.engine.repair import Repairer
from parker_stream.errors import InputError, quote
from parker_stream.library.arguments import OnRefused, Records, type_name
from parker_stream.library.reading import ArgumentReader
from parker_stream.records.history import History, Standing
from parker_stream.records.overrides import Overrides
from parker_stream.records.python_values import plain_python
from parker_stream.records.reader import RecordReader, class_key
from parker_stream.records.record import Record, live


class Incremental:
    """Keeps every key's current records, and fuses those that change. Make one with `Fuser.incremental`.

    Its entities equal `Fuser.fuse` of all that has been applied. Keys are the output's message keys: the key
    field's text, or a JSON array of several.
    """

    def __init__(self, repairer: Repairer, overrides: Overrides) -> None:
        self._repairer = repairer
        self._overrides = overrides
        reader = RecordReader(repairer.spec, shows_event_times=True)
        self._reader = ArgumentReader(reader, in_pieces=True)
        self._history = History(reader)
        self._classes: dict[bytes, Standing] = {}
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
        changed: dict[str, Entity | None] = {}
        for key in sorted(by_key):
            self._history.update(self._classes.setdefault(key, {}), by_key[key])
            if fused := self._fused(key):
                entity = fused.entity()
                if (text := json_text(entity)) != self._published.get(key):
                    self._published[key], changed[key.decode()] = text, entity
            elif self._published.pop(key, None):
                changed[key.decode()] = None
        return changed

    def get(self, key: str | int | Sequence[str | int]) -> Entity | None:
        """Return a key's entity, or None if it has no records. A key of several fields may be given as a tuple."""
        fused = self._fused(_class_key(key))
        return fused.entity() if fused else None

    def explain(self, key: str | int | Sequence[str | int]) -> Explanation:
        """Explain a key's entity. Raises InputError if it has no records."""
        if fused := self._fused(_class_key(key)):
            return explain(fused)
        raise InputError(f"no record has the key {quote(key, 200)}. Keys are compared as text.")

    def _fused(self, key: bytes) -> FusedClass | None:
        records = live(self._classes.get(key, {}).values())
        return FusedClass(self._repairer, key, records, self._overrides.of(key)) if records else None


def _class_key(key: object) -> bytes:
    if isinstance(key, bytes):
        return key
    parts = [plain_python(part) for part in (key if isinstance(key, tuple | list) else [key])]
    if not all(type(part) in (str, int) for part in parts):
        raise TypeError(f"key must be text as `apply` gives it, an integer or a tuple of those, not {type_name(key)}.")
    return class_key([str(part) for part in parts])
