"""A class's head: its tally and the digest of its last message, and the publishing of its entity.

With the head, an arrival needs none of the class's other records. A head is derived data: one that
a restore left bare, or that another spec stamped, is worked out again from the stored claims.
"""

from collections.abc import Iterator, Mapping, Sequence
from hashlib import blake2b
from typing import Any

import msgspec

from parker_stream.engine.entities import in_fixed_order
from parker_stream.engine.pricing.tally_forms import AsInteger
from parker_stream.engine.repair import Repair, Repairer
from parker_stream.formats.output.encoders import EntityEncoder
from parker_stream.memo import Cache
from parker_stream.records.reader import RecordReader
from parker_stream.records.record import Record
from parker_stream.stream.state import layout
from parker_stream.stream.state.claims import Stored, read_classes
from parker_stream.stream.state.layout import DIGEST_BYTES, HEAD, NOTHING_PUBLISHED, Ledger
from parker_stream.stream.state.store import Store

_CACHED_REPAIRS = 20_000


class Head(msgspec.Struct, gc=False):
    digest: bytes
    tally: Any  # in the spec's TallyForm
    bundle: bytes = b""
    entries: int = 0  # of a class that is spread: its claims, deletion markers included
    credit: int = 0  # bytes that rewriting the bundle may still take
    stored: list[Stored] | None = None  # the claims, when they had to be read
    dumped: bytes = b""  # the tally as it is stored, once the class is repaired


class _Result(msgspec.Struct, gc=False):
    """All that follows from a tally, which classes that look alike can share."""

    repair: Repair
    body: bytes  # the message after its key fields
    digest: bytes
    dumped: bytes


class Heads:
    """`frame` precedes each message, where Schema Registry needs it."""

    def __init__(
        self, repairer: Repairer, reader: RecordReader, encoder: EntityEncoder, destination: str, frame: bytes = b""
    ) -> None:
        self.repairer = repairer
        self.reader = reader
        self.form = repairer.form
        self.hits = 0
        self._encoder = encoder
        self._frame = frame
        made_by = f"{repairer.fingerprint} {self.form.name} {HEAD.format} {layout.FORMAT}"
        self._stamp = blake2b(made_by.encode(), digest_size=8).digest()
        # Salted with the destination, so that a new output topic is sent every entity.
        self._hash = blake2b(destination.encode(), digest_size=DIGEST_BYTES).copy
        self._cacheable = isinstance(self.form, AsInteger) and encoder.in_pieces and not repairer.needs_records
        self._results: Cache[int, _Result] = Cache(_CACHED_REPAIRS)

    def load(
        self,
        store: Store,
        keys: Sequence[bytes],
        values: Sequence[bytes | None],
        ledgers: Mapping[int, Ledger],
        with_claims: bool,
    ) -> Iterator[Head]:
        stamp, form = self._stamp, self.form
        stale = [
            (key, value)
            for key, value in zip(keys, values)
            if value is not None and (with_claims or not value.startswith(stamp, DIGEST_BYTES))
        ]
        claims = dict(zip(dict(stale), read_classes(store, self.reader, stale, ledgers))) if stale else {}
        for key, value in zip(keys, values):
            if value is None:
                yield Head(NOTHING_PUBLISHED, form.empty())
            elif key in claims:
                tally = form.hold(self.repairer.scales.tally([record for _, _, record in claims[key]]))
                bundle = layout.bundle_in(value)
                yield Head(value[:DIGEST_BYTES], tally, bundle, 0 if bundle else len(claims[key]), stored=claims[key])
            else:
                digest, _, size, credit = HEAD.unpack_from(value)
                end = HEAD.size - min(0, size)
                yield Head(digest, form.loads(value[end:]), value[HEAD.size : end], max(0, size), credit)

    def value(self, head: Head) -> bytes:
        start = HEAD.pack(head.digest, self._stamp, head.entries or -len(head.bundle), head.credit)
        return start + head.bundle + (head.dumped or self.form.dumps(head.tally))

    def size(self, key: bytes, records: Sequence[Record]) -> int:
        return len(self._frame + self._encoder.encode(key, *self.repairer.repair_class(key, records), records))

    def refresh(self, key: bytes, head: Head, records: Sequence[Record]) -> tuple[Repair | None, bytes | None, bool]:
        """The class's repair and message, and whether that is news, which the head's digest then records.

        A class without records has a tombstone for its message. `records` are as for `Repairer.repair`.
        """
        if not self.form.records(head.tally):
            before, head.digest = head.digest, NOTHING_PUBLISHED
            return None, None, before != NOTHING_PUBLISHED
        if self._cacheable and (result := self._results.get(head.tally)):
            self.hits += 1
        else:
            result = self._result(key, head.tally, records)
        before, head.digest, head.dumped = head.digest, result.digest, result.dumped
        return result.repair, self._frame + self._encoder.head(key) + result.body, before != result.digest

    def _result(self, key: bytes, held: Any, records: Sequence[Record]) -> _Result:
        tally, encoder = self.form.plain(held), self._encoder
        repair = self.repairer.repair(key, tally, records)
        if encoder.in_pieces:
            body = encoder.body(repair, tally)
        else:
            body = encoder.encode(key, repair, tally, records)[len(encoder.head(key)) :]
        digest = self._hash()
        digest.update(body)
        result = _Result(repair, body, digest.digest(), self.form.dumps(held))
        if self._cacheable and not repair.drawn:
            self._results.remember(held, result)
        return result


def records_of(head: Head, replaced: Mapping[bytes, Record]) -> list[Record]:
    """The class's live records, in their fixed order, once those under some store keys are replaced."""
    return in_fixed_order(({key: record for key, _, record in head.stored or ()} | dict(replaced)).values())
