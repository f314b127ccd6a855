"""Runs over one leg: flat out, under a speed ceiling, or on the least energy."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from metropace.railway.coasting import least_energy_speeds
from metropace.railway.course import Course
from metropace.railway.errors import ImpossibleRun, RunTooShort
from metropace.railway.kernel import Floats
from metropace.railway.motion import cell_energies, cell_forces, fastest_speeds

TIME_TOLERANCE_S = 0.005


@dataclass(frozen=True, eq=False)
class Run:
    """Energies are at the pantograph, without auxiliaries."""

    course: Course
    speed_m_s: Floats  # at each node

    @cached_property
    def time_s(self) -> Floats:
        """At each node."""
        speed = self.speed_m_s
        with np.errstate(divide="ignore"):
            return np.append(0.0, np.cumsum(2 * np.diff(self.course.distance_m) / (speed[:-1] + speed[1:])))

    @cached_property
    def run_s(self) -> float:
        return float(self.time_s[-1])

    @cached_property
    def cell_energy_j(self) -> Floats:
        course = self.course
        return cell_energies(
            course.stock.vehicle, course.mass_kg, course.distance_m, course.slope, self.speed_m_s
        )

    @property
    def wheel_force_n(self) -> Floats:
        """In each cell; negative when braking."""
        course = self.course
        return cell_forces(
            course.stock.vehicle, course.mass_kg, course.distance_m, course.slope, self.speed_m_s
        )

    @property
    def drawn_j(self) -> float:
        return float(np.maximum(self.cell_energy_j, 0).sum())

    @property
    def regenerated_j(self) -> float:
        return float(np.maximum(-self.cell_energy_j, 0).sum())

    @property
    def net_j(self) -> float:
        return float(self.cell_energy_j.sum())

    def at(self, time_s: Floats) -> tuple[Floats, Floats, Floats]:
        """Distance, speed and net energy so far, at times since departure."""
        time_s = np.clip(time_s, 0, self.run_s)
        cell = np.minimum(np.searchsorted(self.time_s, time_s, side="right"), len(self.time_s) - 1) - 1
        speed = np.interp(time_s, self.time_s, self.speed_m_s)
        nodes_m = self.course.distance_m
        distance = nodes_m[cell] + (self.speed_m_s[cell] + speed) / 2 * (time_s - self.time_s[cell])
        return distance, speed, np.interp(distance, nodes_m, np.append(0.0, np.cumsum(self.cell_energy_j)))


def run_under(course: Course, speeds_m_s: Floats | float) -> Run:
    """As fast as the train can go without passing these speeds or the course's limits."""
    limit = np.minimum(course.limit_m_s, speeds_m_s)
    speed = fastest_speeds(course.stock.vehicle, course.mass_kg, course.distance_m, course.slope, limit)
    return Run(course, speed)


def flat_out(course: Course) -> Run:
    leg = course.leg
    if course.sure_braking_m_s2 <= 0:
        raise ImpossibleRun(f"{leg.name}: the brakes cannot hold the train on its steepest fall")
    run = run_under(course, np.inf)
    stalls = np.flatnonzero(run.speed_m_s[1:-1] <= 0)
    if len(stalls):
        position_m = leg.from_m + leg.direction * course.distance_m[stalls[0] + 1]
        raise ImpossibleRun(f"{leg.name}: the train stalls at {position_m:.0f} m on track {leg.track}")
    return run


def ceiling_run(course: Course, run_s: float) -> Run:
    """Take `run_s` by a lower top speed."""
    fastest = flat_out(course)
    if run_s < fastest.run_s - TIME_TOLERANCE_S:
        raise RunTooShort(course.leg.name, run_s, fastest.run_s)
    return _slowed(fastest, run_s)


def coasting_run(course: Course, run_s: float) -> Run:
    """Take `run_s` on the least net energy, regenerated energy counting in full."""
    ceiling = ceiling_run(course, run_s)
    if run_s < flat_out(course).run_s + TIME_TOLERANCE_S:
        return ceiling
    grid = (course.distance_m, course.slope, course.limit_m_s)
    speeds = least_energy_speeds(course.stock.vehicle, course.mass_kg, *grid, ceiling.speed_m_s, float(run_s))
    # The optimiser leaves time unused where it would save nothing, as on a fall with no regeneration.
    run = _slowed(run_under(course, speeds), run_s)
    return run if run.run_s < run_s + 0.1 and run.net_j < ceiling.net_j else ceiling


def _slowed(run: Run, run_s: float) -> Run:
    """The same run under the ceiling that makes it take `run_s`."""
    if not run.run_s < run_s - TIME_TOLERANCE_S:
        return run
    low, high = run.course.leg.length_m / run_s, float(run.speed_m_s.max())
    for _ in range(50):
        ceiling = (low + high) / 2
        slowed = run_under(run.course, np.minimum(run.speed_m_s, ceiling))
        if abs(slowed.run_s - run_s) < TIME_TOLERANCE_S / 5:
            break
        low, high = (ceiling, high) if slowed.run_s > run_s else (low, ceiling)
    return slowed
