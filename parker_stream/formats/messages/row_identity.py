"""Whether a change event can be believed about which record it changes.

A database logs only the old row's primary key, unless told to log it all. Debezium fills the other columns with
nulls, zeros or their defaults, and does not say that it did. So a delete is sure of a record's key, source and
record id only where the message key holds them. Elsewhere the record remembers which row it came from, by a
fingerprint of the message key, and the delete must match that.
"""

from collections.abc import Mapping
from hashlib import blake2b
from typing import Any

from parker_stream.errors import RecordError, quote
from parker_stream.formats.avro.values import plain_row
from parker_stream.formats.messages.debezium import is_blank
from parker_stream.records.fields import ABSENT, FieldPicker, Row
from parker_stream.records.record import LOG_WHOLE_ROWS, DeleteRisk, Event
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.spelling import as_text, bytes_of


class RowIdentity:
    """Checks a change event's row against its message key, to tell which record the event changes.

    A message key is a mapping of columns, a single value, or None.
    """

    def __init__(self, spec: Spec, picker: FieldPicker) -> None:
        self._picker = picker
        self._names = spec.field_names
        self._key_fields = [spec.field_names.index(name) for name in spec.naming_fields]
        identifying = dict.fromkeys((*spec.naming_fields, spec.source, spec.record_id))
        self._fields = [spec.field_names.index(name) for name in identifying if name]
        self._columns = [at for at in self._fields if not picker.is_metadata(at)]

    def outside_key(self, row: Row, message_key: Any) -> str | None:
        """Return the first of a record's identifying columns that the message key does not hold, or None."""
        return next((self._picker.paths[at][0] for at in self._unconfirmed(row, message_key)), None)

    def fingerprint(self, row: Row, message_key: Any) -> int | None:
        """Return the hash of the message key by which a record remembers its row.

        Return None where the message key is plainly the record's identity, or there is no message key.
        """
        if message_key is None or not (self._unconfirmed(row, message_key) or self._has_blank(row)):
            return None
        return _fingerprint(message_key)

    def of_tombstone(self, row: Row, message_key: Any) -> Event:
        """Return the event that says which row a tombstone deletes.

        A key of one bare value does not say which column it is, so it must match if the record knows its row.
        """
        if not isinstance(message_key, dict):
            return Event(_fingerprint(message_key))
        return Event(_fingerprint(message_key), risk=DeleteRisk.SOME) if self._has_blank(row) else Event()

    def has_moved(self, before: Mapping[str, Any], new: Row) -> bool:
        """Tell whether an update changed the row's key, source or record id."""
        old = plain_row(self._picker.row(before))
        had_key = all(_text(old[at]) for at in self._key_fields)
        given = [at for at in self._fields if self._picker.find(before, at, ABSENT) is not ABSENT]
        return had_key and any(_text(old[at]) != _text(new[at]) for at in given)

    def is_spelled_alike(self, old: Row, new: Row) -> bool:
        """Tell whether two rows have the very same key, source and record id, so that an update cannot have moved."""
        return all(old[at] == new[at] and type(old[at]) is type(new[at]) in (str, int) for at in self._fields)

    def risk(
        self, row: Row, before: Mapping[str, Any], message_key: Any, defaults: Mapping[str, Any] | None
    ) -> DeleteRisk:
        """Return how great the risk is that a delete names the wrong record.

        Raises RecordError if nothing could confirm it.
        """
        unconfirmed = self._unconfirmed(row, message_key)
        if not unconfirmed:
            return DeleteRisk.SOME if message_key is not None and self._has_blank(row) else DeleteRisk.NONE
        stated = defaults or {}
        placeholders = [
            field
            for field in unconfirmed
            if is_blank(row[field])
            or _text(row[field]) == _text(self._picker.find(stated, field))  # or the column's default
        ]
        in_key = message_key if isinstance(message_key, dict) else {}
        others = {name: value for name, value in before.items() if name not in in_key and not name.startswith("__")}
        blanks = sum(is_blank(value) or value == stated.get(name) for name, value in others.items())
        looks_partial = 2 * blanks >= len(others)
        for field in placeholders:
            is_key = field in self._key_fields
            # Without a message key, an old row in which nothing else is given can only have that primary key.
            unprovable = message_key is None and blanks < len(others) and (looks_partial or is_key)
            if unprovable or (is_key and not _text(row[field])):
                raise RecordError(
                    "no_key" if is_key else "no_identity",
                    f"is a delete whose old row may have a placeholder for {quote(self._names[field])}; "
                    f"{LOG_WHOLE_ROWS}",
                )
        if message_key is None or (defaults is not None and not looks_partial):
            return DeleteRisk.NONE
        if placeholders:
            return DeleteRisk.MUCH
        return DeleteRisk.SOME if looks_partial and defaults is None else DeleteRisk.NONE

    def _unconfirmed(self, row: Row, message_key: Any) -> list[int]:
        if isinstance(message_key, dict):
            return self._picker.lacking(message_key, self._columns)
        is_whole_identity = len(self._columns) == 1 and _text(message_key) == _text(row[self._columns[0]]) != ""
        return [] if is_whole_identity else self._columns

    def _has_blank(self, row: Row) -> bool:
        """Tell whether an identifying column may hold a placeholder.

        A message key may be set to columns that the database does not log, and then has placeholders too.
        """
        return any(is_blank(row[at]) for at in self._columns)


def _fingerprint(message_key: Any) -> int:
    parts = sorted(message_key.items()) if isinstance(message_key, dict) else message_key
    return int.from_bytes(blake2b(ascii(parts).encode(), digest_size=6).digest())


def _text(value: Any) -> str:
    return as_text(value) if isinstance(value, str | int | float) or bytes_of(value) is not None else ""
