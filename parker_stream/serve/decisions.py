"""The routes by which stewards decide: overrides, marks and pins.

Their docstrings are the summaries in /openapi.json.
"""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from itertools import count
from typing import Any

import msgspec
from msgspec import Raw
from starlette.exceptions import HTTPException
from starlette.requests import Request

from parker_stream.engine.fused import FusedClass
from parker_stream.engine.standing_overrides import require_allowed
from parker_stream.errors import InputError, quote
from parker_stream.formats.links import new_pin
from parker_stream.formats.output.encoders import to_json
from parker_stream.formats.overrides import new_override
from parker_stream.memo import Cache
from parker_stream.records.links import Link, Slot, with_suffix
from parker_stream.records.overrides import ACCEPTED, Override, newest_of_each, on_its_record
from parker_stream.records.record import LiveRecord
from parker_stream.serve import shapes, views
from parker_stream.serve.catalog import Catalog, digest_of_values
from parker_stream.serve.guard import client_of
from parker_stream.serve.openapi import Operation
from parker_stream.serve.requests import body_of, flag, key_in, no_entity, path_text, record_in
from parker_stream.serve.versions import Changed, Version, attached

_LARGEST_ENTITY = 900_000  # under Kafka's usual limit, past which the daemon publishes a tombstone instead
_REMEMBERED_ENTITIES = 10_000


class StaleError(Exception):
    """A write was made on an entity that has changed since its steward saw it."""

    def __init__(self, changes: list[Changed]) -> None:
        texts = "; ".join(each.text for each in changes[:5]) + ("; and more" if len(changes) > 5 else "")
        super().__init__(
            f"this entity has changed since you opened it{f': {texts}' if texts else ''}. Nothing was saved."
        )
        self.changes = changes


class Decisions:
    """Answers the routes that write. Its handlers run on the worker, and one writes at a time."""

    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog
        self._spec = catalog.repairer.spec
        self._writing = asyncio.Lock()
        # By key and attribute, who took an override back through this server. Nothing that is stored says so.
        self._removers: Cache[bytes, dict[str, str | None]] = Cache(_REMEMBERED_ENTITIES)

    def operations(self) -> list[Operation]:
        override, pin, entity = "/entities/{key}/overrides/{name}", "/records/{source}/{id}/pin", shapes.Entity | None
        return [
            Operation("PUT", override, self.set_override, entity, ("dry_run",), shapes.NewOverride),
            Operation("DELETE", override, self.clear_override, entity),
            Operation("POST", f"{override}/preview", self.preview_override, shapes.Preview, (), shapes.NewOverride),
            Operation("POST", f"{override}/undo", self.undo_override, entity, ("record",), shapes.Signed),
            Operation("PUT", "/entities/{key}/accepted", self.accept, entity, (), shapes.Signed),
            Operation("DELETE", "/entities/{key}/accepted", self.reopen, entity),
            Operation("POST", "/entities/{key}/merge", self.merge, shapes.Pinned, (), shapes.NewPin),
            Operation("PUT", pin, self.set_pin, shapes.Pinned, (), shapes.NewPin),
            Operation("DELETE", pin, self.clear_pin, shapes.Pinned),
            Operation("POST", f"{pin}/undo", self.undo_pin, shapes.Pinned),
        ]

    async def set_override(self, request: Request) -> Raw | None:
        """Fix an attribute's value, and give the entity that results. With `dry_run=true`, nothing is saved."""
        key, said = self._writable_key(request), await _signed(request)
        if flag(request, "dry_run"):
            self._require_current(request, key)
            return Raw(to_json(self._with_override(request, key, said)[1].entity()))
        async with self._deciding(request, key):
            override, _ = self._with_override(request, key, said)
            await self._catalog.write({override.subject: override.after(self._catalog.overrides.get(override.subject))})
            self._removers.get(key, {}).pop(override.attribute, None)
        return self._entity(key)

    async def preview_override(self, request: Request) -> shapes.Preview:
        """Get the values that an override would change, and the expectations that it would break."""
        key, said = self._writable_key(request), await _signed(request)
        self._require_current(request, key)
        _, after = self._with_override(request, key, said)
        return views.preview(self._catalog.fused(key, self._records(key)), after)

    async def clear_override(self, request: Request) -> Raw | None:
        """Remove an override with its history, and give the entity that results, if there is one."""
        key, name = self._writable_key(request), path_text(request, "name")
        async with self._deciding(request, key):
            await self._catalog.write({each.subject: None for each in self._overrides_of(key, name)})
            self._note_remover(key, name, client_of(request.scope).user)
        return self._entity(key)

    async def undo_override(self, request: Request) -> Raw | None:
        """Go back to the override that this one replaced, or to none. Under links, `record` says whose is meant."""
        key, name, said = (
            self._writable_key(request),
            path_text(request, "name"),
            _checked(await _signed(request), shapes.Signed),
        )
        async with self._deciding(request, key):
            [override] = newest_of_each(self._overrides_of(key, name, request.query_params.get("record")))
            if earlier := override.undone():
                require_allowed(self._catalog.repairer.voting, [earlier], newest_of_each(attached(self._catalog, key)))
            await self._catalog.write({override.subject: earlier})
            self._note_remover(key, name, said.get("author"))
        return self._entity(key)

    async def accept(self, request: Request) -> Raw | None:
        """Mark an entity as reviewed. That fixes no value, and lapses when one changes."""
        key, said = self._writable_key(request), _checked(await _signed(request), shapes.Signed)
        async with self._deciding(request, key):
            digest = digest_of_values(self._catalog.fused(key, self._records(key)).nested_entity())
            await self._catalog.write(
                {(key, ACCEPTED): new_override(self._spec, key, ACCEPTED, said | {"value": digest})}
            )
        return self._entity(key)

    async def reopen(self, request: Request) -> Raw | None:
        """Remove an entity's mark, so that it is to be reviewed again."""
        async with self._deciding(request, key := self._writable_key(request)):
            if not self._catalog.overrides.get((key, ACCEPTED)):
                raise HTTPException(404, "this entity has not been accepted.")
            await self._catalog.write({(key, ACCEPTED): None})
        return self._entity(key)

    async def merge(self, request: Request) -> shapes.Pinned:
        """Pin every record of an entity to the key of another."""
        said = _checked(await _signed(request), shapes.NewPin)
        async with self._deciding(request, key := self._pinnable(key_in(request)), is_of_pins=True):
            if not said.get("key"):
                raise InputError('give the "key" of the entity to merge into.')
            return await self._pin([each.name for each in self._records(key)], said["key"], said)

    async def set_pin(self, request: Request) -> shapes.Pinned:
        """Pin a record to a key, or without one split it off as a new entity. If-Match is of its present entity."""
        name, said = record_in(request), _checked(await _signed(request), shapes.NewPin)
        async with self._deciding(request, self._pinnable(self._catalog.key_of(name)), is_of_pins=True):
            keys = (with_suffix(name, number) if number > 1 else name for number in count(1))
            return await self._pin(
                [name], said.get("key") or next(key for key in keys if not self._entity(key)).decode(), said
            )

    async def clear_pin(self, request: Request) -> shapes.Pinned:
        """Remove a record's pin with its history, so that its other link counts again."""
        return await self._take_pin_back(request, is_undo=False)

    async def undo_pin(self, request: Request) -> shapes.Pinned:
        """Go back to the pin that a record's pin replaced, or to none."""
        return await self._take_pin_back(request, is_undo=True)

    @asynccontextmanager
    async def _deciding(self, request: Request, key: bytes, is_of_pins: bool = False) -> AsyncIterator[None]:
        """Wait for any other write, take in what others have stored, and check If-Match."""
        async with self._writing:
            await self._catalog.read_decisions()
            if is_of_pins:
                await self._catalog.read_pins()
            self._require_current(request, key)
            yield

    def _require_current(self, request: Request, key: bytes) -> None:
        if (seen := request.headers.get("if-match")) and not (version := Version(self._catalog, key)).matches(seen):
            raise StaleError(version.changes_since(seen, self._removers.get(key, {})))

    def _with_override(self, request: Request, key: bytes, said: Any) -> tuple[Override, FusedClass]:
        """Return a new override and the class under it. Raises InputError unless it is allowed."""
        spec, repairer = self._spec, self._catalog.repairer
        override, records = new_override(spec, key, path_text(request, "name"), said), self._records(key)
        try:
            override.read(spec)
        except InputError:
            for attribute in (
                each for each in spec.attributes if each.name == override.attribute and not each.per_source
            ):
                raise InputError(
                    f"the value for {quote(attribute.name)} must be {views.what_to_give(attribute)}."
                ) from None
            raise
        if spec.has_links:
            override = on_its_record(spec, override, records)
        others = [
            each
            for each in self._catalog.overrides.governing(spec, key, records)
            if each.attribute != override.attribute
        ]
        require_allowed(repairer.voting, [override], others)
        fused = FusedClass(repairer, key, records, [*others, override])
        if (size := len(to_json(fused.entity()))) > max(_LARGEST_ENTITY, len(self._entity(key) or b"")):
            raise InputError(f"the entity would take {size:,} bytes, which a topic may not accept.")
        return override, fused

    def _overrides_of(self, key: bytes, attribute: str, record: str | None = None) -> list[Override]:
        found = [each for each in attached(self._catalog, key) if each.attribute == attribute]
        if record is not None:
            found = [each for each in found if (each.record or b"").decode() == record]
        if not found:
            raise HTTPException(404, "there is no such override.")
        return found

    def _note_remover(self, key: bytes, attribute: str, author: str | None) -> None:
        self._removers.remember(key, self._removers.get(key, {}) | {attribute: author})

    async def _pin(self, names: list[bytes], key: str, said: dict[str, Any]) -> shapes.Pinned:
        pins = {name: new_pin(self._spec, name, key, said.get("author"), said.get("reason")) for name in names}
        await self._catalog.write_pins(
            {Slot(name, True): pin.after(self._catalog.pin_of(name)) for name, pin in pins.items()}
        )
        return {"key": pins[names[0]].key}

    async def _take_pin_back(self, request: Request, is_undo: bool) -> shapes.Pinned:
        name = record_in(request)
        async with self._deciding(request, self._pinnable(self._catalog.key_of(name)), is_of_pins=True):
            if not (pin := self._catalog.pin_of(name)):
                raise HTTPException(404, "this record has no pin.")
            earlier: Link | None = pin.undone() if is_undo else None
            await self._catalog.write_pins({Slot(name, True): earlier})
        return {"key": earlier.key if earlier else None}

    def _entity(self, key: bytes) -> Raw | None:
        listed = self._catalog.index.get(key)
        return Raw(listed.content) if listed else None

    def _records(self, key: bytes) -> list[LiveRecord]:
        if not (records := self._catalog.records(key)):
            raise no_entity()
        return records

    def _writable_key(self, request: Request) -> bytes:
        if not self._catalog.is_writable:
            raise HTTPException(409, "overrides are off. Set repair.overrides = true; for files, give --overrides too.")
        return key_in(request)

    def _pinnable(self, key: bytes | None) -> bytes:
        if not self._catalog.can_pin:
            raise HTTPException(409, "pins are off. They need [links] in the spec; for files, give --links too.")
        if key is None:
            raise HTTPException(404, "no entity has this record.")
        return key


async def _signed(request: Request) -> Any:
    """Return the body's JSON, with the author that the sign-in proxy names in place of any other."""
    said, user = await body_of(request), client_of(request.scope).user
    return said | {"author": user} if user and isinstance(said, dict) else said


def _checked(said: Any, shape: Any) -> dict[str, Any]:
    try:
        checked: dict[str, Any] = msgspec.convert(said, shape)
    except msgspec.ValidationError:
        checked = {}
    if checked != said:
        raise InputError(f"give an object with only {', '.join(map(quote, shape.__annotations__))}, each as text.")
    return checked
