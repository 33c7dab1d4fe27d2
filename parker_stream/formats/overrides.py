"""Overrides as JSON, and a file of them, one to a line."""

import os
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from decimal import Decimal
from functools import partial
from itertools import islice
from pathlib import Path

import msgspec

from parker_stream.errors import InputError, UsageError
from parker_stream.formats.output.encoders import to_json
from parker_stream.formats.writing import locked_folder, whole_file
from parker_stream.limits import OVERRIDE_FILE_BYTES
from parker_stream.records.overrides import Override, Overrides, Subject, holder_fields, parse_override
from parker_stream.spec.spec import Spec

OverrideChanges = Mapping[Subject, Override | None]
"""None clears one."""

_decode = msgspec.json.Decoder(float_hook=Decimal).decode


def decode_json(data: bytes) -> object:
    try:
        return _decode(data)
    except (ValueError, RecursionError, ArithmeticError):
        raise InputError("this is not valid JSON in UTF-8.") from None


def encode_override(spec: Spec, override: Override) -> bytes:
    return to_json(override.content(spec))


def time_now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def new_override(spec: Spec, key: bytes, attribute: str, said: object) -> Override:
    """Make an override as of now. `said` has the value, and perhaps the author and the reason. Raises InputError."""
    if not isinstance(said, dict) or "value" not in said or said.keys() - {"value", "author", "reason"}:
        raise InputError('give an object with "value", and with "author" and "reason" if you like.')
    try:
        named = holder_fields(spec, key)
    except ValueError:
        raise InputError(f"the key must be a JSON array of {len(spec.key)} texts.") from None
    return parse_override(spec, named | said | {"attribute": attribute, "time": time_now()})


def write_overrides(spec: Spec, path: Path, overrides: Iterable[Override]) -> None:
    with whole_file(path) as file:
        file.writelines(encode_override(spec, each) + b"\n" for each in overrides)


class OverrideFile:
    """Keeps `overrides` equal to the file, which need not exist. Several processes may write to it."""

    def __init__(self, spec: Spec, path: Path) -> None:
        self.overrides = Overrides()
        self._spec = spec
        self._path = path
        self._seen: tuple[int, ...] | None = None

    def refresh(self) -> list[bytes]:
        """Read the file again if it has changed, and return the keys whose overrides have."""
        try:
            status = self._path.stat()
            stamp = status.st_ino, status.st_mtime_ns, status.st_size
            changed = [] if stamp == self._seen else self.overrides.become(self._read())
        except FileNotFoundError:
            self._seen = None
            return self.overrides.become(Overrides())
        except OSError as error:
            raise UsageError(f"{self._path}: cannot be read: {error.strerror}.") from None
        self._seen = stamp
        return changed

    def write(self, changes: OverrideChanges) -> None:
        """Apply changes to the file. They take effect with the next `refresh`."""
        with locked_folder(self._path):
            current = self._read() if self._path.exists() else Overrides()
            for subject, override in changes.items():
                current.set(subject, override)
            write_overrides(self._spec, self._path, current.with_marks())

    def _read(self) -> Overrides:
        found, data = Overrides(), b""
        with self._path.open("rb") as file:
            if os.fstat(file.fileno()).st_size <= OVERRIDE_FILE_BYTES:
                data = b"".join(islice(iter(partial(file.read, 1 << 20), b""), OVERRIDE_FILE_BYTES >> 20))
            if file.read(1):
                raise InputError(
                    f"{self._path}: is over the limit of {OVERRIDE_FILE_BYTES >> 20} MiB. Is it of overrides?"
                )
        for number, line in enumerate(data.removeprefix(b"\xef\xbb\xbf").splitlines(), 1):
            if line.strip():
                try:
                    override = parse_override(self._spec, decode_json(line))
                except InputError as error:
                    raise InputError(f"{self._path}: line {number}: {error} Write one JSON object to a line.") from None
                found.set(override.subject, override)
        return found
