"""A service day at speed with links cut and restored: the daemon's memory and open connections."""

import argparse
import asyncio
import contextlib
import itertools
import logging
import math
import multiprocessing
import os
import statistics
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from metropace.adapters.worker import start_worker
from metropace.config.scenario import load_scenario
from metropace.config.site import Site, load_site, state_home
from metropace.railway.commands import Outcome
from metropace.service.daemon.daemon import Daemon
from metropace.service.daemon.lifetime import run_until_signal
from metropace.service.http import web
from metropace.service.http.access import Access
from metropace.simulators.faults.proxy import Proxy
from metropace.simulators.servers import host
from metropace.studies.bench.loopback import on_loopback
from metropace.studies.bench.waiting import running, until

MOST_CHANGE_PERCENT, MOST_MB = 5.0, 600.0
WARM_UP, WINDOW = 0.2, 0.1  # shares of the run
CUT_EVERY_S, CUT_FOR_S, SAMPLE_EVERY_S = 4.0, 0.5, 0.25  # wall time
COUNTS = ("time_s", "seconds_cycled", "links_up", "connections", "applied", "failures")


class Sample(NamedTuple):
    plant_s: float
    lasting_mb: float  # the daemon and its IEC 61850 worker
    total_mb: float  # with a planner too, which lives for one plan
    sockets: int
    descriptors: int
    all_up: bool


def run_daemon(site: Site, controller: str, speed: float, counts: dict[str, Any]) -> None:
    logging.disable(logging.WARNING)  # every outage here is on purpose
    daemon = Daemon(site, controller, speed, state_home() / "soak.sqlite")
    links = [daemon.ats.status, *(feed.status for feed in daemon.feeds)]

    def count(_: float) -> None:
        if daemon.snapshot and daemon.snapshot.traffic.time_s != counts["time_s"].value:
            counts["time_s"].value = daemon.snapshot.traffic.time_s
            counts["seconds_cycled"].value += 1
        counts["links_up"].value = sum(link.connected for link in links)
        counts["connections"].value = sum(link.connections for link in links)
        counts["applied"].value = daemon.outbox.outcomes[Outcome.APPLIED]
        counts["failures"].value = daemon.failures

    async def serve() -> None:
        async with web.serving(daemon, site.daemon.host, 0, Access({})):
            await daemon.run()

    daemon.cycle_watchers.append(count)
    run_until_signal(serve())


def measure(daemon: psutil.Process, plant_s: float, all_up: bool) -> Sample:
    lasting_mb = total_mb = 0.0
    sockets = descriptors = 0
    for process in (daemon, *daemon.children(recursive=True)):
        with contextlib.suppress(psutil.NoSuchProcess):
            command, size_mb = process.cmdline(), process.memory_info().rss / 1e6
            if process is not daemon and command == daemon.cmdline():
                continue  # a worker not yet started, which still shows the daemon's own memory
            total_mb += size_mb
            if "metropace.service.daemon.background_planner" in command:
                descriptors -= 2  # the daemon's pipes to it
            else:
                lasting_mb += size_mb
                sockets += len(process.net_connections("tcp"))
                descriptors += process.num_fds()
    return Sample(plant_s, lasting_mb, total_mb, sockets, descriptors, all_up)


async def cut_in_turn(proxies: list[Proxy]) -> None:
    for proxy in itertools.cycle(proxies):
        await asyncio.sleep(CUT_EVERY_S - CUT_FOR_S)
        await proxy.cut()
        await asyncio.sleep(CUT_FOR_S)
        await proxy.start()


async def soak(site: Site, controller: str, speed: float) -> tuple[list[Sample], dict[str, float]]:
    spawn = multiprocessing.get_context("spawn")
    counts = {name: spawn.RawValue("d") for name in COUNTS}
    setup = host.BenchSetup(site, load_scenario("everyday", site), speed=speed)
    samples: list[Sample] = []
    async with contextlib.AsyncExitStack() as stack:
        ends = (site.ats, *site.links)
        proxies = [Proxy(end.port) for end in ends]
        for proxy in proxies:
            stack.push_async_callback(proxy.stop)
            await proxy.start()
        ats, *links = (replace(end, port=proxy.port) for end, proxy in zip(ends, proxies, strict=True))
        plant = await stack.enter_async_context(start_worker(host.__name__, setup))
        if failure := await plant.receive():
            raise failure
        led = replace(site, ats=ats, links=tuple(links))
        process = spawn.Process(target=run_daemon, args=(led, controller, speed, counts))
        process.start()
        stack.callback(process.join)
        stack.callback(process.terminate)
        await until(lambda: counts["seconds_cycled"].value, within_s=180)
        daemon, first_s = psutil.Process(process.pid), counts["time_s"].value
        await stack.enter_async_context(running(cut_in_turn(proxies)))
        day = await stack.enter_async_context(running(plant.receive()))
        while not day.done() and counts["time_s"].value < site.service.end_s:
            if not process.is_alive():
                raise RuntimeError(f"the daemon ended with status {process.exitcode}")
            plant_s, all_up = counts["time_s"].value - first_s, counts["links_up"].value == len(ends)
            samples.append(await asyncio.to_thread(measure, daemon, plant_s, all_up))
            if len(samples) == 1 or plant_s // 3600 > samples[-2].plant_s // 3600:
                print(f"hour {plant_s // 3600:.0f}: {samples[-1].lasting_mb:.1f} MB", file=sys.stderr)
            await asyncio.sleep(SAMPLE_EVERY_S)
        if day.done() and (failure := day.result()):
            raise failure
        totals = {name: count.value for name, count in counts.items()}
    reconnections = totals["connections"] - len(ends)
    return samples, totals | {"plant_s": totals["time_s"] - first_s + 1, "reconnections": reconnections}


def report(samples: list[Sample], totals: dict[str, float]) -> bool:
    """Compares the medians, with all links up, of the window after warm-up and of the last one."""

    def median(field: str, start: float) -> float:
        return statistics.median_low(
            getattr(sample, field)
            for sample in samples
            if sample.all_up and start <= sample.plant_s / totals["plant_s"] <= start + WINDOW
        )

    memory, sockets, descriptors = (
        (median(field, WARM_UP), median(field, 1 - WINDOW))
        for field in ("lasting_mb", "sockets", "descriptors")
    )
    change, peak_mb = 100 * (memory[1] / memory[0] - 1), max(sample.total_mb for sample in samples)
    checks = {
        f"memory after warm-up: {memory[0]:.1f} to {memory[1]:.1f} MB, {change:+.1f} % "
        f"(limit {MOST_CHANGE_PERCENT:g} %)": abs(change) <= MOST_CHANGE_PERCENT,
        f"peak with workers: {peak_mb:.0f} MB (limit {MOST_MB:g} MB)": peak_mb < MOST_MB,
        f"TCP sockets: {sockets[0]} to {sockets[1]} (no growth)": sockets[1] <= sockets[0],
        f"file descriptors: {descriptors[0]} to {descriptors[1]} (no growth)": descriptors[1]
        <= descriptors[0],
        f"failed cycles: {totals['failures']:.0f}": not totals["failures"],
    }
    for line, met in checks.items():
        print(line + ("" if met else "  MISSED"))
    print(f"plant seconds that got a cycle: {100 * totals['seconds_cycled'] / totals['plant_s']:.1f} %")
    print(f"{totals['reconnections']:.0f} reconnections, {totals['applied']:.0f} commands applied")
    return all(checks.values())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=20.0, help="of service")
    parser.add_argument("--speed", type=float, default=60.0, help="plant seconds in each real second")
    parser.add_argument("--controller", default="full")
    options = parser.parse_args()
    if not (0 < options.speed < math.inf and 60 * options.speed <= 3600 * options.hours < math.inf):
        parser.error("--hours at this --speed must take a real minute or more")
    with tempfile.TemporaryDirectory() as state:
        os.environ["XDG_STATE_HOME"] = state
        site = on_loopback(load_site("sao-paulo-line4"))
        site = replace(site, service=replace(site.service, end_s=site.service.start_s + 3600 * options.hours))
        began = time.monotonic()
        samples, totals = asyncio.run(soak(site, options.controller, options.speed))
        state_mb = sum(path.stat().st_size for path in Path(state).rglob("*")) / 1e6
    print(f"{totals['plant_s'] / 3600:.1f} plant hours in {time.monotonic() - began:.0f} s")
    print(f"journal and credentials: {state_mb:.1f} MB")
    return int(not report(samples, totals))


if __name__ == "__main__":
    sys.exit(main())
