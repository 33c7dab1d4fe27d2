"""From a path that may be a folder or a pattern to the files that it stands for."""

import glob
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from parker_stream.errors import InputError

TABLE_KINDS = "Delta, Hudi or Iceberg table"
_TABLE_LOGS = ("_delta_log", ".hoodie")
_WILDCARD = re.compile(r"[*?\[]")


def files_at(path: str) -> list[str]:
    """Return the files that a path stands for, in the order of their names, with numbers by value.

    Files and folders whose names start with `.` or `_` are writers' own, and are left out unless the path names them.
    """
    if os.path.isdir(path):
        top, found = path, glob.glob(os.path.join(glob.escape(path), "**"), recursive=True)
    elif os.path.lexists(path) or not _WILDCARD.search(path):
        return [path]
    else:
        top, found = os.path.dirname(_WILDCARD.split(path)[0]), glob.glob(path, recursive=True)
    named = Path(path).parts
    found = [each for each in found if not _is_writers_own(Path(each).parts[len(Path(top).parts) :], named)]
    for folder in sorted({each if os.path.isdir(each) else os.path.dirname(each) for each in found}):
        if table := table_around(folder):
            raise InputError(f"{path}: {table} is a {TABLE_KINDS}, whose files hold old rows too. Export it first.")
    if not (files := [each for each in found if not os.path.isdir(each)]):
        raise InputError(f"{path}: there is no file to read.")
    return sorted(
        files, key=lambda each: [int(part) if at % 2 else part for at, part in enumerate(re.split("([0-9]+)", each))]
    )


def table_around(folder: str) -> str | None:
    """Return the Delta, Hudi or Iceberg table that a folder is, or is a part of."""
    whole = Path(folder).resolve()
    for parent in (whole, *whole.parents):
        with suppress(OSError):
            has_log = any((parent / log).is_dir() for log in _TABLE_LOGS)
            if has_log or any((parent / "metadata").glob("*.metadata.json")):
                return os.path.relpath(parent)
    return None


def _is_writers_own(parts: Sequence[str], named: Sequence[str]) -> bool:
    return any(part[0] == "_" and "=" not in part and part not in named for part in parts)  # `_day=1` is a partition
