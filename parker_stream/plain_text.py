"""Text and tables for people to read. Users' text passes through `safe`, so it cannot become escape codes."""

import unicodedata
from collections.abc import Collection, Sequence
from typing import NamedTuple


class Screen(NamedTuple):
    """Where text will be shown: how many columns wide that is, and whether it takes colours."""

    width: int = 100_000
    has_colours: bool = False


UNBOUNDED = Screen()


def safe(text: object) -> str:
    """Return the text as one line, with control and invisible characters spelled out."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def shown(value: object) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(shown, value))}]"
    return "null" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def table_text(
    header: Sequence[str],
    rows: Sequence[Sequence[str]],
    screen: Screen = UNBOUNDED,
    marked: Collection[tuple[int, int]] = (),
    fixed: int = 1,
) -> str:
    """Lay a table out, with an empty line after it. The `marked` cells, by row and column, are red.

    A table that is too wide for the screen is continued below, repeating its `fixed` first columns.
    """
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    cells = [[shortened(safe(cell)) for cell in row] for row in (header, *rows)]
    widths = [max(map(_width, column)) + 3 for column in zip(*cells)]
    pages: list[list[int]] = [[]]
    for column in range(fixed, len(header)):
        if pages[-1] and sum(widths[:fixed]) + sum(widths[at] for at in (*pages[-1], column)) > screen.width:
            pages.append([])
        pages[-1].append(column)
    console = Console(width=screen.width, highlight=False, force_terminal=screen.has_colours, force_jupyter=False)
    with console.capture() as captured:
        for page in pages:
            columns = [*range(fixed), *page]
            table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
            for column in columns:
                table.add_column(Text(cells[0][column]), overflow="fold")
            for number, row in enumerate(cells[1:]):
                table.add_row(*(Text(row[at], "bold red" if (number, at) in marked else "") for at in columns))
            console.print(table)
            console.print()
    return captured.get()


def shortened(text: str, most: int = 120) -> str:
    return text if len(text) <= most else text[: most - 3] + "..."


def _width(text: str) -> int:
    return sum(2 if unicodedata.east_asian_width(character) in "WF" else 1 for character in text)
