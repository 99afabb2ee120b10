"""Who may use the HTTP server: the Host header, the origin, and the token."""

import hmac
import ipaddress
import socket
from collections.abc import Awaitable, Callable

from aiohttp import web
from aiohttp.typedefs import Middleware

from streamstage.daemon.config import Security
from streamstage.daemon.outputs.sockets import is_loopback
from streamstage.errors import UserError

_PREFLIGHT = {
    "Access-Control-Allow-Headers": "Authorization, Content-Type",
    "Access-Control-Allow-Methods": "GET, POST, PUT, DELETE",
}
_OPEN_PATHS = ("/healthz", "/readyz")
_POLICY = "default-src 'self'; img-src 'self' data:; base-uri 'none'; frame-ancestors 'none'"


def _is_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host.strip("[]"))
    except ValueError:
        return False
    return True


def _writes(request: web.Request) -> bool:
    """A sender's WebSocket opens with a GET, but feeds a bed."""
    is_socket = "websocket" in request.headers.get("Upgrade", "").lower()
    return request.method not in ("GET", "HEAD") or (is_socket and request.path != "/api/events")


def _cookie(request: web.Request) -> str:
    """Its name. A browser keeps one set of cookies for all the ports of a host."""
    port = request.headers.get("Host", "").rpartition(":")[2]
    return f"streamstage_token_{port}" if port.isdecimal() else "streamstage_token"


class Access:
    """`bound` is the host that the server listens on."""

    def __init__(self, security: Security, bound: str) -> None:
        self._token, self._read_token = security.http_token, security.read_token
        if self._read_token and self._token in (None, self._read_token):
            raise UserError("security.read_token needs an http_token, which must differ from it")
        self._origins = {origin.rstrip("/").lower() for origin in security.allowed_origins}
        self._wide = not is_loopback(bound)
        names = (*security.allowed_hosts, *((bound, socket.gethostname()) if self._wide else ()))
        self._hosts = {name.lower() for name in names}

    def _check_host(self, request: web.Request) -> None:
        """A hostile page can point its own name at 127.0.0.1, but cannot make that name ours."""
        header = request.headers.get("Host", "").lower()
        host, _, port = header.rpartition(":")
        host = host if host and port.isdigit() else header
        if not (is_loopback(host) or host in self._hosts or (self._wide and _is_address(host))):
            raise web.HTTPForbidden(text="unknown Host; add it to security.allowed_hosts")

    def _check_origin(self, request: web.Request) -> None:
        origin = request.headers.get("Origin", "").lower()
        if origin in self._origins:
            return
        foreign = origin and origin.partition("://")[2] != request.host.lower()
        # A browser says where a request comes from even if something has stripped its Origin.
        site = request.headers.get("Sec-Fetch-Site", "")
        if foreign or (_writes(request) and not origin and site in ("cross-site", "same-site")):
            raise web.HTTPForbidden(text="unknown origin; add it to security.allowed_origins")

    def _known(self, offered: str) -> str | None:
        for token in filter(None, (self._token, self._read_token)):
            if hmac.compare_digest(offered.encode(errors="replace"), token.encode()):
                return token
        return None

    def may_write(self, request: web.Request) -> bool:
        """Raises unless the request may at least read."""
        if self._token is None or request.path in _OPEN_PATHS:
            return self._token is None
        in_query = self._known(request.query.get("token", ""))
        if in_query and request.path == "/":
            # Move the token from the address bar, and so from the history, into a cookie.
            redirect = web.HTTPFound("/")
            # A strict one would not be sent after a link on another site.
            redirect.set_cookie(_cookie(request), in_query, httponly=True, samesite="Lax")
            raise redirect
        bearer = request.headers.get("Authorization", "").removeprefix("Bearer ")
        kept = request.cookies.get(_cookie(request), "")
        token = in_query or self._known(bearer) or self._known(kept)
        if token is None:
            text = "this needs the token: open /?token=TOKEN, or send Authorization: Bearer TOKEN"
            raise web.HTTPUnauthorized(text=text, headers={"WWW-Authenticate": "Bearer"})
        return token == self._token

    def middleware(self) -> Middleware:
        @web.middleware
        async def check(
            request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
        ) -> web.StreamResponse:
            self._check_host(request)
            self._check_origin(request)
            if request.method == "OPTIONS":
                return web.Response(status=204, headers=_PREFLIGHT)
            if not self.may_write(request) and _writes(request):
                raise web.HTTPForbidden(text="this token can only read")
            try:
                return await handler(request)
            except UserError as error:
                raise web.HTTPConflict(text=str(error)) from error

        return check

    async def add_headers(self, request: web.Request, response: web.StreamResponse) -> None:
        response.headers.setdefault("Content-Security-Policy", _POLICY)
        response.headers.update(
            {
                "X-Content-Type-Options": "nosniff",
                "Referrer-Policy": "no-referrer",
                "Cache-Control": "no-store",
            }
        )
        if (origin := request.headers.get("Origin", "")).lower() in self._origins:
            response.headers.update({"Access-Control-Allow-Origin": origin, "Vary": "Origin"})
