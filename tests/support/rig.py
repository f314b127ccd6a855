"""A bench and a daemon joined by real sockets, in lock-step so that a busy machine changes nothing."""

import asyncio
import contextlib
from dataclasses import replace

import aiohttp
from prometheus_client.parser import text_string_to_metric_families

from metropace.config.links import LOOPBACK
from metropace.config.scenario import load_scenario
from metropace.config.schema import Mode
from metropace.service.daemon.actions import ACTION
from metropace.service.daemon.daemon import Daemon
from metropace.service.http import web
from metropace.service.http.access import Access, Caller, Role
from metropace.simulators.servers.host import Bench, BenchSetup
from metropace.studies.bench.loopback import on_loopback
from support.waiting import running, until

TOKEN = "the token of a test rig"
ACCESS = Access({TOKEN: Caller(Role.OPERATOR)})


class Rig:
    def __init__(self, site):
        bench = calm_bench(site)
        self.site, self.bench, self.daemon, self.url = site, bench, None, None
        self.plant, self.play = bench.plant, bench.director.play

    async def step(self, seconds=1):
        """Each second: the daemon decides, the ATS answers, and the plant moves."""
        daemon = self.daemon
        for _ in range(seconds):
            await until(self._daemon_is_up_to_date, every_s=0.001)
            due = daemon.outbox.outcomes.total() - daemon.commands_decided
            daemon.timed_cycle()
            assert not daemon.failures
            due += daemon.commands_decided
            await until(
                lambda due=due: daemon.outbox.outcomes.total() >= due or not daemon.live, every_s=0.001
            )
            await self.bench.step()

    async def step_until(self, condition, within_s):
        """Gives the plant seconds that it took."""
        for seconds in range(within_s):
            if condition():
                return seconds
            await self.step()
        raise AssertionError(f"not so within {within_s} plant seconds")

    async def act(self, **action):
        assert await self.daemon.act(ACTION.validate_python(action), "a test")

    @contextlib.asynccontextmanager
    async def daemon_running(self, daemon):
        self.daemon = daemon
        async with contextlib.AsyncExitStack() as stack:
            self.url = await stack.enter_async_context(web.serving(daemon, LOOPBACK, 0, ACCESS))
            for job in daemon.background_jobs():
                await stack.enter_async_context(running(job))
            yield daemon

    async def all_links_up(self):
        await until(
            lambda: all(
                feed.status.connected and feed.readings().keys() == feed.link.points.keys()
                for feed in self.daemon.feeds
            )
        )

    def _daemon_is_up_to_date(self):
        view = self.daemon.ats.latest()
        return view and view.traffic.time_s == self.plant.time_s


def calm_bench(site):
    return Bench(BenchSetup(site, load_scenario("calm", site)))


@contextlib.asynccontextmanager
async def bench_alone(site, mode=Mode.LIVE, substations=True):
    """A rig that is yet to be given a daemon."""
    site = on_loopback(site if substations else replace(site, links=()))
    site = replace(site, daemon=site.daemon.model_copy(update={"mode": mode}))
    if site.service:  # a whole day only takes longer to send
        site = replace(site, service=replace(site.service, end_s=site.service.start_s + 2 * 3600))
    line = Rig(site)
    async with line.bench.serving():
        yield line


@contextlib.asynccontextmanager
async def rig(site, controller, mode=Mode.LIVE, substations=True, journal=None):
    async with (
        bench_alone(site, mode, substations) as line,
        line.daemon_running(Daemon(line.site, controller, journal=journal)),
    ):
        yield line


async def scrape(url):
    """The samples, by name and then label values in the order of the labels' names."""
    async with aiohttp.ClientSession() as session, session.get(url, raise_for_status=True) as answer:
        text = await answer.text()
    return {
        (sample.name, *(value for _, value in sorted(sample.labels.items()))): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }


async def tick(bench, period_s=0.2):
    """Keep the ATS's time moving, for a daemon that runs by its own clock."""
    while True:
        await asyncio.sleep(period_s)
        await bench.step()
