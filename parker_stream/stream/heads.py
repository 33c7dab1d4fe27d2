"""A class's head: its tally and the digest of its last message, and the publishing of its entity.

With the head, an arrival needs none of the class's other records. A head is derived data: one that
a restore left bare, or that another spec stamped, is worked out again from the stored claims.
"""

import marshal
from collections.abc import Iterator, Mapping, Sequence
from hashlib import blake2b

import msgspec

from parker_stream.engine.batch import Record
from parker_stream.engine.entities import in_fixed_order
from parker_stream.engine.records import RecordReader
from parker_stream.engine.repair import Repair, Repairer
from parker_stream.engine.tally import Tally
from parker_stream.formats.encoders import EntityEncoder
from parker_stream.stream import layout
from parker_stream.stream.claims import Stored, read_classes
from parker_stream.stream.layout import DIGEST_BYTES, NOTHING_PUBLISHED, Ledger
from parker_stream.stream.store import Store

_MARSHAL_VERSION = 2  # the last without back-references, so equal tallies give equal bytes
_CACHED_REPAIRS = 20_000
_CACHED_TALLY_BYTES = 600


class Head(msgspec.Struct, gc=False):
    digest: bytes
    entries: int  # stored claims, deletion markers included
    tally: Tally
    stored: list[Stored] | None = None  # the claims, when they had to be read


class Heads:
    """`frame` precedes each message, where Schema Registry needs it."""

    def __init__(
        self, repairer: Repairer, reader: RecordReader, encoder: EntityEncoder, destination: str, frame: bytes = b""
    ) -> None:
        self.repairer = repairer
        self.reader = reader
        self.hits = 0
        self._encoder = encoder
        self._frame = frame
        self._stamp = blake2b(repairer.fingerprint.encode(), digest_size=8).digest()
        # Salted with the destination, so that a new output topic is sent every entity.
        self._hash = blake2b(destination.encode(), digest_size=DIGEST_BYTES).copy
        self._cacheable = encoder.in_pieces and repairer.classes_recur and not repairer.needs_records
        self._repairs: dict[bytes, tuple[Repair, bytes]] = {}

    def load(
        self,
        store: Store,
        keys: Sequence[bytes],
        values: Sequence[bytes | None],
        ledgers: Mapping[int, Ledger],
        with_claims: bool,
    ) -> Iterator[Head]:
        """Unpacked one at a time: thousands of tallies at once would not fit the processor's cache."""
        stamp, scales, loads = self._stamp, self.repairer.scales, marshal.loads
        stale = [
            key
            for key, value in zip(keys, values)
            if value is not None and (with_claims or value[DIGEST_BYTES : DIGEST_BYTES + 8] != stamp)
        ]
        claims = dict(zip(stale, read_classes(store, self.reader, stale, ledgers))) if stale else {}
        for key, value in zip(keys, values):
            if value is None:
                yield Head(NOTHING_PUBLISHED, 0, scales.empty())
            elif key in claims:
                stored = claims[key]
                yield Head(value[:DIGEST_BYTES], len(stored), scales.tally([each[2] for each in stored]), stored)
            else:
                entries, records, votes, violations = loads(value[DIGEST_BYTES + 8 :])
                yield Head(value[:DIGEST_BYTES], entries, Tally(records, votes, violations))

    def pack(self, head: Head) -> bytes:
        tally = head.tally
        return marshal.dumps((head.entries, tally.records, tally.votes, tally.violations), _MARSHAL_VERSION)

    def value(self, head: Head, packed: bytes) -> bytes | None:
        return head.digest + self._stamp + packed if head.entries else None

    def size(self, key: bytes, records: Sequence[Record]) -> int:
        tally = self.repairer.scales.tally(records)
        return len(self._frame + self._encoder.encode(key, self.repairer.repair(key, tally, records), tally, records))

    def entity(self, key: bytes, tally: Tally, packed: bytes, records: Sequence[Record]) -> tuple[Repair, bytes, bytes]:
        """The class's repair, its message and that message's digest. `records` as for `Repairer.repair`."""
        if not self._cacheable:
            repair = self.repairer.repair(key, tally, records)
            message = self._frame + self._encoder.encode(key, repair, tally, records)
        else:
            if cached := self._repairs.get(packed):
                self.hits += 1
                repair, body = cached
            else:
                repair = self.repairer.repair(key, tally)
                body = self._encoder.body(repair, tally)
                if not repair.drawn and len(packed) <= _CACHED_TALLY_BYTES:
                    if len(self._repairs) >= _CACHED_REPAIRS:
                        self._repairs.clear()
                    self._repairs[packed] = repair, body
            message = self._frame + self._encoder.head(key) + body
        digest = self._hash()
        digest.update(message)
        return repair, message, digest.digest()


def records_of(head: Head, replaced: Mapping[bytes, Record]) -> list[Record]:
    """The class's live records, in their fixed order, once those under some store keys are replaced."""
    return in_fixed_order(({key: record for key, _, record in head.stored or ()} | dict(replaced)).values())


def digest_entry(class_key: bytes, head: Head) -> tuple[bytes, bytes | None]:
    """For the changelog, when no record's entry carries the class's digest."""
    return class_key, layout.FORMAT_BYTE + head.digest if head.entries else None
