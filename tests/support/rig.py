"""A bench and a daemon joined by real sockets, in lock-step so that a busy machine changes nothing."""

import asyncio
import contextlib
from dataclasses import replace

import aiohttp
from prometheus_client.parser import text_string_to_metric_families

from metropace.config.links import LOOPBACK
from metropace.config.scenario import load_scenario
from metropace.config.schema import Mode
from metropace.service import web
from metropace.service.daemon import Daemon
from metropace.service.loopback import on_loopback
from metropace.simulators.bench import Bench, BenchSetup
from support.waiting import running, until


class Rig:
    def __init__(self, bench, daemon, url):
        self.bench, self.daemon, self.url = bench, daemon, url
        self.plant, self.play = bench.plant, bench.director.play

    async def step(self, seconds=1):
        """Each second: the daemon decides, the ATS answers, and the plant moves."""
        daemon = self.daemon
        for _ in range(seconds):
            await until(self._daemon_is_up_to_date, every_s=0.001)
            daemon.cycle()
            if daemon.live:
                await until(lambda: daemon.outbox.outcomes.total() >= daemon.commands_decided, every_s=0.001)
            await self.bench.step()

    async def step_until(self, condition, within_s):
        """Gives the plant seconds that it took."""
        for seconds in range(within_s):
            if condition():
                return seconds
            await self.step()
        raise AssertionError(f"not so within {within_s} plant seconds")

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
async def rig(site, controller, mode=Mode.LIVE, substations=True):
    site = on_loopback(site if substations else replace(site, links=()))
    site = replace(site, daemon=site.daemon.model_copy(update={"mode": mode}))
    if site.service:  # a whole day only takes longer to send
        site = replace(site, service=replace(site.service, end_s=site.service.start_s + 2 * 3600))
    bench, daemon = calm_bench(site), Daemon(site, controller)
    async with contextlib.AsyncExitStack() as stack:
        await stack.enter_async_context(bench.serving())
        url = await stack.enter_async_context(web.serving(daemon, LOOPBACK, 0))
        for job in daemon.background_jobs():
            await stack.enter_async_context(running(job))
        yield Rig(bench, daemon, url)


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
