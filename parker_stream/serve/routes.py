"""The HTTP API: its routes, the page's files, and how a handler's result or error becomes a response."""

import asyncio
from collections.abc import Awaitable, Callable
from datetime import UTC, datetime
from functools import partial
from importlib.resources import files

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route
from starlette.types import Message

from parker_stream.errors import InputError, ParkerError, quote, suggest
from parker_stream.formats.output.encoders import to_json
from parker_stream.serve.catalog import Catalog
from parker_stream.serve.decisions import Decisions, StaleError
from parker_stream.serve.guard import Access, Guard, refusal
from parker_stream.serve.lookups import Lookups
from parker_stream.serve.openapi import Operation, description
from parker_stream.serve.worker import Worker, run_on
from parker_stream.stream.signals import RetryError

FRESHNESS = "parker-fresh-as-of"
_MEDIA_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}


class Api:
    """Answers the routes that have data. `answer` is called on the server's loop, and all else runs on the worker."""

    def __init__(self, catalog: Catalog, worker: Worker) -> None:
        self.operations = Lookups(catalog).operations() + Decisions(catalog).operations()
        self._worker = worker
        self._catalog = catalog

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
            result = await operation.handler(request)
            response = result if isinstance(result, Response) else _json(result)
        except HTTPException as error:
            response = refusal(error.status_code, error.detail)
        except StaleError as error:
            response = _json({"error": str(error), "changed": [each._asdict() for each in error.changes]}, 412)
        except InputError as error:
            response = refusal(400 if request.method == "GET" else 422, str(error))
        except (ParkerError, RetryError) as error:
            response = refusal(503, str(error))
        moment = datetime.fromtimestamp(self._catalog.fresh_as_of or 0, UTC)
        response.headers[FRESHNESS] = moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")
        return response


def application(catalog: Catalog, worker: Worker, access: Access) -> Guard:
    api = Api(catalog, worker)
    page = files(__package__).joinpath("page").iterdir()
    fixed = {f"/{each.name}": (each.read_bytes(), _MEDIA_TYPES[each.name.rpartition(".")[2]]) for each in page}
    fixed["/"] = fixed.pop("/index.html")
    fixed["/openapi.json"] = to_json(description(api.operations)), "application/json"
    fixed["/healthz"] = b"ok\n", "text/plain"

    async def ready(request: Request) -> Response:
        return Response(*((b"ok\n", 200) if catalog.fresh_as_of else (b"unavailable\n", 503)), media_type="text/plain")

    routes = [Route(path, _giving(*content)) for path, content in fixed.items()] + [Route("/readyz", ready)]
    routes += [Route(each.path, partial(api.answer, each), methods=[each.method]) for each in api.operations]
    return Guard(Starlette(routes=routes), access, public=fixed)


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


def _json(content: object, status: int = 200) -> Response:
    return Response(to_json(content), status, media_type="application/json")
