"""Running the HTTP server beside the task that keeps its catalog current."""

import asyncio
import socket
from collections.abc import Collection
from contextlib import suppress

import uvicorn

from parker_stream.errors import StopError
from parker_stream.serve.catalog import Catalog
from parker_stream.serve.routes import application

_LONGEST_REQUEST_HEAD = 128 << 10  # a key of the greatest length, with every character escaped


def listen(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, OverflowError) as error:
        raise StopError(f"cannot serve on {host} port {port}: {error}. Choose another with --port.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or each answer's body waits 40 ms
    return listener


async def serve(catalog: Catalog, listener: socket.socket, token: str | None, hosts: Collection[str] | None) -> None:
    """Until SIGTERM or Ctrl-C, or until the catalog fails."""
    config = uvicorn.Config(
        application(catalog, token, hosts),
        http="h11",
        ws="none",
        lifespan="off",
        log_config=None,
        access_log=False,  # paths hold keys
        server_header=False,
        h11_max_incomplete_event_size=_LONGEST_REQUEST_HEAD,
        timeout_graceful_shutdown=5,
    )
    server, following = uvicorn.Server(config), asyncio.create_task(catalog.follow())
    following.add_done_callback(lambda _: setattr(server, "should_exit", True))
    await server.serve([listener])
    following.cancel()
    with suppress(asyncio.CancelledError):
        await following
