"""The simulators and the daemon together, on loopback."""

import asyncio
import math
import socket
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from metropace.adapters.worker import Worker, start_worker
from metropace.config.links import LOOPBACK, Protocol
from metropace.config.site import Site
from metropace.railway.commands import Outcome
from metropace.railway.timetable import Timetable
from metropace.service.daemon.daemon import Daemon
from metropace.service.daemon.lifetime import Job, first_to_end
from metropace.service.http import web
from metropace.service.http.access import Caller, Role, access_for
from metropace.service.http.tokens import new_token
from metropace.simulators.servers import host
from metropace.studies.bench.loopback import on_loopback


def usual_port_if_free(site: Site) -> int:
    try:
        with socket.create_server((LOOPBACK, site.daemon.port)):
            return site.daemon.port
    except OSError:
        return 0


def busiest_hour_s(timetable: Timetable) -> float:
    """The start of the first hour in which trains run longest. Those tried are a quarter of an hour apart."""
    spans_s = np.array([(trip.calls[0].departure_s, trip.calls[-1].arrival_s) for trip in timetable.trips])
    first_s = timetable.start_s
    quarters_s = range(math.ceil(first_s / 900) * 900, int(timetable.end_s) - 3600 + 1, 900)
    return max(
        [first_s, *quarters_s], key=lambda at_s: float(np.diff(spans_s.clip(at_s, at_s + 3600)).sum().round())
    )


Watcher = Callable[[Daemon, str], Job]  # it is given the daemon and the address of its console


class Demo:
    def __init__(
        self,
        setup: host.BenchSetup,
        controller: str,
        port: int,
        duration_s: float = math.inf,
        journal: Path | None = None,
    ) -> None:
        self._setup = replace(setup, site=on_loopback(setup.site), host=LOOPBACK)
        self._controller, self._port, self._duration_s = controller, port, duration_s
        self._journal = journal
        self._daemon: Daemon | None = None

    async def run(self, show: Watcher | None = None, until: Watcher | None = None) -> None:
        """`show` is a display, whose failure costs only itself. The demo ends when `until` does."""
        site, speed = self._setup.site, self._setup.speed
        # A token for this run alone, because it is shown on the terminal.
        token, access = new_token(), access_for(site)
        access = replace(access, callers={**access.callers, token: Caller(Role.OPERATOR)})
        async with start_worker(host.__name__, self._setup) as plant:
            # In a thread, so that both processes compile their kernels at once on a first start.
            daemon = await asyncio.to_thread(
                Daemon, site, self._controller, speed, self._journal, keeps_state=False
            )
            await _hear_from(plant)
            self._daemon = daemon
            async with web.serving(daemon, LOOPBACK, self._port, access, plant.send) as url:
                console = f"{url.removesuffix('metrics')}#token={token}"
                jobs: list[Job] = [daemon.run(), _hear_from(plant), self._time_up(daemon)]
                if show:
                    display = partial(show, daemon, console)
                    jobs.append(daemon.parts.keep_running("display-failed", "table", display))
                if until:
                    jobs.append(until(daemon, console))
                await first_to_end(*jobs)

    async def _time_up(self, daemon: Daemon) -> None:
        ended, end_s = asyncio.Event(), math.ceil(self._setup.first_s) + self._duration_s

        def check(_: float) -> None:
            if daemon.snapshot and daemon.snapshot.traffic.time_s >= end_s:
                ended.set()

        daemon.cycle_watchers.append(check)
        await ended.wait()

    def summary(self) -> dict[str, Any]:
        daemon = self._daemon
        feeds, times_s = (daemon.feeds, list(daemon.cycle_times_s)) if daemon else ([], [])
        return {
            "cycles": daemon.cycles if daemon else 0,
            "overruns": daemon.overruns if daemon else 0,
            "cycle_p99_ms": float(np.percentile(times_s, 99)) * 1e3 if times_s else None,
            "commands_applied": daemon.outbox.outcomes[Outcome.APPLIED] if daemon else 0,
            "values_read": {
                str(protocol): sum(
                    feed.status.values_read for feed in feeds if feed.link.protocol is protocol
                )
                for protocol in Protocol
            },
            "plans_made": daemon.planner.results["made"] if daemon else 0,
        }


async def _hear_from(plant: Worker) -> None:
    if failure := await plant.receive():
        raise failure
