"""From a path that may be a folder or a pattern to the files that it stands for."""

import glob
import os
import re
from pathlib import Path

from parker_stream.errors import InputError

_TABLE_LOGS = ("_delta_log", ".hoodie", "metadata/*.metadata.json")


def files_at(path: str) -> list[str]:
    """In the order of their names, with numbers by value. Names that start with `.` or `_` are writers' own."""
    if os.path.isdir(path):
        if any(any(Path(path).glob(log)) for log in _TABLE_LOGS):
            raise InputError(
                f"{path}: is a Delta, Hudi or Iceberg table, whose files hold old rows too. Export it first."
            )
        found = glob.glob(os.path.join(glob.escape(path), "**"), recursive=True)
        found = [each for each in found if not any(part[0] == "_" for part in Path(each).relative_to(path).parts)]
    elif os.path.lexists(path) or not re.search(r"[*?\[]", path):
        return [path]
    else:
        found = [each for each in glob.glob(path, recursive=True) if not Path(each).name.startswith("_")]
    if not (files := [each for each in found if not os.path.isdir(each)]):
        raise InputError(f"{path}: there is no file to read.")
    return sorted(
        files, key=lambda each: [int(part) if at % 2 else part for at, part in enumerate(re.split("([0-9]+)", each))]
    )
