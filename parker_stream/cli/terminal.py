"""Output for people. Users' text passes through `safe`, so it cannot become escape codes or markup."""

import json
import logging
import shutil
import sys
import time
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from typing import Any, TextIO

from parker_stream.plain_text import UNBOUNDED, Screen, safe, table_text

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


def screen() -> Screen:
    """Describe standard output."""
    return Screen(shutil.get_terminal_size().columns, has_colours=True) if sys.stdout.isatty() else UNBOUNDED


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]], fixed: int = 1) -> None:
    """Print a table. One that is too wide for the terminal is continued below, repeating its `fixed` first columns."""
    print(table_text(header, rows, screen(), fixed=fixed), end="")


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


class _ToStandardError(logging.StreamHandler[TextIO]):
    """Writes to whatever `sys.stderr` is at the time. A progress bar replaces it, to keep log lines above itself."""

    def emit(self, record: logging.LogRecord) -> None:
        self.stream = sys.stderr
        super().emit(record)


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
