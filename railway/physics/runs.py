"""Runs over one leg: flat out, under a speed ceiling, or on the least energy."""

import bisect
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from metropace.railway.errors import ImpossibleRun, RunTooShort
from metropace.railway.physics.coasting import CRAWL_M_S, least_energy_speeds
from metropace.railway.physics.course import Course
from metropace.railway.physics.kernel import Floats
from metropace.railway.physics.motion import cell_energies, cell_forces, fastest_speeds

TIME_TOLERANCE_S = 0.005  # a run that is this near to its time is on time
LATE_S = 0.1  # an optimised run that is later than this has failed
NEGLIGIBLE_J_KG = 0.01  # a watt-hour for a train of 360 t
QUICKER_MARGINS = np.geomspace(4, 0.001, 80)  # over flat out, of the quicker runs that coasting may try
BISECTIONS = 40


class Progress(NamedTuple):
    """A run has come this far at each of some times."""

    distance_m: Floats
    speed_m_s: Floats
    energy_j: Floats  # net, since the departure


@dataclass(frozen=True, eq=False)
class Run:
    """A run is a speed at each node of a course. Its energies are at the pantograph, without auxiliaries."""

    course: Course
    speed_m_s: Floats  # at each node

    @cached_property
    def time_s(self) -> Floats:
        """Return the time since the departure at each node."""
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
        """Return the force in each cell, which is negative when braking."""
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

    def time_at_s(self, distance_m: float) -> float:
        """Return when the train passes a point. Tracking asks very often, and for one value numpy is slow."""
        nodes_m = self.course.distance_m.data
        times_s = self.time_s.data
        after = min(max(bisect.bisect(nodes_m, distance_m), 1), len(nodes_m) - 1)
        share = (distance_m - nodes_m[after - 1]) / (nodes_m[after] - nodes_m[after - 1])
        return times_s[after - 1] + (times_s[after] - times_s[after - 1]) * min(max(share, 0.0), 1.0)

    def at(self, time_s: Floats) -> Progress:
        """Return the train's progress at these times since its departure."""
        time_s = np.clip(time_s, 0, self.run_s)
        cell = np.minimum(np.searchsorted(self.time_s, time_s, side="right"), len(self.time_s) - 1) - 1
        speed = np.interp(time_s, self.time_s, self.speed_m_s)
        nodes_m = self.course.distance_m
        distance = nodes_m[cell] + (self.speed_m_s[cell] + speed) / 2 * (time_s - self.time_s[cell])
        energy_j = np.interp(distance, nodes_m, np.append(0.0, np.cumsum(self.cell_energy_j)))
        return Progress(distance_m=distance, speed_m_s=speed, energy_j=energy_j)


def run_under(course: Course, speeds_m_s: Floats | float) -> Run:
    """Run as fast as the train can go without passing these speeds or the course's limits."""
    limit = np.minimum(course.limit_m_s, speeds_m_s)
    speed = fastest_speeds(course.stock.vehicle, course.mass_kg, course.distance_m, course.slope, limit)
    return Run(course, speed)


def flat_out(course: Course) -> Run:
    """Run in the least possible time. Raise ImpossibleRun if the train stalls or cannot be held."""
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
    """Take `run_s` by a lower top speed. Where a climb needs the momentum, the rest is spent waiting."""
    return delayed(_slowed(_fastest_within(course, run_s), run_s), run_s)


def coasting_run(course: Course, run_s: float) -> Run:
    """Take `run_s` on the least net energy, regenerated energy counting in full."""
    fastest = _fastest_within(course, run_s)
    if run_s < fastest.run_s + TIME_TOLERANCE_S:
        return fastest
    negligible_j = NEGLIGIBLE_J_KG * course.mass_kg
    best, bound_j = _optimised(fastest, run_s)
    # The optimiser is blind to the least regeneration speed, so a quicker run may be cheaper. The times
    # tried do not depend on `run_s`, which keeps more time from costing more.
    for quicker_s in fastest.run_s * (1 + QUICKER_MARGINS):
        if bound_j > best.net_j - negligible_j:
            break
        if quicker_s < run_s:
            quicker, bound_j = _optimised(fastest, quicker_s)
            best = _cheapest(best, quicker)
    # Time is left over where it would save nothing, as on a fall with no regeneration. A lower
    # top speed takes it up if that leaves the energy as it is.
    slowed = delayed(_slowed(best, run_s), run_s)
    waited = delayed(best, run_s)
    on_time = abs(waited.run_s - run_s) < LATE_S
    return waited if on_time and abs(waited.net_j - slowed.net_j) > negligible_j else slowed


def _fastest_within(course: Course, run_s: float) -> Run:
    """Return the flat-out run, having checked that `run_s` is a time that the train can keep."""
    if not math.isfinite(run_s):
        raise ImpossibleRun(f"{course.leg.name}: {run_s} is not a running time")
    fastest = flat_out(course)
    if run_s < fastest.run_s - TIME_TOLERANCE_S:
        raise RunTooShort(course.leg.name, run_s, fastest.run_s)
    return fastest


def _optimised(fastest: Run, run_s: float) -> tuple[Run, float]:
    """Return the least-energy run that takes `run_s` or less, and an energy that no such run can beat."""
    course = fastest.course
    ceiling = _slowed(fastest, run_s)
    # The optimiser sees the creeping cell as part of the next: a sliver would upset it.
    distance_m = np.delete(course.distance_m, 1)
    limit_m_s = np.delete(course.limit_m_s, 1)
    guess = np.delete(ceiling.speed_m_s, 1)
    speeds = least_energy_speeds(
        course.stock.vehicle, course.mass_kg, distance_m, course.slope[1:], limit_m_s, guess, float(run_s)
    )
    run = run_under(course, np.sqrt(np.interp(course.distance_m, distance_m, speeds**2)))
    if not run.run_s < run_s + LATE_S:  # the optimiser has failed, and its speeds may not even be numbers
        return ceiling, _ideal_j(ceiling)
    regenerating = run_under(course, np.maximum(run.speed_m_s, course.stock.min_regeneration_m_s))
    return _cheapest(run, regenerating, ceiling), _ideal_j(run)


def _cheapest(*runs: Run) -> Run:
    return min(runs, key=lambda run: run.net_j)


def _ideal_j(run: Run) -> float:
    """Return the net energy as the optimiser counts it, with regeneration down to rest."""
    course = run.course
    vehicle = course.stock.vehicle.copy()
    vehicle["min_regeneration_speed"] = 0
    return float(cell_energies(vehicle, course.mass_kg, course.distance_m, course.slope, run.speed_m_s).sum())


def _slowed(run: Run, run_s: float) -> Run:
    """Return the same run under the ceiling that makes it take `run_s`."""
    return _held_back(run, run_s, nodes=slice(None), too_slow_m_s=run.course.leg.length_m / run_s)


def delayed(run: Run, run_s: float) -> Run:
    """Return the same run, creeping through the first cell: in effect, it leaves later."""
    return _held_back(run, run_s, nodes=slice(1, 2), too_slow_m_s=run.course.distance_m[1] / run_s)


def _held_back(run: Run, run_s: float, nodes: slice, too_slow_m_s: float) -> Run:
    """Find by bisection the speed to which these nodes must be held. It stops short of a stall."""
    if not run.run_s < run_s - TIME_TOLERANCE_S:
        return run
    low = too_slow_m_s
    high = float(run.speed_m_s[nodes].max())
    speeds = run.speed_m_s.copy()
    early = run  # the slowest so far that is not late
    for _ in range(BISECTIONS):
        ceiling = math.sqrt(low * high)
        speeds[nodes] = np.minimum(run.speed_m_s[nodes], ceiling)
        held = run_under(run.course, speeds)
        late_s = held.run_s - run_s if held.speed_m_s[2:-1].min() > CRAWL_M_S / 2 else math.inf
        if abs(late_s) < TIME_TOLERANCE_S / 5:
            return held
        if late_s > 0:
            low = ceiling
        else:
            high = ceiling
            early = held
    return early
