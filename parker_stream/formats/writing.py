"""Writing a file so that it appears whole or not at all."""

import fcntl
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from parker_stream.errors import UsageError


def require_writable(path: str) -> None:
    """Raise UsageError now if a file that is written only after long work could not be."""
    if path != "-" and not os.access(Path(path).resolve().parent, os.W_OK):
        raise UsageError(f"{path}: cannot be written. Check that its folder exists.")


@contextmanager
def whole_file(path: str | os.PathLike[str] | None, keep_on_error: bool = False) -> Iterator[IO[bytes]]:
    """Open a file that replaces any earlier one only on success, or standard output for None or `-`."""
    if path is None or path == "-":
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    target = Path(path)
    in_place = keep_on_error or (target.exists() and not target.is_file())  # a pipe must not be replaced
    target = target if in_place else target.resolve()
    partial = target if in_place else target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        file = partial.open("wb")
    except OSError as error:
        raise UsageError(f"{path}: cannot be written: {error.strerror}.") from None
    try:
        with file:
            yield file
        if not in_place:
            partial.replace(target)
    finally:
        if not in_place:
            partial.unlink(missing_ok=True)


@contextmanager
def locked_folder(path: Path) -> Iterator[None]:
    """Keep other commands from rewriting a file meanwhile. The lock is on its folder, since the file is replaced."""
    try:
        folder = os.open(path.resolve().parent, os.O_RDONLY)
    except OSError as error:
        raise UsageError(f"{path}: cannot be written: {error.strerror}.") from None
    try:
        fcntl.flock(folder, fcntl.LOCK_EX)
        yield
    finally:
        os.close(folder)
