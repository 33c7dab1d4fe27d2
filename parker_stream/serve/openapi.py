"""The API's description, made from its table of operations."""

import re
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, NamedTuple

import msgspec
from starlette.requests import Request

from parker_stream.serve.shapes import NewOverride, Problem
from parker_stream.version import __version__

_TEXT = {"type": "string"}
_DESCRIPTIONS = {
    "200": "The header Parker-Fresh-As-Of says up to when the server holds everything.",
    "412": "If-Match is stale.",
    "4XX": "The request was refused.",
    "503": "The server is catching up, or could not store a change.",
}


class Operation(NamedTuple):
    """One route of the API, with its query parameters, and the types of its answer and its body."""

    method: str
    path: str
    handler: Callable[[Request], Awaitable[Any]]
    answer: Any
    query: tuple[str, ...] = ()
    body: Any = None


def description(operations: Sequence[Operation]) -> dict[str, Any]:
    types = [Problem, *(kind for each in operations for kind in (each.answer, each.body))]
    schemas, components = msgspec.json.schema_components(types, ref_template="#/components/schemas/{name}")
    contents = {kind: {"content": {"application/json": {"schema": schema}}} for kind, schema in zip(types, schemas)}
    paths: dict[str, dict[str, Any]] = {}
    for method, path, handler, answer, query, body in operations:
        parameters = [{"name": name, "in": "path", "required": True} for name in re.findall(r"{(\w+)}", path)]
        parameters += [{"name": name, "in": "query"} for name in query]
        statuses = [status for status in _DESCRIPTIONS if status != "412" or method != "GET"]
        if method != "GET":
            parameters.append({"name": "If-Match", "in": "header"})
        paths.setdefault(path, {})[method.lower()] = {
            "operationId": handler.__name__,
            "summary": handler.__doc__,
            "parameters": [each | {"schema": _TEXT} for each in parameters],
            "responses": {
                status: {"description": _DESCRIPTIONS[status]} | contents[answer if status == "200" else Problem]
                for status in statuses
            },
            **({"requestBody": {"required": body is NewOverride} | contents[body]} if body else {}),
        }
    return {
        "openapi": "3.1.0",
        "info": {"title": "parker-stream", "version": __version__},
        "paths": paths,
        "components": {"schemas": components, "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}},
        "security": [{"token": []}, {}],
    }
