"""Who may use the HTTP server: the Host header, the origin, and the token."""

import asyncio
import hmac
import ipaddress
import socket
from collections.abc import Awaitable, Callable
from typing import NamedTuple

from aiohttp import web
from aiohttp.typedefs import Middleware

from streamstage.daemon.config import Security
from streamstage.daemon.outputs.sockets import is_loopback
from streamstage.daemon.roster import TOKEN_PREFIX
from streamstage.errors import UserError

_PREFLIGHT = {
    "Access-Control-Allow-Headers": "Authorization, Content-Type",
    "Access-Control-Allow-Methods": "GET, POST, PUT, DELETE",
}
_OPEN_PATHS = ("/healthz", "/readyz", "/static/streamstage.js", "/static/streamstage.d.ts")
_FILTERED = ("/api/beds", "/api/nights", "/api/trends", "/api/events", "/api/trace")
"""These take `?bed=`, through `asked_bed`."""
_FOR_THE_OPERATOR = ("/api/beds/{bed}", "/api/beds/{bed}/token", "/api/beds/{bed}/model")
_COOKIE = "streamstage_token"
_CALLER = web.RequestKey("caller", object)
_POLICY = "default-src 'self'; img-src 'self' data:; base-uri 'none'; frame-ancestors 'none'"


class Owners(NamedTuple):
    """Whose bed a token opens, and whose a night is. The second may block."""

    of_token: Callable[[str], str | None]
    of_night: Callable[[str], str | None]


class Caller(NamedTuple):
    """What a request may do. With a `bed`, it may do that only to that bed and its nights."""

    can_write: bool
    bed: str | None = None


def caller_of(request: web.Request) -> Caller:
    """For a request that has been let in."""
    caller = request[_CALLER]
    assert isinstance(caller, Caller)
    return caller


def asked_bed(request: web.Request) -> str | None:
    """The one bed that a list is to show, if any."""
    return caller_of(request).bed or request.query.get("bed")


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
    return f"{_COOKIE}_{port}" if port.isdecimal() else _COOKIE


class Access:
    """`bound` is the host that the server listens on."""

    def __init__(self, security: Security, bound: str, owners: Owners | None = None) -> None:
        self._owners = owners or Owners(lambda token: None, lambda night: None)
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

    def _known(self, offered: str) -> Caller | None:
        for token, can_write in ((self._token, True), (self._read_token, False)):
            if token and hmac.compare_digest(offered.encode(errors="replace"), token.encode()):
                return Caller(can_write)
        bed = self._owners.of_token(offered) if offered.startswith(TOKEN_PREFIX) else None
        return Caller(True, bed) if bed else None

    def _caller(self, request: web.Request) -> Caller:
        """Raises unless the request may at least read."""
        if request.path in _OPEN_PATHS:
            return Caller(False)
        in_query = request.query.get("token", "")
        if request.path == "/" and self._known(in_query):
            # Move the token from the address bar, and so from the history, into a cookie.
            redirect = web.HTTPFound("/")
            # A strict one would not be sent after a link on another site.
            redirect.set_cookie(_cookie(request), in_query, httponly=True, samesite="Lax")
            raise redirect
        bearer = request.headers.get("Authorization", "").removeprefix("Bearer ")
        cookie = request.cookies.get(_cookie(request)) or request.cookies.get(_COOKIE, "")
        for offered in (in_query, bearer, cookie):
            if caller := self._known(offered):
                return caller
            if offered.startswith(TOKEN_PREFIX):  # it was replaced, and must not open more instead
                break
        else:
            if self._token is None:
                return Caller(True)
        text = "this needs the token: open /?token=TOKEN, or send Authorization: Bearer TOKEN"
        if in_query or bearer:
            text = "this token is wrong, or has been replaced, or its bed has been removed"
        raise web.HTTPUnauthorized(text=text, headers={"WWW-Authenticate": "Bearer"})

    async def _keep_to_bed(self, request: web.Request, bed: str) -> None:
        """A route is closed to a bed's token unless it is known here to concern that bed alone."""
        named, resource = request.match_info, request.match_info.route.resource
        route = resource.canonical if resource else ""
        if "night" in named:
            if await asyncio.to_thread(self._owners.of_night, named["night"]) != bed:
                raise web.HTTPNotFound(text="no such night")
            return
        is_list = route in _FILTERED and request.method in ("GET", "HEAD")
        if (
            not (is_list or route in ("/", "/static") or "bed" in named)
            or route in _FOR_THE_OPERATOR
        ):
            raise web.HTTPForbidden(text="this token opens only its own bed")
        if {named.get("bed", bed), request.query.get("bed", bed)} != {bed}:
            raise web.HTTPNotFound(text="no such bed")

    def middleware(self) -> Middleware:
        @web.middleware
        async def check(
            request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
        ) -> web.StreamResponse:
            self._check_host(request)
            self._check_origin(request)
            if request.method == "OPTIONS":
                return web.Response(status=204, headers=_PREFLIGHT)
            request[_CALLER] = caller = self._caller(request)
            if not caller.can_write and _writes(request):
                raise web.HTTPForbidden(text="this token can only read")
            try:
                if caller.bed:
                    await self._keep_to_bed(request, caller.bed)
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
