"""Setting up the web server."""

import logging
import os
import ssl
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path

from aiohttp import web

from gains.errors import UserError
from node.config.settings import Settings
from node.runtime.addresses import DEFAULT_WEB, Address, cannot_listen, free_address, parse_web
from node.station.logins import Logins
from node.station.recorder import Recorder
from node.station.station import Station
from node.storage.security.certificates import Identity
from node.web.api import Api
from node.web.guard import HEADERS, Guard
from node.web.monitoring import Monitoring

log = logging.getLogger(__name__)

STATIC = Path(__file__).with_name("static")
MAX_BODY_BYTES = 16_384


@asynccontextmanager
async def serving_web(
    settings: Settings,
    stations: Sequence[Station],
    identity: Identity,
    logins: Logins,
    recorder: Recorder,
) -> AsyncIterator[None]:
    scheme, address = parse_web(settings.web or DEFAULT_WEB)
    if not settings.web:
        # Nobody asked for that port, so another program on it must not stop the node.
        address = free_address(address)
    guard = Guard(logins, (*settings.host_names, address.host), address.port)
    app = web.Application(middlewares=[guard.check_origin], client_max_size=MAX_BODY_BYTES)
    app.on_response_prepare.append(_add_headers)
    app.add_routes(
        [
            _file("/", STATIC / "index.html"),
            web.static("/static", STATIC),
            *Api(stations, recorder, guard).routes(),
            *Monitoring(stations, guard).routes(),
        ]
    )
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.5)
    await runner.setup()
    try:
        await _listen(runner, address, _tls(settings, identity) if scheme == "https" else None)
        log.info("operator page at %s://%s", scheme, address)
        yield
    finally:
        await runner.cleanup()


async def _listen(runner: web.AppRunner, address: Address, tls: ssl.SSLContext | None) -> None:
    try:
        await web.TCPSite(runner, *address, ssl_context=tls).start()
    except OSError as error:
        raise cannot_listen(address, "--web", error) from None


def _file(route: str, path: Path) -> web.RouteDef:
    async def send(request: web.Request) -> web.FileResponse:
        return web.FileResponse(path)

    return web.get(route, send)


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(HEADERS)


def _tls(settings: Settings, identity: Identity) -> ssl.SSLContext:
    """With the user's certificate, or else with the one that OPC UA uses."""
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    if settings.web_certificate:
        try:
            context.load_cert_chain(settings.web_certificate, settings.web_key, password="")
        except OSError as error:
            raise UserError(
                f"cannot use {settings.web_certificate} for TLS: {error.strerror}; web_certificate and "
                "web_key must be PEM files, the key without a password"
            ) from None
        return context
    pem = ssl.DER_cert_to_PEM_cert(identity.certificate_der).encode()
    with _piped(pem) as certificate, _piped(identity.key_pem) as key:
        context.load_cert_chain(certificate, key)
    return context


@contextmanager
def _piped(data: bytes) -> Iterator[str]:
    """A path that yields a few kB once, and needs no disk. ssl reads only from paths."""
    out, into = os.pipe()
    try:
        with os.fdopen(into, "wb") as pipe:
            pipe.write(data)
        yield f"/dev/fd/{out}"
    finally:
        os.close(out)
