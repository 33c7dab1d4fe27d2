"""Running the HTTP server beside the worker that keeps its catalog current."""

import asyncio
import socket
from contextlib import closing, suppress

import uvicorn
from starlette.types import ASGIApp

from parker_stream.errors import StopError
from parker_stream.serve.catalog import Catalog
from parker_stream.serve.guard import Access
from parker_stream.serve.routes import application
from parker_stream.serve.worker import Worker

_LONGEST_REQUEST_HEAD = 128 << 10  # a key of the greatest length, with every character escaped


def listen(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, OverflowError) as error:
        raise StopError(f"cannot serve on {host} port {port}: {error}. Choose another with --port.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or each answer's body waits 40 ms
    return listener


async def serve(catalog: Catalog, listener: socket.socket, access: Access) -> None:
    """Answer requests until SIGTERM or Ctrl-C, or until the catalog fails.

    The catalog belongs to a worker thread meanwhile. That has ended when this returns, so the caller may close it.
    """
    with closing(Worker()) as worker:
        server = _http_server(application(catalog, worker, access))
        following = asyncio.create_task(worker.run(catalog.follow()))
        following.add_done_callback(lambda _: setattr(server, "should_exit", True))
        await server.serve([listener])
        following.cancel()
        with suppress(asyncio.CancelledError):
            await following


def _http_server(app: ASGIApp) -> uvicorn.Server:
    config = uvicorn.Config(
        app,
        http="h11",
        ws="none",
        lifespan="off",
        log_config=None,
        access_log=False,  # paths hold keys
        server_header=False,
        h11_max_incomplete_event_size=_LONGEST_REQUEST_HEAD,
        timeout_graceful_shutdown=5,
    )
    return uvicorn.Server(config)
