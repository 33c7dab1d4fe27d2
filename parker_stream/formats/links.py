"""Links in files and in messages, and the cross-reference table that lists each record's key."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import msgspec

from parker_stream import limits
from parker_stream.errors import InputError, RecordError, UsageError, quote
from parker_stream.formats.files.reader import FileReader, RecordFile
from parker_stream.formats.files.report import Report
from parker_stream.formats.output.files import output_format, write_contents
from parker_stream.formats.overrides import time_now
from parker_stream.formats.writing import locked_folder, whole_file
from parker_stream.records.identifiers import NO_KEYS, texts_of
from parker_stream.records.links import Link, LinkChanges, Links, Slot, name_parts
from parker_stream.records.reader import key_parts
from parker_stream.records.record import Record
from parker_stream.spec.load import build_spec
from parker_stream.spec.spec import Spec
from parker_stream.spec.stream_settings import COLON_IN_SOURCE
from parker_stream.spec.values.spelling import tidy

OPTIONAL_COLUMNS = ("pinned", "author", "reason", "time", "replaced")
_PIN = "pin"


def require_links(spec: Spec) -> None:
    if not spec.has_links:
        raise UsageError("links are off. Add a [links] table to the spec.")


def links_spec(spec: Spec) -> Spec:
    """Return the spec under which a table of links is read and written. It knows Splink's names, and the user's."""
    stated = {"source": spec.source or "", "record_id": spec.record_id or "", "key": spec.key[0]}
    of_splink = {"source": "source_dataset", "record_id": "unique_id", "key": "cluster_id"}
    key_types = {
        role: spec.key_types[stated[role]] for role in ("source", "record_id") if stated[role] in spec.key_types
    }
    text = {"type": "string"}
    return build_spec(
        {
            "entity": {"name": "link", "key": ["source", "record_id"], "key_type": key_types},
            "attributes": {"key": text, "pinned": {"type": "boolean"}} | dict.fromkeys(OPTIONAL_COLUMNS[1:], text),
            "fields": {
                role: [role, of_splink[role], name, *spec.fields.get(name, ())] for role, name in stated.items()
            },
            "repair": {"bad_value": "reject"},
            "output": {"detail": "values"},
        }
    )


def members_spec(spec: Spec) -> Spec:
    """Return a spec whose entities are the rows of the cross-reference table, so that they can be encoded as such."""
    entity = {"name": f"{spec.name}_member", "key": ["source", "record_id"]}
    return build_spec({"entity": entity, "attributes": {"key": {"type": "string"}}, "output": {"detail": "values"}})


def read_links(spec: Spec, path: str, report: Report | None = None, encoding: str | None = None) -> Links:
    """Read a file of links whole, or raise InputError. `report` hears of anything doubtful."""
    table, own = links_spec(spec), Report()
    reader = FileReader(table, own, encoding, optional=OPTIONAL_COLUMNS)
    try:
        links = links_of(table, path, (record for some in reader.records([RecordFile(path)]) for record in some))
    except InputError:
        if not own.refused:  # otherwise the refused rows say more
            raise
    if own.refused:
        problem = next(line for line in own.lines() if "refused" in line)
        raise InputError(f"{path}: {problem}. No link of the file was used.")
    if report:
        report.notes += own.notes
    return links


def links_of(table: Spec, name: str, rows: Iterable[Record]) -> Links:
    """Make links from rows that were read under `links_spec`. `name` is for errors."""
    links = Links()
    for row in rows:
        source, record_id = key_parts(table, row.key)
        key, pinned, author, reason, time, replaced = row.values
        record = f"{source}:{record_id}"
        if ":" in source:
            raise InputError(f"{name}: the source {quote(source)} {COLON_IN_SOURCE}.")
        if key is None or key in NO_KEYS or len(key) > 3 * limits.KEY_CHARACTERS:
            raise InputError(f"{name}: gives {quote(record)} no usable key. Mend that row; no link was used.")
        try:
            link = Link(key, author, reason, time, _decode_replaced(replaced) if replaced else ())
        except (ValueError, RecursionError):
            raise InputError(f"{name}: the replaced pins of {quote(record)} are damaged. Empty that cell.") from None
        earlier = (links.pinned if pinned else links.unpinned).setdefault(record.encode(), link)
        if earlier.key != key:
            raise InputError(f"{name}: gives {quote(record)} both {quote(earlier.key)} and {quote(key)}. Keep one.")
    return links


def link_rows(links: Iterable[tuple[Slot, Link]]) -> Iterator[dict[str, Any]]:
    """Yield links as the rows of a links file."""
    for (name, is_pin), link in links:
        source, record_id = name_parts(name)
        said = {"author": link.author, "reason": link.reason, "time": link.time}
        said["replaced"] = msgspec.json.encode(link.replaced).decode() if link.replaced else None
        yield {"source": source, "record_id": record_id, "key": link.key, "pinned": is_pin, **said}


def slot_key(slot: Slot) -> bytes:
    """Return the message key of a link on the links topic."""
    return msgspec.json.encode([*name_parts(slot.name), *([_PIN] if slot.is_pin else [])])


def link_value(link: Link | None) -> bytes | None:
    return msgspec.json.encode(link) if link else None


class _Value(msgspec.Struct):
    key: str | int
    author: str | None = None
    reason: str | None = None
    time: str | None = None
    replaced: tuple[Link, ...] = ()


_decode_replaced = msgspec.json.Decoder(tuple[Link, ...]).decode
_decode_key = msgspec.json.Decoder(list[str | int]).decode
_decode_value = msgspec.json.Decoder(_Value).decode


def decode_link(spec: Spec, key: bytes | None, value: bytes | None) -> tuple[Slot, Link | None]:
    """Decode a message of the links topic. Raises RecordError for a malformed one."""
    if len(key or b"") + len(value or b"") > limits.LINK_BYTES:
        raise RecordError("bad_link", f"is larger than the limit of {limits.LINK_BYTES:,} bytes")
    try:
        parts, said = _decode_key(key or b""), None if value is None else _decode_value(value)
    except (ValueError, RecursionError):
        parts, said = [], None
    if len(parts) < 2 or parts[2:] not in ([], [_PIN]):
        raise RecordError(
            "bad_link", 'is no link, which has a message key like ["crm","C1"] and a value like {"key": "K"}'
        )
    refused: dict[int, RecordError] = {}
    source, record_id = (
        texts_of([part], name or "", refused, spec.key_types.get(name or ""))[0]
        for part, name in zip(parts, (spec.source, spec.record_id))
    )
    link = Link(str(said.key).strip(), said.author, said.reason, said.time, said.replaced) if said else None
    if refused or source in NO_KEYS or record_id in NO_KEYS or (link and (link.key in NO_KEYS or "\0" in link.key)):
        raise RecordError("bad_link", "has a source, a record id or a key that is empty or unreadable")
    if ":" in source:
        raise RecordError("bad_link", f"its source {COLON_IN_SOURCE}")
    return Slot(f"{source}:{record_id}".encode(), len(parts) == 3), link


def new_pin(spec: Spec, name: bytes, key: str, author: str | None, reason: str | None) -> Link:
    """Make a person's pin as of now. Raises InputError if it could not be stored."""
    try:
        _, pin = decode_link(spec, slot_key(Slot(name, True)), link_value(Link(tidy(key), author, reason, time_now())))
    except (RecordError, UnicodeError) as error:
        raise InputError(f"this pin {error}.") from None
    assert pin is not None
    return pin


def _holds_nul(row: dict[str, Any]) -> bool:
    return any("\0" in cell for cell in row.values() if type(cell) is str)


class LinkFile:
    """Keeps `links` equal to a file, which need not exist. Several processes may write to it."""

    def __init__(self, spec: Spec, path: str) -> None:
        self.links = Links()
        self._spec = spec
        self._path = Path(path)
        self._seen: tuple[int, ...] | None = None

    def refresh(self) -> bool:
        """Read the file again if it has changed, and tell whether it has."""
        status = self._path.stat() if self._path.exists() else None
        stamp = (status.st_ino, status.st_mtime_ns, status.st_size) if status else None
        if stamp == self._seen:
            return False
        self.links, self._seen = read_links(self._spec, str(self._path)) if stamp else Links(), stamp
        return True

    def write(self, changes: LinkChanges) -> None:
        """Apply changes to the file as it is now, and to `links`. Its name says in which format it is written."""
        format_name = output_format(str(self._path))
        if format_name == "csv" and any(map(_holds_nul, link_rows((at, link) for at, link in changes.items() if link))):
            raise InputError(f"{self._path.name} is CSV, which cannot hold a NUL character. Nothing was changed.")
        with locked_folder(self._path):
            self.refresh()
            self._seen = ()  # whether or not the write succeeds, the file is read again
            self.links.update(changes)
            with whole_file(self._path) as file:
                write_contents(file, format_name, links_spec(self._spec), link_rows(self.links))
