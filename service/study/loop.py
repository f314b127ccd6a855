"""A controller and the plant in closed loop, with no sockets and no clock."""

import itertools
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from metropace.config.problems import BadInput
from metropace.config.scenario import PowerLimit as PowerLimitEvent
from metropace.config.scenario import Scenario
from metropace.config.site import Site
from metropace.control.controller import Controller, Decision
from metropace.control.methods import METHODS, Planner
from metropace.railway.directives import Directives, PowerLimit
from metropace.railway.kernel import Floats
from metropace.railway.loadflow import Flow
from metropace.railway.model import Railway
from metropace.railway.plan import Conditions, Plan
from metropace.railway.snapshot import Snapshot
from metropace.railway.timetable import Timetable, clock_text
from metropace.service.study.traffic_log import TrafficLog
from metropace.simulators.director import Director
from metropace.simulators.plant import Plant

LOOK_AHEAD_S = 600.0
PLANS_KEPT = 64
PLAN_DELAY_S = 30.0  # a re-plan takes effect this long after it is asked for
OVERRUN_S = 12 * 3600.0  # a whole day is given up this long after its timetable ends
DEADLOCK_S = 900.0  # far beyond any hold


@dataclass(frozen=True)
class Case:
    site: Site
    controller: str
    scenario: Scenario
    trains: int | None = None  # the site's own if None
    seed: int = 0
    duration_s: int | None = 3600  # until the last train has finished if None
    warm_up_s: int = 600
    keep_positions: bool = False  # traces and pictures need them; the measures do not
    start_s: float | None = None  # of the measured period; after the warm-up at the site's start if None

    @property
    def control_from_s(self) -> float:
        """When the warm-up begins. Until then the plant runs by itself."""
        first_s = self.site.start_s
        return first_s if self.start_s is None else max(first_s, self.start_s - self.warm_up_s)

    def check_start(self) -> None:
        site = self.site
        first_s, last_s = site.start_s, site.service.end_s if site.service else site.timetable.end_s
        if self.start_s is not None and not first_s // 60 * 60 <= self.start_s < last_s:
            raise BadInput(
                f"--start: {clock_text(self.start_s)} is outside the service, which runs from "
                f"{clock_text(first_s)} to {clock_text(last_s)}"
            )

    def timetable(self) -> Timetable:
        site = self.site
        if site.service is None:
            if self.trains not in (None, len(site.timetable.duties)):
                raise BadInput(
                    f"{site.path}: timetable.csv fixes the fleet, so --trains needs a [service] instead"
                )
            return site.timetable
        service = replace(site.service, trains=self.trains or site.service.trains)
        if self.duration_s is None:
            return service.timetable(site.railway)
        # The service runs on past the end: a planner looks a whole lap ahead, and the others a few stops.
        # Passengers board only a train whose trip reaches their station, so they too need the lap.
        whole_lap = bool(METHODS[self.controller].planner or site.railway.demand)
        ahead_s = LOOK_AHEAD_S + site.service.cycle_s(site.railway) * whole_lap
        until_s = self.control_from_s + self.warm_up_s + self.duration_s + ahead_s
        return replace(service, end_s=math.inf).timetable(site.railway, until_s)


@dataclass
class Recording:
    """The measured period, a second to an entry. Per-train arrays are in the order of `trains`."""

    case: Case
    plant: Plant
    controller: Controller
    timetable: Timetable  # before any event changed it
    start_s: float
    plans: list[tuple[Plan, float]] = field(default_factory=list)  # each with the time of its adoption
    traffic: TrafficLog = field(default_factory=TrafficLog)
    trains: list[tuple[str, ...]] = field(default_factory=list)
    powers_w: list[Floats] = field(default_factory=list)
    flows: list[Flow] = field(default_factory=list)
    power_limits: list[tuple[float, PowerLimit]] = field(default_factory=list)  # from which measured second
    metres: float = 0.0
    wall_s: float = 0.0
    deadlock_s: float | None = None  # since when no train has moved, if none ever will

    @property
    def end_s(self) -> float:
        return self.start_s + len(self.trains)


_plans: dict[object, Plan] = {}


def _planned(planner: Planner, railway: Railway, conditions: Conditions, previous: Plan | None) -> Plan:
    """A plan does not depend on the seed, so the cases of one process share it."""
    key = (planner, repr(railway), conditions, previous)
    if key not in _plans:
        if len(_plans) >= PLANS_KEPT:
            del _plans[next(iter(_plans))]
        _plans[key] = planner(railway, conditions, previous)
    return _plans[key]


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
            self._asked, self._due_s = wanted, now_s + PLAN_DELAY_S * bool(self.plan)
        if now_s >= self._due_s and wanted and (planner := self._controller.method.planner):
            began = time.perf_counter()
            self.plan, self._due_s = _planned(planner, self._controller.railway, wanted, self.plan), math.inf
            self.wall_s += time.perf_counter() - began


class _Standstill:
    """Tells a deadlock from a line that is only waiting: for its time, or for a door to close."""

    def __init__(self, plant: Plant) -> None:
        self._plant, self._metres, self._since_s = plant, plant.metres_run, plant.time_s

    def watch(self) -> None:
        if (metres := self._plant.metres_run) > self._metres + 1:
            self._metres, self._since_s = metres, self._plant.time_s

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


Step = Callable[[Snapshot], Decision]


def run_case(case: Case, wrap: Callable[[Step], Step] | None = None) -> Recording:
    """`wrap` may come between the loop and the controller, to time it or to disturb its inputs."""
    case.check_start()
    railway = case.site.railway.driven(METHODS[case.controller].driving)
    plant = Plant(railway, case.timetable(), case.scenario, case.seed)
    director = Director(plant, case.scenario, case.control_from_s)
    controller = Controller(railway, case.controller)
    step = wrap(controller.step) if wrap else controller.step
    planner = _Planner(controller)
    warm_up_s = case.warm_up_s if case.start_s is None else max(0, round(case.start_s - plant.time_s))
    recording = Recording(case, plant, controller, plant.timetable, plant.time_s + warm_up_s)
    standstill, day_end_s = _Standstill(plant), plant.timetable.end_s

    recording.power_limits = _power_limits(case, warm_up_s)
    directives = Directives()

    began = time.perf_counter()
    for second in itertools.count(-warm_up_s):
        if second == 0:
            recording.metres = -plant.metres_run
        if recording.power_limits:
            limits = tuple(limit for from_s, limit in recording.power_limits if from_s <= second)
            directives = Directives(power_limits=limits)
        traffic, supply = director.traffic(), plant.supply
        readings = supply.readings() if supply else {}
        age_s = plant.time_s - traffic.time_s
        snapshot = Snapshot(plant.timetable, traffic, age_s, readings, planner.plan, 0, directives)
        decision = step(snapshot)
        for command in decision.commands:
            plant.apply(command)
        plan = controller.tracker.schedule.plan
        if plan and not (recording.plans and plan is recording.plans[-1][0]):
            recording.plans.append((plan, plant.time_s))
        planner.serve(decision.plan_wanted, plant.time_s)
        director.step()
        standstill.watch()
        if second >= 0:
            if case.keep_positions:
                recording.traffic.append(director.newest)
            recording.trains.append(plant.moved)
            recording.powers_w.append(plant.fleet.demand_w)
            if supply:
                recording.flows.append(supply.flow)
            if case.duration_s is None:
                overrun_s = plant.time_s - day_end_s
                if plant.finished or overrun_s > OVERRUN_S or (overrun_s > 0 and standstill.deadlock_s):
                    break
            elif second + 1 >= case.duration_s:
                break
    recording.wall_s = time.perf_counter() - began - planner.wall_s
    recording.metres += plant.metres_run
    recording.deadlock_s = standstill.deadlock_s
    return recording


def _power_limits(case: Case, warm_up_s: int) -> list[tuple[float, PowerLimit]]:
    events = [event for event in case.scenario.events if isinstance(event, PowerLimitEvent)]
    conventional = None
    if any(event.limit_kw is None for event in events):
        others = tuple(event for event in case.scenario.events if event not in events)
        conventional = run_case(
            replace(case, controller="conventional", scenario=replace(case.scenario, events=others))
        )
    limits = []
    for event in events:
        limit_w = (event.limit_kw or 0) * 1e3
        if conventional and event.percent_of_conventional_peak:
            limit_w = (
                float(power_series_w(conventional, event.substation).max())
                * event.percent_of_conventional_peak
                / 100
            )
        limits.append((event.at_s - warm_up_s, PowerLimit(event.substation, limit_w)))
    return limits


def power_series_w(recording: Recording, substation: str | None) -> Floats:
    """Of one substation, or of the line."""
    series, network = line_series(recording), recording.plant.railway.network
    assert series and network
    names = [each.name for each in network.substations]
    return series.rectifier_w if substation is None else series.substation_w[:, names.index(substation)]


def line_series(recording: Recording) -> Flow | None:
    """The totals and the substations over time, without the trains, whose number varies."""
    if not recording.flows:
        return None
    first = recording.flows[0]
    head = len(first.values) - 2 * len(first.train_v)
    rows = (flow.values[:head] for flow in recording.flows)
    return Flow(np.fromiter(rows, np.dtype((float, head)), len(recording.flows)), first.substations)
