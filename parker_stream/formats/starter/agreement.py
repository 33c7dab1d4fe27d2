"""Scoring a key by whether the rows that share it agree on the other columns, as records of one entity do."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from parker_stream.formats.starter.sample import Column
from parker_stream.spec.values.spelling import fold

_MOST_COLUMNS, _MOST_ROWS = 30, 5_000


class Agreement(NamedTuple):
    """How well the rows that share a key agree on the other columns.

    `score` is 0 if rows with one key agree no more than any two rows do, and 1 if they always agree.
    """

    score: float
    repeats: int  # rows whose key an earlier row has


def agreement(key: Sequence[Column], others: Sequence[Column]) -> Agreement:
    """Return the mean, over the other columns, of how far rows with one key agree beyond chance."""
    keys = list(zip(*(column.texts for column in key)))
    counts = Counter(keys)
    rows = [row for row, parts in enumerate(keys) if counts[parts] > 1 and all(parts)]
    if len(rows) > _MOST_ROWS:
        kept = set(sorted({keys[row] for row in rows})[:: len(rows) // _MOST_ROWS + 1])
        rows = [row for row in rows if keys[row] in kept]
    scores = []
    for column in others[:_MOST_COLUMNS]:
        given = [(keys[row], fold(column.texts[row])) for row in rows if column.texts[row]]
        pairs, all_pairs = _pairs(Counter(parts for parts, _ in given).values()), _pairs([column.counts.total()])
        if pairs and len(column.counts) > 1:
            by_chance = _pairs(column.counts.values()) / all_pairs
            scores.append((_pairs(Counter(given).values()) / pairs - by_chance) / (1 - by_chance))
    repeats = len(rows) - len({keys[row] for row in rows})
    return Agreement(sum(scores) / len(scores), repeats) if scores else Agreement(1.0, 0)


def _pairs(sizes: Iterable[int]) -> int:
    return sum(size * (size - 1) // 2 for size in sizes)
