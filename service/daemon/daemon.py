"""The daemon: read, decide, record, send, once a plant second."""

import asyncio
import logging
import math
import time
from collections import Counter, deque
from collections.abc import Callable, Coroutine, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from metropace.adapters.ats import AtsView
from metropace.adapters.link import USUAL_TIMEOUTS, PlantClock, Timeouts
from metropace.config.problems import BadInput
from metropace.config.schema import Mode
from metropace.config.site import Site
from metropace.control.controller import Controller
from metropace.control.memory import Memory
from metropace.control.reasons import RELEASED, TAKEN_OVER
from metropace.control.regulators.laws import Fallback
from metropace.control.snapshot import Snapshot
from metropace.control.view import LineView
from metropace.railway.commands import Answer, Command, Outcome
from metropace.service.daemon.actions import Acknowledge, Action, Known, SetMode
from metropace.service.daemon.alarms import Alarms, Key
from metropace.service.daemon.authority import Authority
from metropace.service.daemon.background_planner import BackgroundPlanner
from metropace.service.daemon.expiry import Expiries
from metropace.service.daemon.failures import STANCES
from metropace.service.daemon.links import Jobs, Links
from metropace.service.daemon.outbox import Outbox
from metropace.service.daemon.parts import Parts
from metropace.service.journal.entries import Acknowledgement, ActionTaken, Cycle, Opening
from metropace.service.journal.segment import Segment
from metropace.service.logs import command_fields

log = logging.getLogger(__name__)

CYCLES_TIMED = 10_000
# The cycle drifts into step with the ATS, to decide just after its reports come and before its next second.
AIMED_AGE_S, DRIFT_S = 0.15, 0.1
FAILURES_BORNE = 30  # in a row, before a new controller is tried
SHORTEST_DAY_CYCLES = 3600


class NotLeading(Exception):
    pass


class Daemon:
    """It joins the links, the controller, the journal and the operators, and outlives the failure of each."""

    def __init__(
        self,
        site: Site,
        controller: str,
        speed: float = 1.0,
        journal: Path | None = None,
        keeps_state: bool = True,
        state_folder: Path | None = None,
        flag: Mode | None = None,
        timeouts: Timeouts = USUAL_TIMEOUTS,
    ) -> None:
        """`flag` is the mode asked for at this start. With no `state_folder`, only the journal has the state.

        A demo keeps no state at all: its journal might be a real line's.
        """
        self.site, self.controller_name, self._journal_path = site, controller, journal
        self.clock = PlantClock(speed, timeouts)
        self.links = Links(site, self.clock)
        self.ats, self.feeds = self.links.ats, self.links.feeds
        self.authority = Authority(
            site, controller, journal=journal, keeps_state=keeps_state, state_folder=state_folder, flag=flag
        )
        self.journal = self.authority.storage.journal
        self.parts = Parts()
        self.expiries = Expiries(site)
        self.alarms = Alarms(self.journal.add, self.ats.status.name)
        self.outbox = Outbox(self.ats, self._may_send, self._answered)
        self.planner = BackgroundPlanner(site.railway, controller)
        self.snapshot: Snapshot | None = None
        self._has_trains = False
        self._answers: list[Answer] = []  # since the last snapshot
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
    def view(self) -> LineView:
        """Return the line as the last cycle left it. Displays read this."""
        return self.controller.view()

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
        jobs: Jobs = {
            **self.links.jobs(),
            "outbox": self.outbox.run,
            "planner": self.planner.run,
            "certificates": self.expiries.run,
        }
        if self.authority.storage.file:
            jobs["state file"] = self.authority.storage.file.run
        if self.authority.election:
            jobs["election"] = self.authority.election.run
        # The journal's writer answers for its own failures, and closes the file when it ends.
        return [self.journal.run(), *(self.parts.keep_running("job-failed", *job) for job in jobs.items())]

    def cycle(self) -> None:
        self._renew_segment()
        snapshot = self.snapshot = self._read()
        if snapshot is None:
            return
        commands, plan_wanted = self._segment.step(snapshot)
        send = partial(self._post, commands if snapshot.sending else (), snapshot.time_s)
        self.journal.add(Cycle(time.time(), snapshot, commands, bool(self._segment.failure)), then=send)
        if self._segment.failure:
            raise self._segment.failure
        self.commands_decided += len(commands)
        if self.authority.leading:
            self.planner.want(plan_wanted)
            if (memory := self.controller.memory) != self.authority.state.memory:
                self.authority.change(self.authority.state._replace(memory=memory))
            for command in () if snapshot.sending else commands:
                log.info("command not sent", extra=command_fields(command))

    async def act(self, action: Action, operator: str) -> bool:
        """It binds from the next cycle. Gives whether it would survive a crash. Raises BadInput."""
        authority = self.authority
        takes_actions = STANCES[authority.stance].takes_actions
        if isinstance(action, Acknowledge):
            if (action.alarm, action.subject) not in self.alarms.standing:
                raise BadInput(f"acknowledge: {f'{action.alarm} {action.subject}'.strip()!r} does not stand")
            self.alarms.acknowledge((action.alarm, action.subject))
        elif not takes_actions:
            leader = authority.election and authority.election.leader
            raise NotLeading(f"this daemon is a standby; the leader is {leader or 'nobody'}")
        if isinstance(action, SetMode):
            authority.set_mode(action.mode)
        elif takes_actions:
            directives = action.applied(authority.state.directives, self._known())
            authority.change(authority.state._replace(directives=directives))
        self.journal.add(ActionTaken(time.time(), operator, action.model_dump_json()))
        log.info("operator action", extra={"operator": operator, "action": action.model_dump(mode="json")})
        return await authority.stored() if takes_actions else not self.journal.fault

    def _known(self) -> Known:
        """An operator must be able to take the line over while the ATS's adapter is failing."""
        with self.parts.contained("job-failed", "ATS link"):
            if view := self.ats.latest():
                return Known(self.site.railway, _trains_of(view), len(view.traffic.trains))
        return Known(self.site.railway, trains=set(), trains_running=0)

    def _read(self) -> Snapshot | None:
        if self.links.realtime:
            self.links.realtime.advance()
        view = self.ats.latest()
        if view is None:
            return None
        self.authority.note_trains(_trains_of(view))
        answers = tuple(self._answers)
        self._answers.clear()
        return Snapshot(
            timetable=view.timetable,
            traffic=view.traffic,
            traffic_age_s=self.clock.now_s() - view.received_s,
            substations={feed.link.substation: feed.readings() for feed in self.feeds},
            plan=self.planner.plan,
            epoch=self.authority.state.epoch,
            directives=self.authority.state.directives,
            sending=self.live,
            planner_fault=self.planner.fault,
            answers=answers,
        )

    def _post(self, commands: Sequence[Command], now_s: float) -> None:
        """The journal's writer calls this, and must not fail with it."""
        with self.parts.contained("job-failed", "outbox"):
            self.outbox.post(commands, now_s)

    def _may_send(self, command: Command) -> bool:
        """A command may have waited for the disk or for a retry, while an operator took its train over."""
        state = self.authority.state
        is_taken_over = state.directives.taken_over.covers(command.train, command.stop)
        if is_taken_over and command.reason not in (TAKEN_OVER, RELEASED):
            return False
        return self.live and command.epoch == state.epoch

    def _answered(self, command: Command, outcome: Outcome) -> None:
        self._answers.append(Answer(command.train, command.epoch, command.sequence, outcome))
        self.journal.add(
            Acknowledgement(time.time(), command.epoch, command.sequence, command.train, outcome)
        )
        if outcome is Outcome.DEPOSED:
            self.authority.note_deposed(command.epoch)

    def _renew_segment(self) -> None:
        """Best when the line has emptied, because a new controller must learn the meters again."""
        inherited, self.authority.inherited = self.authority.inherited, None
        tracker = self.controller.tracker
        had_trains = self._has_trains
        self._has_trains = bool(tracker.trains or tracker.doubts)  # stabled ones may be reported all night
        day_ended = had_trains and not self._has_trains and self._segment.cycles >= SHORTEST_DAY_CYCLES
        stuck = self._failures_in_a_row and self._failures_in_a_row % FAILURES_BORNE == 0
        if inherited:
            self.planner.adopt(inherited.plan)
        if inherited or day_ended or stuck or self.journal.wants_opening:
            self._past_corrections, self._past_fallbacks = self.guard_corrections, self.fallbacks
            self._segment = self._opened(inherited or self.controller.memory, self._segment.sequence)

    def _opened(self, memory: Memory, sequence: int) -> Segment:
        opening = Opening(time.time(), self.controller_name, memory, sequence)
        segment = Segment(self.site.railway, opening)
        self.journal.add(opening)
        return segment

    def _faults(self) -> dict[Key, str]:
        plan = self.authority.state.memory.plan
        own = {
            **self.authority.faults(),
            "journal-damaged": self.journal.damage,
            "cycle-failed": self.failure,
            "no-plan": f"no plan keeps the limits: {plan.obstacle}" if plan and plan.obstacle else "",
            "certificate-expiring": self.expiries.fault,
            **(self.outbox.faults if self.live else {}),
        }
        links: dict[Key, str] = {}
        # Each by itself: an integrator's adapter or controller that fails here must hide no other alarm.
        with self.parts.contained("job-failed", "controller's alarms"):
            own = {**self.controller.alarms, **own}
        with self.parts.contained("job-failed", "links' alarms"):
            links = self.links.faults()
        return {(name, ""): cause for name, cause in own.items()} | links | self.parts.faults()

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
        self.parts.note_cycle()
        with self.parts.contained("job-failed", "alarms"):
            self.alarms.update(self._faults())
        self.cycles += 1
        self.cycle_times_s.append(time.perf_counter() - began)
        for watcher in self.cycle_watchers:
            with self.parts.contained("display-failed", getattr(watcher, "__qualname__", "watcher")):
                watcher(self.cycle_times_s[-1])

    def _drift_s(self) -> float:
        if self.snapshot is None or self.links.realtime or not abs(self.snapshot.traffic_age_s) <= 2:
            return 0.0
        error_s = (AIMED_AGE_S - self.snapshot.traffic_age_s + 0.5) % 1 - 0.5
        return max(-DRIFT_S, min(DRIFT_S, error_s / 2))


def _trains_of(view: AtsView) -> set[str]:
    return {*view.timetable.duties, *(report.train for report in view.traffic.trains)}
