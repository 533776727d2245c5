"""Who may ask the web server for what."""

import ipaddress
import secrets
import socket
import time
from collections.abc import Iterable
from contextlib import suppress

from aiohttp import BasicAuth, web
from aiohttp.typedefs import Handler

from node.runtime.addresses import is_loopback
from node.station.logins import Caller, Logins

SESSION_IDLE_S = 12 * 3600
MAX_SESSIONS = 200
PROBES = ("/healthz", "/readyz")
HEADERS = {
    # Nothing inline, foreign or framed is allowed.
    "Content-Security-Policy": (
        "default-src 'self'; img-src 'self' data:; "
        "frame-ancestors 'none'; base-uri 'none'; form-action 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


class Guard:
    def __init__(self, logins: Logins, host_names: Iterable[str], port: int) -> None:
        self.logins = logins
        self._names = {name.lower() for name in ("localhost", socket.gethostname(), *host_names)}
        self._cookie = f"vrb-session-{port}"  # browsers share cookies between a host's ports
        self._sessions: dict[str, tuple[Caller, float]] = {}  # least recently used first

    @web.middleware
    async def check_origin(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        """Another site can neither post here, nor read from here by pointing its name at us."""
        if request.path not in PROBES and not self._is_ours(request.url.host or ""):
            raise web.HTTPMisdirectedRequest(
                text="Add this host's name to host_names in the settings."
            )
        if request.method not in ("GET", "HEAD"):
            own = f"{request.scheme}://{request.host}"
            if (
                request.headers.get("Origin", own) != own
                or request.content_type != "application/json"
            ):
                raise web.HTTPForbidden(text="Only the node's own page may send this, as JSON.")
        return await handler(request)

    def who(self, request: web.Request) -> Caller:
        """Raises 401 unless the client has logged in or the node is insecure."""
        token = request.cookies.get(self._cookie, "")
        if found := self._sessions.pop(token, None):
            who, used_at = found
            if time.monotonic() - used_at < SESSION_IDLE_S and self.logins.is_current(who):
                self._sessions[token] = who, time.monotonic()
                return who
        if not self.logins.insecure:
            raise web.HTTPUnauthorized(text="Log in first.")
        return Caller("anonymous", f"{request.scheme} {request.remote}")

    async def log_in(self, request: web.Request, name: str, password: str) -> web.Response:
        who = await self._check(request, name, password)
        token, response = secrets.token_urlsafe(32), web.json_response({})
        self._sessions[token] = who, time.monotonic()
        if len(self._sessions) > MAX_SESSIONS:
            del self._sessions[next(iter(self._sessions))]
        response.set_cookie(
            self._cookie, token, httponly=True, samesite="Strict", secure=request.secure
        )
        return response

    def log_out(self, request: web.Request) -> web.Response:
        self._sessions.pop(request.cookies.get(self._cookie, ""), None)
        response = web.json_response({})
        response.del_cookie(self._cookie)
        return response

    async def check_scraper(self, request: web.Request) -> None:
        """From another machine, metrics need any user's name and password as basic authentication."""
        if not (self.logins.insecure or is_loopback(request.remote)):
            try:
                login = BasicAuth.decode(request.headers.get("Authorization", ""), "utf-8")
            except ValueError:
                raise web.HTTPUnauthorized(
                    headers={"WWW-Authenticate": 'Basic realm="vrb-node"'}
                ) from None
            await self._check(request, login.login, login.password)

    async def _check(self, request: web.Request, name: str, password: str) -> Caller:
        if who := await self.logins.log_in(name, password, request.scheme, request.remote or ""):
            return who
        raise web.HTTPUnauthorized(text="Wrong user or password.")

    def _is_ours(self, host: str) -> bool:
        with suppress(ValueError):
            return bool(ipaddress.ip_address(host))
        return host.lower() in self._names
