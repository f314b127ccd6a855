"""A controller and the plant in closed loop, with no sockets and no clock."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import replace

from metropace.config.scenario import PowerLimit as PowerLimitEvent
from metropace.control.controller import Controller, Decision
from metropace.control.plans.fingerprint import fingerprint
from metropace.control.plans.plan import Conditions, Plan
from metropace.control.registry import Planner
from metropace.control.snapshot import Snapshot
from metropace.railway.commands import Answer, Command
from metropace.railway.directives import Directives, PowerLimit
from metropace.railway.errors import SupplyError
from metropace.railway.model import Railway
from metropace.railway.timetable import Timetable
from metropace.simulators.plant.director import Director
from metropace.simulators.plant.plant import Plant
from metropace.studies.simulation.case import Case
from metropace.studies.simulation.power_limits import check_limit
from metropace.studies.simulation.recording import Recording, TimedLimit, power_series_w

PLANS_KEPT = 64
PLAN_DELAY_S = 30.0  # a re-plan takes effect this long after it is asked for
OVERRUN_S = 12 * 3600.0  # a whole day is given up this long after its timetable ends
DEADLOCK_S = 900.0  # far beyond any hold

Step = Callable[[Snapshot], Decision]

_plans: dict[object, Plan] = {}
_plans_lock = threading.Lock()  # a program may run studies in several threads


def _planned(planner: Planner, railway: Railway, conditions: Conditions, previous: Plan | None) -> Plan:
    """Plan, or recall the plan. It does not depend on the seed, so the cases of one process share it."""
    key = (planner, fingerprint(railway, planner), conditions, previous)
    plan = _plans.get(key)
    if plan is None:
        plan = planner(railway, conditions, previous)
        with _plans_lock:
            if len(_plans) >= PLANS_KEPT:
                del _plans[next(iter(_plans))]
            _plans[key] = plan
    return plan


class _Planner:
    """Stands in for the daemon's worker. The first plan is ready before the warm-up."""

    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self._asked: Conditions | None = None
        self._due_s = math.inf
        self.plan: Plan | None = None
        self.wall_s = 0.0

    def serve(self, wanted: Conditions | None, now_s: float) -> None:
        if wanted is not self._asked:
            self._asked = wanted
            self._due_s = now_s + PLAN_DELAY_S if self.plan else now_s
        if wanted is None or now_s < self._due_s:
            return
        if planner := self._controller.method.planner:
            began = time.perf_counter()
            self.plan = _planned(planner, self._controller.railway, wanted, self.plan)
            self._due_s = math.inf
            self.wall_s += time.perf_counter() - began


class _Standstill:
    """Tells a deadlock from a line that is only waiting: for its time, or for a door to close."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._metres = plant.metres_run
        self._since_s = plant.time_s

    def watch(self) -> None:
        """Call this after every step. It sums in plain Python, which is quicker than numpy for a fleet."""
        metres = self._plant.finished_legs_m + sum(self._plant.fleet.distance_m.tolist())
        if metres > self._metres + 1:
            self._metres = metres
            self._since_s = self._plant.time_s

    @property
    def deadlock_s(self) -> float | None:
        plant = self._plant
        long_ago_s = plant.time_s - DEADLOCK_S
        if plant.finished or self._since_s > long_ago_s:
            return None
        due_s = [
            max(train.ready_s, train.visit.departure_s) if train.at_stop else train.leave_s
            for train in plant.trains.values()
        ]
        if not plant.trains:  # there is service to come
            due_s = [plant.timetable.end_s]
        return self._since_s if all(each_s <= long_ago_s for each_s in due_s) else None


class ClosedLoop:
    """Each `step` is one second: the controller sees the plant and commands it, and the plant moves."""

    def __init__(self, case: Case, wrap: Callable[[Step], Step] | None = None) -> None:
        self.timetable = case.timetable()
        self.plant = Plant(case.railway, self.timetable, case.scenario, case.seed)
        self.director = Director(self.plant, case.scenario, case.control_from_s)
        self.controller = Controller(case.railway, case.controller)
        self.planner = _Planner(self.controller)
        self.directives = Directives()
        self._step = wrap(self.controller.step) if wrap else self.controller.step
        self._standstill = _Standstill(self.plant)
        self._answers: tuple[Answer, ...] = ()

    @property
    def deadlock_s(self) -> float | None:
        """Return since when no train has moved, if none ever will."""
        return self._standstill.deadlock_s

    def step(self) -> None:
        plant = self.plant
        traffic = self.director.traffic()
        snapshot = Snapshot(
            timetable=self.director.timetable,
            traffic=traffic,
            traffic_age_s=plant.time_s - traffic.time_s,
            substations=plant.supply.readings() if plant.supply else {},
            plan=self.planner.plan,
            directives=self.directives,
            answers=self._answers,
        )
        decision = self._step(snapshot)
        self._answers = tuple(map(self._answer, decision.commands)) if decision.commands else ()
        self.planner.serve(decision.plan_wanted, plant.time_s)
        self.director.step()
        self._standstill.watch()

    def _answer(self, command: Command) -> Answer:
        outcome = self.plant.apply(command)
        return Answer(train=command.train, epoch=command.epoch, sequence=command.sequence, outcome=outcome)


def run_case(case: Case, wrap: Callable[[Step], Step] | None = None) -> Recording:
    """Run to the end of the measured period.

    `wrap` may come between the loop and the controller, to time it or to disturb its inputs.
    """
    case.check_start()
    loop = ClosedLoop(case, wrap)
    plant = loop.plant
    warm_up_s = case.warm_up_s if case.start_s is None else max(0, round(case.start_s - plant.time_s))
    recording = Recording(case, loop, start_s=plant.time_s + warm_up_s)
    recording.power_limits = _power_limits(case, loop.timetable, plant.time_s, recording.start_s)
    day_end_s = plant.timetable.end_s

    def is_over() -> bool:
        if case.duration_s is not None:
            return len(recording.trains) >= case.duration_s
        if not recording.trains:
            return False
        overrun_s = plant.time_s - day_end_s
        return plant.finished or overrun_s > OVERRUN_S or (overrun_s > 0 and loop.deadlock_s is not None)

    began = time.perf_counter()
    while not is_over():
        second = plant.time_s - recording.start_s
        if second == 0:
            recording.begin()
        if recording.power_limits:
            limits = tuple(timed.limit for timed in recording.power_limits if timed.from_s <= second)
            loop.directives = Directives(power_limits=limits)
        loop.step()
        recording.note_plan()
        if second >= 0:
            recording.note_second()
    recording.wall_s = time.perf_counter() - began - loop.planner.wall_s
    recording.end()
    return recording


def _power_limits(case: Case, timetable: Timetable, began_s: float, start_s: float) -> list[TimedLimit]:
    """Give each limit with the second of the measured period from which it holds."""
    events = [event for event in case.scenario.events if isinstance(event, PowerLimitEvent)]
    conventional = None
    if any(event.limit_kw is None for event in events):
        others = tuple(event for event in case.scenario.events if event not in events)
        unlimited = replace(case.scenario, events=others)
        try:
            conventional = run_case(
                replace(case, controller="conventional", scenario=unlimited, driving=None)
            )
        except SupplyError as failure:
            raise type(failure)(f"in the run of conventional that sets its power limit, {failure}") from None
    limits = []
    for event in events:
        limit_w = (event.limit_kw or 0) * 1e3
        if conventional and event.percent_of_conventional_peak:
            peak_w = float(power_series_w(conventional, event.substation).max())
            limit_w = peak_w * event.percent_of_conventional_peak / 100
            check_limit(case, timetable, event, limit_w)
        limit = PowerLimit(substation=event.substation, limit_w=limit_w)
        limits.append(TimedLimit(from_s=event.time_s(began_s) - start_s, limit=limit))
    return limits
