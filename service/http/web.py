"""The daemon's HTTP server: who gets in, and the routes that are not the API's."""

import contextlib
import functools
import logging
from collections.abc import AsyncIterator, Callable
from pathlib import Path

from aiohttp import web
from aiohttp.http_exceptions import HttpProcessingError
from aiohttp.typedefs import Handler, Middleware
from prometheus_client.exposition import choose_encoder

from metropace.config.problems import BadInput
from metropace.service import console
from metropace.service.daemon.daemon import Daemon
from metropace.service.http.access import Access, Role, origin
from metropace.service.http.api import CALLER, LARGEST_REQUEST_BYTES, PREFIX, Api, Play, refusal
from metropace.service.http.health import Health
from metropace.service.http.openapi import description
from metropace.service.http.trip_updates import CONTENT_TYPE, TripUpdates
from metropace.service.monitoring.metrics import registry_for

log = logging.getLogger(__name__)
# The library logs a traceback for each malformed request, which anyone can send.
logging.getLogger("aiohttp.server").addFilter(
    lambda record: not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))
)

PAGES = Path(console.__file__).parent / "static"
PAGE_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


@contextlib.asynccontextmanager
async def serving(
    daemon: Daemon, host: str, port: int, access: Access, play: Play | None = None
) -> AsyncIterator[str]:
    """Serve while the block runs, and yield the address of the metrics. Port 0 takes a free one."""
    api = Api(daemon, play)
    public = [*_pages(), *_probes(Health(daemon)), _description(api)]
    gate = _gate(access, {route.path for route in public})
    application = web.Application(
        client_max_size=LARGEST_REQUEST_BYTES, middlewares=[gate, _alarm_on_errors(daemon)]
    )
    application.add_routes([*public, *api.routes(), *_feeds(daemon)])
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=1, keepalive_timeout=75)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port, ssl_context=access.tls).start()
        except OSError as failure:
            raise BadInput(
                f"cannot listen on {host}:{port}: {failure.strerror}; choose another with --port"
            ) from None
        root = origin(access.tls is not None, host, runner.addresses[0][1]) + "/"
        log.info("serving metrics", extra={"url": f"{root}metrics", "console": root})
        yield f"{root}metrics"
    finally:
        await runner.cleanup()


def _gate(access: Access, public: set[str]) -> Middleware:
    """Let a request through only if its path is public, or its caller may do what it asks."""

    def refused(request: web.Request) -> web.Response | None:
        """A token travels in a header, which no browser adds by itself, so no other page can borrow it."""
        try:
            caller = access.caller(request.headers.get("Authorization"), request.url.host or "")
        except ValueError:  # a malformed Host
            caller = None
        if caller is None:
            return refusal(401, "this needs a viewer's or an operator's token")
        if request.method not in ("GET", "HEAD"):
            if request.headers.get("Sec-Fetch-Site", "none") not in ("same-origin", "none"):
                return refusal(403, "another site's page may change nothing")
            if caller.role is not Role.OPERATOR:
                return refusal(403, "a viewer may change nothing; this needs an operator's token")
        request[CALLER] = caller
        return None

    @web.middleware
    async def gate(request: web.Request, handler: Handler) -> web.StreamResponse:
        response: web.StreamResponse | None = None if request.path in public else refused(request)
        response = await handler(request) if response is None else response
        response.headers.update(HEADERS)
        return response

    return gate


def _alarm_on_errors(daemon: Daemon) -> Middleware:
    """Turn a handler's failure into an alarm and a 500, so that it costs only that display."""

    @web.middleware
    async def alarm_on_errors(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            return await handler(request)
        except (web.HTTPException, web.RequestPayloadError, HttpProcessingError, ConnectionError):
            raise  # the caller's doing
        except Exception as failure:
            daemon.parts.failed("display-failed", request.path, failure)
            return refusal(500, "an internal error; the log has it")

    return alarm_on_errors


def _pages() -> list[web.RouteDef]:
    """Route the console's files. They hold no data, so anyone may load them."""

    def page(path: str, file: Path) -> web.RouteDef:
        body = file.read_bytes()
        return _get(
            path, lambda _: web.Response(body=body, content_type=PAGE_TYPES[file.suffix], charset="utf-8")
        )

    files = [file for file in PAGES.glob("*") if file.suffix in PAGE_TYPES]
    return [page("/" if file.name == "index.html" else f"/static/{file.name}", file) for file in files]


def _probes(health: Health) -> list[web.RouteDef]:
    def answer(cause: str) -> web.Response:
        return web.Response(status=503 if cause else 200, text=f"{cause or 'ok'}\n")

    return [
        _get("/healthz", lambda _: answer(health.why_not_alive())),
        _get("/readyz", lambda _: answer(health.why_not_ready())),
    ]


def _description(api: Api) -> web.RouteDef:
    described = functools.cache(lambda: description(api.table))
    return _get(f"{PREFIX}/openapi.json", lambda _: web.json_response(described()))


def _feeds(daemon: Daemon) -> list[web.RouteDef]:
    registry = registry_for(daemon)
    updates = TripUpdates(daemon)

    def metrics(request: web.Request) -> web.Response:
        encode, content_type = choose_encoder(request.headers.get("Accept", ""))
        return web.Response(body=encode(registry), headers={"Content-Type": content_type})

    def trip_updates(_: web.Request) -> web.Response:
        if (body := updates.latest()) is None:
            return web.Response(status=503, text="there is no fresh traffic to forecast from\n")
        return web.Response(body=body, content_type=CONTENT_TYPE)

    return [_get("/metrics", metrics), _get("/gtfs-realtime/trip-updates", trip_updates)]


def _get(path: str, answer: Callable[[web.Request], web.Response]) -> web.RouteDef:
    async def handler(request: web.Request) -> web.Response:
        return answer(request)

    return web.get(path, handler)
