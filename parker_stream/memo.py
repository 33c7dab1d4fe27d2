"""Bounded caches that are as quick to read as a dict."""

from collections.abc import Callable, Hashable
from typing import TypeVar

K = TypeVar("K", bound=Hashable)
V = TypeVar("V")


class Cache(dict[K, V]):
    """A dict of bounded size. It starts afresh when it is full, so a hit needs no bookkeeping."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity

    def remember(self, key: K, value: V) -> None:
        if len(self) >= self._capacity:
            self.clear()
        self[key] = value


class Memo(Cache[K, V]):
    """A cache that computes its missing entries."""

    def __init__(self, compute: Callable[[K], V], capacity: int = 50_000) -> None:
        super().__init__(capacity)
        self._compute = compute

    def __missing__(self, key: K) -> V:
        value = self._compute(key)
        if not isinstance(key, str | bytes) or len(key) <= 200:
            self.remember(key, value)
        return value
