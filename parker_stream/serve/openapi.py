"""The API's description, made from its table of operations."""

import re
from collections.abc import Awaitable, Callable, Iterable
from typing import Any, NamedTuple

from starlette.requests import Request

from parker_stream.version import __version__

_TEXT = {"type": "string"}
_OVERRIDE = {"type": "object", "required": ["value"], "properties": {"value": {}, "author": _TEXT, "reason": _TEXT}}
_RESPONSES = {
    "200": {"description": "JSON. The header Parker-Fresh-As-Of says up to when it holds everything."},
    "4XX": {"description": "A JSON object whose `error` gives the reason."},
    "503": {"description": "The server is catching up, or could not store an override."},
}


class Operation(NamedTuple):
    """One route of the API, with the query parameters that it takes."""

    method: str
    path: str
    handler: Callable[[Request], Awaitable[Any]]
    query: tuple[str, ...] = ()


def description(operations: Iterable[Operation]) -> dict[str, Any]:
    paths: dict[str, dict[str, Any]] = {}
    for method, path, handler, query in operations:
        parameters = [{"name": name, "in": "path", "required": True} for name in re.findall(r"{(\w+)}", path)]
        parameters += [{"name": name, "in": "query"} for name in query]
        body = {"requestBody": {"required": True, "content": {"application/json": {"schema": _OVERRIDE}}}}
        paths.setdefault(path, {})[method.lower()] = {
            "operationId": handler.__name__,
            "summary": handler.__doc__,
            "parameters": [each | {"schema": _TEXT} for each in parameters],
            "responses": _RESPONSES,
            **(body if method == "PUT" else {}),
        }
    return {
        "openapi": "3.1.0",
        "info": {"title": "parker-stream", "version": __version__},
        "paths": paths,
        "components": {"securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}},
        "security": [{"token": []}, {}],
    }
