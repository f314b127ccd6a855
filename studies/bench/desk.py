"""The real daemon, with its files, on an ATS in memory. The caller plays the operator and steps the time."""

import asyncio
import contextlib
import functools
import tempfile
from collections.abc import AsyncIterator, Callable, Sequence
from dataclasses import replace
from pathlib import Path

from metropace.adapters.ats import AtsView, SuppliedAts
from metropace.adapters.link import LinkStatus, PlantClock
from metropace.config.links import LOOPBACK, AtsLink
from metropace.config.scenario import load_scenario
from metropace.config.schema import Mode
from metropace.config.site import Site, load_site
from metropace.railway.commands import Command, Outcome
from metropace.railway.observations import Traffic
from metropace.railway.timetable import Timetable
from metropace.service.daemon.actions import ACTION
from metropace.service.daemon.daemon import Daemon
from metropace.service.http import web
from metropace.service.http.status import AlarmView, Status, status_of
from metropace.simulators.plant.director import Director
from metropace.simulators.plant.plant import Plant
from metropace.studies.bench.rig import ACCESS, OPERATOR
from metropace.studies.bench.site_copies import copy_site, edit, rename
from metropace.studies.bench.waiting import running, until

Distortion = Callable[[Timetable, Traffic], tuple[Timetable, Traffic]]


@functools.cache
def short_line4(*renames: tuple[str, str]) -> Site:
    """Return an hour of Line 4 with no substation links. Each rename is an old text and a new one."""
    with tempfile.TemporaryDirectory() as folder:
        path = copy_site("sao-paulo-line4", Path(folder, "site"))
        settings = path / "site.toml"
        (path / "links.csv").unlink()
        (path / "points.csv").unlink()
        edit(settings, 'end = "25:00"', 'end = "06:00"')
        edit(settings, 'driving = "coasting"', 'driving = "ceiling"')  # quicker to start
        for old, new in renames:
            rename(path, old, new)
            settings.write_text(settings.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")
        site = load_site(path)
    return replace(site, ats=AtsLink(LOOPBACK, port=0))


class MemoryAts:
    """An ATS adapter with the plant inside it. Replace `answer` or `distort` to make it misbehave."""

    def __init__(self, site: Site) -> None:
        scenario = load_scenario("calm", site)
        self.plant = Plant(site.railway, site.timetable, scenario, 0, 100)
        self.director = Director(self.plant, scenario, site.start_s)
        self.status = LinkStatus("ats", "memory", connected=True)
        self.clock = PlantClock()
        self.received: list[tuple[Command, Outcome]] = []
        self.answer: Callable[[Command], Outcome] = self.plant.apply
        self.distort: Distortion = lambda timetable, traffic: (timetable, traffic)

    async def run(self) -> None:
        await asyncio.Event().wait()

    def latest(self) -> AtsView:
        timetable, traffic = self.distort(self.plant.timetable, self.plant.traffic())
        return AtsView(timetable=timetable, traffic=traffic, received_s=self.clock.now_s())

    async def send(self, commands: Sequence[Command]) -> list[Outcome]:
        outcomes = [self.answer(command) for command in commands]
        self.received += zip(commands, outcomes, strict=True)
        return outcomes

    def rename_train(self, old: str, new: str) -> None:
        """Give a train another name in the timetable and the reports, but not in the plant."""
        trips = self.plant.timetable.trips
        renamed = Timetable(tuple(trip._replace(train=new) if trip.train == old else trip for trip in trips))

        def distort(_: Timetable, traffic: Traffic) -> tuple[Timetable, Traffic]:
            reports = (each._replace(train=new) if each.train == old else each for each in traffic.trains)
            return renamed, traffic._replace(trains=tuple(reports))

        self.distort = distort


class Desk:
    """An operator's desk. Its daemon can be stopped and started on the same files and the same ATS."""

    daemon: Daemon  # set by `start`

    def __init__(self, folder: Path, setting: str = "live") -> None:
        """`setting` is the mode that the site's settings ask for."""
        self.folder = folder / "state"
        self.setting = setting
        self.journal = self.folder / "journal.sqlite"
        self.state_file = self.folder / "state.json"
        self._running = contextlib.AsyncExitStack()
        self.use(short_line4())

    def use(self, site: Site) -> None:
        """Run `site` from the next start. The ATS begins its day again on that site."""
        self.site = site
        self.ats = MemoryAts(site)

    async def start(self, flag: str | None = None, controller: str = "rt") -> None:
        """Start a new daemon, as `run --mode flag` would, after stopping the last one."""
        await self.stop()
        credentials = self.site.ats.credentials if self.site.ats else None
        site = replace(
            self.site,
            ats=SuppliedAts(LOOPBACK, port=0, credentials=credentials, supplied=self.ats),
            daemon=self.site.daemon.model_copy(update={"mode": Mode(self.setting)}),
            state_folder=self.folder,
        )
        mode = Mode(flag) if flag else None
        self.daemon = Daemon(site, controller, journal=self.journal, state_folder=self.folder, flag=mode)
        self.ats.clock = self.daemon.clock
        for job in self.daemon.background_jobs():
            await self._running.enter_async_context(running(job))
        await self._settled()

    async def stop(self) -> None:
        await self._running.aclose()

    async def serve(self) -> str:
        """Start the daemon's HTTP server, and return its root."""
        url = await self._running.enter_async_context(web.serving(self.daemon, LOOPBACK, 0, ACCESS))
        return url.removesuffix("/metrics")

    async def step(self, seconds: int = 1) -> list[Command]:
        """Run whole plant seconds, and return the commands that reached the ATS meanwhile."""
        first = len(self.ats.received)
        for _ in range(seconds):
            self.daemon.timed_cycle()
            await self._settled()
            self.ats.director.step()
        return [command for command, _ in self.ats.received[first:]]

    async def act(self, **action: object) -> bool:
        """Take an operator's action, and return whether it was stored."""
        return await self.daemon.act(ACTION.validate_python(action), OPERATOR)

    @property
    def status(self) -> Status:
        return status_of(self.daemon)

    @property
    def alarms(self) -> dict[str, AlarmView]:
        """Return the alarms that stand, by name."""
        return {alarm["name"]: alarm for alarm in self.status["alarms"]}

    async def _settled(self) -> None:
        """Wait until the journal has written all, and the outbox has sent what that set free."""
        journal = self.daemon.journal
        outbox = self.daemon.outbox

        await until(lambda: journal.fault or (journal.is_idle and not outbox.is_due), every_s=0.0005)


@contextlib.asynccontextmanager
async def desk_in(folder: Path, setting: str = "live") -> AsyncIterator[Desk]:
    """Give a desk whose daemon is yet to start, and stop it at the end of the block."""
    desk = Desk(folder, setting)
    try:
        yield desk
    finally:
        await desk.stop()
