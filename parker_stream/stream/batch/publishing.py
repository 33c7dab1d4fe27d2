"""From a stored class to its entity's message."""

from collections.abc import Sequence
from hashlib import blake2b

import msgspec

from parker_stream.engine.confidence import entity_confidence
from parker_stream.engine.entities import Entity, as_published
from parker_stream.engine.fused import FusedClass
from parker_stream.engine.repair import Repairer
from parker_stream.engine.voting import Repair
from parker_stream.formats.output.encoders import EntityEncoder
from parker_stream.memo import Cache
from parker_stream.records.overrides import Overrides
from parker_stream.records.record import LiveRecord, live
from parker_stream.stream.batch.work import Work
from parker_stream.stream.state.classes import StoredClass
from parker_stream.stream.state.layout import DIGEST_BYTES, NOTHING_PUBLISHED, OVERSIZED, Ledger

_CACHED_REPAIRS = 20_000


class EntityMessage(msgspec.Struct, gc=False):
    """An entity encoded for the output topic, with the repair that it came from.

    `Publisher.fuse` makes it, and `Publisher.publish` compares its `digest` with that of the class's last message. A
    class without records has no repair, and its `value` is None: a tombstone.
    """

    repair: Repair | None
    value: bytes | None
    size: int  # of the message with its key
    digest: bytes
    records: Sequence[LiveRecord]  # if the repair needed them; in the order of its `rows`, if it has those
    confidence: float | None = None


class Publisher:
    """Repairs a stored class and encodes its entity (`fuse`), and adds that to a Work if it changed (`publish`).

    It sends nothing itself. `frame` precedes each message, where Schema Registry needs it. `largest` is the most bytes
    that a message may take. `hits` counts the repairs that came from its cache.
    """

    def __init__(
        self,
        repairer: Repairer,
        overrides: Overrides,
        encoder: EntityEncoder,
        destination: str,
        frame: bytes,
        largest: int,
    ) -> None:
        self.repairer = repairer
        self.overrides = overrides
        self.largest = largest
        self.hits = 0
        self._encoder = encoder
        self._frame = frame
        # Salted with the destination, so that a new output topic is sent every entity.
        self._hash = blake2b(destination.encode(), digest_size=DIGEST_BYTES)
        # Classes that look alike share a repair and the rest of their message. EudraCT takes a third longer without.
        self._alike = repairer.form.recurs and not repairer.needs_records
        self._known: Cache[int, tuple[Repair, bytes, bytes, float | None]] = Cache(_CACHED_REPAIRS)

    def fuse(self, stored: StoredClass) -> EntityMessage:
        """Repair the class under its overrides, and return its entity's message. The class is not changed.

        The class must have been loaded with all its records if the repairer `needs_records`.
        """
        if not stored.size:
            return EntityMessage(None, None, 0, NOTHING_PUBLISHED, [])
        has_all_records = self.repairer.needs_records or stored.tally is None
        records: Sequence[LiveRecord] = live(stored.records.values()) if has_all_records else ()
        start = self._encoder.key_fields(stored.key)
        alike = self._alike and stored.key not in self.overrides
        if alike and (known := self._known.get(stored.tally)):
            self.hits += 1
            repair, body, digest, confidence = known
        else:
            tally = None if stored.tally is None else self.repairer.form.plain(stored.tally)
            overrides = self.overrides.governing(self.repairer.spec, stored.key, records)
            fused = FusedClass(self.repairer, stored.key, records, overrides, tally)
            repair, content = fused.repair, fused.nested_entity()
            if repair.rows:
                records = fused.records
            confidence = entity_confidence(content) if self.repairer.spec.confidence else None
            body = self._encoder.encode(as_published(self.repairer.spec, content))[len(start) :]
            digest = self._digest(body)
            if alike and not repair.drawn:
                self._known.remember(stored.tally, (repair, body, digest, confidence))
        message = self._frame + start + body
        return EntityMessage(repair, message, len(stored.key) + len(message), digest, records, confidence)

    def message_of(self, key: bytes, repair: Repair, content: Entity) -> EntityMessage:
        """Return the message of an entity that was repaired elsewhere. `content` is as `nested_entity` gives it."""
        encoded = self._encoder.encode(as_published(self.repairer.spec, content))
        message, body = self._frame + encoded, encoded[len(self._encoder.key_fields(key)) :]
        return EntityMessage(repair, message, len(key) + len(message), self._digest(body), ())

    def _digest(self, body: bytes) -> bytes:
        hashed = self._hash.copy()
        hashed.update(body)
        return hashed.digest()

    def publish(self, stored: StoredClass, entity: EntityMessage, ledger: Ledger, work: Work) -> bool:
        """Add the entity's message to the work if it differs from the last, and tell whether the digest changed.

        It updates `stored.digest`, and the ledger's count of oversized entities. An entity that is too large for the
        topic gets a tombstone, since its last message may hold deleted data.
        """
        before, digest, message = stored.digest, entity.digest, entity.value
        if digest != before and entity.size > self.largest:
            digest, message = OVERSIZED, None
        if digest == before:
            return False
        stored.digest = digest
        if before == OVERSIZED:
            ledger.oversized -= 1
        elif digest == OVERSIZED:
            ledger.oversized += 1
            work.oversized[stored.key] = entity.size
        if message is not None or before not in (NOTHING_PUBLISHED, OVERSIZED):
            work.outputs.append((stored.key, message))
        return True
