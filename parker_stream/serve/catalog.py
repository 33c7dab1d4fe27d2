"""What the routes ask of a source of classes.

While the server runs, only its worker thread uses a catalog. Other threads may read `fresh_as_of`, and wait for Kafka.
"""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from hashlib import blake2b
from itertools import islice
from math import prod
from typing import Literal, TypeAlias

from parker_stream.engine.entities import Entity, as_published
from parker_stream.engine.explaining.doubt import entity_doubt
from parker_stream.engine.fused import FusedClass
from parker_stream.engine.repair import Repairer
from parker_stream.formats.output.encoders import to_json
from parker_stream.formats.overrides import OverrideChanges
from parker_stream.records.history import Class
from parker_stream.records.links import Link, LinkChanges
from parker_stream.records.overrides import ACCEPTED, Override, Overrides, attached_record
from parker_stream.records.reader import key_parts
from parker_stream.records.record import LiveRecord
from parker_stream.serve.index import AMBIGUOUS, VIOLATES, Index, IndexedEntity
from parker_stream.serve.words import words_of

Publication: TypeAlias = Literal["published", "pending", "too_large", "unknown", "files"]
"""Whether the output topic has an entity as it is shown. It is unknown if the daemons run another spec or model."""
_CLASSES_AT_ONCE = 100  # requests wait for no more than this
_TEXT_KINDS = ("string", "listed", "set")


class Catalog(ABC):
    """A source of classes, overrides and pins for the routes, which keeps an index of their fused entities."""

    def __init__(self, repairer: Repairer, overrides: Overrides, index: Index, is_writable: bool) -> None:
        self.repairer = repairer
        self.overrides = overrides
        self.index = index
        self.is_writable = is_writable
        self.can_pin = False
        self.fresh_as_of: float | None = None  # it holds all that was there at this time; None until it has caught up
        self.problem: str | None = None  # why it cannot keep up just now, in a steward's words

    @abstractmethod
    async def follow(self) -> None:
        """Keep the index current, until this is cancelled."""

    @abstractmethod
    def records(self, key: bytes) -> list[LiveRecord]:
        """Return a key's live records."""

    @abstractmethod
    async def read_decisions(self) -> None:
        """Take in the overrides and pins that others have stored by now."""

    @abstractmethod
    async def write(self, changes: OverrideChanges) -> None:
        """Store changes to overrides, and return once they show in the index."""

    @abstractmethod
    def publication(self, key: bytes, records: list[LiveRecord]) -> Publication:
        """Tell whether the daemon has published an entity with all that stewards have decided."""

    def key_of(self, name: bytes) -> bytes | None:
        """Return the key of a named record's entity under links, or None if it is in none."""
        return None

    def pin_of(self, name: bytes) -> Link | None:
        """Return a named record's pin, even if the record has not moved yet."""
        return None

    async def read_pins(self) -> None:  # noqa: B027
        """Take in any pins that `read_decisions` leaves out, since they are slow to find."""

    async def write_pins(self, changes: LinkChanges) -> None:
        """Store changes to pins. Only a catalog that `can_pin` is asked to."""
        raise NotImplementedError

    def entity_of(self, holder: bytes) -> bytes | None:
        """Return the key of the entity that overrides govern if they are attached to this key or record."""
        name = attached_record(holder) if self.repairer.spec.has_links else None
        return self.key_of(name) if name else holder

    def fused(self, key: bytes, records: list[LiveRecord]) -> FusedClass:
        return FusedClass(self.repairer, key, records, self.overrides.governing(self.repairer.spec, key, records))

    def mark_of(self, key: bytes, nested: Entity) -> Override | None:
        """Return the mark of a reviewed entity, unless a value has changed since it was made."""
        mark = self.overrides.get((key, ACCEPTED))
        return mark if mark and mark.value == digest_of_values(nested) else None

    def reindex(self, holders: Iterable[bytes]) -> None:
        """Fuse the entities of these keys or records again, and replace or remove them in the index."""
        keys = set(filter(None, map(self.entity_of, holders)))
        self.index.update(keys, [self._listed(key, records) for key in sorted(keys) if (records := self.records(key))])

    async def _index_all(self, classes: Iterator[Class]) -> None:
        self.index.clear()
        while some := list(islice(classes, _CLASSES_AT_ONCE)):
            # Until it has caught up nothing is written, so no key is here twice.
            self.index.update((), [self._listed(*each) for each in some])
            await asyncio.sleep(0)

    def _listed(self, key: bytes, records: list[LiveRecord]) -> IndexedEntity:
        spec, fused = self.repairer.spec, self.fused(key, records)
        tags = [VIOLATES + name for name in sorted(fused.tally.violations)]
        tags += [AMBIGUOUS + spec.attribute_names[at] for at in fused.repair.ambiguous]
        confidences, nested, key_words = fused.confidence(), fused.nested_entity(), words_of(key_parts(spec, key))
        values = [nested.get(each.name) for each in spec.attributes if each.domain.kind in _TEXT_KINDS]
        texts = [each for value in values for each in (value if type(value) is list else [value]) if type(each) is str]
        return IndexedEntity(
            key,
            confidence=prod(confidences),
            doubt=entity_doubt(fused, confidences),
            tags=tags,
            content=to_json(as_published(spec, nested)),
            cost=fused.repair.cost / len(records),
            is_reviewed=self.mark_of(key, nested) is not None,
            title=to_json([nested[name] for name in spec.title]),
            key_words=" ".join(key_words),
            words=" ".join(dict.fromkeys(key_words + words_of(texts) + words_of(each.record_id for each in records))),
        )


def digest_of_values(nested: Entity) -> str:
    """Return a hash of an entity's values, which a mark holds so that it lapses when one changes."""
    values = {name: value for name, value in nested.items() if name != "_repair"}
    return blake2b(to_json(sorted(values.items())), digest_size=8).hexdigest()
