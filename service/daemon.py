"""The daemon: read, decide, record, send, once a plant second."""

import asyncio
import logging
import math
import time
from collections import Counter, deque
from collections.abc import Callable, Coroutine
from functools import partial
from pathlib import Path
from typing import Any

from metropace.adapters.link import PlantClock
from metropace.config.problems import BadInput
from metropace.config.site import Site
from metropace.control.controller import Controller
from metropace.control.laws import Fallback
from metropace.control.memory import Memory
from metropace.railway.commands import Command, Outcome
from metropace.railway.snapshot import Snapshot
from metropace.service.actions import Acknowledge, Action, Known
from metropace.service.alarms import Alarms, Key
from metropace.service.authority import Authority
from metropace.service.journal.entries import Acknowledgement, ActionTaken, Cycle, Opening
from metropace.service.journal.segment import Segment
from metropace.service.journal.store import Store
from metropace.service.journal.writer import Journal
from metropace.service.links import Links
from metropace.service.outbox import Outbox
from metropace.service.planner import BackgroundPlanner

log = logging.getLogger(__name__)

CYCLES_TIMED = 10_000
# The cycle drifts into step with the ATS, to decide just after its reports come and before its next second.
AIMED_AGE_S, DRIFT_S = 0.15, 0.1
FAILURES_BORNE = 30  # in a row, before a new controller is tried
SHORTEST_DAY_CYCLES = 3600


class NotLeading(Exception):
    pass


class Daemon:
    def __init__(
        self,
        site: Site,
        controller: str,
        speed: float = 1.0,
        journal: Path | None = None,
        keeps_state: bool = True,
    ) -> None:
        """A demo keeps no state: its journal might be a real line's."""
        self.site, self.controller_name, self._journal_path = site, controller, journal
        self.clock = PlantClock(speed)
        self.links = Links(site, self.clock)
        self.ats, self.feeds = self.links.ats, self.links.feeds
        store = Store(journal, site.journal, site.railway_files, keeps_state)
        self.journal = Journal(store)
        self.authority = Authority(site, controller, self.journal, store.stored_state())
        self.alarms = Alarms(self.journal.add, self.ats.status.name)
        self.outbox = Outbox(self.ats, self._may_send, self._answered)
        self.planner = BackgroundPlanner(site.railway, controller)
        self.snapshot: Snapshot | None = None
        self.cycles = self.overruns = self.failures = self.commands_decided = 0
        self.cycle_times_s: deque[float] = deque(maxlen=CYCLES_TIMED)
        self.cycle_watchers: list[Callable[[float], None]] = []  # told how long each cycle took
        self._failures_in_a_row, self.failure = 0, ""  # of the last cycle
        self._past_corrections, self._past_fallbacks = 0, Counter[Fallback]()
        self.planner.plan = self.authority.state.memory.plan
        self._segment = self._opened(self.authority.state.memory, 0)

    @property
    def controller(self) -> Controller:
        return self._segment.controller

    @property
    def live(self) -> bool:
        return self.authority.sending

    @property
    def guard_corrections(self) -> int:
        return self._past_corrections + self.controller.guard_corrections

    @property
    def fallbacks(self) -> Counter[Fallback]:
        return self._past_fallbacks + self.controller.fallbacks

    async def run(self) -> None:
        """Until cancelled, or until a recorded feed ends."""
        fields = {"site": self.site.name, "controller": self.controller_name, "journal": self._journal_path}
        log.info("daemon started", extra={**fields, "mode": self.authority.state.mode})
        try:
            async with asyncio.TaskGroup() as tasks:
                jobs = [tasks.create_task(job) for job in self.background_jobs()]
                await self._keep_time()
                for job in jobs:
                    job.cancel()
        finally:
            log.info("daemon stopped", extra={"cycles": self.cycles})

    def background_jobs(self) -> list[Coroutine[Any, Any, None]]:
        election = [self.authority.election.run()] if self.authority.election else []
        return [self.journal.run(), *self.links.jobs(), self.outbox.run(), self.planner.run(), *election]

    def cycle(self) -> None:
        self._renew_segment()
        snapshot = self.snapshot = self._read()
        if snapshot is None:
            return
        commands, plan_wanted = self._segment.step(snapshot)
        send = partial(self.outbox.post, commands if snapshot.sending else (), snapshot.time_s)
        self.journal.add(Cycle(time.time(), snapshot, commands, bool(self._segment.failure)), then=send)
        if self._segment.failure:
            raise self._segment.failure
        self.commands_decided += len(commands)
        if self.authority.leading:
            self.planner.want(plan_wanted)
            if (memory := self.controller.memory) != self.authority.state.memory:
                self.authority.change(self.authority.state._replace(memory=memory))
            for command in () if snapshot.sending else commands:
                log.info("command not sent", extra=command._asdict())

    async def act(self, action: Action, operator: str) -> bool:
        """It binds from the next cycle. Gives whether it would survive a crash. Raises BadInput."""
        authority, text = self.authority, action.model_dump_json()
        if isinstance(action, Acknowledge):
            if (action.alarm, action.subject) not in self.alarms.standing:
                raise BadInput(f"acknowledge: {f'{action.alarm} {action.subject}'.strip()!r} does not stand")
            self.alarms.acknowledge((action.alarm, action.subject))
        elif authority.election and not authority.leading:
            raise NotLeading(
                f"this daemon is a standby; the leader is {authority.election.leader or 'nobody'}"
            )
        state = action.applied(authority.state, Known(self.site.railway, self._known_trains()))
        authority.require_possible(state.mode)
        self.journal.add(ActionTaken(time.time(), operator, text))
        log.info("operator action", extra={"operator": operator, "action": action.model_dump(mode="json")})
        if not authority.leading:
            return not self.journal.fault
        authority.change(state)
        return await authority.stored()

    def _known_trains(self) -> set[str]:
        view = self.ats.latest()
        return {*view.timetable.duties, *(each.train for each in view.traffic.trains)} if view else set()

    def _read(self) -> Snapshot | None:
        if self.links.realtime:
            self.links.realtime.advance()
        view, state = self.ats.latest(), self.authority.state
        if view is None:
            return None
        readings = {feed.link.substation: feed.readings() for feed in self.feeds}
        age_s = self.clock.now_s() - view.received_s
        return Snapshot(
            *(view.timetable, view.traffic, age_s, readings, self.planner.plan),
            *(state.epoch, state.directives, self.live, self.planner.fault),
        )

    def _may_send(self, command: Command) -> bool:
        return self.live and command.epoch == self.authority.state.epoch

    def _answered(self, command: Command, outcome: Outcome) -> None:
        self.journal.add(
            Acknowledgement(time.time(), command.epoch, command.sequence, command.train, outcome)
        )

    def _renew_segment(self) -> None:
        """Best when the line has emptied, because a new controller must learn the meters again."""
        inherited, self.authority.inherited = self.authority.inherited, None
        view, last = self.ats.latest(), self.snapshot
        emptied = view and last and last.traffic.trains and not view.traffic.trains
        day_ended = emptied and self._segment.cycles >= SHORTEST_DAY_CYCLES
        stuck = self._failures_in_a_row and self._failures_in_a_row % FAILURES_BORNE == 0
        if inherited:
            self.planner.plan = inherited.plan
        if inherited or day_ended or stuck or self.journal.wants_opening:
            self._past_corrections, self._past_fallbacks = self.guard_corrections, self.fallbacks
            self._segment = self._opened(inherited or self.controller.memory, self._segment.sequence)

    def _opened(self, memory: Memory, sequence: int) -> Segment:
        opening = Opening(time.time(), self.controller_name, memory, sequence)
        segment = Segment(self.site.railway, opening)
        self.journal.add(opening)
        return segment

    def _faults(self) -> dict[Key, str]:
        election = self.authority.election
        own = {
            "journal-failed": self.journal.fault and f"{self.journal.fault}; sending nothing",
            "state-lost": self.authority.state.lost,
            "election-failed": election.fault if election else "",
            "cycle-failed": self.failure,
            **(self.outbox.faults if self.live else {}),
            **self.controller.alarms,
        }
        return {(name, ""): cause for name, cause in own.items()} | self.links.faults()

    async def _keep_time(self) -> None:
        due_s = self.clock.now_s()
        while not (self.links.realtime and self.links.realtime.ended):
            self.timed_cycle()
            due_s += 1 + self._drift_s()
            late_s = self.clock.now_s() - due_s
            if late_s > 0:  # missed cycles are skipped, not made up
                self.overruns += 1
                due_s += math.floor(late_s)
            await asyncio.sleep(self.clock.wall_s(due_s - self.clock.now_s()))

    def timed_cycle(self) -> None:
        began = time.perf_counter()
        try:
            self.cycle()
            self._failures_in_a_row, self.failure = 0, ""
        except Exception as failure:  # commands expire by themselves, so the line is safe while we try again
            if not self.failure:
                log.exception("cycle failed")
            self.failures += 1
            self._failures_in_a_row, self.failure = self._failures_in_a_row + 1, repr(failure)
        self.alarms.update(self._faults())
        self.cycles += 1
        self.cycle_times_s.append(time.perf_counter() - began)
        for watcher in self.cycle_watchers:
            watcher(self.cycle_times_s[-1])

    def _drift_s(self) -> float:
        if self.snapshot is None or self.links.realtime or not self.snapshot.traffic_age_s <= 2:
            return 0.0
        error_s = (AIMED_AGE_S - self.snapshot.traffic_age_s + 0.5) % 1 - 0.5
        return max(-DRIFT_S, min(DRIFT_S, error_s / 2))
