"""The daemon: read, decide, send, once a plant second."""

import asyncio
import logging
import math
import time
from collections import deque
from collections.abc import Callable, Coroutine
from typing import Any

from metropace.adapters import modbus
from metropace.adapters.ats import create_adapter, installed_adapters
from metropace.adapters.feed import SubstationFeed
from metropace.adapters.iec61850 import client as iec61850
from metropace.adapters.link import PlantClock, keep_connected
from metropace.adapters.opcua import substation as opcua
from metropace.config.links import Protocol
from metropace.config.problems import BadInput, unknown
from metropace.config.schema import Mode
from metropace.config.site import Site
from metropace.control.controller import Controller
from metropace.railway.snapshot import Snapshot
from metropace.service.outbox import Outbox
from metropace.service.planner import BackgroundPlanner

log = logging.getLogger(__name__)

CYCLES_TIMED = 10_000
# The cycle drifts into step with the ATS, to decide just after its reports come and before its next second.
AIMED_AGE_S, DRIFT_S = 0.15, 0.1


class Daemon:
    def __init__(self, site: Site, controller: str, speed: float = 1.0) -> None:
        if site.ats is None:
            raise BadInput(f"{site.path / 'site.toml'}: the daemon needs an [ats] table")
        if site.ats.adapter not in installed_adapters():
            cause = unknown("adapter", site.ats.adapter, installed_adapters())
            raise BadInput(f"{site.path / 'site.toml'}: ats.adapter: {cause}")
        self.site, self.controller_name = site, controller
        self.clock = PlantClock(speed)
        self.ats = create_adapter(site.ats, self.clock)
        self.feeds = [SubstationFeed(link, self.clock) for link in site.links]
        self.controller = Controller(site.railway, controller)
        self.outbox = Outbox(self.ats)
        self.planner = BackgroundPlanner(site.railway, controller)
        self.live = site.daemon.mode is Mode.LIVE
        self.snapshot: Snapshot | None = None
        self.cycles = self.overruns = self.failures = self.commands_decided = 0
        self.cycle_times_s: deque[float] = deque(maxlen=CYCLES_TIMED)
        self.cycle_watchers: list[Callable[[float], None]] = []  # told how long each cycle took
        self._epoch = time.time_ns() // 1_000_000  # so a restarted daemon outranks its former self
        self._failing = False
        self._alarms: set[str] = set()

    async def run(self) -> None:
        """Until cancelled."""
        mode = self.site.daemon.mode
        log.info(
            "daemon started", extra={"site": self.site.name, "controller": self.controller_name, "mode": mode}
        )
        try:
            async with asyncio.TaskGroup() as tasks:
                for job in self.background_jobs():
                    tasks.create_task(job)
                await self._keep_time()
        finally:
            log.info("daemon stopped", extra={"cycles": self.cycles})

    def background_jobs(self) -> list[Coroutine[Any, Any, None]]:
        by_protocol = {
            protocol: [feed for feed in self.feeds if feed.link.protocol is protocol] for protocol in Protocol
        }
        jobs = [keep_connected(self.ats.run, self.ats.status), self.outbox.run(), self.planner.run()]
        jobs += map(modbus.read_substation, by_protocol[Protocol.MODBUS])
        jobs += map(opcua.read_substation, by_protocol[Protocol.OPCUA])
        if by_protocol[Protocol.IEC61850]:
            jobs.append(iec61850.read_substations(by_protocol[Protocol.IEC61850]))
        return jobs

    def cycle(self) -> None:
        snapshot = self.snapshot = self._read()
        if snapshot is None:
            return
        decision = self.controller.step(snapshot)
        self.commands_decided += len(decision.commands)
        if self.live:
            self.outbox.post(decision.commands, snapshot.time_s)
        else:
            for command in decision.commands:
                log.info("command not sent", extra=command._asdict())
        self.planner.want(decision.plan_wanted)
        self._log_alarms()

    def _log_alarms(self) -> None:
        alarms = self.controller.alarms
        for name in alarms.keys() - self._alarms:
            log.warning("alarm raised", extra={"alarm": name, "cause": alarms[name]})
        for name in self._alarms - alarms.keys():
            log.info("alarm cleared", extra={"alarm": name})
        self._alarms = set(alarms)

    def _read(self) -> Snapshot | None:
        view = self.ats.latest()
        if view is None:
            return None
        readings = {feed.link.substation: feed.readings() for feed in self.feeds}
        age_s = self.clock.now_s() - view.received_s
        return Snapshot(view.timetable, view.traffic, age_s, readings, self.planner.plan, epoch=self._epoch)

    async def _keep_time(self) -> None:
        due_s = self.clock.now_s()
        while True:
            self._timed_cycle()
            due_s += 1 + self._drift_s()
            late_s = self.clock.now_s() - due_s
            if late_s > 0:  # missed cycles are skipped, not made up
                self.overruns += 1
                due_s += math.floor(late_s)
            await asyncio.sleep(self.clock.wall_s(due_s - self.clock.now_s()))

    def _timed_cycle(self) -> None:
        began = time.perf_counter()
        try:
            self.cycle()
            self._failing = False
        except Exception:  # commands expire by themselves, so the line is safe while we try again
            self.failures += 1
            if not self._failing:
                log.exception("cycle failed")
            self._failing = True
        self.cycles += 1
        self.cycle_times_s.append(time.perf_counter() - began)
        for watcher in self.cycle_watchers:
            watcher(self.cycle_times_s[-1])

    def _drift_s(self) -> float:
        if self.snapshot is None or self.snapshot.traffic_age_s > 2:
            return 0.0
        error_s = (AIMED_AGE_S - self.snapshot.traffic_age_s + 0.5) % 1 - 0.5
        return max(-DRIFT_S, min(DRIFT_S, error_s / 2))
