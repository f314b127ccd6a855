"""The daemon: read, decide, record, send, once a plant second."""

import asyncio
import logging
import time
from collections import Counter, deque
from collections.abc import Callable
from functools import partial
from pathlib import Path

from metropace.adapters.link import USUAL_TIMEOUTS, PlantClock, Timeouts
from metropace.config.schema import Mode
from metropace.config.site import Site
from metropace.control.controller import Controller, Decision
from metropace.control.regulators.laws import Fallback
from metropace.control.snapshot import Snapshot
from metropace.control.view import LineView
from metropace.service.daemon.actions import Action
from metropace.service.daemon.alarm_sources import AlarmSources
from metropace.service.daemon.alarms import Alarms
from metropace.service.daemon.authority import Authority
from metropace.service.daemon.background_planner import BackgroundPlanner
from metropace.service.daemon.dispatch import Dispatch
from metropace.service.daemon.expiry import Expiries
from metropace.service.daemon.lifetime import Job
from metropace.service.daemon.links import Jobs, Links, train_names
from metropace.service.daemon.operators import Operators
from metropace.service.daemon.pacing import Pacing
from metropace.service.daemon.parts import Parts
from metropace.service.daemon.segments import Segments
from metropace.service.journal.entries import Cycle
from metropace.service.logs import command_fields

log = logging.getLogger(__name__)

CYCLES_TIMED = 10_000  # the last ones, for percentiles; the limit keeps the memory from growing
SLOW_CYCLE_S = 1.0  # wall time. In service, such a cycle makes the next one late
SLOW_WARNING_PERIOD_S = 60.0  # a lasting fault must not flood the log


class Daemon:
    """Joins the links, the controller, the journal and the operators, and outlives the failure of each."""

    def __init__(
        self,
        site: Site,
        controller: str,
        speed: float = 1.0,
        journal: Path | None = None,
        *,
        keeps_state: bool = True,
        state_folder: Path | None = None,
        flag: Mode | None = None,
        timeouts: Timeouts = USUAL_TIMEOUTS,
    ) -> None:
        """Open the daemon's files and take up its stored state, or raise BadInput.

        `speed` is the plant seconds in each real one, and `flag` the mode asked for at this start. With no
        `state_folder`, only the journal holds the state. Without `keeps_state`, not even that does: a demo's
        journal might be a real line's.
        """
        self.site = site
        self.controller_name = controller
        self._journal_path = journal
        self.clock = PlantClock(speed, timeouts)
        self.parts = Parts()
        self.links = Links(site, self.clock)
        self.ats = self.links.ats
        self.feeds = self.links.feeds
        self.authority = Authority(
            site, controller, journal=journal, keeps_state=keeps_state, state_folder=state_folder, flag=flag
        )
        self.journal = self.authority.storage.journal
        memory = self.authority.state.memory
        self.planner = BackgroundPlanner(site.railway, controller, plan=memory.plan)
        self.segments = Segments(site.railway, controller, memory, self.journal, self.parts)
        self._dispatch = Dispatch(self.ats, self.authority, self.journal, self.parts, self.clock)
        self.outbox = self._dispatch.outbox
        self.expiries = Expiries(site)
        self.alarms = Alarms(record=self.journal.add, ats=self.ats.status.name)
        self._alarm_sources = AlarmSources(
            authority=self.authority,
            journal=self.journal,
            links=self.links,
            segments=self.segments,
            outbox=self.outbox,
            expiries=self.expiries,
            parts=self.parts,
        )
        self._operators = Operators(
            railway=site.railway,
            authority=self.authority,
            journal=self.journal,
            alarms=self.alarms,
            ats=self.ats,
            parts=self.parts,
        )
        self._pacing = Pacing(self.clock)

        self.snapshot: Snapshot | None = None  # of the last cycle
        self.failure = ""  # of the last cycle
        self.cycles = 0
        self.failures = 0
        self._failures_in_a_row = 0
        self._slow_warning_due = 0.0
        self.commands_decided = 0
        self.cycle_times_s: deque[float] = deque(maxlen=CYCLES_TIMED)
        self.cycle_watchers: list[Callable[[float], None]] = []  # each is told how long a cycle took

    @property
    def view(self) -> LineView:
        """Return the line as the last cycle left it. Displays read this."""
        return self.segments.view

    @property
    def controller(self) -> Controller:
        """Return the present controller. Each segment of the journal has a new one."""
        return self.segments.current.controller

    @property
    def live(self) -> bool:
        """Tell whether commands are being sent."""
        return self.authority.sending

    @property
    def overruns(self) -> int:
        return self._pacing.overruns

    @property
    def guard_corrections(self) -> int:
        return self.segments.guard_corrections

    @property
    def fallbacks(self) -> Counter[Fallback]:
        return self.segments.fallbacks

    async def run(self) -> None:
        """Run until cancelled, or until a recorded feed ends."""
        fields = {"site": self.site.name, "controller": self.controller_name, "journal": self._journal_path}
        log.info("daemon started", extra={**fields, "mode": self.authority.state.mode})
        try:
            async with asyncio.TaskGroup() as tasks:
                jobs = [tasks.create_task(job) for job in self.background_jobs()]
                await self._cycle_each_second()
                for job in jobs:
                    job.cancel()
        finally:
            log.info("daemon stopped", extra={"cycles": self.cycles})

    def background_jobs(self) -> list[Job]:
        """Return all that must run beside the cycle. A bench runs these, and calls `timed_cycle` itself."""
        jobs: Jobs = {
            **self.links.jobs(),
            "outbox": self.outbox.run,
            "planner": self.planner.run,
            "certificates": self.expiries.run,
        }
        if state_file := self.authority.storage.file:
            jobs["state file"] = state_file.run
        if election := self.authority.election:
            jobs["election"] = election.run
        restarted = [self.parts.keep_running("job-failed", name, job) for name, job in jobs.items()]
        # The journal's writer answers for its own failures, and closes the file when it ends.
        return [self.journal.run(), *restarted]

    async def act(self, action: Action, operator: str) -> bool:
        """Carry out an operator's action, as `Operators.act` does."""
        return await self._operators.act(action, operator)

    def timed_cycle(self) -> None:
        """Run one cycle, renew the alarms and tell the watchers. No failure gets out of here."""
        began = time.perf_counter()
        try:
            self.cycle()
        except Exception as failure:  # commands expire by themselves, so the line is safe while we try again
            if not self.failure:
                log.exception("cycle failed")
            self.failure = repr(failure)
            self.failures += 1
            self._failures_in_a_row += 1
        else:
            self.failure = ""
            self._failures_in_a_row = 0
        self.parts.note_cycle()
        with self.parts.contained("job-failed", "alarms"):
            self.alarms.update(self._alarm_sources.causes(cycle_failure=self.failure))
        self.cycles += 1
        took_s = time.perf_counter() - began
        self.cycle_times_s.append(took_s)
        self._warn_if_slow(took_s)
        for watcher in self.cycle_watchers:
            with self.parts.contained("display-failed", getattr(watcher, "__qualname__", "watcher")):
                watcher(took_s)

    def cycle(self) -> None:
        """Read the line, decide, and record that. The commands leave once their record is on disk."""
        self._renew_segment()
        snapshot = self.snapshot = self._read()
        if snapshot is None:
            return
        decision = self.segments.step(snapshot)
        failure = self.segments.current.failure
        record = Cycle(at=time.time(), snapshot=snapshot, commands=decision.commands, failed=bool(failure))
        to_send = decision.commands if snapshot.sending else []
        self.journal.add(record, then=partial(self._dispatch.post, to_send, snapshot.time_s))
        if failure:
            raise failure
        self._dispatch.note_cycle()
        self.commands_decided += len(decision.commands)
        if self.authority.leading:
            self._follow_up(decision, snapshot)

    async def _cycle_each_second(self) -> None:
        feed = self.links.realtime
        self._pacing.start()
        while not (feed and feed.ended):
            self.timed_cycle()
            if self.snapshot and not feed:  # a GTFS-Realtime feed has no beat of one second
                self._pacing.drift_towards_ats(self.snapshot.traffic_age_s)
            await self._pacing.wait()

    def _warn_if_slow(self, took_s: float) -> None:
        """A slow controller makes the reports stale, and the alarms alone would then blame the ATS."""
        if took_s > SLOW_CYCLE_S and time.monotonic() >= self._slow_warning_due:
            self._slow_warning_due = time.monotonic() + SLOW_WARNING_PERIOD_S
            log.warning("slow cycle", extra={"seconds": round(took_s, 1), "controller": self.controller_name})

    def _renew_segment(self) -> None:
        inherited = self.authority.take_inherited()
        if inherited:
            self.planner.adopt(inherited.plan)
        self.segments.renew_if_due(inherited=inherited, failures_in_a_row=self._failures_in_a_row)

    def _read(self) -> Snapshot | None:
        """Gather all that the controller may know. Return None until the ATS has been heard."""
        if self.links.realtime:
            self.links.realtime.advance()
        ats_view = self.ats.latest()
        if ats_view is None:
            return None
        self.authority.note_trains(train_names(ats_view))
        answers = self._dispatch.take_answers()
        return Snapshot(
            timetable=ats_view.timetable,
            traffic=ats_view.traffic,
            traffic_age_s=self.clock.now_s() - ats_view.received_s,
            substations=self.links.readings(ats_view),
            plan=self.planner.plan,
            epoch=self.authority.state.epoch,
            directives=self.authority.state.directives,
            sending=self.live,
            planner_fault=self.planner.fault,
            answers=answers,
        )

    def _follow_up(self, decision: Decision, snapshot: Snapshot) -> None:
        """Only the leader plans, and stores its controller's memory. A standby inherits both."""
        self.planner.want(decision.plan_wanted)
        memory = self.controller.memory
        if memory != self.authority.state.memory:
            self.authority.change(self.authority.state._replace(memory=memory))
        if not snapshot.sending:
            for command in decision.commands:
                log.info("command not sent", extra=command_fields(command))
