"""One control cycle: track, regulate, guard. Its result depends only on the snapshots so far."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from metropace.control.guard import guard
from metropace.control.memory import Memory
from metropace.control.plans.circuit import alike, find_circuit, fits
from metropace.control.plans.plan import Circuit, Conditions, Plan
from metropace.control.registry import METHODS
from metropace.control.regulators import full
from metropace.control.regulators.laws import Fallback
from metropace.control.regulators.rules import Order
from metropace.control.snapshot import Snapshot
from metropace.control.tracking.screening import NAME_LENGTH, doubts_text
from metropace.control.tracking.tracker import HELD, TrackedTrain, Tracker
from metropace.railway.commands import Command
from metropace.railway.directives import Scope
from metropace.railway.line import Restriction
from metropace.railway.model import Railway, slowest_level_within

ALARMS = ("no-regulation", "train-data", "restriction-data", "planner-failed", *full.ALARMS)
TAKEN_OVER, RELEASED = "taken over by the operator", "released by the operator"
HANDOVER_LIFETIME_S = 5.0  # of a command that only restores the timetable
CIRCUIT_CHECK_S = 60.0
REPLAN_S = 1800.0  # at the least, between plans for the fleets and headways of one timetable
MISSING_S = 120.0  # a duty this far from both its ends should have a train on the line
SAME_DEPARTURE_S = 0.05  # leaving this much sooner is not worth a command; any later time must be sent


class Decision(NamedTuple):
    commands: list[Command]  # new ones only: the others still stand
    plan_wanted: Conditions | None  # the same object until they change; None while a remembered plan suits


class Controller:
    def __init__(self, railway: Railway, name: str, memory: Memory = Memory()) -> None:
        self.railway, self.method = railway, METHODS[name]
        self.tracker = Tracker(railway, memory if self.method.planner else Memory())
        self.regulator = self.method.regulator(self.tracker) if self.method.regulator else None
        self.guard_corrections = 0
        self.fallbacks: Counter[Fallback] = Counter()
        self._sequence = 0
        self._epoch, self._sending = 0, True
        self._taken_over = self._held = Scope()
        self._planner_fault = ""
        self._idle_cause = ""  # why no train could be regulated in the last cycle
        self._idle_cycles = 1  # in a row. No train was regulated before the first cycle either
        self._remembered = memory.plan.conditions if memory.plan else None
        self._circuit: Circuit | None = self._remembered.circuit if self._remembered else None
        self._circuit_check_s, self._circuit_era = -math.inf, 0
        self._circuit_change_s = -math.inf
        self._unfit: Circuit | None = None  # the one planned for, while the service is otherwise
        self._wanted: Conditions | None = None

    @property
    def alarms(self) -> Mapping[str, str]:
        """Those that stand now, each with its cause."""
        causes = {
            # One cycle is no outage: a step of the ATS's clock costs that much.
            "no-regulation": self._idle_cause if self._idle_cycles > 1 else "",
            "train-data": doubts_text(self.tracker.doubts),
            "restriction-data": _ignored_text(self.tracker.ignored_restrictions),
            "planner-failed": self._planner_fault,
            **(self.regulator.alarms if self.regulator else {}),
        }
        return {name: cause for name, cause in causes.items() if cause}

    @property
    def memory(self) -> Memory:
        return self.tracker.schedule.memory

    def step(self, snapshot: Snapshot) -> Decision:
        if snapshot.plan and not self.method.planner:  # another controller's
            snapshot = snapshot._replace(plan=None)
        elif snapshot.plan and (made_for := snapshot.plan.conditions).circuit == self._unfit:
            timetabled = Plan(made_for, made_for.circuit.dwells_s, made_for.circuit.runs_s)
            snapshot = snapshot._replace(plan=timetabled)
        self.tracker.update(snapshot)
        self._idle_cause = self._why_idle()
        self._idle_cycles = self._idle_cycles + 1 if self._idle_cause else 0
        self._note_directives(snapshot)
        if self.regulator:
            self.regulator.observe(snapshot)
        now_s = self.tracker.now_s
        commands = [
            command
            for train in self.tracker.trains.values()
            if now_s >= train.review_s and (command := self._review(train))
        ]
        return Decision(commands, self._conditions() if self.method.planner else None)

    def _why_idle(self) -> str:
        """Why no train can be regulated although there is a service, or nothing."""
        tracker = self.tracker
        if tracker.trains:
            return ""
        if tracker.doubts:
            doubts = ", ".join(sorted(set(tracker.doubts.values())))
            return f"no train is regulated: the reports of all {len(tracker.doubts)} are {doubts}"
        for duty in tracker.timetable.duties.values():
            due = (
                duty.visits[0].departure_s + MISSING_S < tracker.now_s < duty.visits[-1].arrival_s - MISSING_S
            )
            if due and duty.train not in tracker.stabled:
                return "no train is regulated: the ATS reports none in service, though its timetable has some"
        return ""

    def _note_directives(self, snapshot: Snapshot) -> None:
        scopes = (snapshot.directives.taken_over, snapshot.directives.held)
        afresh = snapshot.epoch != self._epoch or (snapshot.sending and not self._sending)
        if afresh or scopes != (self._taken_over, self._held):
            for train in self.tracker.trains.values():
                train.review_s = -math.inf
                if afresh:
                    train.command = None
        self._taken_over, self._held = scopes
        self._epoch, self._sending = snapshot.epoch, snapshot.sending
        self._planner_fault = snapshot.planner_fault

    def _review(self, train: TrackedTrain) -> Command | None:
        name, stop, now_s = train.duty.train, train.report.stop, self.tracker.now_s
        # In shadow mode a decision is treated as sent. In live mode it may have been refused.
        last = train.in_force if self._sending else train.command or train.in_force
        standing = last.reason if last and last.expiry_s > now_s else None
        if self._taken_over.covers(name, stop):
            train.review_s = math.inf
            return None if standing in (None, TAKEN_OVER, RELEASED) else self._restore(train, TAKEN_OVER)
        if self._held.covers(name, stop):
            return self._hold(train)
        if self.regulator and (following := train.following):
            if standing in (HELD, TAKEN_OVER):
                train.command = None
            if standing == HELD or self._is_due(train):
                return self._command(train, self.regulator.decide(train, following))
            return None
        train.review_s = math.inf
        return self._restore(train, RELEASED) if standing == HELD else None

    def _is_due(self, train: TrackedTrain) -> bool:
        """A train is commanded on arrival, or before if it could leave again sooner than we could react."""
        if train.report.at_stop:
            return True
        train.review_s = self.tracker.ready_s(train) - 2 * self.railway.settings.limits.stale_s
        return self.tracker.now_s >= train.review_s

    def _hold(self, train: TrackedTrain) -> Command:
        """Only for as long as the command lives, so that no hold outlasts the daemon."""
        now_s, lifetime_s = self.tracker.now_s, self.railway.settings.limits.command_lifetime_s
        train.review_s = now_s + lifetime_s / 3
        order = Order(max(now_s + lifetime_s, train.visit.departure_s), self._timetabled_level(train), HELD)
        return self._issue(train, order, lifetime_s, held=True)

    def _restore(self, train: TrackedTrain, reason: str) -> Command:
        """A command cannot be withdrawn, so this one asks for what the ATS would do without any."""
        lifetime_s = min(HANDOVER_LIFETIME_S, self.railway.settings.limits.command_lifetime_s)
        return self._issue(
            train, Order(train.visit.departure_s, self._timetabled_level(train), reason), lifetime_s
        )

    def _timetabled_level(self, train: TrackedTrain) -> int:
        visit, following = train.visit, train.following
        if following is None:
            return 0
        allowed_s = following.arrival_s - visit.departure_s + self.railway.settings.levels.arrival_tolerance_s
        return slowest_level_within(self.railway.level_times_s[visit.stop, following.stop], allowed_s)

    def _command(self, train: TrackedTrain, order: Order) -> Command | None:
        """None if the train's last command says the same, and has half its life left."""
        now_s, last = self.tracker.now_s, train.command
        lifetime_s = self.railway.settings.limits.command_lifetime_s
        if (
            last
            and last.level == order.level
            and -1e-6 < last.earliest_departure_s - order.departure_s < SAME_DEPARTURE_S
            and last.expiry_s - lifetime_s / 2 > now_s
        ):
            train.review_s = min(order.review_s, last.expiry_s - lifetime_s / 2)
            return None
        train.review_s = min(order.review_s, now_s + lifetime_s / 2)
        if order.fallback is not Fallback.NONE:
            self.fallbacks[order.fallback] += 1
        return self._issue(train, order, lifetime_s)

    def _issue(self, train: TrackedTrain, order: Order, lifetime_s: float, held: bool = False) -> Command:
        tracker, visit = self.tracker, train.visit
        self._sequence += 1
        asked = Command(
            train=train.duty.train,
            trip=visit.leaving_trip,
            stop=visit.stop,
            earliest_departure_s=order.departure_s,
            level=order.level,
            sequence=self._sequence,
            expiry_s=tracker.now_s + lifetime_s,
            epoch=self._epoch,
            reason=order.reason,
        )
        times_s = (visit.departure_s, tracker.arrival_s(train), tracker.now_s)
        command = train.command = guard(asked, self.railway.settings, *times_s, held=held)
        self.guard_corrections += command is not asked
        if self._sending:
            tracker.note_sent(train, command)
        return command

    def _conditions(self) -> Conditions | None:
        tracker = self.tracker
        if tracker.era != self._circuit_era or abs(tracker.now_s - self._circuit_check_s) >= CIRCUIT_CHECK_S:
            if tracker.era != self._circuit_era:
                self._circuit_change_s = -math.inf
            self._circuit_check_s, self._circuit_era = tracker.now_s, tracker.era
            self._check_circuit()
        if self._circuit and self.regulator:
            conditions = Conditions(self._circuit, self.regulator.tripped, tracker.restrictions)
            if conditions != (self._wanted or self._remembered):
                self._wanted = conditions
        return self._wanted

    def _check_circuit(self) -> None:
        timetable, now_s, plan = self.tracker.timetable, self.tracker.now_s, self.tracker.schedule.plan
        circuit = find_circuit(timetable, self.railway.line, now_s)
        if circuit is None:
            return
        planned = plan.conditions.circuit if plan else None
        self._unfit = planned if planned and not fits(planned, timetable, now_s) else None
        differs = not (self._circuit and alike(circuit, self._circuit))
        if differs and now_s >= self._circuit_change_s + REPLAN_S and fits(circuit, timetable, now_s):
            self._circuit, self._circuit_change_s = circuit, now_s


def _ignored_text(restrictions: tuple[Restriction, ...]) -> str:
    if not restrictions:
        return ""
    track, start_m, end_m, speed_m_s = restrictions[0]
    first = f"{speed_m_s * 3.6:g} km/h from {start_m:g} to {end_m:g} m on track {track[:NAME_LENGTH]}"
    more = f" and {len(restrictions) - 1} more" if len(restrictions) > 1 else ""
    return f"ignoring restrictions that no train of this site could run under: {first}{more}"
