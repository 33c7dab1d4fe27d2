"""A batch goes through each stage in pieces."""

from collections.abc import Iterator
from typing import TypeVar

PIECE = 800
"""Each stage takes this many messages through all of its steps: few enough to stay in the processor's cache."""

T = TypeVar("T")


def pieces(items: list[T], size: int = PIECE) -> Iterator[list[T]]:
    return (items[start : start + size] for start in range(0, len(items), size))
