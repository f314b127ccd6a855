"""A bench and a daemon joined by real sockets, in lock-step so that a busy machine changes nothing."""

import asyncio
import contextlib
import secrets
from collections.abc import AsyncIterator, Callable
from dataclasses import replace
from pathlib import Path
from typing import NoReturn

from metropace.config.links import LOOPBACK
from metropace.config.scenario import load_scenario
from metropace.config.schema import Mode
from metropace.config.site import Site
from metropace.service.daemon.actions import ACTION
from metropace.service.daemon.daemon import Daemon
from metropace.service.http import web
from metropace.service.http.access import Access, Caller, Role
from metropace.simulators.servers.host import Bench, BenchSetup
from metropace.studies.bench.loopback import on_loopback
from metropace.studies.bench.verdict import Broken, require
from metropace.studies.bench.waiting import running, until

TOKEN = secrets.token_urlsafe()  # an operator's, for the HTTP servers of this process's rigs
ACCESS = Access({TOKEN: Caller(Role.OPERATOR)})
OPERATOR = "a test"  # the name that a rig's actions bear in the journal
SHORT_SERVICE_S = 2 * 3600


class Rig:
    """The plant behind its servers, and a daemon whose cycles the rig calls itself."""

    daemon: Daemon  # this and the next are set by `daemon_running`
    url: str  # of the daemon's metrics

    def __init__(self, site: Site) -> None:
        self.site = site
        self.bench = calm_bench(site)
        self.plant = self.bench.plant
        self.play = self.bench.director.play

    async def step(self, seconds: int = 1) -> None:
        """Run whole plant seconds. In each, the daemon decides, the ATS answers, and the plant moves."""
        for _ in range(seconds):
            await until(self._daemon_is_up_to_date, every_s=0.001)
            await self._cycle()
            await self.bench.step()

    async def step_until(self, condition: Callable[[], object], within_s: int) -> int:
        """Step until `condition()` is true, and return the plant seconds that it took."""
        for seconds in range(within_s):
            if condition():
                return seconds
            await self.step()
        raise Broken(f"not so within {within_s} plant seconds")

    async def act(self, **action: object) -> None:
        """Take an operator's action, given by the keys of the HTTP API."""
        stored = await self.daemon.act(ACTION.validate_python(action), OPERATOR)
        require(stored, "an action is stored", action)

    @contextlib.asynccontextmanager
    async def daemon_running(self, daemon: Daemon) -> AsyncIterator[Daemon]:
        """Run the daemon's links and its HTTP server, but not its clock."""
        self.daemon = daemon
        async with contextlib.AsyncExitStack() as stack:
            self.url = await stack.enter_async_context(web.serving(daemon, LOOPBACK, 0, ACCESS))
            for job in daemon.background_jobs():
                await stack.enter_async_context(running(job))
            yield daemon

    async def all_links_up(self) -> None:
        """Wait until every substation has given every point."""
        await until(
            lambda: all(
                feed.status.connected and feed.readings().keys() == feed.link.points.keys()
                for feed in self.daemon.feeds
            )
        )

    async def _cycle(self) -> None:
        """Run one cycle, and wait for the ATS to answer each of its commands."""
        daemon = self.daemon
        answered_before = daemon.outbox.outcomes.total()
        decided_before = daemon.commands_decided
        daemon.timed_cycle()
        require(not daemon.failures, "no cycle fails", daemon.failure)
        due = answered_before + daemon.commands_decided - decided_before
        await until(lambda: daemon.outbox.outcomes.total() >= due or not daemon.live, every_s=0.001)

    def _daemon_is_up_to_date(self) -> bool:
        view = self.daemon.ats.latest()
        return view is not None and view.traffic.time_s == self.plant.time_s


def calm_bench(site: Site) -> Bench:
    """Return the site's plant and servers, under the scenario in which nothing happens."""
    return Bench(BenchSetup(site, load_scenario("calm", site)))


def with_short_service(site: Site) -> Site:
    """End a regular service early, because a whole day's timetable only takes longer to send."""
    if site.service is None:
        return site
    return replace(site, service=replace(site.service, end_s=site.service.start_s + SHORT_SERVICE_S))


@contextlib.asynccontextmanager
async def bench_alone(site: Site, mode: Mode = Mode.LIVE, substations: bool = True) -> AsyncIterator[Rig]:
    """Serve a rig that is yet to be given a daemon."""
    site = on_loopback(site if substations else replace(site, links=()))
    site = replace(site, daemon=site.daemon.model_copy(update={"mode": mode}))
    line = Rig(with_short_service(site))
    async with line.bench.serving():
        yield line


@contextlib.asynccontextmanager
async def rig(
    site: Site, controller: str, mode: Mode = Mode.LIVE, substations: bool = True, journal: Path | None = None
) -> AsyncIterator[Rig]:
    """Serve a rig with a daemon that runs `controller`."""
    async with (
        bench_alone(site, mode, substations) as line,
        line.daemon_running(Daemon(line.site, controller, journal=journal)),
    ):
        yield line


async def tick(bench: Bench, period_s: float = 0.2) -> NoReturn:
    """Keep the ATS's time moving, for a daemon that runs by its own clock."""
    while True:
        await asyncio.sleep(period_s)
        await bench.step()
