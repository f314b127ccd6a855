"""The daemon's HTTP server."""

import contextlib
import logging
from collections.abc import AsyncIterator

from aiohttp import web
from prometheus_client.exposition import choose_encoder

from metropace.config.problems import BadInput
from metropace.service.api import LARGEST_REQUEST_BYTES, Api
from metropace.service.daemon import Daemon
from metropace.service.metrics import registry_for
from metropace.service.trip_updates import CONTENT_TYPE, TripUpdates

log = logging.getLogger(__name__)


@contextlib.asynccontextmanager
async def serving(daemon: Daemon, host: str, port: int, token: str) -> AsyncIterator[str]:
    """Gives the address of the metrics. Port 0 takes a free one."""
    registry, updates = registry_for(daemon), TripUpdates(daemon)

    async def metrics(request: web.Request) -> web.Response:
        encode, content_type = choose_encoder(request.headers.get("Accept", ""))
        return web.Response(body=encode(registry), headers={"Content-Type": content_type})

    async def trip_updates(_: web.Request) -> web.Response:
        if (body := updates.latest()) is None:
            return web.Response(status=503, text="there is no fresh traffic to forecast from\n")
        return web.Response(body=body, content_type=CONTENT_TYPE)

    application = web.Application(client_max_size=LARGEST_REQUEST_BYTES)
    application.add_routes(Api(daemon, token).routes())
    application.router.add_get("/metrics", metrics)
    application.router.add_get("/gtfs-realtime/trip-updates", trip_updates)
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as failure:
            raise BadInput(
                f"cannot listen on {host}:{port}: {failure.strerror}; choose another with --port"
            ) from None
        url = f"http://{f'[{host}]' if ':' in host else host}:{runner.addresses[0][1]}/metrics"
        log.info("serving metrics", extra={"url": url})
        yield url
    finally:
        await runner.cleanup()
