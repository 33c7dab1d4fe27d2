"""The routes that only read. Their docstrings are the summaries in /openapi.json."""

import json
import time
from typing import Any
from urllib.parse import quote as percent_encoded

from msgspec import Raw
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import RedirectResponse, Response

from parker_stream.engine.explaining.explain import explain
from parker_stream.engine.fused import FusedClass
from parker_stream.errors import InputError, quote, suggest
from parker_stream.formats.output.encoders import to_json
from parker_stream.records.links import name_parts
from parker_stream.records.overrides import Override
from parker_stream.serve import shapes, views
from parker_stream.serve.catalog import Catalog
from parker_stream.serve.file_catalogs import FileCatalog
from parker_stream.serve.guard import client_of
from parker_stream.serve.index import AMBIGUOUS, ORDERS, VIOLATES, Filter, cursor, decoded_cursor
from parker_stream.serve.openapi import Operation
from parker_stream.serve.requests import choice, flag, key_in, no_entity, page_size, record_in
from parker_stream.serve.words import words_of

_STALE_AFTER = 5.0


class Lookups:
    """Answers the routes that read. Its handlers run on the worker."""

    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog
        self._spec = catalog.repairer.spec

    def operations(self) -> list[Operation]:
        filters = ("q", "violates", "ambiguous", "prefix", "reviewed")
        return [
            Operation("GET", "/entities", self.queue, shapes.Queue, (*filters, "order", "limit", "after")),
            Operation("GET", "/entities/{key}", self.entity, shapes.Entity),
            Operation("GET", "/entities/{key}/explain", self.explain, list[shapes.Object]),
            Operation("GET", "/entities/{key}/review", self.review, shapes.Review),
            Operation("GET", "/records/{source}/{id}", self.record, shapes.Entity),
            Operation("GET", "/overrides", self.overrides, shapes.OverrideList, ("q", "order", "limit", "after")),
            Operation("GET", "/spec", self.spec, shapes.Outline),
            Operation("GET", "/status", self.status, shapes.Status),
        ]

    async def queue(self, request: Request) -> Any:
        """List a page of entities: least confident first, by another `order`, or those that `q` finds."""
        query, tags, index = request.query_params, [], self._catalog.index
        for tag, known in ((VIOLATES, self._spec.violation_names), (AMBIGUOUS, self._spec.attribute_names)):
            for name in query.getlist(tag[:-1]):
                if name not in known:
                    raise InputError(f"{tag} {quote(name)} is not known. {suggest(name, known)}")
                tags.append(tag + name)
        wanted = Filter(tuple(tags), query.get("prefix", "").encode(), flag(request, "reviewed"))
        order = choice(request, "order", tuple(ORDERS))
        if text := query.get("q", "").strip():
            keys = [text.encode(), *filter(None, [self._catalog.key_of(text.encode())])]
            page = index.search(text, keys, wanted, query.get("after"), page_size(request))
        else:
            page = index.page(order, wanted, query.get("after"), page_size(request))
        return {
            "entities": [Raw(each.content) for each in page.entities],
            "summaries": [views.summary(self._spec, each) for each in page.entities],
            "after": page.after,
            "count": page.total,
        }

    async def entity(self, request: Request) -> Any:
        """Get the fused entity, as it is published. A key that was merged away redirects to its record's entity."""
        key = key_in(request)
        if listed := self._catalog.index.get(key):
            return Raw(listed.content)
        if self._catalog.key_of(key):
            return RedirectResponse(
                "../records/" + "/".join(percent_encoded(part, safe="") for part in name_parts(key))
            )
        raise no_entity()

    async def record(self, request: Request) -> Raw:
        """Get the fused entity that a record belongs to, under `[links]`."""
        key = self._catalog.key_of(record_in(request))
        if not key or not (listed := self._catalog.index.get(key)):
            raise HTTPException(404, "no entity has this record.")
        return Raw(listed.content)

    async def explain(self, request: Request) -> Raw:
        """Get what `explain --json` prints."""
        return Raw(json.dumps([explain(self._fused(request)).as_json()], default=str).encode())

    async def review(self, request: Request) -> Response:
        """Get all that the page shows of an entity. A write can send its ETag as If-Match."""
        content = views.review(self._catalog, self._fused(request))
        return Response(to_json(content), headers={"etag": content["etag"]}, media_type="application/json")

    async def overrides(self, request: Request) -> shapes.OverrideList:
        """List a page of overrides, by key or with `order=newest` by time. With `q`, only those that it finds."""
        is_by_time, words = (
            choice(request, "order", ("key", "newest")) == "newest",
            words_of([request.query_params.get("q", "")]),
        )
        found = {
            (-each.microseconds if is_by_time else 0, *each.subject): each
            for each in self._catalog.overrides
            if not words or self._has_words(each, words)
        }
        places, after, limit = sorted(found), request.query_params.get("after", "0"), page_size(request)
        if after.isdecimal() and len(after) < 12:  # a number of overrides to skip, as an earlier release gave
            places = places[int(after) :]
        else:
            start = decoded_cursor(after, tuple[int, bytes, str])
            places = [place for place in places if place > start]
        return {
            "overrides": [views.listed_override(self._catalog, found[place]) for place in places[:limit]],
            "after": cursor(places[limit - 1]) if len(places) > limit else None,
            "count": len(found),
        }

    async def spec(self, request: Request) -> shapes.Outline:
        """Get the entity's attributes and rules, and what this client may change."""
        return views.outline(self._catalog, *client_of(request.scope))

    async def status(self, request: Request) -> shapes.Status:
        """Get the reason, if there is one, why the answers may be out of date."""
        catalog = self._catalog
        is_stale = not isinstance(catalog, FileCatalog) and time.time() - (catalog.fresh_as_of or 0) > _STALE_AFTER
        return {"problem": catalog.problem or ("The server is not keeping up with Kafka." if is_stale else None)}

    def _fused(self, request: Request) -> FusedClass:
        if not (records := self._catalog.records(key := key_in(request))):
            raise no_entity()
        return self._catalog.fused(key, records)

    def _has_words(self, override: Override, words: list[str]) -> bool:
        key = self._catalog.entity_of(override.key)
        listed = self._catalog.index.get(key) if key else None
        texts = [
            override.key,
            key or b"",
            to_json([each for each in override[1:5] if each is not None]),
            listed.title if listed else b"",
        ]
        own = words_of(each.decode() for each in texts)
        return all(any(each.startswith(word) for each in own) for word in words)
