"""A bounded cache that is as quick to read as a dict."""

from collections.abc import Callable, Hashable
from typing import TypeVar

K = TypeVar("K", bound=Hashable)
V = TypeVar("V")


class Memo(dict[K, V]):
    """Computes missing entries, and starts afresh when full: a hit then needs no bookkeeping."""

    def __init__(self, compute: Callable[[K], V], capacity: int = 50_000) -> None:
        self._compute = compute
        self._capacity = capacity

    def __missing__(self, key: K) -> V:
        value = self._compute(key)
        if not isinstance(key, str | bytes) or len(key) <= 200:
            if len(self) >= self._capacity:
                self.clear()
            self[key] = value
        return value
