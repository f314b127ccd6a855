"""Decides when a new plan is wanted, and whether a finished one still suits the timetable."""

import math

from metropace.control.plans.circuit import alike, find_circuit, fits
from metropace.control.plans.plan import Circuit, Conditions, Plan
from metropace.control.tracking.level_choices import ats_level
from metropace.control.tracking.tracker import Tracker
from metropace.control.tuning.tracking import CIRCUIT_CHECK_S, REPLAN_S
from metropace.railway.ats import Levers
from metropace.railway.model import Railway
from metropace.railway.network import Switch


def conditions_for(railway: Railway, circuit: Circuit, levers: Levers) -> Conditions:
    """Return the conditions of a circuit with these levers, with no rectifier out and no restriction."""
    fixed_levels: tuple[int, ...] = ()
    if not levers.level:
        runs = zip(circuit.legs, circuit.runs_s, strict=True)
        fixed_levels = tuple(ats_level(railway, leg, run_s) for leg, run_s in runs)
    return Conditions(circuit, fixed_levels=fixed_levels, fixed_departures=not levers.departure)


class PlanRequests:
    """The planning itself is too slow for the cycle. The controller's host does it, and hands the plan in."""

    def __init__(self, tracker: Tracker, remembered: Plan | None) -> None:
        self._tracker = tracker
        self._remembered = remembered.conditions if remembered else None
        self._wanted: Conditions | None = None
        self._circuit = self._remembered.circuit if self._remembered else None
        self._unfit: Circuit | None = None  # the one planned for, while the service is otherwise
        self._revision = 0
        self._checked_s = -math.inf
        self._changed_s = -math.inf

    def to_follow(self, plan: Plan) -> Plan:
        """Return the plan, or the timetable's own times while the service is not what it was made for."""
        if not self._tracker.levers.departure and not plan.conditions.fixed_departures:
            return Plan.as_timetabled(plan.conditions._replace(fixed_departures=True))
        if self._unfit and plan.conditions.circuit == self._unfit:
            return Plan.as_timetabled(plan.conditions)
        return plan

    def wanted(self, tripped: tuple[str, ...], switches: tuple[Switch, ...] = ()) -> Conditions | None:
        """Return the same object until the conditions change, or None while the remembered plan suits."""
        tracker = self._tracker
        if tracker.revision != self._revision:
            self._revision = tracker.revision
            self._changed_s = -math.inf
            self._check_circuit()
        elif abs(tracker.now_s - self._checked_s) >= CIRCUIT_CHECK_S:
            self._check_circuit()
        if self._circuit:
            undisturbed = conditions_for(tracker.railway, self._circuit, tracker.levers)
            conditions = undisturbed._replace(
                tripped=tripped, switches=switches, restrictions=tracker.running.restrictions
            )
            if conditions != (self._wanted or self._remembered):
                self._wanted = conditions
        return self._wanted

    def _check_circuit(self) -> None:
        """Look for the loop that the timetable repeats at this time of day."""
        timetable = self._tracker.timetable
        now_s = self._tracker.now_s
        self._checked_s = now_s
        if not self._tracker.times_are_settled:
            return
        circuit = find_circuit(timetable, self._tracker.railway.line, now_s)
        if circuit is None:
            return
        plan = self._tracker.schedule.plan
        self._unfit = None
        if plan and not fits(plan.conditions.circuit, timetable, now_s):
            self._unfit = plan.conditions.circuit
        is_new = not (self._circuit and alike(circuit, self._circuit))
        if is_new and now_s >= self._changed_s + REPLAN_S and fits(circuit, timetable, now_s):
            self._circuit = circuit
            self._changed_s = now_s
