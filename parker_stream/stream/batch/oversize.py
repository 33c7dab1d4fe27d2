"""Which of a class's arrivals make its entity too large to publish."""

from collections.abc import Sequence

from parker_stream.engine.entities import in_fixed_order
from parker_stream.records.history import History
from parker_stream.stream.batch.arrivals import Arrival
from parker_stream.stream.batch.settling import settle
from parker_stream.stream.state.claims import Stored
from parker_stream.stream.state.heads import Heads

_MOST_TRIES = 200


def culprits(
    heads: Heads, stored: Sequence[Stored], arrivals: Sequence[Arrival], keys: Sequence[bytes], largest: int
) -> list[Arrival]:
    """Those that do not fit after the ones before them. Runs that fit are taken whole, to bound the work."""

    def fits(chosen: list[int]) -> bool:
        standing, _, _ = settle(
            History(heads.reader), [arrivals[at] for at in chosen], [keys[at] for at in chosen], stored
        )
        by_key = {key: record for key, _, record in stored} | {key: each.record for key, each in standing.items()}
        records = in_fixed_order(by_key.values())
        key = arrivals[0].record.key
        return not records or len(key) + heads.size(key, records) <= largest

    accepted: list[int] = []
    pending = [list(range(len(arrivals)))]
    for _ in range(_MOST_TRIES):
        if not pending:
            break
        run = pending.pop()
        # The whole is known not to fit.
        if len(run) < len(arrivals) and fits(accepted + run):
            accepted += run
        elif len(run) > 1:
            pending += [run[len(run) // 2 :], run[: len(run) // 2]]
    refused = set(range(len(arrivals))) - set(accepted)
    return [arrivals[at] for at in sorted(refused)] or [arrivals[-1]]
