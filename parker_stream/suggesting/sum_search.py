"""Finds which columns may add up, without trying every combination on every row.

A *probe* folds a few rows into one number for each column, with a large multiplier for each row. Columns that add up in
all those rows also add up in the probe, and others hardly ever do. In a probe, the sums of up to two columns are put in
a table, and those of up to three are looked up in it.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations, islice
from random import Random
from typing import TypeAlias

Terms: TypeAlias = tuple[tuple[int, int], ...]
"""Columns by position, each with the sign under which they add up to zero. The first sign is positive."""
Amounts: TypeAlias = Sequence[int | None]

# Few rows are likelier to be all free of errors, but columns with few values need more to tell them apart.
_PROBE_SIZES = (2, 2, 4, 8, 16)
_ROUNDS = 8
_LEAST_VARIETY = 10_000
_FULLEST_ROWS = 500
_MOST_MATCHES = 5_000


def possible_sums(columns: Sequence[Amounts]) -> set[Terms]:
    """Return the combinations of two to five columns that add up to zero in some probe."""
    rng = Random(0)
    rows = sorted(zip(*columns), key=lambda row: row.count(None) + row.count(0))[:_FULLEST_ROWS]
    varieties = [len(set(amounts) - {None, 0}) for amounts in columns]
    found: set[Terms] = set()
    for size in _PROBE_SIZES * _ROUNDS:
        chosen = rng.sample(rows, min(size, len(rows)))
        multipliers = [rng.getrandbits(24) for _ in chosen]
        probe = {
            position: folded
            for position, amounts in enumerate(zip(*chosen))
            if None not in amounts
            and (varieties[position] + 1) ** size >= _LEAST_VARIETY
            and (folded := sum(amount * multiplier for amount, multiplier in zip(amounts, multipliers)))
        }
        found.update(islice(_matches(probe), _MOST_MATCHES))
    return found


def _matches(probe: dict[int, int]) -> Iterator[Terms]:
    """Yield the combinations that add up to zero in one probe, the shorter ones first."""
    singles: list[tuple[Terms, int]] = [(((position, 1),), amount) for position, amount in probe.items()]
    pairs: list[tuple[Terms, int]] = [
        (((a, 1), (b, sign)), probe[a] + sign * probe[b]) for a, b in combinations(probe, 2) for sign in (1, -1)
    ]
    ends: dict[int, list[Terms]] = {}
    for terms, total in singles + pairs:
        ends.setdefault(total, []).append(terms)
        ends.setdefault(-total, []).append(tuple((position, -sign) for position, sign in terms))

    def completions(start: Terms, total: int) -> list[Terms]:
        return [start + end for end in ends.get(-total, ()) if end[0][0] > start[-1][0]]

    for start, total in singles + pairs:
        yield from completions(start, total)
    for start, total in pairs:
        for position, amount in probe.items():
            if position > start[-1][0]:
                for sign in (1, -1):
                    if total + sign * amount in ends:
                        yield from completions((*start, (position, sign)), total + sign * amount)
