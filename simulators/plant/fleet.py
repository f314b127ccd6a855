"""The trains' physical state, in the arrays that the kernels work on."""

import math
from dataclasses import replace

import numpy as np

from metropace.railway.line import Leg, LegKey, Restriction
from metropace.railway.model import Railway
from metropace.railway.physics import motion
from metropace.railway.physics.course import Course
from metropace.railway.physics.kernel import Floats, Ints, Records, kernel
from metropace.railway.physics.loadflow import place_origins
from metropace.railway.physics.runs import Run
from metropace.railway.stock import RollingStock
from metropace.simulators.plant.power import Supply

POSITION, SPEED, PLACE, POWER, ARRIVED = range(5)
LEAST_BRAKING_M_S2 = 0.05  # protection divides by it, and a site is checked only at its listed loads


@kernel
def _gather(movers: Records, frames: Floats, trains: Ints, state: Floats) -> bool:
    """A column for each train. One call costs less than the array operations that it replaces."""
    anyone_arrived = False
    for column in range(len(trains)):
        train = trains[column]
        mover = movers[train]
        state[POSITION, column] = frames[train, 0] + frames[train, 1] * mover["distance"]
        state[PLACE, column] = state[POSITION, column] + frames[train, 2]
        state[SPEED, column], state[POWER, column] = mover["speed"], mover["power"]
        state[ARRIVED, column] = mover["arrived"]
        anyone_arrived |= mover["arrived"] >= 0
    return anyone_arrived


class Fleet:
    """The ATO drives to speeds worked out for the site's train. `stock` is the train that really runs."""

    def __init__(self, railway: Railway, stock: RollingStock, size: int) -> None:
        self._railway, self._stock = railway, stock
        self._origins = place_origins(railway.line.tracks)
        self.movers = np.zeros(size, motion.MOVER)
        self.movers["power_cap"] = math.inf
        self.distance_m = self.movers["distance"]
        self.demand_w = np.empty(0)  # of the trains in service, over the last step
        longest = max(len(course.distance_m) for course in railway.courses.values())
        self._paths = np.zeros((size, longest), motion.WAYPOINT)
        self._frames = np.zeros(
            (size, 3)
        )  # of its leg: the first chainage, the direction, the track's origin
        self._in_service: Ints = np.empty(0, np.int64)
        self._located: Floats | None = None
        self._limited = bool(railway.network and railway.network.current_limit_v)
        self.restrict(())

    def restrict(self, restrictions: tuple[Restriction, ...]) -> None:
        """It binds trains from their next departure: one already close might be unable to brake."""
        table = self._railway.levels_under(restrictions)
        self._levels = {key: [_waypoints(run) for run in runs] for key, runs in table.items()}
        self._braking = {key: self._real(runs[0].course).sure_braking_m_s2 for key, runs in table.items()}

    def _real(self, course: Course) -> Course:
        return Course(course.leg, self._stock, course.distance_m, course.slope, course.limit_m_s)

    def set_in_service(self, trains: list[int]) -> None:
        self._in_service, self._located = np.array(trains, np.int64), None

    def place(self, train: int, leg: Leg) -> None:
        self._frames[train], self._located = (leg.from_m, leg.direction, self._origins[leg.track]), None

    def start(
        self,
        train: int,
        key: LegKey,
        level: int,
        wait_s: float,
        stretch: float = 1.0,
        load: float | None = None,
    ) -> None:
        """With a `stretch` the ATO aims lower all the way, and the run takes that many times as long.

        `load` is the passengers on board, if they are not those that the leg lists.
        """
        leg, path = self._railway.line.legs[key], self._levels[key][level]
        self.place(train, leg)
        self._paths[train, : len(path)].view(float)[:] = path.view(float)  # far quicker than by fields
        if stretch > 1:
            self._paths["target"][train, : len(path)] /= stretch
        mover = self.movers[train]
        mover["cells"], mover["cell"], mover["wait"] = len(path) - 1, 0, wait_s
        mover["mass"], mover["sure_braking"] = self._stock.loaded_mass_kg(leg.passengers), self._braking[key]
        if load is not None:
            course = replace(self._railway.courses[key], leg=replace(leg, passengers=load), stock=self._stock)
            mover["mass"] = course.mass_kg
            mover["sure_braking"] = max(course.sure_braking_m_s2, LEAST_BRAKING_M_S2)

    def motion(self) -> tuple[list[float], list[float]]:
        """The positions and speeds of the trains in service."""
        positions_m, speeds_m_s = self._state()[:2].tolist()
        return positions_m, speeds_m_s

    def advance(self, supply: Supply | None) -> list[tuple[int, float]]:
        """Move for a second, on the power that the network gives at the places where it began.

        Gives the trains that reached a stop, and when in the second.
        """
        places = self._state()[PLACE]
        before = self.movers.copy() if self._limited else self.movers
        arrivals = self._move()
        if supply is None:
            return arrivals
        flow = supply.solve(places, self.demand_w)
        if self._limited and flow.curtailed_w > 0:
            starved = flow.train_w < self.demand_w
            self.movers[:] = before
            traction_w = np.maximum(flow.train_w[starved] - self._stock.auxiliary_w, 0)
            self.movers["power_cap"][self._in_service[starved]] = traction_w
            arrivals = self._move()
            self.movers["power_cap"] = math.inf
            self.demand_w[starved] = np.minimum(self.demand_w, flow.train_w)[starved]
            supply.solve(places, self.demand_w, already_limited=True)
        supply.meter()
        return arrivals

    def _move(self) -> list[tuple[int, float]]:
        motion.advance(self._stock.vehicle, self.movers, self._paths)
        state = self._located = np.empty((5, len(self._in_service)))
        anyone_arrived = _gather(self.movers, self._frames, self._in_service, state)
        self.demand_w = state[POWER].copy()
        if not anyone_arrived:
            return []
        times = zip(self._in_service.tolist(), state[ARRIVED].tolist(), strict=True)
        return [(train, after_s) for train, after_s in times if after_s >= 0]

    def _state(self) -> Floats:
        if self._located is None:
            self._located = np.empty((5, len(self._in_service)))
            _gather(self.movers, self._frames, self._in_service, self._located)
        return self._located


def _waypoints(run: Run) -> Records:
    path = np.zeros(len(run.speed_m_s), motion.WAYPOINT)
    path["distance"], path["limit"], path["target"] = (
        run.course.distance_m,
        run.course.limit_m_s,
        run.speed_m_s,
    )
    path["slope"][:-1] = run.course.slope
    return path
