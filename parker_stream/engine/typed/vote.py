"""A weighted vote on a class's rows of codes, which needs no tally and passes over the columns on which all agree."""

from collections.abc import Container, Sequence

from parker_stream.spec.values.domains import Code


def vote(
    rows: Sequence[Sequence[Code]], weights: Sequence[Sequence[int]], not_by_vote: Container[int]
) -> tuple[list[Code], int, list[int]]:
    """Return each column's heaviest value, the weight of all the cells that lost, and the columns that are left open.

    `weights` has the weight of each cell of `rows`. A column is open if it is all null, if it is tied, or if it is in
    `not_by_vote` and its rows differ. An open column adds no weight, and its value is None.
    """
    values, size = list(rows[0]), len(rows)
    lost, left_open = 0, []
    first_weights = weights[0]
    weigh_alike = weights.count(first_weights) == size
    for at, column in enumerate(zip(*rows)):
        value = column[0]
        count = 0 if value is None else column.count(value)
        if count == size:
            continue
        if at in not_by_vote:
            values[at] = None
            left_open.append(at)
            continue
        if weigh_alike:  # a majority is then found by counting, and is usually the first row's or the last's
            if 2 * count <= size and (value := column[-1]) is not None:
                count = column.count(value)
            if 2 * count > size:
                values[at] = value
                lost += (size - count) * first_weights[at]
                continue
        values[at], losers = _heaviest(column, weights, at)
        lost += losers
        if values[at] is None:
            left_open.append(at)
    return values, lost, left_open


def _heaviest(column: Sequence[Code], weights: Sequence[Sequence[int]], at: int) -> tuple[Code, int]:
    """Return a column's heaviest value and the weight against it, or None and 0 if there is no single one."""
    votes: dict[Code, int] = {}
    for value, of_row in zip(column, weights):
        votes[value] = votes.get(value, 0) + of_row[at]
    best, most, total = None, 0, 0
    for value, weight in votes.items():
        total += weight
        if weight >= most and value is not None:
            best, most = value if weight > most else None, weight
    return (None, 0) if best is None else (best, total - most)
