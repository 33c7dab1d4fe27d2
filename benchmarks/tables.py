"""Markdown tables for results."""

from collections.abc import Iterable, Sequence
from statistics import median


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def show(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"### {title}\n\n{table(header, rows)}", flush=True)


def ratio_with_range(pairs: Sequence[tuple[float, float]]) -> str:
    """The ratio of the medians, with the range of the single pairs' ratios."""
    singles = [ours / theirs for ours, theirs in pairs]
    ours, theirs = map(median, zip(*pairs))
    return f"{ours / theirs:.2f} ({min(singles):.2f} to {max(singles):.2f})"
