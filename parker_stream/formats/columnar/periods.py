"""pandas's periods, which Arrow and Parquet hold as counts since 1970, spelled as pandas prints them."""

import json
from collections.abc import Callable, Sequence
from datetime import timedelta
from typing import Any

from parker_stream.spec.values.spelling import unreadable
from parker_stream.spec.values.times import NAIVE_EPOCH

PERIOD = "pandas.period"


def _moments(unit: str, layout: str) -> Callable[[int], str]:
    return lambda count: (NAIVE_EPOCH + timedelta(**{unit: count})).strftime(layout)


_SPELLINGS: dict[str, Callable[[int], str]] = {
    **dict.fromkeys(("Y-DEC", "A-DEC"), lambda count: str(1970 + count)),
    "Q-DEC": lambda count: f"{1970 + count // 4}Q{count % 4 + 1}",
    "M": lambda count: f"{1970 + count // 12}-{count % 12 + 1:02}",
    "D": _moments("days", "%Y-%m-%d"),
    **dict.fromkeys(("h", "H"), _moments("hours", "%Y-%m-%d %H:00")),
    **dict.fromkeys(("min", "T"), _moments("minutes", "%Y-%m-%d %H:%M")),
    **dict.fromkeys(("s", "S"), _moments("seconds", "%Y-%m-%d %H:%M:%S")),
}


def periods(counts: Sequence[int | None], metadata: bytes) -> list[Any]:
    """Return the text of each period. `metadata` is that of Arrow's extension type, and names the frequency."""
    try:
        spell = _SPELLINGS[json.loads(metadata)["freq"]]
        return [None if count is None else spell(count) for count in counts]
    except (LookupError, ValueError, TypeError, OverflowError):
        problem = unreadable("a pandas Period of a kind that cannot be read; write it with astype(str)")
        return [None if count is None else problem for count in counts]
