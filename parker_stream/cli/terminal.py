"""Output for people. Users' text passes through `safe`, so it cannot become escape codes or markup."""

import json
import logging
import shutil
import sys
import time
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

_REPEAT_AFTER = 10.0
_secrets: list[str] = []
_logs_json = False


def hide(secrets: Iterable[str]) -> None:
    """Mask these texts in every log line and error from now on."""
    _secrets.extend(secrets)


def masked(text: str) -> str:
    for secret in _secrets:
        text = text.replace(secret, "***")
    return text


def safe(text: object) -> str:
    """Return the text as one line, with control and invisible characters spelled out."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def say(text: str = "") -> None:
    print(safe(text))


def tell(text: str) -> None:
    """Write to standard error. The text's own line breaks are kept, as `quote` has escaped any of the user's."""
    print("\n".join(map(safe, masked(text).split("\n"))), file=sys.stderr)


def warn(text: str) -> None:
    """Write a warning to standard error, as a line of the log if that is in JSON."""
    if _logs_json:
        logging.getLogger("parker").warning("%s", text)
    else:
        tell(f"warning: {text}")


def print_json(content: Any) -> None:
    print(json.dumps(content, indent=2, default=str))


def shown(value: object) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(shown, value))}]"
    return "null" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def print_table(
    header: Sequence[str], rows: Sequence[Sequence[str]], marked: Collection[tuple[int, int]] = (), fixed: int = 1
) -> None:
    """Print a table. One that is too wide for the terminal is continued below, repeating its `fixed` first columns."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else 100_000
    cells = [[_shortened(safe(cell)) for cell in row] for row in (header, *rows)]
    widths = [max(map(_width, column)) + 3 for column in zip(*cells)]
    pages: list[list[int]] = [[]]
    for column in range(fixed, len(header)):
        if pages[-1] and sum(widths[:fixed]) + sum(widths[at] for at in (*pages[-1], column)) > width:
            pages.append([])
        pages[-1].append(column)
    for page in pages:
        columns = [*range(fixed), *page]
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for column in columns:
            table.add_column(Text(cells[0][column]), overflow="fold")
        for number, row in enumerate(cells[1:]):
            table.add_row(*(Text(row[at], "bold red" if (number, at) in marked else "") for at in columns))
        Console(width=width, highlight=False).print(table)
        print()


def _shortened(text: str) -> str:
    return text if len(text) <= 120 else text[:117] + "..."


def _width(text: str) -> int:
    return sum(2 if unicodedata.east_asian_width(character) in "WF" else 1 for character in text)


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        message = masked(record.getMessage())
        moment = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
        level = record.levelname.lower()
        if self._as_json:
            return json.dumps({"time": moment, "level": level, "logger": record.name, "message": message})
        return f"{moment} {level:<7} {safe(message)}"


class _NoFlood(logging.Filter):
    """Lets one of a kind of warning through in each interval. In an outage, the same one recurs many times a second."""

    def __init__(self) -> None:
        super().__init__()
        self._seen: dict[str, float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING:
            return True
        gist, now = "".join(c for c in record.getMessage()[:160] if not c.isdigit()), time.monotonic()
        if now - self._seen.get(gist, -_REPEAT_AFTER) < _REPEAT_AFTER:
            return False
        self._seen = {each: at for each, at in self._seen.items() if now - at < _REPEAT_AFTER} | {gist: now}
        return True


class _ToStandardError(logging.Handler):
    """Writes to whatever `sys.stderr` is at the time. A progress bar replaces it, to keep log lines above itself."""

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):  # a closed log must not stop the work
            sys.stderr.write(self.format(record) + "\n")
            sys.stderr.flush()


def start_logging(log_format: str, level: str) -> None:
    global _logs_json
    _logs_json = log_format == "json"
    handler = _ToStandardError()
    handler.setFormatter(_Formatter(log_format == "json"))
    handler.addFilter(_NoFlood())
    logger = logging.getLogger("parker")
    logger.handlers = [handler]
    logger.setLevel(level.upper())
    logger.propagate = False
