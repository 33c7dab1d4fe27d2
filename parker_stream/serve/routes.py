"""The HTTP API. Its handlers' docstrings are the summaries in /openapi.json."""

import asyncio
import json
from collections.abc import Awaitable, Callable, Collection
from datetime import UTC, datetime
from functools import partial
from importlib.resources import files
from typing import Any
from urllib.parse import quote as percent_encoded
from urllib.parse import unquote_to_bytes

from msgspec import Raw
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import RedirectResponse, Response
from starlette.routing import Route
from starlette.types import Message

from parker_stream.engine.explaining.explain import explain
from parker_stream.engine.fused import FusedClass
from parker_stream.engine.standing_overrides import require_allowed
from parker_stream.errors import InputError, ParkerError, quote, suggest
from parker_stream.formats.output.encoders import to_json
from parker_stream.formats.overrides import decode_json, new_override
from parker_stream.limits import KEY_CHARACTERS, OVERRIDE_BYTES
from parker_stream.records.links import name_parts
from parker_stream.records.overrides import on_its_record
from parker_stream.records.record import LiveRecord
from parker_stream.serve import views
from parker_stream.serve.catalog import Catalog
from parker_stream.serve.guard import Guard, refusal
from parker_stream.serve.index import AMBIGUOUS, ORDERS, VIOLATES
from parker_stream.serve.openapi import Operation, description
from parker_stream.serve.worker import Worker, run_on
from parker_stream.stream.signals import RetryError

FRESHNESS = "parker-fresh-as-of"
_USUAL_PAGE, _LARGEST_PAGE = 50, 500
_LARGEST_ENTITY = 900_000  # under Kafka's usual limit, past which the daemon publishes a tombstone instead
_PAGE_FILES = {"/": ("index.html", "text/html"), "/style.css": ("style.css", "text/css")}
_PAGE_FILES |= {f"/{name}.js": (f"{name}.js", "text/javascript") for name in ("main", "dom", "api", "lists", "entity")}


class _MovedError(Exception):
    """An entity's key has been merged away, and the record that it was named after is at `location`."""

    def __init__(self, location: str) -> None:
        self.location = location


class Api:
    """Answers the routes that have data. `answer` is called on the server's loop, and all else runs on the worker."""

    def __init__(self, catalog: Catalog, worker: Worker) -> None:
        self._worker = worker
        self._catalog = catalog
        self._repairer = catalog.repairer
        self._overrides = catalog.overrides
        self._spec = catalog.repairer.spec

    def operations(self) -> list[Operation]:
        override = "/entities/{key}/overrides/{name}"
        return [
            Operation("GET", "/entities", self.queue, ("violates", "ambiguous", "prefix", "order", "limit", "after")),
            Operation("GET", "/entities/{key}", self.entity),
            Operation("GET", "/entities/{key}/explain", self.explain),
            Operation("GET", "/entities/{key}/review", self.review),
            Operation("PUT", override, self.set_override, ("dry_run",)),
            Operation("DELETE", override, self.clear_override),
            Operation("GET", "/records/{source}/{id}", self.record),
            Operation("GET", "/overrides", self.overrides, ("limit", "after")),
            Operation("GET", "/spec", self.spec),
        ]

    async def answer(self, operation: Operation, request: Request) -> Response:
        """Have the worker answer the request, or refuse it at once while the catalog is catching up."""
        if self._catalog.fresh_as_of is None:
            return _catching_up()
        return await self._worker.run(self._answer(operation, _for_another_loop(request)))

    async def _answer(self, operation: Operation, request: Request) -> Response:
        if self._catalog.fresh_as_of is None:  # it may have fallen behind while the request waited
            return _catching_up()
        try:
            for name in request.query_params.keys() - set(operation.query):
                raise HTTPException(400, f"there is no parameter {quote(name)}. {suggest(name, operation.query)}")
            response = Response(to_json(await operation.handler(request)), media_type="application/json")
        except _MovedError as moved:
            response = RedirectResponse(moved.location)
        except HTTPException as error:
            response = refusal(error.status_code, error.detail)
        except InputError as error:
            response = refusal(400 if request.method == "GET" else 422, str(error))
        except (ParkerError, RetryError) as error:
            response = refusal(503, str(error))
        moment = datetime.fromtimestamp(self._catalog.fresh_as_of or 0, UTC)
        response.headers[FRESHNESS] = moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")
        return response

    async def queue(self, request: Request) -> Any:
        """List a page of entities: least confident first, or most doubtful with `order=doubt`. Go on with `after`."""
        query, tags = request.query_params, []
        for tag, known in ((VIOLATES, self._spec.violation_names), (AMBIGUOUS, self._spec.attribute_names)):
            for name in query.getlist(tag[:-1]):
                if name not in known:
                    raise InputError(f"{tag} {quote(name)} is not known. {suggest(name, known)}")
                tags.append(tag + name)
        if (order := query.get("order", "confidence")) not in ORDERS:
            raise InputError(f"order {quote(order)} is not known. {suggest(order, ORDERS)}")
        prefix = query.get("prefix", "").encode()
        page = self._catalog.index.page(order, tags, prefix, query.get("after"), _limit(request))
        entities = [Raw(each.content) for each in page.entities]
        return {"entities": entities, "summaries": list(map(views.summary, page.entities)), "after": page.after}

    async def entity(self, request: Request) -> Any:
        """Get the fused entity, as it is published. A key that was merged away redirects to its record's entity."""
        key = _key(request)
        if not (entity := self._entity(key)) and self._spec.has_links and self._catalog.key_of(key):
            raise _MovedError("../records/" + "/".join(percent_encoded(part, safe="") for part in name_parts(key)))
        return entity or _absent()

    async def record(self, request: Request) -> Any:
        """Get the fused entity that a record belongs to, under `[links]`."""
        key = self._catalog.key_of(f"{_text(request, 'source')}:{_text(request, 'id')}".encode())
        if not (entity := key and self._entity(key)):
            raise HTTPException(404, "no entity has this record.")
        return entity

    async def explain(self, request: Request) -> Any:
        """Get what `explain --json` prints."""
        return Raw(json.dumps([explain(self._fused(_key(request))).as_json()], default=str).encode())

    async def review(self, request: Request) -> Any:
        """Get the explanation, with the confidence, the failing cells and the overrides that the page shows."""
        return views.review(self._fused(_key(request)))

    async def set_override(self, request: Request) -> Any:
        """Fix an attribute's value, and give the entity that results. With `dry_run=true`, nothing is saved."""
        key, dry_run = self._writable_key(request), request.query_params.get("dry_run", "false")
        if dry_run not in ("true", "false"):
            raise HTTPException(400, "dry_run must be true or false.")
        override = new_override(self._spec, key, _text(request, "name"), decode_json(await _body(request)))
        records = self._records(key)
        if self._spec.has_links:
            override = on_its_record(self._spec, override, records)
        others = [
            each for each in self._overrides.governing(self._spec, key, records) if each.attribute != override.attribute
        ]
        require_allowed(self._repairer.voting, [override], others)
        result = to_json(FusedClass(self._repairer, key, records, [*others, override]).entity())
        if len(result) > _LARGEST_ENTITY and len(result) > len(self._entity(key) or b""):
            raise InputError(f"the entity would take {len(result):,} bytes, which a topic may not accept.")
        if dry_run == "true":
            return Raw(result)
        await self._catalog.write({override.subject: override})
        return self._entity(key)

    async def clear_override(self, request: Request) -> Any:
        """Undo an override, and give the entity that results, if there is one."""
        key, name = self._writable_key(request), _text(request, "name")
        attached = [
            each for each in self._overrides.attached_to(key, self._catalog.records(key)) if each.attribute == name
        ]
        if not attached:
            raise HTTPException(404, "there is no such override.")
        await self._catalog.write({each.subject: None for each in attached})
        return self._entity(key)

    async def overrides(self, request: Request) -> Any:
        """List a page of overrides, in the order of their keys. Go on with `after` until that is null."""
        start, limit, listed = _number(request, "after", 0, 10**9), _limit(request), list(self._overrides)
        shown = [
            views.override(self._repairer, each, self._overrides.of(each.key)) for each in listed[start : start + limit]
        ]
        return {"overrides": shown, "after": str(start + limit) if start + limit < len(listed) else None}

    async def spec(self, request: Request) -> Any:
        """Get the entity's attributes and rules, and whether overrides can be saved."""
        return views.outline(self._spec) | {"writable": self._catalog.is_writable}

    def _entity(self, key: bytes) -> Raw | None:
        listed = self._catalog.index.get(key)
        return listed and Raw(listed.content)

    def _records(self, key: bytes) -> list[LiveRecord]:
        return self._catalog.records(key) or _absent()

    def _fused(self, key: bytes) -> FusedClass:
        return self._catalog.fused(key, self._records(key))

    def _writable_key(self, request: Request) -> bytes:
        if not self._catalog.is_writable:
            raise HTTPException(409, "overrides are off. Set repair.overrides = true; for files, give --overrides too.")
        return _key(request)


def application(catalog: Catalog, worker: Worker, token: str | None, hosts: Collection[str] | None) -> Guard:
    api = Api(catalog, worker)
    fixed = {
        path: (files(__package__).joinpath("page", name).read_bytes(), kind)
        for path, (name, kind) in _PAGE_FILES.items()
    }
    fixed["/openapi.json"] = to_json(description(api.operations())), "application/json"
    fixed["/healthz"] = b"ok\n", "text/plain"

    async def ready(request: Request) -> Response:
        return Response(*((b"ok\n", 200) if catalog.fresh_as_of else (b"unavailable\n", 503)), media_type="text/plain")

    routes = [Route(path, _giving(*content)) for path, content in fixed.items()] + [Route("/readyz", ready)]
    routes += [Route(each.path, partial(api.answer, each), methods=[each.method]) for each in api.operations()]
    return Guard(Starlette(routes=routes), token, hosts, public=fixed)


def _giving(content: bytes, kind: str) -> Callable[[Request], Awaitable[Response]]:
    async def give(request: Request) -> Response:
        return Response(content, media_type=kind)

    return give


def _for_another_loop(request: Request) -> Request:
    """Wrap the request so that its body is still received on this loop, which owns the connection."""
    loop = asyncio.get_running_loop()

    async def receive() -> Message:
        return await request.receive()

    return Request(request.scope, lambda: run_on(loop, receive()))


def _catching_up() -> Response:
    return refusal(503, "the server is still catching up. Try again shortly.")


def _absent() -> Any:
    raise HTTPException(404, "no entity has this key.")


def _text(request: Request, name: str) -> str:
    try:
        text = unquote_to_bytes(request.path_params[name].encode("latin-1")).decode()
    except UnicodeError:
        raise HTTPException(400, f"the {name} is not UTF-8.") from None
    if len(text) > 2 * KEY_CHARACTERS:
        raise HTTPException(414, f"the {name} is too long.")
    return text


def _key(request: Request) -> bytes:
    return _text(request, "key").encode()


def _limit(request: Request) -> int:
    return _number(request, "limit", _USUAL_PAGE, _LARGEST_PAGE, least=1)


def _number(request: Request, name: str, default: int, most: int, least: int = 0) -> int:
    text = request.query_params.get(name, str(default))
    if not (text.isdecimal() and len(text) < 12 and least <= int(text) <= most):
        raise InputError(f"{name} must be a number from {least} to {most:,}.")
    return int(text)


async def _body(request: Request) -> bytes:
    body = b""
    async for piece in request.stream():
        if len(body := body + piece) > OVERRIDE_BYTES:
            raise HTTPException(413, f"the body may have at most {OVERRIDE_BYTES:,} bytes.")
    return body
