"""The plant behind its protocol servers, in real time or faster. Run as a module, it is the demo's worker."""

import asyncio
import contextlib
import logging
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

from metropace.adapters.security.certificates import CredentialError
from metropace.adapters.worker import Parent
from metropace.config.links import LOOPBACK, Protocol, SubstationLink
from metropace.config.problems import BadInput
from metropace.config.protocols import installed_protocol
from metropace.config.scenario import Scenario
from metropace.config.site import Site
from metropace.railway.commands import Command, Outcome
from metropace.railway.errors import RailwayError
from metropace.simulators.plant.director import Director
from metropace.simulators.plant.plant import Plant
from metropace.simulators.servers.ats import AtsServer
from metropace.simulators.servers.base import SubstationServer
from metropace.simulators.servers.iec61850 import Iec61850Server
from metropace.simulators.servers.modbus import ModbusServer
from metropace.simulators.servers.opcua import OpcUaServer

log = logging.getLogger(__name__)

CALLS_KEPT = 10_000
SERVERS: dict[str, Callable[[Sequence[SubstationLink], str], SubstationServer]] = {
    Protocol.IEC61850: Iec61850Server,
    Protocol.MODBUS: ModbusServer,
    Protocol.OPCUA: OpcUaServer,
}


@dataclass(frozen=True)
class BenchSetup:
    site: Site
    scenario: Scenario
    seed: int = 0
    speed: float = 1.0
    host: str = LOOPBACK  # the site's hosts say where the daemon connects, never where the bench listens
    start_s: float | None = None  # the plant runs uncommanded up to then; None is the site's start

    @property
    def first_s(self) -> float:
        return self.site.start_s if self.start_s is None else self.start_s


class Bench:
    """The plant, with a server for its ATS and for each substation."""

    def __init__(self, setup: BenchSetup) -> None:
        site = setup.site
        if site.ats is None:
            raise BadInput(f"{site.path / 'site.toml'}: the simulators need an [ats] table with a port")
        self._setup = setup
        self._ats_port = site.ats.port
        self.plant = Plant(site.railway, site.timetable, setup.scenario, setup.seed, CALLS_KEPT)
        self.director = Director(self.plant, setup.scenario, setup.first_s)
        self.command_watchers: list[Callable[[Command, Outcome], object]] = []  # told of each command
        midnight = datetime.now(ZoneInfo(site.timezone)).replace(hour=0, minute=0, second=0, microsecond=0)
        self._ats = AtsServer(setup.host, site.ats.port, midnight, self._apply, site.ats.credentials)
        self._substations = substation_servers(site, setup.host)

    @contextlib.asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        async with contextlib.AsyncExitStack() as stack:
            servers: dict[int, AtsServer | SubstationServer] = {
                self._ats_port: self._ats,
                **self._substations,
            }
            for port, server in servers.items():
                try:
                    await server.start()
                except OSError as failure:
                    raise BadInput(f"cannot listen on {self._setup.host}:{port}: {failure}") from None
                except CredentialError as failure:
                    raise BadInput(str(failure)) from None
                stack.push_async_callback(server.stop)
            await self.publish()
            yield

    async def run(self, duration_s: float = float("inf")) -> None:
        """Until the timetable ends."""
        period_s = 1 / self._setup.speed
        due_s = time.monotonic()
        end_s = self.plant.time_s + duration_s
        while not self.plant.finished and self.plant.time_s < end_s:
            # After a stall it carries on from now: a burst of steps would outrun the daemon's commands.
            due_s = max(due_s + period_s, time.monotonic())
            await asyncio.sleep(due_s - time.monotonic())
            await self.step()

    async def step(self) -> None:
        self.director.step()
        await self.publish()

    async def publish(self) -> None:
        await self._ats.publish(self.director.timetable, self.director.traffic())
        if self.plant.supply:
            readings = self.plant.supply.readings(time.time())
            for server in self._substations.values():
                await server.publish(readings)

    def _apply(self, command: Command) -> Outcome:
        outcome = self.plant.apply(command)
        for watcher in self.command_watchers:
            watcher(command, outcome)
        return outcome


def substation_servers(site: Site, host: str) -> dict[int, SubstationServer]:
    """Return a server for each port that the site's links name. Raise BadInput if none can be made."""
    by_port = defaultdict(list)
    for link in site.links:
        by_port[link.port].append(link)
    for port, links in by_port.items():
        if len({link.host for link in links}) > 1 or (site.ats and port == site.ats.port):
            cause = f"two devices use {port}, but simulated ones share an address and so need a port each"
            raise BadInput(f"{site.path / 'links.csv'}: port: {cause}")
    servers = {}
    for port, links in by_port.items():
        make = SERVERS.get(links[0].protocol) or installed_protocol(links[0].protocol).server
        if make is None:
            _warn_of_missing_server(links)
            continue
        try:
            servers[port] = make(links, host)
        except ValueError as failure:
            cause = f"the simulators cannot serve these points: {failure}"
            raise BadInput(f"{site.path / 'points.csv'}: {cause}") from None
    return servers


def _warn_of_missing_server(links: Sequence[SubstationLink]) -> None:
    if log.hasHandlers():  # the demo's worker has no log, and there the daemon says that the link is down
        for link in links:
            error = f"the package for {link.protocol} has no server"
            log.warning("substation not simulated", extra={"link": link.name, "error": error})


async def _work(parent: Parent) -> None:
    """Sends None when it is serving, and again when the timetable ends; or else the error."""
    try:
        bench = Bench(parent.job)
        loop = asyncio.get_running_loop()
        parent.listener = lambda event: loop.call_soon_threadsafe(bench.director.play, event)
        async with bench.serving():
            parent.send(None)
            await bench.run()
            parent.send(None)
    except (BadInput, RailwayError) as failure:
        parent.send(failure)


if __name__ == "__main__":
    asyncio.run(_work(Parent()))
