"""Counting the steps that several searches take together."""

from dataclasses import dataclass
from math import inf


@dataclass(slots=True)
class Meter:
    """Adds up the steps of the searches that share it, and stops them all at `limit`.

    A charge must depend only on the spec and the class: never on time, on a cache, or on the order of records.
    """

    limit: float = inf
    spent: int = 0

    @property
    def left(self) -> float:
        return self.limit - self.spent
