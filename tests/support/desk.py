"""The real daemon, with its files, on an ATS in memory. A test sits at the desk and steps it."""

import asyncio
import contextlib
import functools
import tempfile
from dataclasses import replace
from pathlib import Path
from unittest import mock

from metropace.adapters.ats import AtsView
from metropace.adapters.link import LinkStatus
from metropace.config.links import LOOPBACK
from metropace.config.scenario import load_scenario
from metropace.config.schema import Mode
from metropace.config.site import load_site
from metropace.service.daemon import links
from metropace.service.daemon.actions import ACTION
from metropace.service.daemon.daemon import Daemon
from metropace.service.http import web
from metropace.service.http.status import status_of
from metropace.simulators.plant.director import Director
from metropace.simulators.plant.plant import Plant
from support.rig import ACCESS
from support.sites import copy_site, edit, rename
from support.waiting import running, until


@functools.cache
def short_line4(*renames):
    """An hour of Line 4 with no substation links. Each rename is an old text and a new one."""
    with tempfile.TemporaryDirectory() as folder:
        path = copy_site("sao-paulo-line4", Path(folder, "site"))
        (path / "links.csv").unlink()
        (path / "points.csv").unlink()
        edit(path / "site.toml", 'end = "25:00"', 'end = "06:00"')
        edit(path / "site.toml", 'driving = "coasting"', 'driving = "ceiling"')  # quicker to start
        for old, new in renames:
            rename(path, old, new)
            settings = path / "site.toml"
            settings.write_text(settings.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")
        site = load_site(path)
    return replace(site, ats=replace(site.ats, host=LOOPBACK, credentials=None))


class MemoryAts:
    def __init__(self, site):
        scenario = load_scenario("calm", site)
        self.plant = Plant(site.railway, site.timetable, scenario, 0, 100)
        self.director = Director(self.plant, scenario, site.start_s)
        self.status = LinkStatus("ats", "memory", connected=True)
        self.clock = None
        self.received = []  # each command with its outcome
        self.answer = self.plant.apply
        self.distort = lambda timetable, traffic: (timetable, traffic)

    async def run(self):
        await asyncio.Event().wait()

    def latest(self):
        return AtsView(*self.distort(self.plant.timetable, self.plant.traffic()), self.clock.now_s())

    async def send(self, commands):
        outcomes = [self.answer(command) for command in commands]
        self.received += zip(commands, outcomes, strict=True)
        return outcomes

    def rename_train(self, old, new):
        """In all that it shows of the plant."""
        trips = self.plant.timetable.trips
        renamed = type(self.plant.timetable)(
            tuple(trip._replace(train=new) if trip.train == old else trip for trip in trips)
        )

        def distort(_, traffic):
            reports = (each._replace(train=new) if each.train == old else each for each in traffic.trains)
            return renamed, traffic._replace(trains=tuple(reports))

        self.distort = distort


class Desk:
    def __init__(self, folder, setting="live"):
        self.folder, self.setting = folder / "state", setting
        self.journal, self.state_file = self.folder / "journal.sqlite", self.folder / "state.json"
        self.daemon = None
        self._running = contextlib.AsyncExitStack()
        self.use(short_line4())

    def use(self, site):
        """From the next start. The ATS begins its day again on the same site."""
        self.site, self.ats = site, MemoryAts(site)

    async def start(self, flag=None, controller="rt"):
        await self.stop()
        settings = self.site.daemon.model_copy(update={"mode": Mode(self.setting)})
        site = replace(self.site, daemon=settings, state_folder=self.folder)
        with mock.patch.object(links, "create_adapter", return_value=self.ats):
            self.daemon = Daemon(
                site, controller, journal=self.journal, state_folder=self.folder, flag=flag and Mode(flag)
            )
        self.ats.clock = self.daemon.clock
        for job in self.daemon.background_jobs():
            await self._running.enter_async_context(running(job))
        await self._settled()

    async def stop(self):
        await self._running.aclose()

    async def serve(self):
        """Gives the root of its HTTP server."""
        url = await self._running.enter_async_context(web.serving(self.daemon, LOOPBACK, 0, ACCESS))
        return url.removesuffix("/metrics")

    async def step(self, seconds=1):
        """Gives the commands that reached the ATS meanwhile."""
        first = len(self.ats.received)
        for _ in range(seconds):
            self.daemon.timed_cycle()
            await self._settled()
            self.ats.director.step()
        return [command for command, _ in self.ats.received[first:]]

    async def act(self, **action):
        """Gives whether it was stored."""
        return await self.daemon.act(ACTION.validate_python(action), "a test")

    @property
    def status(self):
        return status_of(self.daemon)

    @property
    def alarms(self):
        return {alarm["name"]: alarm for alarm in self.status["alarms"]}

    async def _settled(self):
        """Wait until the journal has written all, and the outbox has sent what that set free."""
        journal, outbox = self.daemon.journal, self.daemon.outbox

        def is_idle():
            is_writing = journal._due.is_set() or journal._writing_since
            return journal.fault or not (is_writing or outbox._due.is_set())

        await until(is_idle, every_s=0.0005)


@contextlib.asynccontextmanager
async def desk_in(folder, setting="live"):
    desk = Desk(folder, setting)
    try:
        yield desk
    finally:
        await desk.stop()
