"""Mendes's closed form (2009, chapter IV): a train at V0 brakes to VA, holds it for LA, and reaches VM.

    D  = (V0 − VA)² / 2af + ((V0 − VA)² − (V0 − VM)²) / 2a + LA (V0 − VA) / VA      the ground lost
    W1 = regeneration factor × coasting factor × inertia × (V0² − VA²) / 2          lost in the brakes
    W2 = φ (b V0 + c V0² (φ + 1)) D,  with φ = VM / V0                              winning the time back

Energies are at the wheel, and b and c are the running resistance's terms in speed and in its square.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from metropace.planning.restrictions.losses import Loss, Stretch, Traffic, total, trains_through
from metropace.railway.model import Railway
from metropace.railway.physics.course import Course
from metropace.railway.stock import RollingStock
from metropace.railway.units import KM_H_PER_M_S

REGENERATION_FACTOR, COASTING_FACTOR = 0.71, 0.90
ROUNDING = 0.077 * KM_H_PER_M_S**2  # the thesis writes 0.077 for 1 / 3.6², and its tables follow
LEAST_ACCELERATION_M_S2 = 0.01  # for a speed that the train reaches only downhill


@dataclass(frozen=True)
class Passage:
    approach_m_s: float
    restricted_m_s: float
    exit_m_s: float
    length_m: float
    acceleration_m_s2: float
    braking_m_s2: float

    def braking_j(self, inertia_kg: float, factor: float) -> float:
        """W1."""
        return factor * inertia_kg * max(self.approach_m_s**2 - self.restricted_m_s**2, 0) / 2

    def recovery_j(self, stock: RollingStock) -> float:
        """W2."""
        if not self._slows:
            return 0.0
        (_, b, c), speed = stock.resistance, self.approach_m_s
        ratio = self.exit_m_s / speed
        lost_m = max(ROUNDING * self._lost_changing_m(self.exit_m_s) + self._lost_holding_m, 0)
        return ratio * (b * speed + c * speed**2 * (ratio + 1)) * lost_m

    @property
    def delay_s(self) -> float:
        """Against a steady run. Speed gained beyond V0 would have been gained anyway, and is no credit."""
        if not self._slows:
            return 0.0
        lost_m = self._lost_changing_m(min(self.exit_m_s, self.approach_m_s)) + self._lost_holding_m
        return lost_m / self.approach_m_s

    @property
    def thesis_time_s(self) -> float:
        """T of eq. 4.29. It counts all the braking and accelerating, though the train moves meanwhile."""
        if not self._slows:
            return 0.0
        braking_s = (self.approach_m_s - self.restricted_m_s) / self.braking_m_s2
        gaining_s = max(self.exit_m_s - self.restricted_m_s, 0) / self.acceleration_m_s2
        return braking_s + self._lost_holding_m / self.approach_m_s + gaining_s

    @property
    def _slows(self) -> bool:
        return self.approach_m_s > self.restricted_m_s

    @property
    def _lost_holding_m(self) -> float:
        return self.length_m * (self.approach_m_s / self.restricted_m_s - 1)

    def _lost_changing_m(self, exit_m_s: float) -> float:
        drop = self.approach_m_s - self.restricted_m_s
        lost_m = drop**2 / (2 * self.braking_m_s2)
        if exit_m_s > self.restricted_m_s:
            lost_m += (drop**2 - (self.approach_m_s - exit_m_s) ** 2) / (2 * self.acceleration_m_s2)
        return lost_m


def inertia_kg(stock: RollingStock, passengers: float = 0) -> float:
    return stock.loaded_mass_kg(passengers) + stock.mass_kg * stock.rotating_allowance


def mean_acceleration_m_s2(
    stock: RollingStock, from_m_s: float, to_m_s: float, passengers: float = 0
) -> float:
    """The gain in speed over the time that it takes on level track."""
    edges = np.linspace(from_m_s, to_m_s, 201)
    speeds = (edges[:-1] + edges[1:]) / 2
    spare_n = stock.traction.at(speeds) - np.polyval(stock.resistance[::-1], speeds)
    rates = np.clip(spare_n / inertia_kg(stock, passengers), LEAST_ACCELERATION_M_S2, stock.acceleration_m_s2)
    return float(1 / np.mean(1 / rates))


class ClosedForm:
    """Each restriction is costed as if it were the only one."""

    def __init__(self, railway: Railway, stretches: Sequence[Stretch], traffic: Traffic) -> None:
        stock = railway.stock
        regenerates = stock.regeneration_efficiency > 0 and stock.vehicle["electric_braking"].any()
        factor = COASTING_FACTOR * (REGENERATION_FACTOR if regenerates else 1)
        self.braking: dict[str, Loss] = defaultdict(Loss)  # the true delay, and W1
        self.recovery: dict[str, Loss] = defaultdict(Loss)  # W2
        self.thesis_minutes: dict[str, float] = defaultdict(float)
        for stretch in stretches:
            name = stretch.name
            for course, passage in _passages(railway, stretch):
                leg = course.leg
                trains = trains_through(stretch, (leg.from_stop, leg.to_stop), traffic)
                braking_j = passage.braking_j(inertia_kg(stock, leg.passengers), factor)
                braking = Loss.of(trains, passage.delay_s, braking_j / stock.traction_efficiency)
                recovery = Loss.of(trains, 0, passage.recovery_j(stock) / stock.traction_efficiency)
                self.braking[name] = total([self.braking[name], braking])
                self.recovery[name] = total([self.recovery[name], recovery])
                self.thesis_minutes[name] += trains * passage.thesis_time_s / 60

    def gain(self, repaired: frozenset[str], standing: frozenset[str]) -> Loss:
        return total(part[name] for name in sorted(repaired) for part in (self.braking, self.recovery))

    def rivals(self, name: str) -> frozenset[str]:
        return frozenset()


def _passages(railway: Railway, stretch: Stretch) -> Iterator[tuple[Course, Passage]]:
    """One on each leg that it lies on; or one in all, if the list gives the speeds around it."""
    zone, stock = stretch.zone, railway.stock
    lengths_m = {}
    for course in railway.courses.values():
        low_m, high_m = sorted((course.leg.from_m, course.leg.to_m))
        shared_m = min(high_m, zone.end_m) - max(low_m, zone.start_m)
        if course.leg.track == zone.track and shared_m > 0:
            lengths_m[course] = shared_m
    if stretch.approach_m_s is not None and lengths_m:
        lengths_m = {max(lengths_m, key=lengths_m.__getitem__): zone.end_m - zone.start_m}
    for course, length_m in lengths_m.items():
        if stretch.approach_m_s is None:
            approach, leaving = _speeds_around(railway, course, stretch)
        else:
            approach = stretch.approach_m_s
            leaving = approach if stretch.exit_m_s is None else stretch.exit_m_s
        rate = mean_acceleration_m_s2(stock, zone.speed_m_s, leaving, course.leg.passengers)
        yield course, Passage(approach, zone.speed_m_s, leaving, length_m, rate, course.sure_braking_m_s2)


def _speeds_around(railway: Railway, course: Course, stretch: Stretch) -> tuple[float, float]:
    """V0 and VM: the free run's top speed until the restriction ends, and the slowed run's after it."""
    point = replace(course, stock=replace(course.stock, length_m=0))
    restricted = point.restricted([stretch.zone])
    free = railway.fastest_run(course).speed_m_s
    slowed = railway.fastest_run(restricted).speed_m_s
    behind = np.flatnonzero(slowed < free - 1e-9)
    if not len(behind):
        return 0.0, 0.0
    last = np.flatnonzero(restricted.limit_m_s < course.limit_m_s)[-1]
    first, rejoins = behind[0] - 1, max(behind[-1] + 1, last)
    return float(free[first : last + 1].max()), float(slowed[last : rejoins + 1].max())
