"""How late the demo's cycles begin with no viewer, and with fifty, of whom ten never read."""

import asyncio
import contextlib
import multiprocessing
import os
import socket
import tempfile
import time
from urllib.parse import urlsplit

import aiohttp
import numpy as np

from metropace.cli.demo import Demo
from metropace.config.scenario import load_scenario
from metropace.config.site import load_site
from metropace.service.daemon.daemon import Daemon
from metropace.simulators.servers.host import BenchSetup

SECONDS, READERS, STALLED = 40, 40, 10


async def watch(port: int) -> None:
    async def read() -> None:
        async with aiohttp.ClientSession(f"http://127.0.0.1:{port}") as session:
            while True:
                for view in ("status", "live", "diagram"):
                    async with session.get(f"/api/v1/{view}", raise_for_status=True) as answer:
                        await answer.read()
                await asyncio.sleep(1)

    with contextlib.ExitStack() as stack:
        for _ in range(STALLED):
            stalled = stack.enter_context(socket.create_connection(("127.0.0.1", port)))
            stalled.sendall(b"GET /api/v1/diagram HTTP/1.1\r\nHost: localhost\r\n\r\n" * 200)
        await asyncio.gather(*(read() for _ in range(READERS)))


def viewers(port: int) -> None:
    asyncio.run(watch(port))


async def measure(daemon: Daemon, url: str) -> None:
    ends: list[float] = []
    daemon.cycle_watchers.append(lambda _: ends.append(time.monotonic()))
    await asyncio.sleep(15)  # for the first plan, and for the cycle to fall into step with the ATS
    others = multiprocessing.get_context("spawn").Process(target=viewers, args=(urlsplit(url).port,))
    for label in ("no viewer", "fifty viewers"):
        ends.clear()
        overruns = daemon.overruns
        await asyncio.sleep(SECONDS)
        worst_ms = (np.diff(ends).max() - 1) * 1e3
        print(
            f"{label}: {len(ends)} cycles, {daemon.overruns - overruns} overruns, at worst +{worst_ms:.0f} ms"
        )
        if others.pid is None:
            others.start()
    assert others.is_alive(), "the viewers failed"
    others.kill()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["XDG_STATE_HOME"] = scratch
        site = load_site("sao-paulo-line4")
        asyncio.run(Demo(BenchSetup(site, load_scenario("everyday", site)), "full", 0).run(until=measure))
