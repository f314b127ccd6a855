"""Reads substations over IEC 61850 MMS.

The native library runs in a worker process, so that a crash or a hang in it costs only a reconnection.
"""

import asyncio
import logging
import time
from collections.abc import Sequence
from typing import NoReturn

from metropace.adapters.feed import SubstationFeed
from metropace.adapters.iec61850.library import MISSING, library_path
from metropace.adapters.iec61850.messages import (
    BreakerMoved,
    Deadbands,
    Failure,
    Findings,
    Job,
    News,
    ReportsEnabled,
    ReportsLost,
    ReportsRefused,
    Update,
    failed,
)
from metropace.adapters.link import USUAL_TIMEOUTS, keep_connected
from metropace.adapters.polling import poll_period_s
from metropace.adapters.worker import WorkerDied, start_worker
from metropace.config.coding import Raw, Undecodable
from metropace.config.links import Point, SubstationLink, by_connection

log = logging.getLogger(__name__)

HEARTBEAT_S = 2.0  # plant time
SHORTEST_HEARTBEAT_S = 0.2  # wall time
RESTART_S = 1.0  # so that a lost worker is missed by at least one cycle, and raises its alarm


async def read_substations(feeds: Sequence[SubstationFeed]) -> NoReturn:
    """Keep the feeds fresh, until cancelled."""
    if not feeds:
        await asyncio.Event().wait()
    await keep_connected(lambda: _supervise(feeds), *(feed.status for feed in feeds), first_retry_s=RESTART_S)


async def _supervise(feeds: Sequence[SubstationFeed]) -> None:
    if not await asyncio.to_thread(library_path):
        for feed in feeds:
            feed.status.down(MISSING)
        await asyncio.Event().wait()
    clock = feeds[0].clock
    heartbeat_s = max(clock.wall_s(HEARTBEAT_S), SHORTEST_HEARTBEAT_S)
    job = Job(
        links=tuple(feed.link for feed in feeds),
        poll_s=poll_period_s(clock),
        heartbeat_s=heartbeat_s,
        timeouts=clock.timeouts,
    )
    async with start_worker("metropace.adapters.iec61850.worker", job) as worker:
        # A device's links share a thread, so word of one shows that it has not hung.
        threads = {number: numbers[0] for numbers in by_connection(job.links) for number in numbers}
        heard = dict.fromkeys(threads.values(), time.monotonic())
        while True:
            hung_at = min(heard.values()) + heartbeat_s + feeds[0].clock.timeouts.hung_s
            try:
                async with asyncio.timeout(hung_at - time.monotonic()):
                    message: News = await worker.receive()
            except TimeoutError:
                raise TimeoutError("the IEC 61850 worker hung") from None
            heard[threads[message.link]] = time.monotonic()
            _take(feeds[message.link], message)


def _take(feed: SubstationFeed, message: News) -> None:
    link = {"link": feed.status.name}
    match message:
        case Update(samples=samples):
            for quantity, sample in samples.items():
                feed.put(quantity, sample.raw, sample.quality, sample.source_time_s)
            feed.status.up()
        case Deadbands(points=points):
            feed.deadbanded = points
        case Failure(error=error):
            feed.status.down(error)
        case ReportsRefused(error=error):
            log.warning("reports refused, polling instead", extra=link | {"error": error})
        case ReportsEnabled():
            log.info("reports enabled", extra=link)
        case ReportsLost():
            log.warning("buffered reports lost", extra=link)
        case BreakerMoved(point=point, sample=sample):
            position = _position(feed.link.points[point], sample.raw)
            event = {"position": position, "quality": sample.quality, "source_time_s": sample.source_time_s}
            log.info("breaker moved", extra=link | {"point": str(point)} | event)


def _position(point: Point, raw: Raw) -> str:
    try:
        return {0.0: "open", 1.0: "closed"}.get(point.coding.decode(raw), "neither")
    except Undecodable:
        return "neither"


async def survey(links: Sequence[SubstationLink]) -> list[Findings]:
    """Read each link once, and write nothing."""
    if not await asyncio.to_thread(library_path):
        return [failed(number, link, MISSING) for number, link in enumerate(links)]
    found: dict[int, Findings] = {}
    error = "the IEC 61850 worker hung"
    try:
        async with start_worker("metropace.adapters.iec61850.survey", tuple(links)) as worker:
            while len(found) < len(links):
                findings: Findings = await asyncio.wait_for(worker.receive(), USUAL_TIMEOUTS.hung_s)
                found[findings.link] = findings
    except TimeoutError:
        pass
    except WorkerDied as failure:
        error = str(failure)
    return [found.get(number) or failed(number, link, error) for number, link in enumerate(links)]
