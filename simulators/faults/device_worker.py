"""The process behind a `Device`. It serves at once, and then obeys its parent's orders."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator
from dataclasses import replace

from metropace.adapters.worker import Parent
from metropace.config.links import LOOPBACK
from metropace.config.scenario import load_scenario
from metropace.config.site import Site
from metropace.railway.observations import Quality, Reading
from metropace.railway.parts import quantity_of
from metropace.simulators.faults.device import ATS, Job, Order
from metropace.simulators.faults.signatures import sightings, signed_value
from metropace.simulators.servers.base import SubstationServer
from metropace.simulators.servers.host import Bench, BenchSetup, substation_servers


class _Ats:
    """The plant behind its ATS. The parent is told of each report before it is served."""

    def __init__(self, site: Site, parent: Parent) -> None:
        site = replace(site, links=())
        self._bench = Bench(BenchSetup(site, load_scenario("calm", site)))
        self._start_s = self._bench.plant.time_s
        self._parent = parent

    def serving(self, second: int) -> contextlib.AbstractAsyncContextManager[None]:
        self._advance(second)
        return self._bench.serving()

    async def publish(self, second: int) -> None:
        self._advance(second)
        await self._bench.publish()

    def _advance(self, second: int) -> None:
        while self._bench.plant.time_s < self._start_s + second:
            self._bench.director.step()
        self._parent.send(sightings(self._bench.plant.traffic()))


class _Substations:
    """Servers with no plant behind them, whose values bear their points' signatures."""

    def __init__(self, site: Site, names: tuple[str, ...]) -> None:
        self._site = site
        self._links = tuple(link for link in site.links if link.substation in names)
        self._servers: list[SubstationServer] = []

    @contextlib.asynccontextmanager
    async def serving(self, second: int) -> AsyncIterator[None]:
        # Each start lays the points out the other way round, as a device with a new configuration might.
        self._links = tuple(replace(link, points=dict(reversed(link.points.items()))) for link in self._links)
        self._servers = list(substation_servers(replace(self._site, links=self._links), LOOPBACK).values())
        async with contextlib.AsyncExitStack() as stack:
            for server in self._servers:
                await server.start()
                stack.push_async_callback(server.stop)
            await self.publish(second)
            yield

    async def publish(self, second: int) -> None:
        readings = {
            link.substation: {
                quantity: Reading(
                    value=signed_value(self._site, link.substation, quantity, second),
                    quality=Quality.GOOD,
                    source_time_s=time.time(),
                    age_s=0.0,
                )
                for quantity in map(quantity_of, link.points)
            }
            for link in self._links
        }
        for server in self._servers:
            await server.publish(readings)


async def _obey(parent: Parent) -> None:
    job: Job = parent.job
    equipment = _Ats(job.site, parent) if job.names == (ATS,) else _Substations(job.site, job.names)
    orders = asyncio.Queue[Order]()
    orders.put_nowait(Order.SERVE)
    loop = asyncio.get_running_loop()
    parent.listener = lambda order: loop.call_soon_threadsafe(orders.put_nowait, order)
    is_measuring = False

    def elapsed_s() -> float:
        return (time.monotonic() - job.began_s) * job.speed

    async with contextlib.AsyncExitStack() as serving:
        while True:
            try:
                async with asyncio.timeout((1.01 - elapsed_s() % 1) / job.speed):  # just past the next second
                    order = await orders.get()
            except TimeoutError:
                if is_measuring:
                    await equipment.publish(int(elapsed_s()))
                continue
            if order is Order.SERVE:
                await serving.enter_async_context(equipment.serving(int(elapsed_s())))
            elif order is Order.CLOSE:
                await serving.aclose()
            is_measuring = order in (Order.SERVE, Order.RESUME)
            parent.send(order)


if __name__ == "__main__":
    asyncio.run(_obey(Parent()))
