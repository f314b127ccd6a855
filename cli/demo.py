"""Runs the simulators and the daemon together, on loopback."""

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

HOUR_S = 3600
QUARTER_S = 900

Watcher = Callable[[Daemon, str], Job]  # it is given the daemon and the address of its console


def usual_port_if_free(site: Site) -> int:
    """Return the site's port for HTTP, or else 0, which takes any free one."""
    try:
        with socket.create_server((LOOPBACK, site.daemon.port)):
            return site.daemon.port
    except OSError:
        return 0


def busiest_hour_s(timetable: Timetable) -> float:
    """Return the start of the hour with the most running of trains, trying one every quarter of an hour.

    Of equally busy hours it is the first.
    """
    spans_s = np.array([(trip.calls[0].departure_s, trip.calls[-1].arrival_s) for trip in timetable.trips])

    def running_s(start_s: float) -> float:
        within_hour_s = spans_s.clip(start_s, start_s + HOUR_S)
        return float(np.diff(within_hour_s).sum().round())

    first_quarter_s = math.ceil(timetable.start_s / QUARTER_S) * QUARTER_S
    quarters_s = range(first_quarter_s, int(timetable.end_s) - HOUR_S + 1, QUARTER_S)
    return max([timetable.start_s, *quarters_s], key=running_s)


class Demo:
    """A daemon in this process that regulates a plant in another, over the site's own protocols."""

    def __init__(
        self,
        setup: host.BenchSetup,
        controller: str,
        port: int,
        duration_s: float = math.inf,
        journal: Path | None = None,
    ) -> None:
        self._setup = replace(setup, site=on_loopback(setup.site), host=LOOPBACK)
        self._controller = controller
        self._port = port
        self._duration_s = duration_s
        self._journal = journal
        self._daemon: Daemon | None = None

    async def run(self, show: Watcher | None = None, until: Watcher | None = None) -> None:
        """Run until the time is up or `until` ends. `show` is a display, whose failure costs only itself."""
        site = self._setup.site
        token = new_token()  # for this run alone, because it is shown on the terminal
        access = access_for(site)
        access = replace(access, callers={**access.callers, token: Caller(Role.OPERATOR)})
        async with start_worker(host.__name__, self._setup) as plant:
            # It is built in a thread, so that both processes compile their kernels at once on a first start.
            daemon = await asyncio.to_thread(
                Daemon,
                site,
                self._controller,
                speed=self._setup.speed,
                journal=self._journal,
                keeps_state=False,
            )
            await _hear_from(plant)  # that it is serving
            self._daemon = daemon
            async with web.serving(daemon, LOOPBACK, self._port, access, play=plant.send) as url:
                console = f"{url.removesuffix('metrics')}#token={token}"
                jobs: list[Job] = [daemon.run(), _hear_from(plant), self._time_up(daemon)]
                if show:
                    display = partial(show, daemon, console)
                    jobs.append(daemon.parts.keep_running("display-failed", "table", display))
                if until:
                    jobs.append(until(daemon, console))
                await first_to_end(*jobs)

    async def _time_up(self, daemon: Daemon) -> None:
        """Return once the ATS's own time has run for the demo's duration."""
        end_s = math.ceil(self._setup.first_s) + self._duration_s
        ended = asyncio.Event()

        def check(_: float) -> None:
            if daemon.snapshot and daemon.snapshot.traffic.time_s >= end_s:
                ended.set()

        daemon.cycle_watchers.append(check)
        await ended.wait()

    def summary(self) -> dict[str, Any]:
        """Return the result for `--json`. The demo may have been stopped before it had a daemon."""
        daemon = self._daemon
        times_s = list(daemon.cycle_times_s) if daemon else []
        values_read = {str(protocol): 0 for protocol in Protocol}
        for feed in daemon.feeds if daemon else ():
            protocol = str(feed.link.protocol)
            values_read[protocol] = values_read.get(protocol, 0) + feed.status.values_read
        return {
            "cycles": daemon.cycles if daemon else 0,
            "overruns": daemon.overruns if daemon else 0,
            "cycle_p99_ms": float(np.percentile(times_s, 99)) * 1e3 if times_s else None,
            "commands_applied": daemon.outbox.outcomes[Outcome.APPLIED] if daemon else 0,
            "values_read": values_read,
            "plans_made": daemon.planner.results["made"] if daemon else 0,
        }


async def _hear_from(plant: Worker) -> None:
    """Wait for the plant's next message, and raise it if it is a failure."""
    if failure := await plant.receive():
        raise failure
