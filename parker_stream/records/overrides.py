"""An override: a person's decision on one attribute of one entity. It is no record, so it makes no entity."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import msgspec

from parker_stream.errors import InputError, RecordError, SpecError, quote, suggest
from parker_stream.limits import OVERRIDE_BYTES
from parker_stream.records.identifiers import texts_of
from parker_stream.records.links import name_parts
from parker_stream.records.python_values import plain_python
from parker_stream.records.reader import class_key, key_parts
from parker_stream.records.record import Record
from parker_stream.spec.spec import OVERRIDE_FIELDS, Spec
from parker_stream.spec.values.attributes import Null
from parker_stream.spec.values.domains import Code
from parker_stream.spec.values.spelling import UnreadableError
from parker_stream.spec.values.times import read_moment, to_microseconds

Subject = tuple[bytes, str]
"""What an override is attached to, and an attribute's name."""
ON_RECORD = b"\0"
"""Under links, an override may be attached to a record. This and the record's name then take the place of a key."""
ACCEPTED = "_repair"
"""In place of an attribute, this makes an override a *mark*: its value is a digest of the values that were reviewed."""
REPLACED, MOST_REPLACED = "_replaced", 10
RECORD_FIELDS = ("source", "record_id")


class Override(NamedTuple):
    """A value that a person has fixed for one attribute of one entity, with who did so, why and when."""

    key: bytes
    attribute: str
    value: Any  # as it was written, so that a later spec can read it anew
    author: str | None = None
    reason: str | None = None
    time: str | None = None
    replaced: tuple["Override", ...] = ()  # its predecessors, the latest first

    @property
    def subject(self) -> Subject:
        return self.key, self.attribute

    @property
    def record(self) -> bytes | None:
        """The name of the record that it is attached to, or None if it names an entity."""
        return attached_record(self.key)

    @property
    def microseconds(self) -> int:
        return to_microseconds(read_moment(self.time)) if self.time else 0

    def content(self, spec: Spec) -> dict[str, Any]:
        """Return the override's JSON object."""
        content: dict[str, Any] = holder_fields(spec, self.key) | dict(zip(OVERRIDE_FIELDS, self[1:]))
        if self.replaced:
            content[REPLACED] = [dict(zip(OVERRIDE_FIELDS[1:], each[2:])) for each in self.replaced]
        return content

    def after(self, earlier: "Override | None") -> "Override":
        """Return the override as the one that replaces another, and keeps that for an undo."""
        history = (earlier._replace(replaced=()), *earlier.replaced) if earlier else ()
        return self._replace(replaced=history[:MOST_REPLACED])

    def undone(self) -> "Override | None":
        """Return the override that this one replaced, or None if it was the first."""
        return self.replaced[0]._replace(replaced=self.replaced[1:]) if self.replaced else None

    def read(self, spec: Spec) -> tuple[int, Code]:
        """Return the attribute's position and the value's code. Raises InputError if the spec has no room for it."""
        if self.attribute not in spec.attribute_names:
            raise InputError(
                f"{quote(self.attribute)} is no attribute. {suggest(self.attribute, spec.attribute_names)}"
            )
        at = spec.attribute_names.index(self.attribute)
        if spec.attributes[at].per_source:
            raise InputError(f"{quote(self.attribute)} has a value for each source, so it cannot be overridden.")
        code = spec.attributes[at].read(plain_python(self.value))
        if isinstance(code, Null) and code.is_violation:
            raise InputError(f"the value for {quote(self.attribute)} is {code.cause}.")
        return at, None if isinstance(code, Null) else code


def attached_record(holder: bytes) -> bytes | None:
    """Return the name of the record in an override's `key`, or None if that is an entity's key."""
    return holder[1:] if holder.startswith(ON_RECORD) and b":" in holder else None


def holder_fields(spec: Spec, holder: bytes) -> dict[str, str]:
    """Return the fields by which an override names its entity or its record."""
    if spec.has_links and (name := attached_record(holder)):
        return dict(zip(RECORD_FIELDS, name_parts(name)))
    return dict(zip(spec.key, key_parts(spec, holder), strict=True))


def on_its_record(spec: Spec, override: Override, records: Sequence[Record]) -> Override:
    """Attach an entity's override to the lowest of its records that gives the value, or else to the lowest."""
    attribute, code = override.read(spec)
    givers = [each for each in records if each.values[attribute] == code]
    return override._replace(key=ON_RECORD + min(each.name for each in givers or records))


def newest_of_each(overrides: Iterable[Override]) -> list[Override]:
    """Return the newest override of each attribute, in the order of the attributes' names."""
    by_attribute = {each.attribute: each for each in sorted(overrides, key=lambda each: (each.microseconds, each.key))}
    return [each for _, each in sorted(by_attribute.items())]


def require_overrides(spec: Spec) -> None:
    if not spec.overrides:
        raise SpecError("overrides are off. Add overrides = true to [repair].")


def parse_override(spec: Spec, content: object) -> Override:
    """Make an override from its JSON object. Raises InputError if that is malformed."""
    if isinstance(content, Mapping) and REPLACED in content and REPLACED not in spec.key:
        own, history = {name: value for name, value in content.items() if name != REPLACED}, content[REPLACED]
        if not isinstance(history, list) or not all(
            isinstance(each, Mapping) and each.keys() <= {*OVERRIDE_FIELDS[1:]} for each in history
        ):
            raise InputError(
                f"an override's {REPLACED} must list objects with a value, an author, a reason and a time."
            )
        subject = {name: value for name, value in own.items() if name not in OVERRIDE_FIELDS[1:]}
        replaced = tuple(parse_override(spec, subject | dict(each)) for each in history[:MOST_REPLACED])
        return parse_override(spec, own)._replace(replaced=replaced)
    is_on_record = spec.has_links and isinstance(content, Mapping) and spec.key[0] not in content
    naming = RECORD_FIELDS if is_on_record else spec.key
    known = (*naming, *OVERRIDE_FIELDS)
    if not isinstance(content, Mapping):
        raise InputError(f"an override must be an object with {', '.join(map(quote, known))}.")
    for name in content.keys() - known:
        raise InputError(f"an override has no field {quote(name)}. {suggest(str(name), known)}")
    for value in content.values():
        if any(isinstance(each, list | dict) for each in (value if isinstance(value, list) else [value])):
            raise InputError("an override holds plain values, or a list of them for a set.")
    fields = {name: value if type(value) is Decimal else plain_python(value) for name, value in content.items()}
    refused: dict[int, RecordError] = {}
    parts = [texts_of([fields.get(name)], name, refused)[0] for name in naming]
    if refused or not all(parts) or "value" not in fields or not fields.get("attribute"):
        raise InputError(f"an override needs {', '.join(map(quote, known[:-3]))}.")
    for name in ("attribute", "author", "reason", "time"):
        if not isinstance(fields.get(name), str | None):
            raise InputError(f"an override's {name} must be text.")
    holder = ON_RECORD + ":".join(parts).encode() if is_on_record else class_key(parts)
    override = Override(holder, *(fields.get(name) for name in OVERRIDE_FIELDS))  # type: ignore[arg-type]
    try:
        _ = override.microseconds
        size = len(msgspec.json.encode(override[1:], enc_hook=str))
    except UnreadableError as error:
        raise InputError(f"an override's time is {error}.") from None
    except UnicodeError:
        raise InputError("an override's text is not valid Unicode.") from None
    if size > OVERRIDE_BYTES:
        raise InputError(f"an override may take at most {OVERRIDE_BYTES:,} bytes.")
    return override


class Overrides:
    """Holds the current overrides of all entities. A later one replaces the one with its key and attribute.

    It holds the marks of reviewed entities too, but gives those only through `get` and `with_marks`.
    """

    def __init__(self) -> None:
        self._by_key: dict[bytes, dict[str, Override]] = {}
        self._marks: dict[bytes, Override] = {}

    def __iter__(self) -> Iterator[Override]:
        return (each for key in sorted(self._by_key) for each in self.of(key))

    def __contains__(self, key: bytes) -> bool:
        return key in self._by_key

    def get(self, subject: Subject) -> Override | None:
        key, attribute = subject
        return self._marks.get(key) if attribute == ACCEPTED else self._by_key.get(key, {}).get(attribute)

    def with_marks(self) -> list[Override]:
        """Return all that is stored: the overrides, and then the marks."""
        return [*self, *(mark for _, mark in sorted(self._marks.items()))]

    def of(self, key: bytes) -> list[Override]:
        """Return the overrides that are attached to one key or record, in the order of their attributes' names."""
        own = self._by_key.get(key)
        return [each for _, each in sorted(own.items())] if own else []

    def attached_to(self, key: bytes, records: Iterable[Record]) -> list[Override]:
        """Return the overrides of a key and of its records, of which several may be for one attribute."""
        return [each for holder in (key, *(ON_RECORD + record.name for record in records)) for each in self.of(holder)]

    def governing(self, spec: Spec, key: bytes, records: Iterable[Record]) -> list[Override]:
        """Return the overrides that apply to an entity: at most one for each attribute, in the order of their names."""
        return newest_of_each(self.attached_to(key, records)) if spec.has_links and self._by_key else self.of(key)

    def set(self, subject: Subject, override: Override | None) -> None:
        """Store an override, or with None clear it."""
        key, attribute = subject
        if attribute == ACCEPTED:
            self._marks.pop(key, None)
            self._marks.update({key: override} if override else {})
        elif override is not None:
            self._by_key.setdefault(key, {})[attribute] = override
        elif attribute in self._by_key.get(key, ()):
            del self._by_key[key][attribute]
            if not self._by_key[key]:
                del self._by_key[key]

    def become(self, other: "Overrides") -> list[bytes]:
        """Take over the content of another collection, and return the keys whose overrides that changes."""
        before, self._by_key = self._by_key, other._by_key
        marks, self._marks = self._marks, other._marks
        keys = {*before, *marks, *self._by_key, *self._marks}
        return [
            key for key in keys if (before.get(key), marks.get(key)) != (self._by_key.get(key), self._marks.get(key))
        ]
