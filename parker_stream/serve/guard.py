"""What every request must pass, and what every answer carries.

A browser sends a page's requests to any address, loopback included. So another site is kept out by its `Origin`, and
one that points its own name at this machine by its `Host`.
"""

import hmac
import ipaddress
import logging
from collections.abc import Collection
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

log = logging.getLogger("parker")
PROBES = ("/healthz", "/readyz")
_HEADERS = {
    "content-security-policy": "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
    "img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "cross-origin-resource-policy": "same-origin",
    "x-content-type-options": "nosniff",
    "referrer-policy": "same-origin",
    "cache-control": "no-store",
}


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def refusal(status: int, problem: str) -> Response:
    return JSONResponse({"error": problem}, status, {"www-authenticate": "Bearer"} if status == 401 else None)


class Guard:
    """Refuses requests from other sites or without the token, and adds the security headers to every answer.

    `hosts` are the names that it answers to beside loopback's, and None allows any. `public` paths need no token.
    """

    def __init__(self, app: ASGIApp, token: str | None, hosts: Collection[str] | None, public: Collection[str]) -> None:
        self._app = app
        self._token = token
        self._hosts = hosts
        self._public = public

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        # Routes match the path as it was sent, so that a key may hold a slash.
        scope["path"] = scope["raw_path"].decode("latin-1")
        try:
            await (self._refusal(scope["path"], Headers(scope=scope)) or self._app)(scope, receive, send_guarded)
        except Exception as error:  # it has been answered with 500. Its text may quote a value
            log.error("a request failed with %s", type(error).__name__)

    def _refusal(self, path: str, headers: Headers) -> Response | None:
        if path in PROBES:
            return None
        host = headers.get("host", "").lower()
        try:
            name, origin = urlsplit(f"//{host}").hostname or "", urlsplit(headers.get("origin", f"//{host}").lower())
        except ValueError:
            return refusal(400, "the Host or Origin header is malformed.")
        if self._hosts is not None and not is_loopback(name) and name not in self._hosts:
            return refusal(403, "this server does not answer to that name. Add it with --allow-host.")
        if path in self._public:
            return None
        if origin.netloc != host or headers.get("sec-fetch-site", "none") not in ("none", "same-origin"):
            return refusal(403, "requests from other sites are refused.")
        scheme, _, given = headers.get("authorization", "").partition(" ")
        if self._token and not (
            scheme.lower() == "bearer" and hmac.compare_digest(given.encode("latin-1"), self._token.encode())
        ):
            return refusal(401, "this needs the server's PARKER_TOKEN as a bearer token.")
        return None
