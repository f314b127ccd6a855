"""One control cycle: track, regulate, guard. Its result depends only on the snapshots so far."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from metropace.control.commander import Commander
from metropace.control.memory import Memory
from metropace.control.obedience import watch
from metropace.control.obedience.lever_use import LeverUse
from metropace.control.plans.plan import Conditions
from metropace.control.plans.requests import PlanRequests
from metropace.control.registry import METHODS
from metropace.control.regulators import full, plug_in
from metropace.control.regulators.laws import Fallback
from metropace.control.snapshot import Snapshot
from metropace.control.tracking.screening import doubts_text
from metropace.control.tracking.tracker import Tracker
from metropace.control.tuning.tracking import MISSING_S
from metropace.control.view import LineView, freeze
from metropace.railway.commands import Command
from metropace.railway.model import Railway

ALARMS = (
    "no-regulation",
    "train-data",
    "restriction-data",
    "planner-failed",
    *watch.ALARMS,
    *plug_in.ALARMS,
    *full.ALARMS,
)


class Decision(NamedTuple):
    """This is what a step asks of its host."""

    commands: list[Command]  # new ones only: the others still stand
    plan_wanted: Conditions | None  # the same object until they change; None while a remembered plan suits


class Controller:
    """Decides a line's commands. The daemon, a study and a replay all host it, and call `step` each second.

    `name` is one of the registry's, and `memory` is what an earlier controller of that name left.
    """

    def __init__(self, railway: Railway, name: str, memory: Memory = Memory()) -> None:
        self.railway = railway
        self.method = METHODS[name]
        self.tracker = Tracker(railway, memory if self.method.planner else Memory())
        self.regulator = self.method.regulator(self.tracker) if self.method.regulator else None
        self.obedience = watch.Obedience(self.tracker)
        self._commander = Commander(self.tracker, self.regulator, LeverUse(self.tracker, self.obedience))
        self._plans = PlanRequests(self.tracker, memory.plan) if self.method.planner else None
        self._snapshot: Snapshot | None = None
        self._view: LineView | None = None
        self._idle_cause = ""  # why no train could be regulated in the last cycle
        self._idle_cycles = 1  # in a row. No train was regulated before the first cycle either

    def step(self, snapshot: Snapshot) -> Decision:
        self.tracker.levers = self.obedience.levers
        snapshot = self._with_plan_to_follow(snapshot)
        self._snapshot = snapshot
        self._view = None
        self.tracker.update(snapshot)
        self.obedience.observe(snapshot)
        self._note_idleness()
        self._commander.note_authority(snapshot)
        if self.regulator:
            self.regulator.observe(snapshot)
        commands = self._commander.new_commands()
        if snapshot.sending:
            self.obedience.note_sent(commands)
        plan_wanted = None
        if self._plans and self.regulator:
            plan_wanted = self._plans.wanted(self.regulator.tripped, self.regulator.switches)
        return Decision(commands, plan_wanted)

    def view(self) -> LineView:
        """Return the line as the last step left it. It is built only when it is asked for."""
        if self._view is None:
            self._view = freeze(self.tracker, self._snapshot)
        return self._view

    @property
    def memory(self) -> Memory:
        return self.tracker.schedule.memory

    @property
    def guard_corrections(self) -> int:
        return self._commander.guard_corrections

    @property
    def fallbacks(self) -> Counter[Fallback]:
        return self._commander.fallbacks

    @property
    def alarms(self) -> Mapping[str, str]:
        """Return the alarms that stand now, each with its cause."""
        alarms = {}
        if self._idle_cause and self._idle_cycles > 1:  # one cycle is no outage: a clock's step costs that
            alarms["no-regulation"] = self._idle_cause
        if self.tracker.doubts:
            alarms["train-data"] = doubts_text(self.tracker.doubts)
        if fault := self.tracker.restriction_fault:
            alarms["restriction-data"] = fault
        if self._snapshot and self._snapshot.planner_fault:
            alarms["planner-failed"] = self._snapshot.planner_fault
        alarms.update(self.obedience.alarms)
        if self.regulator:
            alarms.update(self.regulator.alarms)
        return alarms

    def _with_plan_to_follow(self, snapshot: Snapshot) -> Snapshot:
        if snapshot.plan is None:
            return snapshot
        # A controller that makes no plans may be offered another controller's.
        plan = self._plans.to_follow(snapshot.plan) if self._plans else None
        return snapshot if plan is snapshot.plan else snapshot._replace(plan=plan)

    def _note_idleness(self) -> None:
        self._idle_cause = "" if self.tracker.trains else self._why_idle()
        if self._idle_cause:
            self._idle_cycles += 1
        else:
            self._idle_cycles = 0

    def _why_idle(self) -> str:
        """Say why no train is tracked although there is a service, or nothing if there is none."""
        tracker = self.tracker
        if tracker.doubts:
            doubts = ", ".join(sorted(set(tracker.doubts.values())))
            return f"no train is regulated: the reports of all {len(tracker.doubts)} are {doubts}"
        if not self.railway.ats.gives_timetable:
            return ""
        for duty in tracker.timetable.duties.values():
            from_s = duty.visits[0].departure_s + MISSING_S
            until_s = duty.visits[-1].arrival_s - MISSING_S
            if from_s < tracker.now_s < until_s and duty.train not in tracker.stabled:
                return "no train is regulated: the ATS reports none in service, though its timetable has some"
        return ""
