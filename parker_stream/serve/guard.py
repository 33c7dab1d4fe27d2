"""What every request must pass, and what every answer carries.

A browser sends a page's requests to any address, loopback included. So another site is kept out by its `Origin`, and
one that points its own name at this machine by its `Host`.
"""

import hmac
import ipaddress
import logging
from collections.abc import Collection
from typing import NamedTuple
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


class Access(NamedTuple):
    """Who may ask. Without any token, anyone who reaches the server may."""

    token: str | None = None
    read_token: str | None = None
    hosts: Collection[str] | None = ()  # the names that it answers to beside loopback's; None allows any
    user_header: str | None = None  # in which a sign-in proxy names the user


class Client(NamedTuple):
    """What the Guard found out about who sent a request."""

    may_write: bool
    user: str | None


def client_of(scope: Scope) -> Client:
    client: Client = scope["parker.client"]
    return client


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def refusal(status: int, problem: str) -> Response:
    return JSONResponse({"error": problem}, status, {"www-authenticate": "Bearer"} if status == 401 else None)


class Guard:
    """Refuses requests from other sites or without the token, and adds the security headers to every answer.

    `public` paths need no token.
    """

    def __init__(self, app: ASGIApp, access: Access, public: Collection[str]) -> None:
        self._app = app
        self._access = access
        self._public = public

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        # Routes match the path as it was sent, so that a key may hold a slash.
        scope["path"] = scope["raw_path"].decode("latin-1")
        headers = Headers(scope=scope)
        scope["parker.client"] = self._client(headers)
        try:
            await (self._refusal(scope, headers) or self._app)(scope, receive, send_guarded)
        except Exception as error:  # it has been answered with 500. Its text may quote a value
            log.error("a request failed with %s", type(error).__name__)

    def _client(self, headers: Headers) -> Client:
        access = self._access
        may_write = _bears(headers, access.token) or not (access.token or access.read_token)
        # With several such headers, one may be the user's own.
        users = headers.getlist(access.user_header) if access.user_header else []
        user = users[0].encode("latin-1").decode(errors="replace").strip() if len(users) == 1 else None
        return Client(may_write, user or None)

    def _refusal(self, scope: Scope, headers: Headers) -> Response | None:
        path, access, client = scope["path"], self._access, client_of(scope)
        if path in PROBES:
            return None
        host = headers.get("host", "").lower()
        try:
            name, origin = urlsplit(f"//{host}").hostname or "", urlsplit(headers.get("origin", f"//{host}").lower())
        except ValueError:
            return refusal(400, "the Host or Origin header is malformed.")
        if access.hosts is not None and not is_loopback(name) and name not in access.hosts:
            return refusal(403, "this server does not answer to that name. Add it with --allow-host.")
        if path in self._public:
            return None
        if origin.netloc != host or headers.get("sec-fetch-site", "none") not in ("none", "same-origin"):
            return refusal(403, "requests from other sites are refused.")
        if not client.may_write and not _bears(headers, access.read_token):
            return refusal(401, "this needs the server's PARKER_TOKEN as a bearer token.")
        if scope["method"] in ("GET", "HEAD"):
            return None
        if not client.may_write:
            return refusal(403, "this token can only read.")
        if access.user_header and not client.user:
            return refusal(403, f"the sign-in proxy did not say who you are, in the header {access.user_header}.")
        return None


def _bears(headers: Headers, token: str | None) -> bool:
    scheme, _, given = headers.get("authorization", "").partition(" ")
    return (
        bool(token)
        and scheme.lower() == "bearer"
        and hmac.compare_digest(given.encode("latin-1"), (token or "").encode())
    )
