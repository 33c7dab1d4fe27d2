"""Progress on standard error. It is shown only on a terminal, and is erased at the end."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeAlias, TypeVar

T = TypeVar("T")
ShowProgress: TypeAlias = Callable[[str, int, int | None], None]
"""Takes what is being counted, as in "records read", the count so far, and the total if it is known."""


@contextmanager
def progress_bar() -> Iterator[ShowProgress | None]:
    """Show a progress bar while the block runs. Yields the function that moves it, or None without a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TimeElapsedColumn

    columns = BarColumn(), TimeElapsedColumn(), "{task.description}"
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("starting", total=None)

        def show(label: str, done: int, total: int | None) -> None:
            count = f"{done:,}" if total is None else f"{done:,} of {total:,}"
            bar.update(task, description=f"{count} {label}", completed=done, total=total)

        yield show


def with_progress(items: Iterable[T], label: str, size: Callable[[T], int] = lambda item: 1) -> Iterator[T]:
    """Yield the items, and count them on a progress bar. `size` says how much each one counts."""
    with progress_bar() as show:
        if show is None:
            yield from items
            return
        done = 0
        for item in items:
            done += size(item)
            show(label, done, None)
            yield item
