"""A simulated ATS or substation in a process of its own, so that it can be killed and frozen."""

import asyncio
import contextlib
import json
import os
import pickle
import sys
import time
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from metropace.config.site import Site
from metropace.railway.observations import Quality, Quantity, Reading
from support.waiting import until

START_S = 180  # a first start compiles the kernels, perhaps on a busy machine
WANDER = 50  # a point stays within this many steps of its signature
STEPS = {Quantity.VOLTAGE: 1.0, Quantity.CURRENT: 1.0, Quantity.POWER: 1000.0, Quantity.ENERGY: 3600.0}


class Job(NamedTuple):
    site: Site
    names: tuple[str, ...]  # "ats" alone, or substations
    speed: float
    began: float  # on the monotonic clock: the railway goes on while its device is away


def signature(site, substation, quantity):
    """In steps. No two points share one, whether in SI units or on the wire."""
    number = [link.substation for link in site.links].index(substation)
    return 1000 + 500 * number + 100 * list(STEPS).index(quantity)


def belongs(site, substation, quantity, value):
    if quantity is Quantity.BREAKER:
        return value == 1
    return -0.01 < value / STEPS[quantity] - signature(site, substation, quantity) < WANDER


def marks(traffic):
    return [(traffic.time_s, each.train, each.trip, each.stop, each.position_m) for each in traffic.trains]


class Device:
    """The test's end."""

    def __init__(self, job):
        self._job = job
        self.process = None
        self.published = set()  # the `marks` of all that an ATS has served
        self._done = 0

    async def start(self):
        self.process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", __name__),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])},
        )
        self._following = asyncio.create_task(self._follow())
        self.process.stdin.write(pickle.dumps(self._job).hex().encode() + b"\n")
        await self.order("serve")

    async def order(self, word):
        """One of serve, close, stall and resume."""
        done = self._done
        self.process.stdin.write(f"{word}\n".encode())
        await until(lambda: self._done > done or self._following.done(), START_S)
        assert self._done > done, f"{self._job.names} ended instead of obeying {word}"

    async def stop(self):
        if self.process:
            with contextlib.suppress(ProcessLookupError):
                self.process.kill()
            await self._following
            self.process.stdin.close()
            await self.process.wait()

    async def _follow(self):
        async for line in self.process.stdout:
            if line == b"done\n":
                self._done += 1
            elif line.startswith(b"[") and line.endswith(b"\n"):
                self.published.update(map(tuple, json.loads(line)))


class _Ats:
    def __init__(self, job):
        from metropace.config.scenario import load_scenario
        from metropace.simulators.servers.host import Bench, BenchSetup

        site = replace(job.site, links=())
        self._bench = Bench(BenchSetup(site, load_scenario("calm", site)))
        self._start_s = self._bench.plant.time_s

    def serving(self, second):
        self._advance(second)
        return self._bench.serving()

    async def publish(self, second):
        self._advance(second)
        await self._bench.publish()

    def _advance(self, second):
        while self._bench.plant.time_s < self._start_s + second:
            self._bench.director.step()
        print(json.dumps(marks(self._bench.plant.traffic())), flush=True)


class _Substations:
    def __init__(self, job):
        self._site = job.site
        self._links = [link for link in job.site.links if link.substation in job.names]

    @contextlib.asynccontextmanager
    async def serving(self, second):
        from metropace.simulators.servers.host import _substation_servers

        # Each start lays the points out the other way round, as a device with a new configuration might.
        self._links = [replace(link, points=dict(reversed(link.points.items()))) for link in self._links]
        self._servers = _substation_servers(replace(self._site, links=self._links), "127.0.0.1").values()
        async with contextlib.AsyncExitStack() as stack:
            for server in self._servers:
                await server.start()
                stack.push_async_callback(server.stop)
            await self.publish(second)
            yield

    async def publish(self, second):
        readings = {}
        for link in self._links:
            values = {
                quantity: (signature(self._site, link.substation, quantity) + second % WANDER) * step
                for quantity, step in STEPS.items()
            }
            readings[link.substation] = {
                quantity: Reading(values.get(quantity, 1.0), Quality.GOOD, time.time(), 0.0)
                for quantity in link.points
            }
        for server in self._servers:
            await server.publish(readings)


async def _obey(job):
    equipment = _Ats(job) if job.names == ("ats",) else _Substations(job)
    order, turn = "close", asyncio.Lock()

    def elapsed_s():
        return (time.monotonic() - job.began) * job.speed

    async def measure():
        while True:
            await asyncio.sleep((1.01 - elapsed_s() % 1) / job.speed)
            async with turn:
                if order in ("serve", "resume"):
                    await equipment.publish(int(elapsed_s()))

    async with contextlib.AsyncExitStack() as serving, asyncio.TaskGroup() as tasks:
        tasks.create_task(measure())
        while line := await asyncio.to_thread(sys.stdin.readline):
            async with turn:
                order = line.strip()
                if order == "serve":
                    await serving.enter_async_context(equipment.serving(int(elapsed_s())))
                elif order == "close":
                    await serving.aclose()
            print("done", flush=True)
        os._exit(0)  # the test is gone


if __name__ == "__main__":
    asyncio.run(_obey(pickle.loads(bytes.fromhex(sys.stdin.readline()))))
