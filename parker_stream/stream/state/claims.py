"""Stored claims, read back as records under the current spec."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from typing import Any

from parker_stream.records.reader import RecordReader
from parker_stream.records.record import Event, Record
from parker_stream.stream.state import layout
from parker_stream.stream.state.bundles import claims_in
from parker_stream.stream.state.layout import Claim, Ledger
from parker_stream.stream.state.store import Entry, Store

Stored = tuple[bytes, Claim, Record]
"""A store key, the claim under it, and the record that it is."""


def read_stored(
    reader: RecordReader, entries: Sequence[tuple[bytes, bytes]], ledgers: Mapping[int, Ledger]
) -> list[Stored]:
    """`entries` are store keys and their claims."""
    if not entries:
        return []
    names = list(reader.spec.attribute_names)
    claims = layout.read_claims(b"[" + b",".join([claim for _, claim in entries]) + b"]")
    blank = (None,) * len(names)
    keys, sources, record_ids = [], [], []
    raws: list[Sequence[Any]] = []
    for (store_key, _), claim in zip(entries, claims):
        key, _, identity = store_key[layout.PREFIX_BYTES + 1 :].partition(layout.AFTER_KEY)
        source, _, record_id = (b"" if identity[:1] == layout.STANDS_ALONE else identity).partition(layout.AFTER_SOURCE)
        keys.append(key)
        sources.append(source.decode())
        record_ids.append(record_id.decode())
        written = ledgers[int.from_bytes(store_key[: layout.PREFIX_BYTES])].layouts[claim.layout]
        if claim.raw is None or written == names:
            raws.append(claim.raw or blank)
        else:
            raws.append(tuple(map(dict(zip(written, claim.raw)).get, names)))
    batch = reader.claims((keys, sources, record_ids, [claim.version for claim in claims]), raws)
    for at, (claim, record) in enumerate(zip(claims, batch.records)):
        # A claim that the spec now refuses stays stored, but has no say.
        if claim.raw is None or at in batch.refused:
            record.values, record.violations = None, ()
        if claim.raw is None:
            record.raw = None
        if claim.row is not None:
            record.event = Event(claim.row)
    return list(zip([key for key, _ in entries], claims, batch.records))


def read_classes(
    store: Store, reader: RecordReader, heads: Sequence[tuple[bytes, bytes]], ledgers: Mapping[int, Ledger]
) -> list[list[Stored]]:
    """Every stored claim of each class, given the classes' entries in the store."""
    size = layout.PREFIX_BYTES
    starts = {
        layout.record_start(int.from_bytes(key[:size]), key[size + 1 :]): layout.bundle_in(head) for key, head in heads
    }
    spread = iter(store.scan([start for start, bundle in starts.items() if not bundle]))
    groups = [
        [(start + identity, claim) for identity, claim in claims_in(bundle).items()]
        if bundle
        else _claims(next(spread))
        for start, bundle in starts.items()
    ]
    stored = iter(read_stored(reader, [entry for group in groups for entry in group], ledgers))
    return [list(islice(stored, len(group))) for group in groups]


def look_up(store: Store, keys: list[bytes]) -> list[tuple[bytes, bytes]]:
    """The claims that have entries of their own under these store keys."""
    return _claims(zip(keys, store.get(keys))) if keys else []


def _claims(entries: Iterable[Entry]) -> list[tuple[bytes, bytes]]:
    return [(key, value[layout.HEADER_BYTES :]) for key, value in entries if value]
