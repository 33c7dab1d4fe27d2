"""Stored claims, read back as records under the current spec."""

from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Any

from parker_stream.engine.batch import Record
from parker_stream.engine.records import RecordReader
from parker_stream.stream import layout
from parker_stream.stream.layout import Claim, Ledger
from parker_stream.stream.store import Store

Stored = tuple[bytes, Claim, Record]
"""A store key, the claim under it, and the record that it is."""


def read_stored(
    reader: RecordReader, entries: Sequence[tuple[bytes, bytes]], ledgers: Mapping[int, Ledger]
) -> list[Stored]:
    if not entries:
        return []
    names = list(reader.spec.attribute_names)
    claims = layout.read_claims(b"[" + b",".join([value[layout.HEADER_BYTES :] for _, value in entries]) + b"]")
    blank = [None] * len(names)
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
            raws.append(list(map(dict(zip(written, claim.raw)).get, names)))
    batch = reader.claims(keys, sources, record_ids, [claim.version for claim in claims], list(zip(*raws)))
    for at, (claim, record) in enumerate(zip(claims, batch.records)):
        # A claim that the spec now refuses stays stored, but has no say.
        if claim.raw is None or at in batch.refused:
            record.values, record.violations = None, ()
    return list(zip([key for key, _ in entries], claims, batch.records))


def read_classes(
    store: Store, reader: RecordReader, class_keys: Sequence[bytes], ledgers: Mapping[int, Ledger]
) -> list[list[Stored]]:
    """Every stored claim of each class, given the classes' keys in the store."""
    size = layout.PREFIX_BYTES
    groups = store.scan([key[:size] + layout.RECORD + key[size + 1 :] + layout.AFTER_KEY for key in class_keys])
    stored = iter(read_stored(reader, [entry for group in groups for entry in group], ledgers))
    return [list(islice(stored, len(group))) for group in groups]
