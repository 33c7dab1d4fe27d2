"""A small class's claims, kept together in the class's own entry.

A message and a store entry cost far more than their bytes, so one for the class is cheaper than one
for each record. A class that outgrows its bundle is spread: each claim gets an entry, for good.
"""

from collections.abc import Iterable, Mapping
from itertools import chain

from parker_stream.stream.state.layout import AFTER_KEY

_MOST_BYTES = 2**16 - 1  # a head stores its credit in two bytes
_BYTES_PER_CHANGE = 1 << 10


def credit_after(credit: int, bundle: bytes, changes: int) -> int:
    """Each change earns its class some bytes, and writing the bundle spends them. Below zero, it must be spread."""
    return min(credit + changes * _BYTES_PER_CHANGE, _MOST_BYTES) - len(bundle)


def extended(bundle: bytes, parts: Iterable[bytes]) -> bytes:
    """`parts` are new identities, each followed by its claim."""
    return AFTER_KEY.join((bundle, *parts))


def bundled(claims: Mapping[bytes, bytes]) -> bytes:
    return extended(b"", chain.from_iterable(claims.items()))


def holds_any(bundle: bytes, identities: Iterable[bytes]) -> bool:
    return not set(identities).isdisjoint(bundle.split(AFTER_KEY)[1::2])


def claims_in(bundle: bytes) -> dict[bytes, bytes]:
    """By identity."""
    parts = bundle.split(AFTER_KEY)
    return dict(zip(parts[1::2], parts[2::2]))
