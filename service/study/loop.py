"""A controller and the plant in closed loop, with no sockets and no clock."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from metropace.config.problems import BadInput
from metropace.config.scenario import Scenario
from metropace.config.site import Site
from metropace.control.controller import Controller
from metropace.control.methods import METHODS
from metropace.railway.kernel import Floats
from metropace.railway.loadflow import Flow
from metropace.railway.observations import Traffic
from metropace.railway.plan import Conditions, Plan
from metropace.railway.snapshot import Snapshot
from metropace.railway.timetable import Timetable
from metropace.simulators.director import Director
from metropace.simulators.plant import Plant

PLAN_DELAY_S = 30.0  # a re-plan takes effect this long after it is asked for


@dataclass(frozen=True)
class Case:
    site: Site
    controller: str
    scenario: Scenario
    trains: int | None = None  # the site's own if None
    seed: int = 0
    duration_s: int = 3600
    warm_up_s: int = 600

    def timetable(self) -> Timetable:
        site = self.site
        if site.service is None:
            if self.trains not in (None, len(site.timetable.duties)):
                raise BadInput(
                    f"{site.path}: timetable.csv fixes the fleet, so --trains needs a [service] instead"
                )
            return site.timetable
        # Two cycles more, so that every train still has a lap ahead of it when the run ends.
        end_s = site.start_s + self.warm_up_s + self.duration_s + 2 * site.service.cycle_s(site.railway)
        return replace(site.service, trains=self.trains or site.service.trains, end_s=end_s).timetable(
            site.railway
        )


@dataclass
class Recording:
    """The measured period, a second to an entry. Per-train arrays are in the order of `trains`."""

    case: Case
    plant: Plant
    controller: Controller
    start_s: float
    plans: list[tuple[Plan, float]] = field(default_factory=list)  # each with the time of its adoption
    traffic: list[Traffic] = field(default_factory=list)
    trains: list[tuple[str, ...]] = field(default_factory=list)
    powers_w: list[Floats] = field(default_factory=list)
    flows: list[Flow] = field(default_factory=list)
    metres: float = 0.0
    wall_s: float = 0.0

    @property
    def end_s(self) -> float:
        return self.start_s + self.case.duration_s


class _Planner:
    """Stands in for the daemon's worker. The first plan is ready before the warm-up."""

    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self._asked: Conditions | None = None
        self._due_s = math.inf
        self.plans: list[tuple[Plan, float]] = []
        self.plan: Plan | None = None
        self.wall_s = 0.0

    def serve(self, wanted: Conditions | None, now_s: float) -> None:
        if wanted is not self._asked:
            self._asked, self._due_s = wanted, now_s + PLAN_DELAY_S * bool(self.plan)
        if now_s >= self._due_s and wanted and (planner := self._controller.method.planner):
            began = time.perf_counter()
            self.plan, self._due_s = planner(self._controller.railway, wanted), math.inf
            self.plans.append((self.plan, now_s + 1))
            self.wall_s += time.perf_counter() - began


def run_case(case: Case, on_step: Callable[[float], None] | None = None) -> Recording:
    """`on_step` is told how long each of the controller's steps took."""
    railway = case.site.railway.driven(METHODS[case.controller].driving)
    plant = Plant(railway, case.timetable(), case.scenario, case.seed)
    director = Director(plant, case.scenario, case.site.start_s)
    controller = Controller(railway, case.controller)
    planner = _Planner(controller)
    recording = Recording(case, plant, controller, plant.time_s + case.warm_up_s)

    began = time.perf_counter()
    for second in range(-case.warm_up_s, case.duration_s):
        if second == 0:
            recording.metres = -plant.metres_run
        traffic, supply = director.traffic(), plant.supply
        readings = supply.readings() if supply else {}
        snapshot = Snapshot(
            plant.timetable,
            traffic,
            plant.time_s - traffic.time_s,
            readings,
            planner.plan,
            plant.restrictions,
        )
        step_began = time.perf_counter()
        decision = controller.step(snapshot)
        if on_step:
            on_step(time.perf_counter() - step_began)
        for command in decision.commands:
            plant.apply(command)
        planner.serve(decision.plan_wanted, plant.time_s)
        director.step()
        if second >= 0:
            recording.traffic.append(director.newest)
            recording.trains.append(plant.moved)
            recording.powers_w.append(plant.fleet.demand_w)
            if supply:
                recording.flows.append(supply.flow)
    recording.wall_s = time.perf_counter() - began - planner.wall_s
    recording.metres += plant.metres_run
    recording.plans = planner.plans
    return recording


def line_series(recording: Recording) -> Flow | None:
    """The totals and the substations over time, without the trains, whose number varies."""
    if not recording.flows:
        return None
    first = recording.flows[0]
    head = len(first.values) - 2 * len(first.train_v)
    return Flow(np.array([flow.values[:head] for flow in recording.flows]), first.substations)
