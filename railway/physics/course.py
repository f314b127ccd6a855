"""A leg as the train meets it: cells with a slope, and a speed limit at each node."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from metropace.railway.line import Leg, Restriction, Steps, Track
from metropace.railway.physics.kernel import Floats
from metropace.railway.physics.motion import GRAVITY_M_S2
from metropace.railway.stock import RollingStock

CELL_M = 5.0
FEWEST_CELLS = 40  # a short leg gets shorter cells
MOST_CELLS = 2000  # and a long one longer cells
CREEP_M = 0.01  # the first cell: so short that a run can spend any time in it for next to no energy


class _Zone(NamedTuple):
    """A speed limit binds while the train's front is between these distances from the start of the leg."""

    enter_m: float
    leave_m: float
    speed_m_s: float


@dataclass(frozen=True, eq=False)
class Course:
    """A leg is cut into cells at its nodes, so there is one more node than there are cells."""

    leg: Leg
    stock: RollingStock
    distance_m: Floats  # of each node, from the start of the leg
    slope: Floats  # of each cell: gradient in the direction of travel, plus curve resistance
    limit_m_s: Floats  # at each node; the first and last are the speeds at the stops

    @property
    def mass_kg(self) -> float:
        return self.stock.loaded_mass_kg(self.leg.passengers)

    @property
    def sure_braking_m_s2(self) -> float:
        """Return the deceleration that the train can hold at any speed, anywhere on the leg."""
        vehicle = self.stock.vehicle[0]
        force_n = vehicle["electric_braking"].min() + vehicle["friction_braking"]
        force_n += self.mass_kg * GRAVITY_M_S2 * self.slope.min()
        return float(min(vehicle["braking"], force_n / (self.mass_kg + vehicle["rotating_mass"])))

    def restricted(self, restrictions: Iterable[Restriction]) -> "Course":
        """Return the course with these lower limits, or this very course if none applies."""
        on_track = [each for each in restrictions if each.track == self.leg.track]
        zones = _zones_ahead(self.leg, self.stock.length_m, on_track)
        if not zones:
            return self
        return replace(self, limit_m_s=_lowered(self.limit_m_s, self.distance_m, zones))


def build_course(leg: Leg, track: Track, stock: RollingStock) -> Course:
    """Cut the leg into cells, with a node wherever a gradient, a curve or a speed limit changes."""
    zones = _zones_ahead(leg, stock.length_m, _permanent_limits(leg, track))
    changes_m = [(start_m - leg.from_m) * leg.direction for start_m, _ in (*track.gradients, *track.radii_m)]
    for zone in zones:
        changes_m += [zone.enter_m, zone.leave_m]
    distance_m = _nodes(leg.length_m, changes_m)

    middle_m = leg.from_m + leg.direction * (distance_m[:-1] + distance_m[1:]) / 2
    radius_m = np.abs(_values_at(track.radii_m, middle_m))
    curves = np.divide(stock.curve_resistance_m, radius_m, out=np.zeros_like(radius_m), where=radius_m > 0)
    slope = leg.direction * _values_at(track.gradients, middle_m) + curves

    limit_m_s = np.full(len(distance_m), float(stock.top_speed_m_s))
    limit_m_s[[0, -1]] = 0
    return Course(leg, stock, distance_m, slope, _lowered(limit_m_s, distance_m, zones))


def _permanent_limits(leg: Leg, track: Track) -> list[Restriction]:
    """Return each of the track's speed limits with the chainage at which the next takes over."""
    steps = [*track.speed_limits_m_s, (math.inf, 0.0)]
    return [
        Restriction(leg.track, start_m, end_m, speed_m_s)
        for (start_m, speed_m_s), (end_m, _) in itertools.pairwise(steps)
    ]


def _zones_ahead(leg: Leg, train_length_m: float, limits: Iterable[Restriction]) -> list[_Zone]:
    """Turn chainage into the distance run by the front. A limit holds until the tail has cleared it."""
    zones = []
    for limit in limits:
        enter_m, leave_m = sorted(
            (edge - leg.from_m) * leg.direction for edge in (limit.start_m, limit.end_m)
        )
        if enter_m < leg.length_m and leave_m + train_length_m > 0:
            zones.append(_Zone(enter_m, leave_m + train_length_m, limit.speed_m_s))
    return zones


def _lowered(limit_m_s: Floats, distance_m: Floats, zones: list[_Zone]) -> Floats:
    """Return the limits, lowered at both nodes of every cell that reaches into a zone."""
    lowered = limit_m_s.copy()
    for zone in zones:
        inside = (distance_m[1:] > zone.enter_m + 1e-6) & (distance_m[:-1] < zone.leave_m - 1e-6)
        touched = np.append(inside, False) | np.append(False, inside)
        lowered[touched] = np.minimum(lowered[touched], zone.speed_m_s)
    return lowered


def _nodes(length_m: float, changes_m: list[float]) -> Floats:
    """Return the nodes' distances: one at each change, and evenly spaced ones between."""
    cell_m = min(max(CELL_M, length_m / MOST_CELLS), length_m / FEWEST_CELLS)
    edges = [0.0]
    for change_m in sorted(changes_m):
        if edges[-1] + cell_m / 10 < change_m < length_m - cell_m / 10:  # slivers upset the optimiser
            edges.append(change_m)
    pieces = [
        np.linspace(start, end, math.ceil((end - start) / cell_m), endpoint=False)
        for start, end in itertools.pairwise([*edges, length_m])
    ]
    return np.insert(np.concatenate([*pieces, [length_m]]), 1, CREEP_M)


def _values_at(steps: Steps, chainage_m: Floats) -> Floats:
    """Return the value that holds at each chainage, which is zero before the first entry."""
    values = np.array([0.0, *(value for _, value in steps)])
    return values[np.searchsorted([start for start, _ in steps], chainage_m, side="right")]
