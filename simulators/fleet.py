"""The trains' physical state, in the arrays that the kernels work on."""

import math

import numpy as np

from metropace.railway import motion
from metropace.railway.course import Course
from metropace.railway.kernel import Floats, Ints, Records
from metropace.railway.line import Leg, LegKey, Restriction
from metropace.railway.loadflow import place_origins
from metropace.railway.model import Railway
from metropace.railway.runs import Run
from metropace.railway.stock import RollingStock
from metropace.simulators.power import Supply


class Fleet:
    """The ATO drives to speeds worked out for the site's train. `stock` is the train that really runs."""

    def __init__(self, railway: Railway, stock: RollingStock, size: int) -> None:
        self._railway, self._stock = railway, stock
        self._origins = place_origins(railway.line.tracks)
        self.movers = np.zeros(size, motion.MOVER)
        self.movers["power_cap"] = math.inf
        self.distance_m, self.speed_m_s = self.movers["distance"], self.movers["speed"]
        self.power_w, self.arrived_s = self.movers["power"], self.movers["arrived"]
        self.demand_w = np.empty(0)  # of the trains in service, over the last step
        longest = max(len(course.distance_m) for course in railway.courses.values())
        self._paths = np.zeros((size, longest), motion.WAYPOINT)
        self._from_m, self._direction, self._origin_m = np.zeros(size), np.zeros(size), np.zeros(size)
        self._limited = bool(railway.network and railway.network.current_limit_v)
        self.restrict(())

    def restrict(self, restrictions: tuple[Restriction, ...]) -> None:
        """It binds trains from their next departure: one already close might be unable to brake."""
        table = self._railway.levels_under(restrictions)
        self._levels = {key: [_waypoints(run) for run in runs] for key, runs in table.items()}
        self._braking = {key: self._real(runs[0].course).sure_braking_m_s2 for key, runs in table.items()}

    def _real(self, course: Course) -> Course:
        return Course(course.leg, self._stock, course.distance_m, course.slope, course.limit_m_s)

    def place(self, train: int, leg: Leg) -> None:
        self._from_m[train], self._direction[train] = leg.from_m, leg.direction
        self._origin_m[train] = self._origins[leg.track]

    def start(self, train: int, key: LegKey, level: int, wait_s: float) -> None:
        leg, path = self._railway.line.legs[key], self._levels[key][level]
        self.place(train, leg)
        self._paths[train, : len(path)] = path
        mover = self.movers[train]
        mover["cells"], mover["cell"], mover["wait"] = len(path) - 1, 0, wait_s
        mover["mass"], mover["sure_braking"] = self._stock.loaded_mass_kg(leg.passengers), self._braking[key]

    def positions_m(self) -> Floats:
        return np.asarray(self._from_m + self._direction * self.distance_m)

    def advance(self, positions_m: Floats, in_service: Ints, supply: Supply | None) -> None:
        """Move for a second, on the power that the network gives at the positions where it began."""
        before = self.movers.copy() if self._limited else self.movers
        motion.advance(self._stock.vehicle, self.movers, self._paths)
        self.demand_w = self.power_w[in_service]
        if supply is None:
            return
        places = (positions_m + self._origin_m)[in_service]
        flow = supply.solve(places, self.demand_w)
        if self._limited and flow.curtailed_w > 0:
            starved = flow.train_w < self.demand_w
            self.movers[:] = before
            traction_w = np.maximum(flow.train_w[starved] - self._stock.auxiliary_w, 0)
            self.movers["power_cap"][in_service[starved]] = traction_w
            motion.advance(self._stock.vehicle, self.movers, self._paths)
            self.movers["power_cap"] = math.inf
            self.demand_w[starved] = np.minimum(self.power_w[in_service], flow.train_w)[starved]
            supply.solve(places, self.demand_w, already_limited=True)
        supply.meter()


def _waypoints(run: Run) -> Records:
    path = np.zeros(len(run.speed_m_s), motion.WAYPOINT)
    path["distance"], path["limit"], path["target"] = (
        run.course.distance_m,
        run.course.limit_m_s,
        run.speed_m_s,
    )
    path["slope"][:-1] = run.course.slope
    return path
